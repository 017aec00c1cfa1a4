"""Rows of text cells from delimited text or a workbook, and the numbers in them."""

import csv
import io
import re
import zipfile
from pathlib import Path
from typing import NamedTuple

from cfml.errors import InputError
from cfml.io.formats.arrays import choose, unreadable_as_error
from cfml.text import check_size, read_text, tidy

_MAX_BYTES = 200_000_000
MAX_CELLS = 30_000_000
_NUMBER = re.compile(r"[-+]?((\d+([.,]\d+|\.)?|[.,]\d+)([ed][-+]?\d+)?|inf(inity)?|∞)", re.IGNORECASE | re.ASCII)
_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-"}


class Row(NamedTuple):
    line: int
    cells: list[str]


def number(cell: str) -> float | None:
    """The cell's value with either decimal mark; NaN if it is empty or says so, and None if it is other text."""
    if _NUMBER.fullmatch(cell):
        return float(cell.lower().replace(",", ".").replace("d", "e").replace("∞", "inf"))
    return float("nan") if cell.lower() in _MISSING else None


def keyword(cell: str) -> str:
    """A heading without its case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", cell.casefold())


def read_rows(path: Path, sheet: str | None = None) -> list[Row]:
    """The rows that hold anything, trimmed, without the empty columns on either side of the table."""
    if path.suffix.lower() in (".xls", ".ods", ".pkl", ".pickle", ".pt", ".json", ".parquet"):
        raise InputError(f"cfml does not read {path.suffix} files; save {path.name} as CSV, xlsx, NPY or MAT")
    rows = _workbook_rows(path, sheet) if path.suffix.lower() in (".xlsx", ".xlsm") else _text_rows(path)
    rows = [Row(line, [cell.strip() for cell in cells]) for line, cells in rows]
    rows = [row for row in rows if any(row.cells)]
    if not rows:
        raise InputError(f"{path} is empty; it should hold a table")
    first = min(next(i for i, cell in enumerate(row.cells) if cell) for row in rows)
    last = max(len(row.cells) - next(i for i, cell in enumerate(reversed(row.cells)) if cell) for row in rows)
    if len(rows) * (last - first) > MAX_CELLS:
        raise InputError(f"{path} is past the limit of {MAX_CELLS:,} cells; save it as NPY or MAT")
    return [Row(line, cells[first:last]) for line, cells in rows]


def _text_rows(path: Path) -> list[Row]:
    lines = read_text(path, _MAX_BYTES).split("\n")
    delimiter = None
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0].rstrip(" "), re.IGNORECASE):
        delimiter, lines[0] = declared[1], ""
    # "# " starts a comment, but as numpy.savetxt puts the header there too, those before the data are kept as text.
    started = False
    for i, line in enumerate(lines):
        comment = re.match(r"\s*[#%](\s|$)", line)
        lines[i] = ("" if started else line[comment.end() :]) if comment else line
        if comment and not started and any(number(word) is not None for word in re.split(r"[\s,;]+", lines[i].strip())):
            lines[i] = ""
        started = started or (bool(line.strip()) and not comment)
    delimiter = delimiter or _delimiter([line for line in lines if line.strip()][-200:])
    if delimiter == " ":
        lines = [re.sub(r"\s+", " ", line.strip()) for line in lines]
    reader = csv.reader(io.StringIO("\n".join(lines)), delimiter=delimiter, skipinitialspace=True)
    try:
        return [Row(reader.line_num, cells) for cells in reader]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}; look for a quote that is not closed") from None


def _delimiter(lines: list[str]) -> str:
    bare = [re.sub(r'"[^"]*"', "x", line).strip(" ") for line in lines]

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


def _workbook_rows(path: Path, sheet: str | None) -> list[Row]:
    from openpyxl import load_workbook

    check_size(path, _MAX_BYTES)
    with unreadable_as_error(path), path.open("rb") as file:
        if sum(entry.file_size for entry in zipfile.ZipFile(file).infolist()) > 5 * _MAX_BYTES:
            raise InputError(f"{path} unpacks to more than {5 * _MAX_BYTES / 1e9:g} GB; save it as NPY or MAT")
        sheets, count = {}, 0
        for worksheet in load_workbook(file, read_only=True, data_only=True).worksheets:
            worksheet.reset_dimensions()
            rows = []
            for line, values in enumerate(worksheet.iter_rows(values_only=True), 1):
                if (count := count + len(values) + 1) > MAX_CELLS:
                    raise InputError(f"{path} is past the limit of {MAX_CELLS:,} cells; save it as NPY or MAT")
                rows.append(Row(line, ["" if value is None else tidy(str(value)) for value in values]))
            if any(_NUMBER.fullmatch(cell.strip()) for row in rows for cell in row.cells):
                sheets[worksheet.title] = rows
        return sheets[choose(path, sheet, sheets, sheets)]
