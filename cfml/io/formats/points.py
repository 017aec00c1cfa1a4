"""A list of points: which columns or which variable hold them, and in which unit."""

import re
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cfml.io.formats import roles as words
from cfml.io.formats.arrays import MAX_VALUES, Workspace, choose
from cfml.io.formats.cells import Row, Sheet, cell_value, number, read_sheet, unit_in
from cfml.io.formats.header import possible_headers, under_header, with_whole_times
from cfml.io.formats.opening import TABLES, opened
from cfml.io.formats.roles import Role, role_of
from cfml.io.formats.table import Request, numbered
from cfml.io.formats.times import Order, in_time_order
from cfml.io.formats.units import one_unit, spelt, split_unit
from cfml.io.formats.variables import is_places
from cfml.support.arrays import Floats
from cfml.support.errors import InputError, warn

_METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048}
_PAIRS = ((Role.X, Role.Y), (Role.LONGITUDE, Role.LATITUDE))
_COMPLEX = re.compile(r"\(?[-+]?[\d.]+(e[-+]?\d+)?[-+][\d.]+(e[-+]?\d+)?[ij]\)?|[-+]?[\d.]+[ij]", re.IGNORECASE)


class Points(NamedTuple):
    path: Path
    xy: Floats
    """Points × 2, perhaps for each drop: metres, or longitude and latitude."""
    degrees: bool = False
    names: tuple[list[str], ...] = ()
    """Each column that may name them."""
    times_s: Floats | None = None
    """Each drop's, if they are routes that have times. NaN is then a user that is absent."""


def read_points(request: Request, users: bool) -> Points:
    path = request.path
    if "*" in path.name and not path.exists():
        raise InputError(f"a pattern such as {path} is not read as {request.what}; put all the rows in one table")
    with opened(path) as source:
        if source.kind in TABLES:
            points = _from_table(with_whole_times(read_sheet(source, request.variable)), users, request)
        else:
            points = _unstated(Points(path, _from_array(Workspace(source), users, request)), named=False)
    may_be_absent = users and points.xy.ndim == 3 and np.isnan(points.xy).all(axis=-1, keepdims=True)
    if not (np.isfinite(points.xy) | may_be_absent).all():
        raise InputError(f"{path} must hold one row for each {'user' if users else 'AP'}, with a finite x and y")
    if points.degrees and (abs(points.xy) > [360, 90]).any():
        raise InputError(f"{path} has a latitude past 90°, or a longitude past 360°; check the columns' names")
    return points


def _from_array(space: Workspace, users: bool, request: Request) -> Floats:
    path, own, other = space.path, *(("users", "aps") if users else ("aps", "users"))
    arrays = {name: array.shape for name, array in space.arrays.items() if not array.logical}
    free = [name for name, shape in arrays.items() if np.prod(shape) > 1 and not is_places(name, other)]
    candidates = (
        [name for name in free if is_places(name, own)]
        or [name for name in free if is_places(name)]
        or [name for name in free if len(arrays[name]) > 1 and arrays[name][-1] in (2, 3)]
        or free
        or list(arrays)
    )
    values = space.load(choose(path, request.variable, arrays, candidates, request.remedy))
    if request.axes is not None:
        if len(request.axes) != values.ndim:
            raise InputError(f"{path} has {values.ndim} axes; name each, as in FILE@NAME@xy,aps,drops")
        values = values.transpose(np.argsort([(axis == "xy") - (axis in ("drops", "y")) for axis in request.axes]))
    if values.dtype.kind == "c" and values.ndim <= 2:
        values = values.ravel() if 1 in values.shape and request.what != "routes" else values
        values = np.stack([values.real, values.imag], -1)
    elif request.axes is None and values.ndim == 2 and len(values) in (2, 3) and values.shape[1] > 3:
        values = values.T
    if values.dtype.kind == "c" or values.ndim not in (2, 3) or values.shape[-1] not in (2, 3) or not values.size:
        raise InputError(f"{path} has shape {values.shape}; positions have one row each, with x and y in metres")
    return values[..., :2].astype(np.float64)


