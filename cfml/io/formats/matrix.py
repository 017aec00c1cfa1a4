"""A table with one row for each AP and one column for each user, or the reverse, with or without names."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cfml.arrays import Bools, Floats
from cfml.errors import InputError, warn
from cfml.io.formats.cells import Row, keyword, number

AP_WORD = re.compile(r"(aps?|accesspoints?|bs|basestation|ru|tx)(id|name|index|idx|no|number|\d+)?")
USER_WORD = re.compile(r"(users?|ues?|terminal|rx)(id|name|index|idx|no|number|\d+)?")
INDEX_WORD = re.compile(r"(unnamed\d*|index|row|id|name|apusers?|userap)?")


class Table(NamedTuple):
    values: Floats
    """APs × users or drops × APs × users, unless `axes` says otherwise."""
    row_names: list[str] | None = None
    column_names: list[str] | None = None
    axes: tuple[str, ...] | None = None
    """The order of the axes, if the file itself shows it."""
    absent: Bools | None = None
    """The pairs that a long table leaves out."""
    lines: list[int] | None = None


def matrix_table(path: Path, rows: list[Row], guess_ids: bool = True) -> Table:
    """Whole numbers from 0 are no gains, and so may number the rows or columns. They can be powers, though; without
    `guess_ids`, only a heading makes them names."""
    start = next((i for i, row in enumerate(rows) if _holds_data(row)), None)
    if start is None:
        raise InputError(f"{path} has no row of numbers; check its delimiter and its decimal mark")
    if start + 1 < len(rows) and _numbered_header(path, rows[start], rows[start + 1 :], guess_ids):
        start += 1
    width = max(len(row.cells) for row in rows[start:])
    header = next(
        (i for i in reversed(range(start)) if sum(map(bool, rows[i].cells)) >= max(width - 1, min(width, 2))), None
    )
    if width == 2 and start and not rows[start - 1].cells[0]:
        header = start - 1
    if header is None and start:
        if sum(map(bool, rows[start - 1].cells)) > max(1, width // 2):
            raise InputError(
                f"{path}, line {rows[start - 1].line}: this header does not name every column; complete it"
            )
        warn(f"{path}: line {rows[start - 1].line} and any above it were taken for a title")
    body = rows[start if header is None else header + 1 :]
    for row in body:
        if len(row.cells) != width:
            raise InputError(
                f"{path}, line {row.line}: {len(row.cells)} cells, where other rows have {width}; complete or remove it"
            )
    headings = None if header is None else [""] * (width - len(rows[header].cells)) + rows[header].cells
    if headings is not None and len(headings) > width:
        raise InputError(
            f"{path}: the header has {len(headings)} names for {width} columns; quote names that hold the delimiter"
        )

    labels = 0
    while labels < width - 1 and _names_rows(path, body, labels, headings, guess_ids):
        labels += 1
    values = np.array([[cell_value(path, row, i) for i in range(labels, width)] for row in body])
    row_names = _unique(path, [row.cells[labels - 1] for row in body]) if labels else None
    column_names = None if headings is None else _unique(path, headings[labels:])
    corner = headings[labels - 1] if headings and labels else ""
    return Table(
        values,
        row_names,
        column_names,
        _named_axes(path, corner, row_names, column_names),
        None,
        [row.line for row in body],
    )


def cell_value(path: Path, row: Row, column: int) -> float:
    value = number(row.cells[column])
    if value is None:
        raise InputError(
            f"{path}, line {row.line}, column {column + 1}: {row.cells[column]!r:.40} is not a number; correct it"
        )
    return value


def _holds_data(row: Row) -> bool:
    """Titles and headers hold no number but perhaps a whole one among words."""
    filled = [number(cell) for cell in row.cells if cell]
    numbers = [value for value in filled if value is not None]
    return bool(numbers) and (
        len(filled) - len(numbers) <= 1 or 2 * sum(not _is_id(value) for value in numbers) >= len(filled)
    )


def _is_id(value: float | None) -> bool:
    return value is not None and value >= 0 and value.is_integer()


def _are_ids(path: Path, cells: list[str], others: list[str]) -> bool:
    """Whether these whole numbers name rows or columns: they count from 0 or 1, or the rest is plainly different."""
    values = [number(cell) for cell in cells]
    if not all(map(_is_id, values)) or len(set(values)) < len(values):
        return False
    rest = [value for value in map(number, others) if value is not None and not _is_id(value) and value == value]
    if values == [0] and rest and min(rest) > 0 and max(rest) < 1:
        raise InputError(f"{path} starts with a 0 that could be an index or a linear gain; name the APs and users")
    return values in ([*range(len(values))], [*range(1, len(values) + 1)]) or (bool(rest) and max(rest) < 1)


def _numbered_header(path: Path, row: Row, below: list[Row], guess_ids: bool) -> bool:
    first = keyword(row.cells[0])
    if number(row.cells[0]) is None or not row.cells[0]:
        if re.fullmatch(r"aps?|users?|ues?", first) or INDEX_WORD.fullmatch(first):
            return len(row.cells) > 1 and all(
                _is_id(number(cell)) or number(cell) is None for cell in row.cells[1:] if cell
            )
        return guess_ids and _are_ids(path, row.cells[1:], below[0].cells[1:]) and set(row.cells[1:]) != {"0"}
    return guess_ids and _are_ids(path, row.cells, [cell for other in below[:50] for cell in other.cells])


def _names_rows(path: Path, body: list[Row], column: int, headings: list[str] | None, guess_ids: bool) -> bool:
    cells = [row.cells[column] for row in body]
    values = [number(cell) for cell in cells]
    if not all(
        value is None or _is_id(value) or (cell and cell.isalpha() and value != value)
        for cell, value in zip(cells, values, strict=True)
    ):
        return False
    word = None if headings is None else keyword(headings[column])
    if None in values or (
        word is not None and (INDEX_WORD.fullmatch(word) or re.fullmatch(r"(ap|user|ue|drop)s?(id|index)?", word))
    ):
        return True
    if not guess_ids or (word is not None and (AP_WORD.fullmatch(word) or USER_WORD.fullmatch(word))):
        return False
    others = [cell for row in body[:50] for cell in row.cells[column + 1 :]]
    if (
        all(map(_is_id, values))
        and 1 < len(set(values)) < len(values)
        and any((number(cell) or 0) < 0 for cell in others)
    ):
        raise InputError(f"{path} looks like a long table with no header; name its columns drop, ap, user and gain")
    return _are_ids(path, cells, others)


def _unique(path: Path, names: list[str]) -> list[str]:
    seen = set()
    for name in names:
        if name.casefold() in seen or not name:
            problem = f"the name {name!r:.40} appears twice" if name else "a column has no name"
            raise InputError(f"{path}: {problem}; give each AP and user its own (several drops need a long table)")
        if keyword(name) in ("total", "grandtotal", "sum", "mean", "average"):
            raise InputError(f"{path}: {name!r} looks like a summary, not an AP or a user; remove or rename it")
        seen.add(name.casefold())
    return names


def _named_axes(path: Path, corner: str, rows: list[str] | None, columns: list[str] | None) -> tuple[str, ...] | None:
    def all_like(pattern: re.Pattern[str], names: list[str] | None) -> bool:
        return names is not None and all(pattern.fullmatch(keyword(name)) for name in names)

    usual = all_like(AP_WORD, rows) or all_like(USER_WORD, columns)
    turned = all_like(USER_WORD, rows) or all_like(AP_WORD, columns)
    if not usual and not turned:
        usual, turned = all_like(AP_WORD, [corner]), all_like(USER_WORD, [corner])
    if usual and turned:
        raise InputError(f"{path}: its names do not agree on which axis is the APs; rename them")
    return ("aps", "users") if usual else ("users", "aps") if turned else None
