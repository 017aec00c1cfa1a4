"""A drop as the radio sees it: noise-normalised gains, pilots and estimate quality."""

import math
from dataclasses import dataclass

import numpy as np

from cfml.config import System
from cfml.support.arrays import Bools, Floats, Ints
from cfml.support.compiling import compiled
from cfml.system.clusters import joined_if_centralised
from cfml.system.drop import Drop
from cfml.system.pilot_signals import estimate_variances, gains_by_pilot

WEAKEST_LINK = 1e-8
"""80 dB below the noise a link counts as absent, and so does a ray tracer's 200 or 250 dB for "no path"."""


@dataclass(frozen=True, slots=True)
class RadioNetwork:
    drop: Drop
    system: System
    gains: Floats
    """b = β·P/σ², APs × users; 0 is no link."""
    pilot: Ints
    pilot_gains: Floats
    """The sum of b over each pilot's users, APs × pilots. If no two users share one, it has no columns."""
    assumed_shares: Floats | None = None
    """The share of the pilot power that the book's precoders assume for each user, if that is not all of it."""

    @property
    def index(self) -> int:
        return self.drop.index

    @property
    def known(self) -> Floats:
        """γ, the part of b that the estimate captures under i.i.d. fading."""
        return self.variances()[0]

    def variances(self, aps: Ints | Bools | slice = slice(None)) -> tuple[Floats, Floats]:
        """γ and b − γ at these APs, or at all."""
        return estimate_variances(self.gains[aps], self.pilot, self.pilot_gains[aps], self.system.pilot_energy)


def over_noise(gains_db: Floats, system: System) -> Floats:
    """b, from β in dB."""
    gains = np.multiply(gains_db, math.log(10) / 10, order="C", dtype=np.float64)
    np.exp(gains, out=gains)
    _normalise(gains.ravel(), system.power_over_noise)
    return gains


def build_network(drop: Drop, system: System, pilot: Ints) -> RadioNetwork:
    return estimated(drop, system, over_noise(drop.gains_db, system), pilot)


def with_pilots(network: RadioNetwork, pilot: Ints) -> RadioNetwork:
    return network if pilot is network.pilot else estimated(network.drop, network.system, network.gains, pilot)


def estimated(drop: Drop, system: System, gains: Floats, pilot: Ints) -> RadioNetwork:
    shared = system.pilot_count if system.reuses_pilots else 0
    return RadioNetwork(joined_if_centralised(drop, system), system, gains, pilot, gains_by_pilot(gains, pilot, shared))


@compiled
def _normalise(gains: Floats, power_over_noise: float) -> None:
    for link in range(len(gains)):
        gain = gains[link] * power_over_noise
        gains[link] = 0.0 if gain < WEAKEST_LINK else gain
