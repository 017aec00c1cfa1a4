"""Dividing a matrix's rows into notes, a header, units and the body."""

import re
from itertools import pairwise, takewhile
from typing import NamedTuple

from cfml.io.formats.cells import Row, Sheet, is_error, number
from cfml.io.formats.roles import Role, is_cell, keyword, node_of, quantity_of, role_of, rows_of
from cfml.io.formats.table import Request, Table
from cfml.io.formats.units import UNIT, spelt, split_unit, unit_in_title
from cfml.support.errors import InputError

_UNIT_CELL = re.compile(rf"{UNIT}|db\w+|")
_TOP = 100
"""Rows that are searched for a header."""


class Parts(NamedTuple):
    headings: list[str] | None
    units: list[str | None]
    """Each column's, from a row of units."""
    body: list[Row]
    left_out: list[str]
    top: int
    """The line of the header, or else of the first row."""


def divide(sheet: Sheet, request: Request) -> Parts:
    path, rows = sheet.path, sheet.rows
    header, start = _find(sheet, request) if sheet.header is None else _given(sheet)
    body = rows[start:]
    if not body:
        raise InputError(f"{path} has no row of numbers; check its delimiter and its decimal mark")
    left_out = [f"line {row.line} (a note)" for row in rows[:start] if row is not header]
    while len(body) > 1 and _is_note(body[-1]) and sum(map(bool, body[-2].cells)) > 2:
        left_out.append(f"line {body.pop().line} (a note)")
    width = max(len(row.cells) for row in body)
    if header is None and sheet.header is None:
        header = _commented_header(sheet, body[0], width)
    top = (header or body[0]).line
    headings, units = None, list[str | None]([None] * width)
    if header is None and sheet.trimmed:
        left_out.append("the empty last column")
    if header is not None:
        if len(header.cells) > width:
            raise InputError(
                f"{path}, line {header.line}: the header has {len(header.cells)} names for {width} columns; quote "
                "names that hold the delimiter"
            )
        if len(header.cells) < width - 1:
            raise InputError(f"{path}, line {header.line}: this header does not name every column; complete it")
        headings = [""] * (width - len(header.cells)) + header.cells
        if len(body) > 1 and holds_units(body[0], body[1], role_of(headings[0]) is not None):
            units = [spelt(cell) or None for cell in body.pop(0).cells]
            units[:0] = [None] * (width - len(units))
    for row in body:
        if len(row.cells) != width:
            raise InputError(
                f"{path}, line {row.line}: {len(row.cells)} cells, where other rows have {width}; complete or remove it"
            )
    commented = (row for row in sheet.comments if row is not header and _is_table_row(row, body))
    return Parts(headings, units, body, left_out + [f"line {row.line} (a comment)" for row in commented], top)


def titled(table: Table, sheet: Sheet, top: int, what: str) -> Table:
    """With the unit of a title above this line, if it has none."""
    for row in (row for row in (*sheet.comments, *sheet.rows[:_TOP]) if row.line < top and not table.unit):
        title = " ".join(row.cells)
        unit, quantity = unit_in_title(title), quantity_of([title], what)
        if unit and (unit == "db" or quantity not in ("gain", "loss")):  # "Gains from powers in dBm" are gains
            table = table._replace(unit=unit, quantity=table.quantity or quantity)
    return table


def possible_headers(sheet: Sheet) -> list[Row]:
    """The rows near the top and the comments above them, or the one that the user named."""
    top = sorted(sheet.rows[:_TOP] + [row for row in sheet.comments if row.line < sheet.rows[0].line])
    return [row for row in top if sheet.header in (None, row.line)]


