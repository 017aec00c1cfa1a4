"""How well a beam still fits the channel when the data is sent."""

from functools import lru_cache

import numpy as np

from cfml.config import System
from cfml.support.arrays import Floats

_LIGHT_KMH = 299_792_458 * 3.6
_LEAST = 1e-6
"""At a zero of J0 a served user keeps this much, since no amplitude at all means no link."""


def ageing(system: System) -> Floats:
    """Each user's ρ = J0(2π·speed·carrier/c·delay), the correlation of its channel with that at the pilot (Jakes)."""
    if not system.csi_delay_s:
        return np.ones(system.users)
    from scipy.special import j0

    doppler_hz = np.broadcast_to(system.user_speed_kmh, system.users) / _LIGHT_KMH * 1e6 * system.carrier_mhz
    return j0(2 * np.pi * doppler_hz * system.csi_delay_s)


def rounding_noise(system: System) -> float:
    """The power that rounding adds to a beam, as a share of the beam's.

    An AP's 2L real weights for a stream go to the nearest of 2^bits even levels from −w to w, where w is the largest of
    them. The others' errors are then uniform, with variance (2w/(2^bits − 1))²/12.
    """
    if not system.weight_noise:
        return 0.0
    count = 2 * system.ap_antennas
    return _mean_peak(count) * (1 - 1 / count) / 3 / (2.0 ** min(system.weight_bits, 100) - 1) ** 2


def fidelity(system: System) -> Floats:
    """The share of each user's mean gains that is left. Rounded beams are scaled back to their power, so that they act
    as aged ones do: the rest of the beam reaches a user like any unknown signal."""
    if not (system.csi_delay_s or system.weight_noise):
        return np.ones(system.users)
    return np.maximum(abs(ageing(system)), _LEAST) / np.sqrt(1 + rounding_noise(system))


@lru_cache
def _mean_peak(count: int) -> float:
    """The mean of the largest square among so many standard normal numbers."""
    from scipy.special import erf

    squares = np.linspace(0, 60, 60_001)
    return float(np.trapezoid(1 - erf(np.sqrt(squares / 2)) ** count, squares))
