"""What a user can tell a reader, and what every reader gives."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cfml.io.formats.arrays import MAX_VALUES
from cfml.io.formats.roles import Role
from cfml.io.formats.times import in_time_order
from cfml.support.arrays import Bools, Floats
from cfml.support.errors import InputError

AXES = ("drops", "aps", "users")
Keys = Mapping[str, list[str]]
"""For some axes, the name that each row or column of a table has on it."""


@dataclass(frozen=True)
class Request:
    path: Path
    what: str = "gains"
    """gains, power_mw, serves, pilot, cluster, positions or routes. It settles the choice of variable or column."""
    variable: str | None = None
    axes: tuple[str, ...] | None = None
    sheet: str | None = None
    header: int | None = None
    roles: Mapping[str, Role] = field(default_factory=dict)
    no_link: float | None = None
    stacked: int | None = None
    """The rows in each drop of a matrix that holds several."""
    one_each: str | None = None
    """aps or users, if the file may hold one value for each of those."""
    sizes: Mapping[str, int] = field(default_factory=dict)
    """The lengths of the axes, where they are known."""

    @property
    def remedy(self) -> str:
        """For a file with several candidates."""
        return "name one as FILE@NAME" + ", or with --variable" * (self.what == "gains")


class Table(NamedTuple):
    values: Floats
    axes: tuple[str, ...] | None = None
    """Their order, if the file itself shows it."""
    labels: tuple[list[str] | None, ...] = ()
    """The names along its last axes."""
    absent: Bools | None = None
    """The places that a long table leaves out."""
    lines: np.ndarray | None = None
    """Each value's line."""
    unit: str | None = None
    quantity: str | None = None
    """What the file's words say that the values are, as `quantity_of` has it."""
    sizes: Mapping[str, int] = {}
    """The length of an axis, where other variables in the file show it."""
    names: Mapping[str, list[str]] = {}
    """The names along an axis, likewise."""
    matlab: bool = False
    times_s: Floats | None = None
    """Each drop's, if the table has a column of times."""

    def arranged(self, order: tuple[str, ...], wanted: tuple[str, ...]) -> "Table":
        """Its axes, which are in this order, put in the wanted one. Any that it lacks have length 1."""
        sizes = dict(zip(order, self.values.shape, strict=True))
        names = {axis: own for axis, own in zip(order[::-1], self.labels[::-1], strict=False) if own}
        names |= {axis: own for axis, own in self.names.items() if len({*own}) == len(own) == sizes.get(axis)}
        turns, shape = [order.index(axis) for axis in wanted if axis in order], [sizes.get(axis, 1) for axis in wanted]
        arrays = {"values": self.values, "absent": self.absent, "lines": self.lines}
        moved = {key: each.transpose(turns).reshape(shape) for key, each in arrays.items() if each is not None}
        return self._replace(axes=wanted, labels=(), names=names, **moved)  # type: ignore[arg-type]

    def place_of(self, wrong: Bools) -> str:
        """Once it is arranged: where the first wrong value is, by line and by name, or else counting from 1."""
        index = np.unravel_index(wrong.argmax(), wrong.shape)
        parts = [] if self.lines is None else [f"line {self.lines[index]}"]
        for axis, i, size in zip(self.axes or (), index, wrong.shape, strict=True):
            if axis != "drops" or size > 1:
                name = self.names[axis][i] if axis in self.names else i + 1
                parts.append(f"{'AP' if axis == 'aps' else axis.removesuffix('s')} {name}")
        return ", ".join(parts)


def pivoted(path: Path, table: Table, rows: Keys, columns: Keys, heading: str = "") -> Table:
    """A matrix's values, each put where the keys of its row and its column say. `heading` is the drop column's."""
    assert table.lines is not None
    names, places = {}, {}
    drops = in_time_order(path, heading, rows["drops"], table.lines[:, 0].tolist()) if heading else None
    for keys, shape in ((rows, (-1, 1)), (columns, (1, -1))):
        for axis, cells in keys.items():
            names[axis], numbers = drops[:2] if drops and axis == "drops" else numbered(cells)
            places[axis] = np.reshape(numbers, shape)
    sizes = [len(each) for each in names.values()]
    if math.prod(sizes) > MAX_VALUES:
        raise InputError(f"{path} spans {' × '.join(map(str, sizes))} values, over the maximum of {MAX_VALUES:,}")
    values, lines, index = np.zeros(sizes), np.zeros(sizes, np.int32), tuple(places.values())
    values[index], lines[index] = table.values, table.lines
    if np.count_nonzero(lines) < table.values.size:
        first, second = table.lines[lines[index] != table.lines][:1], lines[index][lines[index] != table.lines][:1]
        problem = f", line {second[0]} repeats the link of line {first[0]}" if len(first) else " has a link twice"
        raise InputError(f"{path}{problem}; remove one, or name the drops' column, with --columns drop=HEADING")
    table = table._replace(times_s=drops.times_s if drops else None)
    return table._replace(
        values=values, axes=tuple(names), labels=tuple(names.values()), absent=lines == 0, lines=lines
    )


def numbered(cells: list[str]) -> tuple[list[str], list[int]]:
    """The distinct names, by value if all are whole numbers and else as they first appear, and each cell's place."""
    is_numeric = all(re.fullmatch(r"[0-9]{1,18}([.,]0*)?", cell) for cell in cells)
    cells = [str(int(re.split("[.,]", cell)[0])) for cell in cells] if is_numeric else cells
    first: dict[str, str] = {}
    for cell in sorted({*cells}, key=int) if is_numeric else cells:
        first.setdefault(cell.casefold(), cell)
    places = {key: place for place, key in enumerate(first)}
    return list(first.values()), [places[cell.casefold()] for cell in cells]
