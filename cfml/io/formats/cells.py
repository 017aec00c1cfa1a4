"""Rows of text cells from delimited text, a workbook or Parquet, and the numbers in them."""

import csv
import re
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from cfml.io.formats.arrays import choose
from cfml.io.formats.opening import Opened, unreadable_as_error
from cfml.io.formats.units import UNIT, spelt
from cfml.support.errors import InputError
from cfml.support.text import decode, tidy

_MAX_BYTES = 200_000_000
MAX_CELLS = 30_000_000
_DIGITS = r"[-+]?(?:(?:\d+(?:[.,]\d+|\.)?|[.,]\d+)(?:[ed][-+]?\d+)?|inf(?:inity)?|∞)"
_NUMBER = re.compile(rf"({_DIGITS})(?: ?({UNIT}))?", re.IGNORECASE | re.ASCII)
_GROUPED = re.compile(r"-?\d{1,3}([,.])\d{3}(\1\d{3})*(?!\1)[.,]\d+", re.ASCII)
_ACCOUNTING = re.compile(r"\((\d+[.,]?\d*)\)|(\d+[.,]?\d*)-", re.ASCII)
_END_COMMENT = re.compile(r"(?<=\d)\s+#\s[^\"]*$")
_FORMULA = re.compile(r"^'(?=[-=+@])")
_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-"}
_ERROR = re.compile(r"#(div/0!|ref!|value!|name\?|num!|null!|spill!|calc!|n/a|#+)|err:\d+", re.IGNORECASE)


class Row(NamedTuple):
    line: int
    cells: list[str]


class Sheet(NamedTuple):
    path: Path
    rows: list[Row]
    """Those that hold anything, trimmed, without the empty columns on either side of the table."""
    comments: list[Row]
    delimiter: str | None = None
    header: int | None = None
    """The header's line, where the format or the user fixes it; 0 is no header."""
    trimmed: bool = False
    """Whether every line of a text ends in an empty cell."""


def number(cell: str) -> float | None:
    """The cell's value with either decimal mark; NaN if it is empty or says so, and None if it is other text."""
    if found := _NUMBER.fullmatch(cell):
        return float(found[1].lower().replace(",", ".").replace("d", "e").replace("∞", "inf"))
    if found := _GROUPED.fullmatch(cell):
        return number(cell.replace(found[1], ""))
    if found := _ACCOUNTING.fullmatch(cell):
        return number(f"-{found[1] or found[2]}")
    return float("nan") if cell.lower() in _MISSING else None


def unit_in(cell: str) -> str | None:
    """The unit of "-98 dB"."""
    found = _NUMBER.fullmatch(cell) if cell[-1:] > "9" else None
    return spelt(found[2]) if found and found[2] else None


def is_error(cell: str) -> bool:
    """Whether it is a spreadsheet's failed formula."""
    return bool(_ERROR.fullmatch(cell))


def cell_value(path: Path, row: Row, column: int) -> float:
    value = number(row.cells[column])
    if value is None:
        raise InputError(
            f"{path}, line {row.line}, column {column + 1}: {row.cells[column]!r:.40} is not a number; correct it"
        )
    return value


def read_sheet(source: Opened, name: str | None = None, header: int | None = None) -> Sheet:
    path = source.path
    if name is not None and source.kind != "workbook":
        raise InputError(f"{path} is not a workbook, so it has no sheet {name}")
    if source.kind != "parquet" and source.size > _MAX_BYTES:
        raise InputError(f"{path} is over the maximum of {_MAX_BYTES / 1e6:,.0f} MB for a table; save it as NPY or MAT")
    if source.kind == "text":
        sheet = _text(path, decode(source.file.read(), path).split("\n"))
    else:
        with unreadable_as_error(path):
            sheet = _workbook(source, name) if source.kind == "workbook" else _parquet(source)
    rows = [row for row in sheet.rows if any(row.cells)]
    if not rows:
        raise InputError(f"{path} is empty; it should hold a table")
    first = min(next(i for i, cell in enumerate(row.cells) if cell) for row in rows)
    last = max(len(row.cells) - next(i for i, cell in enumerate(reversed(row.cells)) if cell) for row in rows)
    _check_cells(path, len(rows) * (last - first))
    trimmed = source.kind == "text" and all(len(row.cells) > last for row in rows)
    for row in rows:
        row.cells[:] = row.cells[first:last]
        if source.kind == "workbook":  # a row ends at its last filled cell
            row.cells.extend([""] * (last - first - len(row.cells)))
    return sheet._replace(rows=rows, header=sheet.header if header is None else header, trimmed=trimmed)


def _check_cells(path: Path, count: int) -> None:
    if count > MAX_CELLS:
        raise InputError(f"{path} is over the maximum of {MAX_CELLS:,} cells; save it as NPY or MAT")


