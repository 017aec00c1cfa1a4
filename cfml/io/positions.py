"""Positions of APs, users or places, from a table or an array."""

import re
from pathlib import Path

import numpy as np

from cfml.arrays import Floats
from cfml.errors import InputError, warn
from cfml.io.formats import arrays
from cfml.io.formats.cells import Row, keyword, number, read_rows
from cfml.io.formats.matrix import AP_WORD, cell_value
from cfml.io.gains import Gains
from cfml.system.radio_map import RadioMap


def read_positions(path: str | Path, gains: Gains | RadioMap | None = None, *, users: bool = False) -> Floats:
    """Read x and y in metres, as APs × 2; an array may have them for each drop.

    Args:
        path: A table with the columns x and y, or an array.
        gains: What they go with. They are put in its order, by name if both have names.
        users: Whether they are the users', not the APs'.

    Examples:
        >>> np.save("aps.npy", [[0, 0], [300, 40]])
        >>> cfml.read_positions("aps.npy").shape
        (2, 2)
    """
    path, node = Path(path), "user" if users else "AP"
    places, names = (
        (arrays.read_array(path, None), None) if path.suffix.lower() in arrays.SUFFIXES else _read_table(path)
    )
    if places.ndim not in (2, 3) or places.shape[-1] not in (2, 3) or not np.isfinite(places).all():
        raise InputError(f"{path} must hold one row for each {node}, with a finite x and y in metres")
    places = places[..., :2]
    if gains is None:
        return places
    wanted, count = getattr(gains, "user_names" if users else "ap_names", None), gains.db.shape[-1 if users else -2]
    if names is not None and wanted is not None:
        rows = {name.casefold(): row for row, name in enumerate(names)}
        lacking = [name for name in wanted if name.casefold() not in rows]
        if lacking or len(rows) < len(names):
            problem = f"has no position for the {node} {lacking[0]!r}" if lacking else f"names one {node} twice"
            raise InputError(f"{path} {problem}; list each {node} of the gains once, by the same name")
        return places[[rows[name.casefold()] for name in wanted]]
    if places.shape[-2] != count:
        raise InputError(f"{path} places {places.shape[-2]} {node}s, and the gains have {count}; give one row for each")
    if wanted is not None:
        warn(f"{path} has no names, so its rows are taken in the order of the gains' {node}s")
    return places


def _read_table(path: Path) -> tuple[Floats, list[str] | None]:
    rows = read_rows(path)
    for place, row in enumerate(rows[:30]):
        words = [keyword(cell) for cell in row.cells]
        found = [
            [i for i, word in enumerate(words) if re.fullmatch(rf"(ap|pos)?{axis}(pos)?(m|metres|meters)?", word)]
            for axis in "xy"
        ]
        if all(len(columns) == 1 for columns in found):
            body, (x, y), width = rows[place + 1 :], (found[0][0], found[1][0]), len(words)
            named = [
                i for i, word in enumerate(words) if AP_WORD.fullmatch(word) or word in ("name", "id", "user", "ue")
            ]
            break
    else:
        body, width = rows, len(rows[0].cells)
        x, y, named = (1, 2, [0]) if number(rows[0].cells[0]) is None else (0, 1, [])
        if width != y + 1 or number(rows[0].cells[y]) is None:
            raise InputError(
                f"{path} needs a header that names the columns x and y, in metres (not degrees), and perhaps ap"
            )
    for row in body:
        if len(row.cells) != width or not (row.cells[x] and row.cells[y]):
            raise InputError(
                f"{path}, line {row.line}: this row does not fill the {width} columns; complete or remove it"
            )
    named = named or [i for i in range(width) if i not in (x, y) and all(number(row.cells[i]) is None for row in body)]
    _check_marks(path, body, (x, y))
    places = np.array([[cell_value(path, row, x), cell_value(path, row, y)] for row in body])
    return places, [row.cells[named[0]] for row in body] if named else None


def _check_marks(path: Path, body: list[Row], columns: tuple[int, int]) -> None:
    """1,040 is a kilometre or a metre, and so is 1.040 where nothing else has decimals."""
    cells = [(row.line, row.cells[i]) for row in body for i in columns]
    for mark in ",.":
        marked = [(line, cell) for line, cell in cells if mark in cell]
        grouped = all(re.fullmatch(r"-?[1-9]\d{0,2}[.,]\d{3}", cell) for _, cell in marked)
        if marked and grouped and (mark == "," or len(marked) < len(cells)):
            line, cell = marked[0]
            raise InputError(
                f"{path}, line {line}: the {mark!r} in {cell} could mark thousands or decimals; write it without"
            )