def with_whole_times(sheet: Sheet) -> Sheet:
    """A unit below the times' heading joins that. If the dates have a column of their own, each time gets its date."""
    for header in possible_headers(sheet):
        words = [keyword(cell) for cell in header.cells[:200]]
        time = next((place for place, cell in enumerate(header.cells[:200]) if role_of(cell) is Role.DROP), None)
        if time is None:
            continue
        body = [row for row in sheet.rows if row.line > header.line and len(row.cells) >= len(words)]
        if body and (unit := re.fullmatch(r"[(\[]?([munµμ]?s|sec|min|h)[)\]]?", body[0].cells[time])):
            header.cells[time], body[0].cells[time] = f"{header.cells[time]} ({unit[1]})", ""
        for row in (row for row in body if "date" in words and re.match(r"\d\d?:\d\d", row.cells[time])):
            row.cells[time] = f"{row.cells[words.index('date')].removesuffix(' 00:00:00')} {row.cells[time]}"
        break
    return sheet


def under_header(sheet: Sheet, header: Row) -> tuple[list[str], list[Row]]:
    """The row of units, if there is one, and the rows below it."""
    body = [row for row in sheet.rows if row.line > header.line]
    return body.pop(0).cells if len(body) > 1 and holds_units(body[0], body[1]) else [], body


def holds_units(row: Row, below: Row, keyed: bool = True) -> bool:
    """A row of dashes under the header is one too, if the first column is `keyed` or holds names."""
    first, *rest = map(spelt, row.cells)
    if not all(map(_UNIT_CELL.fullmatch, rest)):
        return False
    stated = any(rest)
    if _UNIT_CELL.fullmatch(first):
        return stated or keyed or bool(first) or number(below.cells[0]) is None
    return stated or keyword(first) in ("unit", "units")


def blocks(sheet: Sheet, body: list[Row]) -> tuple[list[int], list[Row]]:
    """Where the body's blocks start, and the comments between them. Empty lines divide it if no comments do."""
    between = [
        row for row in sheet.comments if body[0].line < row.line < body[-1].line and not _is_table_row(row, body)
    ]
    marks = {row.line for row in between}
    gaps = [(i, range(above.line + 1, row.line)) for i, (above, row) in enumerate(pairwise(body), 1)]
    return [0] + [i for i, gap in gaps if (any(line in marks for line in gap) if marks else gap)], between


def is_id(value: float | None) -> bool:
    return value is not None and value >= 0 and value.is_integer()


def are_ids(sheet: Sheet, cells: list[str], others: list[str], no_link: float | None) -> bool:
    """Whether these whole numbers name rows or columns: they count from 0 or 1, or the rest is plainly different."""
    values = [number(cell) for cell in cells]
    if not all(map(is_id, values)) or len(set(values)) < len(values) or values == [no_link]:
        return False
    rest = [value for value in map(number, others) if value is not None and not is_id(value) and value == value]
    if values == [0] and rest and min(rest) > 0 and max(rest) < 1:
        raise InputError(
            f"{sheet.path} starts with a 0 that could be an index or a linear gain; name the APs and users"
        )
    return values in ([*range(len(values))], [*range(1, len(values) + 1)]) or (bool(rest) and max(rest) < 1)


def _given(sheet: Sheet) -> tuple[Row | None, int]:
    header = next((row for row in (*sheet.rows[:10_000], *sheet.comments) if row.line == sheet.header), None)
    if header is None and sheet.header != 0:
        raise InputError(f"{sheet.path} has nothing on line {sheet.header}; correct --header, or pass 0 for none")
    return header, sum(row.line <= (sheet.header or 0) for row in sheet.rows)


