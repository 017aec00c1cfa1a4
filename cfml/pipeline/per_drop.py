"""An array that has a row for each drop of a job."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cfml.config import Config
from cfml.support.arrays import as_array
from cfml.support.errors import InputError


class Span(NamedTuple):
    """The drops that an array with a row for each must serve."""

    indices: Sequence[int]
    total: int | None = None
    """The size of their source. An array of this length has drop i in row i; any other follows `indices`."""
    most: int | None = None
    """The most rows that such another may have."""


class PerDrop:
    """An array with APs × users, or `by_user` a row, for each drop; or with `shared`, perhaps one for all. Beams
    have their `complex_shape` for each."""

    def __init__(
        self,
        values: ArrayLike,
        name: str,
        config: Config,
        span: Span,
        shared: bool = False,
        by_user: bool = False,
        complex_shape: tuple[int, ...] = (),
    ) -> None:
        self.name, count = name, len(span.indices)
        self.values = np.asarray(values) if complex_shape else as_array(values, name)
        shape, (aps, users) = self.values.shape, (config.system.aps, config.system.users)
        one: tuple[int, ...]
        one, wanted = ((users,), f"a row of {users} users") if by_user else ((aps, users), f"{aps} APs × {users} users")
        if complex_shape:
            one, wanted = complex_shape, f"draws × APs × antennas × streams, {complex_shape}"
        if one not in (shape, shape[1:]):
            raise InputError(f"{name} must be {wanted}, perhaps for each drop; the shape is {shape}")
        self.is_shared = shared and shape == one
        self.rows: dict[int, int] | None = None
        if shape == one and not shared:
            self.values = self.values[None]
        if not self.is_shared and len(self.values) != span.total:
            if not count <= len(self.values) <= (span.most or len(self.values)):
                raise InputError(f"{name} holds {len(self.values)} drops, and {count} are wanted; give one for each")
            self.rows = {index: row for row, index in enumerate(span.indices)}

    def at(self, index: int) -> np.ndarray:
        return self.values if self.is_shared else self.values[index if self.rows is None else self.rows[index]]