def _from_table(sheet: Sheet, users: bool, request: Request) -> Points:
    path, chosen = sheet.path, request.roles
    for header in possible_headers(sheet):
        own = [words.choice_for(title, chosen) for title in header.cells]
        said = [None if role in own else role for role in map(role_of, header.cells)]
        roles = [choice or role for choice, role in zip(own, said, strict=True)]
        pairs = sorted(_PAIRS, key=lambda pair: not {*pair} & {*own})
        if pair := next((pair for pair in pairs if all(roles.count(role) == 1 for role in pair)), None):
            break
    else:
        words.check_chosen(path, chosen, sheet.rows[0].cells)
        if request.what == "routes":
            raise InputError(f"{path} needs a header that names the columns time, user, x and y; or see --columns")
        return _without_headings(sheet)
    words.check_chosen(path, chosen, header.cells)
    (units, body), columns = under_header(sheet, header), [roles.index(role) for role in pair]
    totals = [
        row for row in body if role_of(row.cells[0]) is Role.SUMMARY and row.cells[0].lower() not in ("max", "min")
    ]
    words.say_left_out(path, [f"line {row.line} (a summary)" for row in totals])
    body = [row for row in body if row not in totals]
    drop = roles.index(Role.DROP) if Role.DROP in roles else None
    all_rows = body
    if drop is not None and users:  # SUMO writes a step with nobody in it as a row with only the time
        body = [row for row in body if any(row.cells[:drop] + row.cells[drop + 1 :])]
    xy = _coordinates(sheet, body, len(roles), columns)
    stated = {_unit(header.cells[i]) for i in columns} | {unit_in(row.cells[i]) for row in body for i in columns}
    unit = one_unit(path, stated | {spelt(unit) for i in columns for unit in units[i : i + 1]})
    node = Role.USER if users else Role.AP
    named = [i for i, role in enumerate(roles) if role is node or words.is_cell(header.cells[i])]
    named += [i for i, role in enumerate(roles) if role in (Role.NAME, Role.IDENTIFIER) and header.cells[i]]
    named += (
        _worded(body, columns if drop is None else [*columns, drop]) if not named or len(named) < len(roles) - 2 else []
    )
    points = Points(path, xy, names=tuple([row.cells[i] for row in body] for i in named))
    if drop is not None and (request.what == "routes" or Role.DROP in own or _repeat(points, body, drop)):
        points = _by_drop(points, body, all_rows, drop, header.cells[drop])
    elif request.what == "routes":
        raise InputError(f"{path} has no column of times or steps; name it with --columns step=HEADING")
    if pair[0] is Role.LONGITUDE or unit == "deg":
        return points._replace(degrees=True)
    if unit not in (None, *_METRES):
        raise InputError(f"{path} gives positions in {unit}; use m, km, ft or degrees")
    return _unstated(points, named=True) if unit is None else points._replace(xy=points.xy * _METRES[unit])


def _repeat(points: Points, body: list[Row], drop: int) -> bool:
    """Whether the rows are the same nodes in several drops, and not a list with the time at which each was noted."""
    drops = {row.cells[drop] for row in body}
    return len(drops) > 1 and len({*points.names[0]} if points.names else drops) < len(body)


def _by_drop(points: Points, body: list[Row], all_rows: list[Row], drop: int, heading: str) -> Points:
    """Drops × nodes × 2. With no names, the nodes come in the same order in each drop."""
    path, cells, lines = points.path, [row.cells[drop] for row in all_rows], [row.line for row in all_rows]
    order = in_time_order(path, heading, cells, lines) or Order(*numbered(cells))
    by_line = dict(zip(lines, order.places, strict=True))
    steps, counters = [by_line[row.line] for row in body], [count() for _ in order.names]
    names, nodes = numbered(points.names[0] if points.names else [str(next(counters[step])) for step in steps])
    if not points.names and len(body) != len({*steps}) * len(names):
        raise InputError(
            f"{path} has more rows at some times than at others; name its users with --columns user=HEADING"
        )
    if len(order.names) * len(names) > MAX_VALUES / 2:
        raise InputError(f"{path} spans {len(order.names):,} times × {len(names):,} users, which is too many; split it")
    xy, seen = np.full((len(order.names), len(names), 2), np.nan), dict[tuple[int, int], int]()
    for row, place in zip(body, zip(steps, nodes, strict=True), strict=True):
        if seen.setdefault(place, row.line) != row.line:
            raise InputError(f"{path}, line {row.line} places the node of line {seen[place]} again; remove one")
    xy[steps, nodes] = points.xy
    return Points(path, xy, names=(names,) * bool(points.names), times_s=order.times_s)


