"""A number for each link, from any file, and the order of its axes."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from cfml.io.formats.cells import read_sheet
from cfml.io.formats.long import long_table
from cfml.io.formats.matrix import matrix_table
from cfml.io.formats.opening import TABLES, opened
from cfml.io.formats.table import AXES, Request, Table
from cfml.io.formats.variables import array_table
from cfml.support.errors import InputError, warn
from cfml.support.progress import Stage

_DROPS_LAST = ("aps", "users", "drops")


def read_table(path: Path, request: Request) -> Table:
    with Stage("reading"), opened(path) as source:
        if source.kind not in TABLES:
            if request.roles or request.sheet is not None or request.header is not None:
                raise InputError(f"{path} holds arrays, with no sheets, headers or columns; pick one with --variable")
            return array_table(source, request)
        if source.kind == "workbook" and request.sheet is None:
            request = replace(request, sheet=request.variable, variable=None)
        sheet = read_sheet(source, request.sheet, request.header)
        return long_table(sheet, request) or matrix_table(sheet, request)


def named_axes(axes: str | None) -> tuple[str, ...] | None:
    if axes is None:
        return None
    names = (axis.strip().lower() for axis in axes.split(","))
    return tuple(name if name in ("x", "y") else name.rstrip("s") + "s" for name in names)


def link_axes(path: Path, table: Table, request: Request, known: Mapping[str, int]) -> tuple[str, ...]:
    """The order of a table's axes: as asked, as its names show, or as the `known` sizes and its own settle it."""
    shape = table.values.shape
    if len(shape) not in (2, 3) or 0 in shape:
        raise InputError(f"{path} has shape {shape}; {request.what} come as APs × users, or drops × APs × users")
    usual = AXES[-len(shape) :]
    if request.axes is not None:
        order = tuple(axis for axis in request.axes if axis != "drops" or len(shape) == 3)  # MATLAB drops an axis of 1
        if table.axes == AXES and sorted(order) == ["aps", "users"] and shape[0] == 1:
            order = ("drops", *order)
        check_axes(path, order, usual, table.axes)
        return order
    if table.axes is not None:
        return table.axes
    if len(shape) == 2:
        if shape[0] != shape[1] and shape == (table.sizes.get("users"), table.sizes.get("aps")):
            warn(f"{path} was read as users × APs, as its other variables count them; --axes aps,users overrules")
            return ("users", "aps")
        return usual
    for sizes in (known, table.sizes):
        fitting = [order for order in (AXES, _DROPS_LAST) if _fits(order, shape, sizes)]
        if len(fitting) == 1:
            return fitting[0]
    if request.what == "gains" and shape[2] >= max(30, 3 * max(shape[:2])):
        raise InputError(
            f"{path} has shape {shape}, whose last axis may be the drops; "
            "pass --axes aps,users,drops or --axes drops,aps,users"
        )
    if table.matlab and (request.what == "gains" or not known or len(set(shape)) == 1):
        warn(
            f"{path} was read as {shape[0]} drops of {shape[1]} APs × {shape[2]} users; if it holds {shape[2]} drops "
            f"of {shape[0]} × {shape[1]}, as is usual in MATLAB, pass --axes aps,users,drops"
        )
    return usual


def _fits(order: tuple[str, ...], shape: tuple[int, ...], sizes: Mapping[str, int]) -> bool:
    return all(sizes.get(axis, size) == size for axis, size in zip(order, shape, strict=True))


def check_axes(path: Path, order: tuple[str, ...], wanted: tuple[str, ...], shown: tuple[str, ...] | None) -> None:
    if sorted(order) != sorted(wanted):
        raise InputError(f"{path} has {len(wanted)} axes, so --axes must put {','.join(wanted)} in order")
    if shown not in (None, order):
        raise InputError(f"the names in {path} show its axes to be {','.join(shown or ())}; correct --axes")


def names_along(table: Table, order: tuple[str, ...]) -> dict[str, list[str] | None]:
    sizes = dict(zip(order, table.values.shape, strict=True))
    beside = {axis: names for axis, names in table.names.items() if len({*names}) == len(names) == sizes.get(axis)}
    return dict(zip(order[-2:], (table.row_names, table.column_names), strict=True)) | beside


def place_of(table: Table, order: tuple[str, ...], wrong: np.ndarray) -> str:
    """Where the first wrong value is, by line and by name where the file has them, or else counting from 1."""
    index, names = np.unravel_index(wrong.argmax(), wrong.shape), names_along(table, order)
    parts = [] if table.lines is None else [f"line {table.lines[wrong.argmax() // wrong.shape[-1]]}"]
    for axis, i in zip(order, index, strict=True):
        known = names.get(axis)
        parts.append(f"{'AP' if axis == 'aps' else axis.removesuffix('s')} {known[i] if known else i + 1}")
    return ", ".join(parts)