def _text(path: Path, lines: list[str]) -> Sheet:
    delimiter = None
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0].rstrip(" "), re.IGNORECASE):
        delimiter, lines[0] = declared[1], ""
    lines = ["" if line.startswith("```") else _END_COMMENT.sub("", line) if "#" in line else line for line in lines]
    marked = [i for i, line in enumerate(lines) if line.lstrip().startswith(("#", "%")) and not _ERROR.match(line)]
    remarks = dict(zip(marked, (lines[i] for i in marked), strict=True))
    if not any(re.search(r"(^|[\s,;|\"])-?[.,]?\d", line) for i, line in enumerate(lines) if i not in remarks):
        remarks = {i: line for i, line in remarks.items() if re.match(r"\s*[#%](\s|$)", line)}  # the rest name rows
    for i in remarks:
        lines[i] = ""
    delimiter = delimiter or _delimiter([line for line in lines if line.strip()][-200:])
    _check_cells(
        path, sum(len(line.split()) if delimiter == " " else line.count(delimiter) + 1 for line in lines if line)
    )
    comments = []
    for i, line in remarks.items():
        text = re.sub(r"^\s*[#%]+ *", "", line).replace('"', "")
        comments += [Row(i + 1, row.cells) for row in _split(path, [text], delimiter) if any(row.cells)]
    return Sheet(path, _split(path, lines, delimiter), comments, delimiter)


def _split(path: Path, lines: Iterable[str], delimiter: str) -> list[Row]:
    if delimiter == " ":
        lines = (
            " ".join(re.sub(r"(?i)(?<=\d) (?=(db[mw]?|[mun]w)\b)|(?<=\w) (?=\(\w+\))", "", line).split())
            for line in lines
        )
    reader, rows = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True), list[Row]()
    try:
        for cells in reader:
            if any("\n" in cell and re.search(rf"{re.escape(delimiter)} *-?\d[^\n]*\n", cell) for cell in cells):
                raise csv.Error("a quoted cell holds the rows below it")
            # An apostrophe keeps a spreadsheet from running a name as a formula, and cfml writes one too.
            rows.append(Row(reader.line_num, [_FORMULA.sub("", cell.strip()) for cell in cells]))
    except csv.Error as error:
        line = rows[-1].line + 1 if rows else 1
        raise InputError(f"{path}, line {line}: {error}; look for a quote that is not closed") from None
    return rows


def _delimiter(lines: list[str]) -> str:
    bare = [re.sub(r'"[^"]*"', "x", line[:5000]).strip(" ") for line in lines]

    def numbers(delimiter: str | None) -> int:
        return sum(bool(_NUMBER.fullmatch(cell.strip())) for line in bare for cell in line.split(delimiter))

    for delimiter in (";", "|", "\t", ","):
        if 2 * sum(delimiter in line.strip() for line in bare) < len(bare) or (
            delimiter == "\t" and numbers("\t") < numbers(",") / 2
        ):
            continue
        # In "-120,5 -130,2" the commas are decimal marks.
        spaced = delimiter == "," and any(re.search(r"\d,\d+(e[-+]?\d+)?\s+-?\d+,\d", line, re.I) for line in bare)
        return " " if spaced and numbers(None) >= numbers(",") else delimiter
    return " "


def _workbook(source: Opened, name: str | None) -> Sheet:
    from openpyxl import load_workbook

    path = source.path
    if sum(entry.file_size for entry in zipfile.ZipFile(source.file).infolist()) > 5 * _MAX_BYTES:
        raise InputError(f"{path} unpacks to more than {5 * _MAX_BYTES / 1e9:g} GB; save it as NPY or MAT")
    sheets, count = {}, 0
    for worksheet in load_workbook(source.file, read_only=True, data_only=True).worksheets:
        worksheet.reset_dimensions()
        rows = []
        for line, values in enumerate(worksheet.iter_rows(values_only=True), 1):
            _check_cells(path, count := count + len(values) + 1)
            rows.append(Row(line, list(map(_cell, values))))
        if any(_NUMBER.fullmatch(cell) for row in rows for cell in row.cells):
            sheets[worksheet.title] = rows
    return Sheet(path, sheets[choose(path, name, sheets, sheets, "pick one with --sheet")], [])


def _parquet(source: Opened) -> Sheet:
    from pyarrow.parquet import ParquetFile

    file = ParquetFile(source.file)
    _check_cells(source.path, file.metadata.num_rows * file.metadata.num_columns)
    table = file.read()
    index = (table.schema.pandas_metadata or {}).get("index_columns", [])  # pandas stores its index last
    order = sorted(range(table.num_columns), key=lambda i: table.column_names[i] not in index)
    columns = ([table.column_names[i], *table.column(i).to_pylist()] for i in order)
    rows = [Row(line, list(map(_cell, values))) for line, values in enumerate(zip(*columns, strict=True), 1)]
    return Sheet(source.path, rows, [], header=1)


def _cell(value: object) -> str:
    return "" if value is None else str(int(value)) if isinstance(value, bool) else tidy(str(value)).strip()