def _find(sheet: Sheet, request: Request) -> tuple[Row | None, int]:
    """The header, and where the body starts. A header that says what it heads wins; any other is the last full row
    of words above the first numbers."""
    rows = sheet.rows
    width = max(len(row.cells) for row in rows[len(rows) // 2 :])
    top = list(enumerate(rows[: min(_TOP, len(rows) - 1)]))
    for i, row in top:
        if _fills(row, width) and _says_what_it_heads(row) and all(_is_setting(above) for above in rows[:i]):
            return row, i + 1
    start = next((i for i, row in enumerate(rows) if _holds_data(row)), len(rows))
    if width > 2 and not any(_fills(row, width) for row in rows[:start]):  # settings, then a header of plain names
        for i, row in takewhile(lambda each: _is_setting(each[1]), top[start:]):
            if _fills(row, width) and not _holds_data(row):
                return row, i + 1
    if start + 1 < len(rows) and _numbers_columns(sheet, rows[start], rows[start + 1 :], request):
        return rows[start], start + 1
    for i in reversed(range(start)):
        if i and start < len(rows) and holds_units(rows[i], rows[start], keyed=False):
            continue
        if _fills(rows[i], width) or (width == 2 and not rows[i].cells[0]):
            return rows[i], i + 1
    if 0 < start < len(rows) and sum(map(bool, rows[start - 1].cells)) > max(1, width // 2):
        raise InputError(
            f"{sheet.path}, line {rows[start - 1].line}: this header does not name every column; complete it"
        )
    return None, start


def _commented_header(sheet: Sheet, first: Row, width: int) -> Row | None:
    """Where numpy.savetxt puts it."""
    above = [row for row in sheet.comments if row.line < first.line]
    named = [row for row in above if all(number(cell) is None for cell in row.cells if cell)]
    return next((row for row in reversed(named) if _fills(row, width) and len(row.cells) <= width), None)


def _fills(row: Row, width: int) -> bool:
    return sum(map(bool, row.cells)) >= max(width - 1, min(width, 2))


def _says_what_it_heads(row: Row) -> bool:
    values = [number(cell) for cell in row.cells if cell]
    if any(map(is_error, row.cells)) or not all(value is None or is_id(value) for value in values):
        return False
    if len(values) == 2 and None in values and values[1] is not None:
        return False  # a setting, such as "APs,4"
    corner = row.cells[0]
    named = rows_of(corner) or is_cell(corner) or role_of(corner) in (Role.DROP, Role.NAME, Role.IDENTIFIER)
    worded = all(node_of(split_unit(cell)[0]) for cell in row.cells[1:])
    return bool(named and corner) or (len(row.cells) > 2 and worded)


def _is_setting(row: Row) -> bool:
    """A title, or a word with one value and perhaps a unit."""
    values = [number(cell) for cell in row.cells if cell]
    count = sum(value is not None for value in values)
    return count == 0 or (count == 1 and values[0] is None and not any(map(is_error, row.cells)))


def _is_note(row: Row) -> bool:
    return sum(map(bool, row.cells)) == 1 and number(row.cells[0]) is None and " " in row.cells[0]


def _is_table_row(row: Row, body: list[Row]) -> bool:
    """Whether a comment is a row that was switched off, and not a title such as "drop 2"."""
    titled = len(row.cells) == 2 and number(row.cells[0]) is None and number(body[0].cells[0]) is not None
    return len(row.cells) == len(body[0].cells) and _holds_data(row) and not titled


def _holds_data(row: Row) -> bool:
    """Titles and headers hold no number but perhaps a whole one among words."""
    filled = [float("nan") if is_error(cell) else number(cell) for cell in row.cells if cell]
    numbers = [value for value in filled if value is not None]
    return bool(numbers) and (len(filled) - len(numbers) <= 1 or not all(map(is_id, numbers)))


def _numbers_columns(sheet: Sheet, row: Row, below: list[Row], request: Request) -> bool:
    """Whole numbers from 0 are no gains, and so may number the columns. They can be powers, though."""
    corner, guess = row.cells[0], request.what == "gains"
    if number(corner) is None or not corner:
        if rows_of(corner) or role_of(corner) in (Role.NAME, Role.IDENTIFIER):
            return len(row.cells) > 1 and all(
                is_id(number(cell)) or number(cell) is None for cell in row.cells[1:] if cell
            )
        counts = guess and are_ids(sheet, row.cells[1:], below[0].cells[1:], request.no_link)
        return counts and set(row.cells[1:]) != {"0"}
    return guess and are_ids(sheet, row.cells, [cell for other in below[:50] for cell in other.cells], request.no_link)
