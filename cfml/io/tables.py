"""The one door for a user's files: FILE@NAME@AXES, the reader for its kind, and the order of its axes."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from cfml.io.formats.cells import read_sheet
from cfml.io.formats.header import with_whole_times
from cfml.io.formats.long import long_table
from cfml.io.formats.matrix import matrix_table
from cfml.io.formats.opening import TABLES, opened
from cfml.io.formats.table import AXES, Request, Table
from cfml.io.formats.units import is_power
from cfml.io.formats.variables import array_table
from cfml.support.errors import InputError, warn
from cfml.support.progress import Activity

DRAWS = ("draws", "subcarriers", "frequencies", "symbols", "realisations", "realizations")
"""What an axis of channels may be called, to be taken as draws."""
CHANNEL_AXES = {*DRAWS, "antennas", "aps*antennas", "user_antennas", "parts"}
_ALSO_CALLED = {"ants": "antennas", "ues": "users", "freqs": "frequencies", "frequencys": "frequencies"}
_ALSO_CALLED |= dict.fromkeys(("steps", "times"), "drops")
_DROPS_LAST = ("aps", "users", "drops")
_TRUTHS = {"true": "1", "false": "0"}


def file_of(source: str | Path) -> Path:
    """FILE, of FILE@NAME@AXES. A path that exists may hold an @ of its own."""
    parts = str(source).split("@")
    count = next((n for n in range(len(parts), 1, -1) if Path("@".join(parts[:n])).exists()), 1)
    return Path("@".join(parts[:count]))


def request_for(
    source: str | Path, what: str, variable: str | None = None, axes: str | None = None, **more: Any
) -> Request:
    """What follows an @ is the variable, or if it lists axes, their order. It overrules the arguments."""
    path = file_of(source)
    for detail in filter(None, str(source).split("@")[1 + str(path).count("@") :]):
        named = named_axes(detail) or ()
        is_axes = len(named) > 1 and {*named} <= {*AXES, *CHANNEL_AXES, "places", "x", "y", "xy"}
        variable, axes = (variable, detail) if is_axes else (detail, axes)
    return Request(path, what, variable, named_axes(axes), **more)


def named_axes(axes: str | None) -> tuple[str, ...] | None:
    """Between commas; or between hyphens, where commas divide a list."""
    names = (axis.strip().lower() for axis in re.split("[,-]", axes or ""))
    plurals = (name if name in ("x", "y", "xy") else name.rstrip("s") + "s" for name in names)
    return tuple(_ALSO_CALLED.get(name, name) for name in plurals) if axes else None


def read_table(request: Request) -> Table:
    path, rows = request.path, request.stacked
    with Activity(f"reading {path}"), opened(path) as source:
        if source.kind in TABLES:
            if source.kind == "workbook" and request.sheet is None:
                request = replace(request, sheet=request.variable, variable=None)
            sheet = with_whole_times(read_sheet(source, request.sheet, request.header))
            for row in sheet.rows if request.what == "serves" else ():
                row.cells[:] = (_TRUTHS.get(cell.lower(), cell) for cell in row.cells)
            return long_table(sheet, request) or matrix_table(sheet, request)
        if request.roles or request.sheet is not None or request.header is not None:
            raise InputError(f"{path} holds arrays, with no sheets, headers or columns; pick one with --variable")
        table = array_table(source, request)
    if not rows or table.values.ndim != 2:
        return table
    if len(table.values) % rows:
        raise InputError(f"{path} has {len(table.values)} rows, which are no whole number of drops of {rows}")
    return table._replace(values=table.values.reshape(-1, rows, table.values.shape[1]))


def stated_unit(table: Table, request: Request, given: str | None, others: tuple[str, ...], flag: str) -> str | None:
    """The unit that the user gave, or the file's; a power's comes first. One that is not known is an error."""
    known = f"{', '.join(others)}, dbm, dbw, or watts with any prefix, such as mw"
    if given and given not in others and not is_power(given):
        raise InputError(f"{flag} cannot be {given}; choose from {known}")
    if not given and table.unit and table.unit not in others and not is_power(table.unit):
        raise InputError(f"{request.path} states the unit {table.unit}, which is not known; pass {flag} with {known}")
    if given and is_power(table.unit) and given != table.unit and (is_power(given) or request.what != "gains"):
        raise InputError(f"{request.path} says that it is in {table.unit}, not {given}; correct one of them")
    return table.unit if is_power(table.unit) else given or table.unit


def link_axes(table: Table, request: Request) -> tuple[str, ...]:
    """The order of a table's axes: as asked, as its names show, or as the known sizes and its own settle it."""
    path, shape = request.path, table.values.shape
    if len(shape) not in (2, 3) or 0 in shape:
        raise InputError(f"{path} has shape {shape}; {request.what} come as APs × users, or drops × APs × users")
    usual = AXES[-len(shape) :]
    if table.absent is not None and table.axes:  # its keys leave no doubt
        return table.axes
    if len(shape) == 2 and request.axes is not None and {*request.axes} in ({"drops", "aps"}, {"drops", "users"}):
        return request.axes  # of one user, or of one AP
    if request.axes is not None:
        order = tuple(axis for axis in request.axes if axis != "drops" or len(shape) == 3)  # MATLAB drops an axis of 1
        order = ("drops", *order) if (request.stacked or table.lines is not None) and len(order) < len(shape) else order
        check_axes(request, order, usual, table.axes)
        return order
    if table.axes is not None or request.stacked:
        return table.axes or usual
    if len(shape) == 2:
        if shape[0] != shape[1] and shape == (table.sizes.get("users"), table.sizes.get("aps")):
            warn(f"{path} was read as users × APs, as its other variables count them; --axes aps,users overrules")
            return ("users", "aps")
        return usual
    for sizes in ({axis: n for axis, n in request.sizes.items() if axis != "drops"}, table.sizes):
        fitting = [order for order in (AXES, _DROPS_LAST) if shape == tuple(map(sizes.get, order, shape))]
        if len(fitting) == 1:
            return fitting[0]
    if request.what == "gains" and shape[2] >= max(30, 3 * max(shape[:2])):
        raise InputError(
            f"{path} has shape {shape}, whose last axis may be the drops; "
            "pass --axes aps,users,drops or --axes drops,aps,users"
        )
    if table.matlab and (request.what == "gains" or not request.sizes or len(set(shape)) == 1):
        warn(
            f"{path} was read as {shape[0]} drops of {shape[1]} APs × {shape[2]} users; if it holds {shape[2]} drops "
            f"of {shape[0]} × {shape[1]}, as is usual in MATLAB, pass --axes aps,users,drops"
        )
    return usual


def check_axes(
    request: Request, order: tuple[str, ...], wanted: tuple[str, ...], shown: tuple[str, ...] | None
) -> None:
    if sorted(order) != sorted(wanted):
        raise InputError(f"{request.path} has {len(wanted)} axes, so its axes must put {','.join(wanted)} in order")
    if shown not in (None, order):
        raise InputError(f"the names in {request.path} show its axes to be {','.join(shown or ())}; correct --axes")
