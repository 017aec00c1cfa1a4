"""A table with one row for each link: drop, ap, user, gain. Or with one for each AP or user, where that is wanted."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from cfml.io.formats import roles as words
from cfml.io.formats.arrays import choose
from cfml.io.formats.cells import Row, Sheet, cell_value, number, unit_in
from cfml.io.formats.header import is_id, possible_headers, titled, under_header
from cfml.io.formats.roles import Role, role_of
from cfml.io.formats.table import Request, Table, pivoted
from cfml.io.formats.units import is_power, one_unit, spelt, split_unit
from cfml.support.errors import InputError, warn

_KEYS = (Role.DROP, Role.AP, Role.USER)
_Layout = tuple[Row, list[Role | None]]
"""The header, and each column's role."""


def long_table(sheet: Sheet, request: Request) -> Table | None:
    """None if it is not one."""
    if not (layout := _by_headings(sheet, request) or _by_structure(sheet, request)):
        return None
    path, (header, roles) = sheet.path, layout
    titles, (units, body) = header.cells, under_header(sheet, header)
    words.check_chosen(path, request.roles, titles)
    named = [word for title in titles if (word := words.keyword(title))]
    if not body or len(set(named)) < len(named):
        raise InputError(f"{path} needs one column each for ap, user and gain, perhaps one for drop, and rows below")
    gain = _gain_column(path, titles, roles, request)
    keyed = [i for i, role in enumerate(roles) if role in _KEYS]
    totals = {row.line for row in body if _sums_up([row.cells[i] for i in keyed if i < len(row.cells)])}
    body = [row for row in body if row.line not in totals]
    for row in body:
        if len(row.cells) != len(titles) or not all(row.cells[i] for i in keyed):
            raise InputError(f"{path}, line {row.line}: this row does not fill the header's columns; complete it")
    keys = {f"{role}s": _keys(path, titles, roles, body, role) for role in _KEYS if role is Role.DROP or role in roles}
    stated = {words.unit_of(titles[gain], request.what), *map(spelt, units[gain : gain + 1])}
    table = Table(
        np.array([[cell_value(path, row, gain)] for row in body]),
        lines=np.array([[row.line] for row in body]),
        unit=one_unit(path, stated | {unit_in(row.cells[gain]) for row in body}),
        quantity=words.quantity_of([titles[gain]], request.what),
    )
    if request.what == "gains":  # the rest are often read from a result, with its many columns
        unused = [titles[i] for i, role in enumerate(roles) if i not in (*keyed, gain) and role is not Role.IDENTIFIER]
        left_out = [f"the column {title}" for title in unused] + [f"line {line} (a summary)" for line in sorted(totals)]
        words.say_left_out(path, left_out)
    heading = next((title for title, role in zip(titles[::-1], roles[::-1], strict=True) if role is Role.DROP), "")
    return titled(pivoted(path, table, keys, {}, heading), sheet, header.line, request.what)


def _by_headings(sheet: Sheet, request: Request) -> _Layout | None:
    for header in possible_headers(sheet):
        roles = _roles(header.cells, request.roles)
        is_by_link = Role.AP in roles and Role.USER in roles and len(roles) > 2
        named = [title for title in header.cells if words.names_values(title, request.what)]
        is_a_trace = request.what == "gains" and not is_by_link and _is_of_one_user(sheet, (header, roles), named)
        has_values = roles.count(None) == 1 or bool(named)
        if is_by_link or is_a_trace or (has_values and any(f"{role}s" == request.one_each for role in roles)):
            return header, roles
    return None


def _is_of_one_user(sheet: Sheet, layout: _Layout, named: list[str]) -> bool:
    """Whether each AP has one row in a drop, under headings of values that differ, as RSRP and SINR do."""
    header, roles = layout
    if not (
        {Role.DROP, Role.AP} <= {*roles}
        and len(named) == len({words.quantity_of([each], "gains") for each in named}) > 0
    ):
        return False
    keyed, body = [i for i, role in enumerate(roles) if role in _KEYS], under_header(sheet, header)[1]
    return len({tuple(row.cells[i] for i in keyed if i < len(row.cells)) for row in body}) == len(body)


