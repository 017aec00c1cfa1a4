"""One cluster's averages over draws of its channel estimates, for any precoder, pilots and fading."""

from typing import NamedTuple

import numpy as np

from cfml.support.arrays import Bools, Complexes, Floats, Ints, adjoint
from cfml.support.progress import Activity
from cfml.system.estimation import Estimation
from cfml.system.fading import gaussian
from cfml.system.impairments import fidelity
from cfml.system.precoders import mmse_regulariser, precode
from cfml.system.radio_network import RadioNetwork

_CHUNK = 2**17
"""Complex numbers in one batch of estimates: about what the cache holds."""


class Moments(NamedTuple):
    delta: Floats
    """E‖Q_mj‖², APs × users."""
    mean: np.ndarray
    """The mean gain of one of j's streams at the matching antenna of each listener, listeners × users."""
    power: Floats
    """The mean power of all j's streams at one antenna of each listener, listeners × users."""


def cluster_moments(
    network: RadioNetwork,
    serves: Bools,
    aps: Ints,
    users: Ints,
    estimation: Estimation | None,
    draws: int,
    rng: np.random.Generator,
    activity: Activity,
) -> Moments:
    """The listeners are the cluster's users, or under pilot reuse or correlated fading (`estimation`) all users.

    `power` counts the estimated channel alone when fading is i.i.d., since the rest scales with the AP's load.
    """
    system = network.system
    drawn = np.arange(system.users) if system.reuses_pilots else users
    pilots, sent = np.unique(network.pilot[drawn], return_inverse=True)
    regulariser = mmse_regulariser(network, aps, users, estimation)
    mask = serves[np.ix_(aps, users)][:, None, :, None]
    deviation = np.sqrt(network.variances(aps)[0][:, drawn])[:, None, :, None]
    if estimation is not None:
        root = estimation.root[:, drawn]
        covariance = np.zeros((len(aps), len(users), system.ap_antennas, system.ap_antennas), complex)

    delta = np.zeros((len(aps), len(users)))
    mean, power = np.zeros((len(drawn), len(users)), complex), np.zeros((len(drawn), len(users)))
    rows = len(aps) * system.ap_antennas
    chunk = max(1, _CHUNK // (rows * len(drawn) * system.user_antennas))
    for start in range(0, draws, chunk):
        count = min(chunk, draws - start)
        estimates = gaussian(rng, count, len(aps), system.ap_antennas, len(pilots), system.user_antennas)
        estimates = np.take(estimates, sent, axis=3)
        if estimation is None:
            estimates *= deviation
        else:
            estimates = np.einsum("mkab,dmbkn->dmakn", root, estimates, optimize=True)
        own = np.take(estimates, users, axis=3) if system.reuses_pilots else estimates
        beams = precode(own, system, regulariser, network.pilot[users]) * mask
        heard = estimates[..., : system.streams].conj().reshape(count, rows, -1).swapaxes(1, 2)
        gains = (heard @ beams.reshape(count, rows, -1)).reshape(count, len(drawn), -1, len(users), system.streams)
        delta += _squared(beams).sum(axis=(0, 2)).sum(axis=-1)
        mean += np.einsum("ksjs->kj", gains.sum(axis=0)) / system.streams
        power += _squared(gains).sum(axis=0).sum(axis=(1, 3)) / system.streams
        if estimation is not None:
            by_link = beams.transpose(1, 3, 2, 0, 4).reshape(len(aps), len(users), system.ap_antennas, -1)
            covariance += by_link @ by_link.conj().swapaxes(-1, -2)
        activity.advance(count)

    if estimation is not None:
        mean, power = over_all_users(network, estimation, drawn, mean, power, covariance)
    return Moments(delta / draws, mean / draws, power / draws)


def over_all_users(
    network: RadioNetwork, estimation: Estimation, drawn: Ints, mean: Complexes, power: Floats, covariance: Complexes
) -> tuple[Complexes, Floats]:
    """Under correlated fading: from `mean` and `power` through the estimates of the users drawn, and the beams'
    covariances (APs × users × L × L), the same through everybody's true channel when the data is sent."""
    kept = fidelity(network.system)[:, None]
    spread, known = np.arange(len(kept))[:, None] == drawn, kept[..., None] ** 2
    unknown = known * estimation.unknown(drawn) + (1 - known) * estimation.channel
    rest = (unknown.reshape(*unknown.shape[:2], -1) @ adjoint(covariance.reshape(*covariance.shape[:2], -1))).sum(
        axis=0
    )
    return kept * (spread @ mean), kept**2 * (spread @ power) + rest.real


def _squared(values: Complexes) -> Floats:
    return values.real**2 + values.imag**2
