"""Which steps of a trace, or of some routes, each episode takes."""

from typing import NamedTuple

import numpy as np

from cfml.system.splits import Split

_HELD_OUT = 0.2
"""The part of a trace's episodes that validation takes, and that testing takes."""
FEWEST_EPISODES = 3


class Stretch(NamedTuple):
    """A split's steps: first come those for training, then for validation, and then for testing."""

    first: int
    length: int
    steps: int
    """In an episode."""
    is_shared: bool
    """Whether the trace is too short to divide, so that every split has its first steps."""

    @property
    def episodes(self) -> int:
        """Those that fit with no overlap."""
        return 1 if self.is_shared else self.length // self.steps

    def rows(self, number: int, rng: np.random.Generator | None) -> np.ndarray:
        """One for each step, and one after the last, which never leaves the stretch. With a generator the episode
        starts anywhere."""
        latest = max(self.length - self.steps, 0) * (not self.is_shared)
        start = number % self.episodes * self.steps if rng is None else rng.integers(latest + 1)
        return self.first + np.minimum(start + np.arange(self.steps + 1), self.length - 1)


def stretch_of(split: Split, length: int, steps: int) -> Stretch:
    if length < FEWEST_EPISODES * steps:
        return Stretch(0, min(length, steps + 1), steps, is_shared=True)
    held_out = steps * max(round(_HELD_OUT * (length // steps)), 1)
    firsts = {"train": 0, "validation": length - 2 * held_out, "test": length - held_out}
    return Stretch(firsts[split], firsts["validation"] if split == "train" else held_out, steps, is_shared=False)
