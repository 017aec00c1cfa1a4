"""A drop as the radio sees it: noise-normalised gains, pilots and estimate quality."""

import math
from dataclasses import dataclass

import numpy as np

from cfml.config import System
from cfml.support.arrays import Floats, Ints
from cfml.system.drop import Drop
from cfml.system.pilots import assign_pilots, estimate_variances

WEAKEST_LINK = 1e-8
"""80 dB below the noise a link counts as absent, and so does a ray tracer's 200 or 250 dB for "no path"."""


@dataclass(frozen=True, slots=True)
class Network:
    drop: Drop
    system: System
    gains: Floats
    """b = β·P/σ², APs × users; 0 is no link."""
    pilot: Ints
    known: Floats
    """γ, the part of b that the estimate captures under i.i.d. fading."""
    error: Floats
    """b − γ."""


def build_network(drop: Drop, system: System, pilot: Ints | None = None) -> Network:
    gains = np.exp(drop.gains_db * (math.log(10) / 10)) * system.power_over_noise
    gains[gains < WEAKEST_LINK] = 0.0
    pilot = assign_pilots(gains, drop, system) if pilot is None else pilot
    return _estimated(drop, system, gains, pilot)


def with_pilots(network: Network, pilot: Ints) -> Network:
    return _estimated(network.drop, network.system, network.gains, pilot)


def _estimated(drop: Drop, system: System, gains: Floats, pilot: Ints) -> Network:
    variances = estimate_variances(gains, pilot, system.pilot_length // system.user_antennas, system.pilot_energy)
    return Network(drop, system, gains, pilot, *variances)
