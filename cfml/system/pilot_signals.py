"""The pilots on the air: who shares one with whom, and the MMSE estimates that result under white fading."""

import numpy as np

from cfml.config import System
from cfml.support.arrays import Floats, Ints
from cfml.support.compiling import compiled, step


def pilot_rivals(pilot: Ints, system: System) -> Ints:
    """The others on each user's pilot, slots × users; a user stands in its own spare slots."""
    if not system.reuses_pilots:
        return np.empty((0, len(pilot)), np.int64)
    order, counts = pilot.argsort(kind="stable"), np.bincount(pilot)
    first, place = (counts.cumsum() - counts)[pilot], order.argsort()
    other = first + np.arange(counts.max() - 1)[:, None]
    other += other >= place
    return order[np.where(other < first + counts[pilot], other, place)]


@compiled
def gains_by_pilot(gains: Floats, pilot: Ints, blocks: int) -> Floats:
    totals = np.zeros((len(gains), blocks))
    for ap in range(len(gains) if blocks else 0):
        for user in range(len(pilot)):
            totals[ap, pilot[user]] += gains[ap, user]
    return totals


@compiled
def estimate_variances(gains: Floats, pilot: Ints, pilot_gains: Floats, energy: float) -> tuple[Floats, Floats]:
    """`link_variances` for every link."""
    known, error = np.zeros(gains.shape), np.zeros(gains.shape)
    for ap in range(gains.shape[0]):
        for user in range(gains.shape[1]):
            known[ap, user], error[ap, user] = link_variances(gains, pilot, pilot_gains, energy, ap, user)
    return known, error


@step
def link_variances(
    gains: Floats, pilot: Ints, pilot_gains: Floats, energy: float, ap: int, user: int
) -> tuple[float, float]:
    """γ and b − γ: the variances of the estimate and of its error, for pilots that are equal or orthogonal."""
    gain = gains[ap, user]
    total = pilot_gains[ap, pilot[user]] if pilot_gains.shape[1] else gain
    scale = gain / (energy * total + 1)
    return scale * energy * gain, scale * (energy * max(total - gain, 0.0) + 1)
