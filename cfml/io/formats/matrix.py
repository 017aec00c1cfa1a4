"""A table with one row for each AP and one column for each user, or the reverse, with or without names.

Every row and column gets a role. Those that hold no gains are left out aloud, and a cell that fits no role is an error.
"""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from cfml.io.formats import roles as words
from cfml.io.formats.cells import Row, Sheet, cell_value, is_error, number, unit_in
from cfml.io.formats.drops import split_drops
from cfml.io.formats.extra_columns import ASIDE, asides
from cfml.io.formats.header import Parts, are_ids, divide, is_id, titled
from cfml.io.formats.roles import COORDINATES, Role, role_of
from cfml.io.formats.table import Request, Table
from cfml.io.formats.units import UNIT, one_unit, split_unit, without_units
from cfml.support.arrays import Floats
from cfml.support.errors import InputError

_LABELS = (Role.AP, Role.USER, Role.NAME, Role.IDENTIFIER)
_PLAIN = re.compile(r"[-+.\deE ]*", re.ASCII)
_SAMPLE = 200
"""A row's or a column's role is judged on so many of its cells."""


def matrix_table(sheet: Sheet, request: Request) -> Table:
    path, parts = sheet.path, divide(sheet, request)
    headings, body, left_out = parts.headings, parts.body, parts.left_out
    roles = _column_roles(sheet, parts, request)
    label, gains = _label(body, roles), [i for i, role in enumerate(roles) if role is Role.GAIN]
    names = None if label is None else [row.cells[label] for row in body]
    words.check_chosen(path, request.roles, (headings or []) + (names or []))
    if names is not None:
        aside = asides(names, np.array([_loosely([row.cells[i] for i in gains[:_SAMPLE]]) for row in body]), request)
        left_out += [f"the row {names[i]} ({_called(role)})" for i, role in aside.items()]
        body = [row for i, row in enumerate(body) if i not in aside]
        names = [name for i, name in enumerate(names) if i not in aside]
    if not gains or not body:
        raise InputError(f"{path} holds names, coordinates or notes, but no {request.what}; see --columns gain=HEADING")
    values, titles = np.array([_numbers(path, row, gains) for row in body]), headings or [""] * len(roles)
    unused = [(i, role) for i, role in enumerate(roles) if role in ASIDE or (role is Role.NAME and i != label)]
    left_out += [f"the column {titles[i] or i + 1} ({_called(role)})" for i, role in unused]

    over_values, corner = [titles[i] for i in gains], "" if label is None else titles[label]
    (names, row_units), (columns, units) = without_units(names or []), without_units(over_values)
    units += [words.unit_of(title, request.what) for title in over_values if words.names_values(title, request.what)]
    units += [unit for unit in (split_unit(corner)[1], *row_units) if re.fullmatch(UNIT, unit or "")]
    units += [*(parts.units[i] for i in gains), *{unit_in(row.cells[i]) for row in body for i in gains}]
    labels = names or None, _unique(path, columns) if headings else None
    axes = _axes(path, [titles[i] for i, role in enumerate(roles) if role in _LABELS], *labels, request)
    if axes is None and words.names_values(over_values[0], request.what) and {*roles} & {*COORDINATES}:
        axes = _points(path, request)
    lines = np.broadcast_to([[row.line] for row in body], values.shape)
    quantity = words.quantity_of(over_values, request.what)
    table = Table(values, axes, labels, lines=lines, unit=one_unit(path, units), quantity=quantity)
    drop = roles.index(Role.DROP) if Role.DROP in roles else None
    table = split_drops(sheet, titled(table, sheet, parts.top, request.what), body, drop, titles[drop or 0], request)
    words.say_left_out(path, left_out)
    _unique(path, table.labels[-2] or [])
    return table


def _column_roles(sheet: Sheet, parts: Parts, request: Request) -> list[Role]:
    body, headings = parts.body, parts.headings
    width, roles = len(body[0].cells), list[Role]()
    for column in range(width):
        heading = None if headings is None else headings[column]
        cells = [row.cells[column] for row in body]
        leading = Role.GAIN not in roles and column < width - 1
        role = words.choice_for(heading or "", request.roles) or _label_role(heading, cells, leading)
        if role is None and leading and request.what == "gains" and not words.node_of(heading or ""):
            others = [cell for row in body[:50] for cell in row.cells[column + 1 :]]
            role = _numbering(sheet, cells, others, request.no_link) if role_of(heading or "") not in ASIDE else None
        roles.append(role or Role.GAIN)
    free = [i for i, role in enumerate(roles) if role is Role.GAIN]
    columns = np.array([_loosely([row.cells[i] for i in free]) for row in body[:_SAMPLE]]).T
    for place, role in asides([headings[i] if headings else "" for i in free], columns, request).items():
        roles[free[place]] = role
    return roles


