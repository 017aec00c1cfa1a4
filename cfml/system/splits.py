"""Which samples are for training, validation and testing.

The split follows from a sample's index alone. A test drop is therefore held out from every dataset, whatever its
size or seed, and `evaluate` can simulate held-out drops with no dataset at hand.
"""

from typing import Literal

import numpy as np

from cfml.support.arrays import Ints

Split = Literal["train", "validation", "test"]

_PERIOD = 10
_PLACES: dict[Split, range] = {"train": range(8), "validation": range(8, 9), "test": range(9, 10)}
SPLITS = tuple(_PLACES)


def split_of(index: int) -> Split:
    return next(split for split, places in _PLACES.items() if index % _PERIOD in places)


def split_size(split: Split, drops: int) -> int:
    """How many of a dataset's samples belong to the split."""
    return sum(len(range(place, drops, _PERIOD)) for place in _PLACES[split])


def split_members(split: Split, numbers: Ints) -> Ints:
    """The sample indices of these members of the split."""
    places = _PLACES[split]
    period, place = np.divmod(numbers, len(places))
    return period * _PERIOD + places.start + place


def split_indices(split: Split, start: int, stop: int) -> Ints:
    return split_members(split, np.arange(start, stop))
