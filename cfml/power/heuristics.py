"""The policies in closed form. None of them looks at interference or at the objective."""

import numpy as np

from cfml.config import Config
from cfml.statistics.coupling import Coupling
from cfml.statistics.layout import between
from cfml.statistics.statistics import Statistics, as_matrix
from cfml.support.arrays import Floats
from cfml.support.compiling import Plain, compiled, step


def epa(statistics: Statistics, config: Config) -> Floats:
    """The paper's baseline: one η for all of a cluster's users, 1 / max_m Σ_k δ_mk over the cluster's APs."""
    return fill_clusters(statistics, (statistics.amplitude > 0).astype(float))


def full_power(statistics: Statistics, config: Config) -> Floats:
    return statistics.from_shares(np.ones(config.system.users))


def equal_share(statistics: Statistics, config: Config) -> Floats:
    """No user takes more than an equal part of any AP's power: η_kc = 1 / max_m K_m δ_mk."""
    return as_matrix(equal_shares(statistics.coupling[:]), statistics)


def even(statistics: Statistics, config: Config) -> Floats:
    """Each AP splits its power evenly among its users. A cluster of several divides each user's total anew, and is
    then scaled to its busiest AP's limit."""
    serves = statistics.serves
    power_mw = config.system.ap_power_mw * serves / np.maximum(serves.sum(axis=1, keepdims=True), 1)
    return fill_clusters(statistics, statistics.eta(power_mw))


def fractional_uplink(statistics: Statistics, config: Config) -> Floats:
    """A user sends in inverse proportion to a power of the gain of its links, and the weakest at full power."""
    heard = (statistics.gains * statistics.serves).sum(axis=0)
    shares = np.power(heard, -config.power.fractional_exponent, out=np.zeros_like(heard), where=heard > 0)
    return statistics.from_shares(shares / (shares.max() or 1))


def fractional(statistics: Statistics, config: Config) -> Floats:
    """A cluster radiates to each user in proportion to a power of the gain of the links that serve it."""
    if config.system.beamformer.is_centralised:
        return _centralised_fractional(statistics, config)
    gain, cost = np.zeros((2, len(statistics.sampled), config.system.users))
    np.add.at(gain, statistics.cluster, statistics.gains * statistics.serves)
    np.add.at(cost, statistics.cluster, statistics.delta)
    eta, used = np.zeros_like(gain), cost > 0
    eta[used] = gain[used] ** config.power.fractional_exponent / cost[used]
    return fill_clusters(statistics, eta.T)


def _centralised_fractional(statistics: Statistics, config: Config) -> Floats:
    """The book's rule (7.43), in which ω is the largest part of a user's beam at any AP."""
    users = np.flatnonzero(statistics.amplitude[:, 0] > 0)
    links, delta, power = statistics.serves[:, users], statistics.delta[:, users], config.power
    omega, gain = delta.max(axis=0) / delta.sum(axis=0), (statistics.gains[:, users] * links).sum(axis=0)
    weight = gain**-power.fractional_exponent / omega**power.fractional_kappa
    busiest = (links * (links @ (omega * weight))[:, None]).max(axis=0)
    eta = np.zeros((config.system.users, 1))
    eta[users, 0] = weight / busiest / delta.sum(axis=0)
    return eta


@compiled
def equal_shares(arrays: Plain) -> Floats:
    """For a `Coupling`, by pair."""
    coupling = Coupling(*arrays)
    eta = np.zeros(len(coupling.amplitude))
    fill_equal_share(coupling, eta)
    return eta


@step
def fill_equal_share(coupling: Coupling, eta: Floats) -> None:
    for p in range(len(eta)):
        eta[p] = 0.0
    for m in range(len(coupling.cluster)):
        c, row, served = coupling.cluster[m], coupling.offset[m], 0
        for p in between(coupling.first_pair, c):
            served += coupling.delta[row + p] > 0
        for p in between(coupling.first_pair, c):
            eta[p] = max(eta[p], served * coupling.delta[row + p])
    for p in range(len(eta)):
        eta[p] = 1 / eta[p] if coupling.amplitude[p] > 0 else 0.0


def fill_clusters(statistics: Statistics, eta: Floats) -> Floats:
    """Scale each cluster so that its busiest AP is at full power."""
    busiest = np.zeros(eta.shape[1])
    np.maximum.at(busiest, statistics.cluster, statistics.ap_load(eta))
    return eta / np.where(busiest > 0, busiest, 1)