def _label_role(heading: str | None, cells: list[str], leading: bool) -> Role | None:
    """The role of a column of names or words."""
    said = None if heading is None else words.rows_of(heading) or role_of(heading)
    said = Role.AP if heading and words.is_cell(heading) else said
    if said is Role.DROP or said is Role.NOTE:
        return said
    worded = False
    for cell in cells:
        value = number(cell)
        if is_error(cell) or not (
            value is None or is_id(value) or (value != value and (cell.isalpha() or not leading or said in _LABELS))
        ):
            return None
        worded = worded or value is None
    if said in _LABELS and (leading or (heading and any(cells))):
        return said
    if leading:
        return Role.NAME if worded else None
    # After the gains, words may be a slip of the pen. Only a whole column of them is a note.
    wholly = all(not re.search(r"\d", cell) or cell[0].isalpha() for cell in cells)
    return Role.NOTE if heading is not None and wholly and sum(number(cell) is None for cell in cells) > 1 else None


def _numbering(sheet: Sheet, cells: list[str], others: list[str], no_link: float | None) -> Role | None:
    values = [number(cell) for cell in cells]
    if not all(map(is_id, values)):
        return None
    if 1 < len(set(values)) < len(values) and any((number(cell) or 0) < 0 for cell in others):
        raise InputError(
            f"{sheet.path} looks like a long table with no header; name its columns drop, ap, user and gain"
        )
    return Role.IDENTIFIER if are_ids(sheet, cells, others, no_link) else None


def _loosely(cells: list[str]) -> Floats:
    """NaN for what is no number."""
    if _PLAIN.fullmatch(" ".join(cells)):
        with suppress(ValueError):
            return np.array(cells, float)
    return np.array([number(cell) for cell in cells], float)


def _numbers(path: Path, row: Row, columns: list[int]) -> Floats:
    values = _loosely([row.cells[i] for i in columns])
    return np.array([cell_value(path, row, i) for i in columns]) if np.isnan(values).any() else values


def _label(body: list[Row], roles: list[Role]) -> int | None:
    """The column that names the rows: the last one that tells them apart, and words before numbers."""

    def merit(column: int) -> tuple[int, bool, int]:
        cells = [row.cells[column] for row in body]
        return len(set(cells)), number(cells[0]) is None, column

    return max((i for i, role in enumerate(roles) if role in _LABELS), key=merit, default=None)


def _called(role: Role) -> str:
    return "a coordinate" if role in COORDINATES else "more names" if role is Role.NAME else f"a {role}"


def _unique(path: Path, names: list[str]) -> list[str]:
    seen = set()
    for name in names:
        if name.casefold() in seen or not name:
            problem = f"the name {name!r:.40} appears twice" if name else "a row or a column has no name"
            raise InputError(f"{path}: {problem}; give each AP and user its own (several drops need a drop column)")
        seen.add(name.casefold())
    return names


def _axes(
    path: Path, corners: list[str], rows: list[str] | None, columns: list[str] | None, request: Request
) -> tuple[str, ...] | None:
    def all_are(role: Role, names: list[str] | None) -> bool:
        return names is not None and all((words.node_of(name) or role_of(name)) is role for name in names)

    stated = next((role for role in request.roles.values() if role in (Role.AP, Role.USER)), None)
    usual = all_are(Role.AP, rows) or all_are(Role.USER, columns)
    turned = all_are(Role.USER, rows) or all_are(Role.AP, columns)
    if stated or not (usual or turned):
        found = [stated] if stated else [words.rows_of(corner) for corner in corners]
        usual, turned = Role.AP in found, Role.USER in found
    if usual and turned:
        raise InputError(f"{path}: its names do not agree on which axis is the APs; rename them")
    return ("aps", "users") if usual else ("users", "aps") if turned else None


def _points(path: Path, request: Request) -> tuple[str, ...] | None:
    """One gain for each of a list of points. In Wireless InSite's files those are the receivers."""
    if path.suffix.lower() == ".p2m":
        return ("users", "aps")
    if request.axes is None:
        raise InputError(
            f"{path} has one gain for each of a list of points; pass --axes users,aps if they are users of one AP, "
            "or --axes aps,users"
        )
    return None