def _without_headings(sheet: Sheet) -> Points:
    """Perhaps a name or a number, and then x + iy; or x, y and perhaps a height."""
    path, rows = sheet.path, sheet.rows
    turned = [row for row in rows if _COMPLEX.fullmatch(row.cells[-1].replace(" ", ""))]
    if turned:
        body = [row for row in rows if row.line >= turned[0].line or row is not rows[0]]
        places = np.array([_complex(path, row) for row in body])
        names = tuple([row.cells[i] for row in body] for i in _worded(body, [len(body[0].cells) - 1]))
        return Points(path, np.stack([places.real, places.imag], -1), names=names)
    if len(rows) > 1 and rows[0].cells in (["0", "1"], ["", "0", "1"], ["0", "1", "2"], ["", "0", "1", "2"]):
        if not rows[0].cells[0]:
            rows = rows[1:]  # as pandas writes an array
        elif any("." in cell for cell in rows[1].cells):
            warn(f"{path}: line {rows[0].line} was taken for a position; if it numbers the columns, write x,y instead")
    width, first = len(rows[0].cells), [number(row.cells[0]) for row in rows]
    counts = first in ([*range(len(rows))], [*range(1, len(rows) + 1)])
    start = int(first[0] is None or (width > 2 and counts))
    if (
        width - start not in (2, 3)
        or number(rows[0].cells[start + 1]) is None
        or (width == 3 and counts and len(rows) < 3)
    ):
        raise InputError(f"{path} needs a header that names the columns x and y, or lat and lon, and perhaps ap")
    if start and counts:
        warn(f"{path} has no header, and its first column counts the rows, so x and y were taken from the next two")
    xy = _coordinates(sheet, rows, width, [start, start + 1])
    return _unstated(Points(path, xy, names=([row.cells[0] for row in rows],) * (first[0] is None)), named=False)


def _complex(path: Path, row: Row) -> complex:
    try:
        return complex(row.cells[-1].lower().replace(" ", "").replace("i", "j"))
    except ValueError:
        raise InputError(f"{path}, line {row.line}: {row.cells[-1]!r:.40} is not x + iy; correct it") from None


def _coordinates(sheet: Sheet, body: list[Row], width: int, columns: list[int]) -> Floats:
    if not body:
        raise InputError(f"{sheet.path} has no rows below its header")
    for row in body:
        if len(row.cells) != width or not all(row.cells[i] for i in columns):
            raise InputError(
                f"{sheet.path}, line {row.line}: this row does not fill the {width} columns; complete or remove it"
            )
    _check_marks(sheet, [(row.line, row.cells[i]) for row in body for i in columns])
    return np.array([[cell_value(sheet.path, row, i) for i in columns] for row in body])


def _worded(body: list[Row], besides: list[int]) -> list[int]:
    columns = (i for i in range(min(len(row.cells) for row in body)) if i not in besides)
    return [i for i in columns if all(number(row.cells[i]) is None for row in body)]


def _unit(heading: str) -> str | None:
    found = re.search(r"(?:[xyg]|pos|coord|east|north)(km|ft|m|metres|meters|deg)$", words.keyword(heading))
    return split_unit(heading)[1] or (spelt(found[1]) if found else None)


def _unstated(points: Points, named: bool) -> Points:
    """Metres, unless no network could be that small. Under x and y, GIS programs write longitude and latitude."""
    flat = points.xy[np.isfinite(points.xy).all(axis=-1)]
    if not len(flat) or not 0 < (span := np.ptp(flat, axis=0).max()) < 2:
        return points
    if named and span < 0.5 and (abs(flat) <= [180, 90]).all() and abs(flat).max() > 2:
        return points._replace(degrees=True)
    warn(
        f"the positions in {points.path} span only {span:.2g} m; if they are not in metres, head the columns "
        "x (km) and y (km), or lat and lon"
    )
    return points


def _check_marks(sheet: Sheet, cells: list[tuple[int, str]]) -> None:
    """1,040 is a kilometre or a metre. So is 1.040 where commas may be decimal marks and other cells have none."""
    for mark in ",." if sheet.delimiter else "":
        marked = [(line, cell) for line, cell in cells if mark in cell and not {*",."} <= {*cell}]
        digits = "{0,2}" if sheet.delimiter == mark else "?"
        grouped = all(re.fullmatch(rf"-?[1-9]\d{digits}[.,]\d{{3}}", cell) for _, cell in marked)
        if marked and grouped and (mark == "," or (len(marked) < len(cells) and sheet.delimiter != ",")):
            line, cell = marked[0]
            raise InputError(
                f"{sheet.path}, line {line}: the {mark!r} in {cell} could mark thousands or decimals; write it without"
            )
