"""The regulariser of `mmse`, and the unit of η."""

import numpy as np

from cfml.config import System
from cfml.support.arrays import Floats, Ints
from cfml.support.compiling import compiled
from cfml.system.estimation import Estimation, estimate
from cfml.system.radio_network import RadioNetwork


def mmse_regulariser(network: RadioNetwork, aps: Ints, users: Ints, estimation: Estimation | None = None) -> np.ndarray:
    """α for each of a cluster's APs. The book's is a matrix under correlated fading; `estimation` is these APs'."""
    system = network.system
    if system.mmse_regulariser == "book" and not system.fading_model.is_white:
        estimation = estimation or estimate(network, aps)
        unknown = system.user_antennas * estimation.unknown(users).sum(axis=1)
        return unknown + fixed_inverse_power(system) * np.eye(system.ap_antennas)
    rest = len(aps), users, system.user_antennas, system.streams, fixed_inverse_power(system)
    errors = network.variances(aps)[1].take(users, axis=1)
    return np.array([ap_regulariser(network.gains[ap], error, *rest) for ap, error in zip(aps, errors, strict=True)])


def fixed_inverse_power(system: System) -> float:
    """P over the power that MMSE assumes for a stream, or 0 if that is an even share."""
    return system.ap_power_mw / system.pilot_power_mw * (system.mmse_regulariser == "book")


@compiled
def ap_regulariser(
    gains: Floats, error: Floats, size: int, users: Ints, user_antennas: int, streams: int, fixed: float
) -> float:
    """α_m in a cluster of this size, over the noise: the inverse power of a stream, plus every channel that the
    cluster does not know (its own users' errors, and all other users). `gains` is the AP's row, and
    `error` has an entry for each of the `users`, which ascend."""
    unknown, j = 0.0, 0
    for k in range(len(gains)):
        own = j < len(users) and users[j] == k
        unknown += error[j] if own else gains[k]
        j += 1 if own else 0
    return (fixed if fixed > 0 else streams * len(users) / size) + user_antennas * unknown


def eta_unit(system: System) -> float:
    """The paper's η for one unit of noise-normalised η. On the uplink both are a share of the user's limit."""
    return 1.0 if system.direction.one_power_each else system.power_over_noise**system.beamformer.eta_exponent
