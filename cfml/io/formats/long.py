"""A table with one row for each link: drop, ap, user, gain."""

import math
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from cfml.io.formats import roles as words
from cfml.io.formats.arrays import MAX_VALUES, choose
from cfml.io.formats.cells import Row, Sheet, cell_value, unit_in
from cfml.io.formats.header import possible_headers, under_header
from cfml.io.formats.roles import Role, role_of
from cfml.io.formats.table import AXES, Request, Table, one_unit
from cfml.support.errors import InputError

_KEYS = (Role.DROP, Role.AP, Role.USER)


def long_table(sheet: Sheet, request: Request) -> Table | None:
    """None if no header near the top names both an AP column and a user column."""
    path = sheet.path
    for header in possible_headers(sheet):
        roles = _roles(header.cells, request.roles)
        if Role.AP in roles and Role.USER in roles and len(roles) > 2:
            break
    else:
        return None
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
            raise InputError(
                f"{path}, line {row.line}: this row does not fill the header's columns; complete or remove it"
            )
    keys = [_key_column(path, titles, [i for i in keyed if roles[i] is role], body, role) for role in _KEYS]
    names, indices = zip(
        *(numbered(["" if key is None else row.cells[key] for row in body]) for key in keys), strict=True
    )
    _check_spelling(path, names[1])
    _check_spelling(path, names[2])
    shape = tuple(map(len, names))
    if math.prod(shape) > MAX_VALUES:
        raise InputError(f"{path} spans {shape} drops × APs × users, past the limit of {MAX_VALUES:,} values; split it")
    values, lines = np.zeros(shape), np.zeros(shape, np.int32)
    for row, link in zip(body, zip(*indices, strict=True), strict=True):
        if lines[link]:
            raise InputError(
                f"{path}, line {row.line} repeats the link of line {lines[link]}; remove one, or name the column "
                "that tells the drops apart, with --columns drop=HEADING"
            )
        values[link], lines[link] = cell_value(path, row, gain), row.line
    stated = {words.unit_of(titles[gain], request.what), *(unit_in(row.cells[gain]) for row in body)}
    stated |= {unit.strip("()[]-").lower() for unit in units[gain : gain + 1]}
    unused = [titles[i] for i, role in enumerate(roles) if i not in (*keyed, gain) and role is not Role.IDENTIFIER]
    if request.what == "gains":  # powers are often read from a result, with its many columns
        left_out = [f"the column {title}" for title in unused] + [f"line {line} (a summary)" for line in sorted(totals)]
        words.say_left_out(path, left_out)
    return Table(values, names[1], names[2], AXES, lines == 0, unit=one_unit(path, stated))


def numbered(cells: list[str]) -> tuple[list[str], list[int]]:
    """The distinct names, by value if all are whole numbers and else as they first appear, and each cell's place."""
    keys: list[str | int] = [cell.casefold() for cell in cells]
    numeric = all(re.fullmatch(r"[0-9]{1,18}([.,]0*)?", cell) for cell in cells)
    if numeric:
        keys = [int(re.split("[.,]", cell)[0]) for cell in cells]
    spelt: dict[str | int, str] = {}
    for key, cell in zip(keys, cells, strict=True):
        spelt.setdefault(key, str(key) if numeric else cell)
    order = {key: place for place, key in enumerate(sorted(spelt) if numeric else spelt)}
    return [spelt[key] for key in order], [order[key] for key in keys]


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
    absolute = [title for title in named if words.unit_of(title, request.what) not in ("dbm", "snr")]
    candidates = (
        [title for title, i in free.items() if roles[i] is Role.GAIN]
        or absolute
        or named
        or [title for title, i in free.items() if roles[i] is None]
    )
    if not candidates and request.variable is None:
        raise InputError(f"{path} has no column of {request.what}; name it with --columns gain=HEADING")
    return free[choose(path, request.variable, free, candidates, request.remedy)]


def _key_column(path: Path, titles: list[str], columns: list[int], body: list[Row], role: Role) -> int | None:
    """Of several, such as ap_id and ap_name, the last; they must say the same."""
    if len(columns) > 1:
        rows = {tuple(row.cells[i] for i in columns) for row in body}
        if any(len(set(cells)) < len(rows) for cells in zip(*rows, strict=True)):
            listed = " and ".join(titles[i] for i in columns)
            raise InputError(f"{path}: {listed} could each be the {role}; pick one with --columns {role}=HEADING")
    return columns[-1] if columns else None


def _sums_up(keys: list[str]) -> bool:
    """Somebody may be called Max, but not in a row that names no link."""
    if len(keys) < 2 or not any(keys):
        return False
    said = [key for key in keys if key[:1].isalpha() and role_of(key) is Role.SUMMARY]
    return bool(said) and (not all(keys) or any(words.keyword(key) not in ("max", "min") for key in said))


def _check_spelling(path: Path, names: list[str]) -> None:
    """A stray full stop or space would quietly make a second AP or user."""
    seen: dict[str, str] = {}
    for name in names:
        other = seen.setdefault("".join(name.casefold().split()).strip(".,;:'\""), name)
        if other != name:
            raise InputError(f"{path} has both {other!r} and {name!r}; spell them alike, or further apart")