def _by_structure(sheet: Sheet, request: Request) -> _Layout | None:
    """One column of values, after two or three columns of names in which no row stands twice."""
    width = len(sheet.rows[-1].cells)
    full = (row for row in possible_headers(sheet) if len(row.cells) == width and all(row.cells[1:]))
    worded = (row for row in full if all(number(cell) is None for cell in row.cells if cell))
    header = next(worded, Row(0, [f"column {i + 1}" for i in range(width)]))
    body, roles = under_header(sheet, header)[1], _roles(header.cells, request.roles)
    named = [i for i, title in enumerate(header.cells) if words.names_values(title, request.what)]
    free = [i for i, role in enumerate(roles) if role in (None, Role.GAIN, *_KEYS)]
    keys = [i for i in free if i not in (named or free)[-1:]]
    is_turned = request.axes is not None and request.axes[-2:] == ("users", "aps")
    in_order = (Role.DROP, Role.USER, Role.AP) if is_turned else _KEYS
    lacking = [role for role in in_order[-max(len(keys), 2) :] if role not in roles]
    unknown = [i for i in keys if roles[i] is None]
    if len(unknown) != len(lacking) or any(len(row.cells) != width for row in body):
        return None
    roles = [lacking[unknown.index(i)] if i in unknown else role for i, role in enumerate(roles)]
    nodes = [[row.cells[i] for row in body] for i in keys if roles[i] is not Role.DROP]
    may_be_numbers = bool(named) or (header.line > 0 and request.what == "gains")
    are_names = all(number(cell) is None or (may_be_numbers and is_id(number(cell))) for each in nodes for cell in each)
    counts = sorted(len({*cells}) for cells in nodes)
    is_grid = len(counts) == 2 and (counts[1] < len(body) or (bool(named) and counts[0] == 1))
    if not (are_names and is_grid and len({tuple(row.cells[i] for i in keys) for row in body}) == len(body)):
        return None
    if len(lacking) > 1:
        guess = ",".join(f"{roles[i]}={header.cells[i]}" for i in keys)
        warn(f"{sheet.path} has each pair of names once, and was read as a long table with --columns {guess}")
    return header, roles


def _roles(titles: list[str], chosen: Mapping[str, Role]) -> list[Role | None]:
    """A role that the user gave to one column is taken from the others."""
    own = [words.choice_for(title, chosen) for title in titles[:200]]
    said = [None if role in own and role in _KEYS else role for role in map(role_of, titles[:200])]
    roles = [choice or role for choice, role in zip(own, said, strict=True)]
    if Role.AP not in roles:
        roles = [
            role or (Role.AP if words.is_cell(title) else None) for title, role in zip(titles, roles, strict=False)
        ]
    return roles + [None] * (len(titles) - len(roles))


def _gain_column(path: Path, titles: list[str], roles: list[Role | None], request: Request) -> int:
    free = {titles[i]: i for i, role in enumerate(roles) if role not in (*_KEYS, Role.IDENTIFIER, Role.NAME)}
    named = [title for title in free if words.names_values(title, request.what)]
    absolute = [title for title in named if words.quantity_of([title], "gains") not in ("power", "snr")]
    candidates = (
        [title for title, i in free.items() if roles[i] is Role.GAIN]
        or [title for title in named if title == request.what]
        or [title for title in absolute if not is_power(split_unit(title)[1])]
        or [title for title in named if words.quantity_of([title], "gains") != "snr"]
        or named
        or [title for title, i in free.items() if roles[i] is None]
    )
    if not candidates and request.variable is None:
        raise InputError(f"{path} has no column of {request.what}; name it with --columns gain=HEADING")
    return free[choose(path, request.variable, free, candidates, request.remedy)]


def _keys(path: Path, titles: list[str], roles: list[Role | None], body: list[Row], role: Role) -> list[str]:
    """Of several columns, such as ap_id and ap_name, the last; they must say the same."""
    columns = [i for i, own in enumerate(roles) if own is role]
    rows = {tuple(row.cells[i] for i in columns) for row in body}
    if any(len(set(cells)) < len(rows) for cells in zip(*rows, strict=True)):
        listed = " and ".join(titles[i] for i in columns)
        raise InputError(f"{path}: {listed} could each be the {role}; pick one with --columns {role}=HEADING")
    cells, seen = [row.cells[columns[-1]] if columns else "0" for row in body], dict[str, str]()
    for name in dict.fromkeys(cells):  # a stray full stop or space would quietly make a second AP or user
        other = seen.setdefault("".join(name.casefold().split()).strip(".,;:'\""), name)
        if other.casefold() != name.casefold():
            raise InputError(f"{path} has both {other!r} and {name!r}; spell them alike, or further apart")
    return cells


def _sums_up(keys: list[str]) -> bool:
    """Somebody may be called Max, but not in a row that names no link."""
    if len(keys) < 2 or not any(keys):
        return False
    said = [key for key in keys if key[:1].isalpha() and role_of(key) is Role.SUMMARY]
    return bool(said) and (not all(keys) or any(words.keyword(key) not in ("max", "min") for key in said))
