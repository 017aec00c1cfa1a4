"""One placement of APs and users, and the random streams that belong to it."""

from dataclasses import dataclass, field, fields
from enum import IntEnum
from itertools import zip_longest

import numpy as np

from cfml.config import System
from cfml.config.reports import Reports
from cfml.support.arrays import Floats, Ints

_STRONGEST_DB, _WEAKEST_DB = -20.0, -200.0


class Stream(IntEnum):
    """What a random stream is for. The numbers are part of the dataset format."""

    GEOMETRY = 0
    PILOTS = 1
    ANGLES = 2
    STATISTICS = 3
    AUDIT = 4
    BRUTE_FORCE = 5
    PLACES = 6
    REPORTS = 7
    ROBUST = 8
    PATHS = 9
    SHADOWING = 10
    FILES = 11
    BOUNDS = 12
    STARTS = 13
    PILOT_NOISE = 14
    TUNING = 15
    ROUTES = 16


def random_stream(seed: int, index: int, purpose: Stream, *part: int) -> np.random.Generator:
    """A generator that depends on its arguments alone, and is independent of every other."""
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(index, int(purpose), *part))))


def implausible(gains_db: Floats) -> str | None:
    """Why these cannot be a real channel's gains in dB, if they cannot: most are too strong, or next to all too weak.
    A ray tracer may give most of a map 250 dB of loss for no path."""
    links, strong, heard = (np.count_nonzero(gains_db > level) for level in (-np.inf, _STRONGEST_DB, _WEAKEST_DB))
    if strong > links / 2 or heard < links / 1000:
        return f"{describe_range(gains_db)}, most of them far from any real channel's"
    return None


def describe_range(gains_db: Floats) -> str:
    return f"gains from {gains_db.min(initial=0, where=gains_db > -np.inf):.1f} to {gains_db.max():.1f} dB"


@dataclass(frozen=True, slots=True)
class Drop:
    """One placement of APs and users, as `simulate` gives it.

    Examples:
        >>> cfml.simulate().cluster.shape
        (10,)
    """

    gains_db: Floats
    """β in dB, APs × users; -inf is no link."""
    cluster: Ints
    """Each AP's cluster, from 0 with no gaps."""
    ap_positions: Floats | None = None
    """APs × 2, in metres."""
    user_positions: Floats | None = None
    """Users × 2, in metres."""
    seed: int = 0
    index: int = 0
    places: Ints | None = None
    """Each user's place, if the drop is from a radio map."""
    system: System | None = field(default=None, repr=False)
    """The system that it was made for, which `allocate` starts from."""
    pilot: Ints | None = field(default=None, repr=False)
    """Each user's pilot under that system, if they are fixed with the drop, as a benchmark task's are."""
    seen_gains_db: Floats | None = field(default=None, repr=False)
    """What the controller takes the gains for, if it does not know the truth."""
    reports: Reports | None = field(default=None, repr=False)
    """The settings under `reports.` that those were drawn with; None if they are your own."""
    channels: np.ndarray | None = field(default=None, repr=False)
    """The draws that it is scored on, if they are fixed: complex, draws × APs × antennas × (N · users), with β as the
    mean of |h|²."""
    pilot_noise: np.ndarray | None = field(default=None, repr=False)
    """The noise on the pilots in each of them, if that is fixed too: the same with pilots for users, of variance 1."""

    def __setstate__(self, state: list[object]) -> None:
        """An earlier release's pickle lacks the last fields."""
        for each, value in zip_longest(fields(self), state):
            object.__setattr__(self, each.name, value)

    def random(self, purpose: Stream, *part: int) -> np.random.Generator:
        return random_stream(self.seed, self.index, purpose, *part)
