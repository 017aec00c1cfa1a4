"""Gains from each AP to many places, and users drawn from those places."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from cfml.support.arrays import Floats, Ints, as_array
from cfml.support.errors import InputError, warn
from cfml.system.drop import describe_range
from cfml.system.splits import Split

_BLOCKS = 10
"""A grid is cut into this many blocks along each side, and a list of places into the square of it."""


@dataclass(frozen=True, init=False, eq=False, repr=False)
class RadioMap:
    """Large-scale fading from each AP to many places, from a ray tracer or a drive test.

    Args:
        gains_db: β in dB, APs × places or APs × y × x; -inf where an AP does not reach.
        positions: Each place's x and y in metres, places × 2 or y × x × 2, if known.
        extent: For a grid, its outer edges in metres: x from, x to, y from, y to. Row 0 is at "y from".
        ap_names: The APs' names, if they have any.
        copy: Without, it keeps the array itself where it can, which saves memory.

    Examples:
        >>> radio_map = cfml.RadioMap(np.random.default_rng(0).uniform(-130, -90, (4, 20, 30)))
        >>> cfml.allocate(radio_map, users=6, drops=3)[0].places.shape
        (6,)
    """

    db: Floats
    """β in dB, APs × places. A grid's cell (y, x) is the place y·width + x."""
    shape: tuple[int, ...]
    """(places,) or (y, x)."""
    positions: Floats | None
    ap_names: list[str] | None

    def __init__(
        self,
        gains_db: ArrayLike,
        *,
        positions: ArrayLike | None = None,
        extent: ArrayLike | None = None,
        ap_names: list[str] | None = None,
        copy: bool = True,
    ) -> None:
        gains = as_array(gains_db, "a radio map", masked=-np.inf)
        if gains.dtype.kind not in "iuf" or gains.ndim not in (2, 3) or gains.size == 0:
            raise InputError(
                f"a radio map is real gains in dB, APs × places or APs × y × x; this is {gains.dtype} of shape "
                f"{gains.shape}"
            )
        if not (gains < 0).all():
            ap, *place = np.argwhere(~(gains < 0))[0].tolist()
            raise InputError(
                f"the map's gain from AP {ap} to place {place} (from 0) is {gains[ap, *place]:g}; pass gains in dB, "
                "all below 0, with -inf where there is no link"
            )
        shape = gains.shape[1:]
        vars(self).update(
            db=gains.reshape(len(gains), -1).astype(np.float64, copy=copy),
            shape=shape,
            positions=_coordinates(shape, positions, extent),
            ap_names=ap_names,
        )

    @cached_property
    def covered(self) -> Ints:
        """The places that some AP reaches."""
        return np.flatnonzero(self.db.max(axis=0) > -np.inf)

    def describe(self) -> str:
        span = f": {describe_range(self.db)}" if len(self.covered) else ""
        size = " × ".join(f"{side:,}" for side in self.shape)
        aps = f"{len(self.db)} AP{'s' * (len(self.db) > 1)}"
        return f"a map of {aps} × {size} places, {len(self.covered):,} of them covered{span}"

    def __repr__(self) -> str:
        return f"RadioMap({self.describe()})"


def peak_cells(radio_map: RadioMap) -> Floats:
    """The x and y of the cell in which each AP is strongest, which is about where it stands."""
    return np.transpose(np.unravel_index(radio_map.db.argmax(axis=1), radio_map.shape)[::-1]).astype(np.float64)


def split_places(radio_map: RadioMap, users: int) -> dict[Split, Ints]:
    """About a tenth of the covered places for testing and another for validation, in whole blocks spread over the map.

    Neighbouring places have nearly the same gains, so single places would not be held out in any real sense. No seed
    enters, so a place is held out from every dataset of the map.
    """
    covered = radio_map.covered
    if len(radio_map.shape) == 2:
        row, column = np.array(np.unravel_index(covered, radio_map.shape)) * _BLOCKS // np.c_[list(radio_map.shape)]
    else:
        row, column = np.divmod(np.arange(len(covered)) * _BLOCKS**2 // len(covered), _BLOCKS)
    turn = (column + 3 * row + 5) % _BLOCKS * _BLOCKS + row  # each ten in a row have a block in every row and column
    held: dict[Split, Ints] = {}
    least = max(users, len(covered) // 10)
    for split in ("test", "validation"):
        last = np.searchsorted(np.bincount(turn).cumsum(), least)
        held[split], covered, turn = covered[turn <= last], covered[turn > last], turn[turn > last]
    if len(covered) < users:
        raise InputError(
            f"the map's {len(radio_map.covered):,} covered places are too few to keep {users} each for training, "
            "validation and testing; use fewer users or a finer map"
        )
    if users > len(radio_map.covered) // 10:
        warn("this map is so small that its held-out places depend on the number of users; keep that number fixed")
    return held | {"train": covered}


def _coordinates(shape: tuple[int, ...], positions: ArrayLike | None, extent: ArrayLike | None) -> Floats | None:
    if extent is not None:
        edges = as_array(extent, "the extent")
        if len(shape) != 2 or positions is not None:
            raise InputError("an extent places the cells of a grid, APs × y × x; give it or the places' positions")
        if edges.dtype.kind not in "iuf" or edges.shape != (4,) or not np.isfinite(edges).all():
            raise InputError("the extent must be four numbers in metres: x from, x to, y from, y to")
        if edges[0] == edges[1] or edges[2] == edges[3]:
            raise InputError("the extent has no area; its order is x from, x to, y from, y to")
        x = np.linspace(edges[0], edges[1], 2 * shape[1] + 1)[1::2]
        y = np.linspace(edges[2], edges[3], 2 * shape[0] + 1)[1::2]
        return np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    if positions is None:
        return None
    given, count = as_array(positions, "the positions"), int(np.prod(shape))
    given = given.reshape(count, -1)[:, :2] if given.shape in ((*shape, 2), (*shape, 3)) else given
    if given.dtype.kind not in "iuf" or given.shape != (count, 2) or not np.isfinite(given).all():
        raise InputError(f"a map's positions are a finite x and y for each of its {count:,} places, not {given.shape}")
    return given.astype(np.float64)
