"""A number for each link, from any file, and the order of its axes."""

from pathlib import Path

import numpy as np

from cfml.errors import InputError
from cfml.io.formats import arrays
from cfml.io.formats.cells import read_rows
from cfml.io.formats.long import long_table
from cfml.io.formats.matrix import Table, matrix_table
from cfml.progress import Stage

AXES = ("drops", "aps", "users")


def read_table(path: Path, variable: str | None, what: str = "gains") -> Table:
    """`what` is gains, power_mw or serves, which settles the choice among several variables or columns."""
    with Stage("reading"):
        if path.suffix.lower() in arrays.SUFFIXES:
            return Table(arrays.read_array(path, variable, what))
        rows = read_rows(path, variable)
        return long_table(path, rows, variable, what) or matrix_table(path, rows, what == "gains")


def named_axes(axes: str) -> tuple[str, ...]:
    names = (axis.strip().lower() for axis in axes.split(","))
    return tuple(name if name in ("x", "y") else name.rstrip("s") + "s" for name in names)


def check_axes(path: Path, order: tuple[str, ...], wanted: tuple[str, ...], shown: tuple[str, ...] | None) -> None:
    if sorted(order) != sorted(wanted):
        raise InputError(f"{path} has {len(wanted)} axes, so --axes must put {','.join(wanted)} in order")
    if shown not in (None, order):
        raise InputError(f"the names in {path} show its axes to be {','.join(shown or ())}; correct --axes")


def place_of(table: Table, order: tuple[str, ...], wrong: np.ndarray) -> str:
    """Where the first wrong value is, by line and by name where the file has them, or else counting from 1."""
    index = np.unravel_index(wrong.argmax(), wrong.shape)
    names = [None, table.row_names, table.column_names][-len(order) :]
    parts = [] if table.lines is None else [f"line {table.lines[index[0]]}"]
    for axis, i, known in zip(order, index, names, strict=True):
        parts.append(f"{'AP' if axis == 'aps' else axis.removesuffix('s')} {known[i] if known else i + 1}")
    return ", ".join(parts)
