"""A table with one row for each link: drop, ap, user, gain."""

import math
import re
from pathlib import Path

import numpy as np

from cfml.errors import InputError
from cfml.io.formats.arrays import MAX_VALUES, choose
from cfml.io.formats.cells import Row, keyword
from cfml.io.formats.matrix import AP_WORD, INDEX_WORD, USER_WORD, Table, cell_value

_DROP_WORD = re.compile(r"(drop|snapshot|sample|reali[sz]ation|setup|time)(id|index|idx|no|number)?")
_VALUE_WORDS = {
    "gains": re.compile(r"(path|channel)?(gain|loss|beta|value|pl)s?(db|lin|linear)?"),
    "power_mw": re.compile(r"(tx)?(p|powers?)(mw|w|dbm)?"),
    "serves": re.compile(r"serve[sd]"),
}


def long_table(path: Path, rows: list[Row], variable: str | None, what: str) -> Table | None:
    """None if no header near the top names both an AP column and a user column."""
    for place, header in enumerate(rows[:30]):
        words = [keyword(cell) for cell in header.cells]
        drop, ap, user = (
            [i for i, word in enumerate(words) if pattern.fullmatch(word) and not word[-1].isdigit()]
            for pattern in (_DROP_WORD, AP_WORD, USER_WORD)
        )
        if ap and user and len(words) > 2:
            body = rows[place + 1 :]
            break
    else:
        return None
    others = {
        header.cells[i]: i
        for i, word in enumerate(words)
        if i not in drop + ap + user and not INDEX_WORD.fullmatch(word)
    }
    if max(map(len, (drop, ap, user))) > 1 or not body or len(set(filter(None, words))) < sum(map(bool, words)):
        raise InputError(f"{path} needs one column each for ap, user and gain, perhaps one for drop, and rows below")
    named = [name for name in others if _VALUE_WORDS[what].fullmatch(keyword(name))]
    gain = others[choose(path, variable if path.suffix.lower() != ".xlsx" else None, others, named or others, what)]
    for row in body:
        if len(row.cells) != len(words) or not all(row.cells[i] for i in drop + ap + user):
            raise InputError(
                f"{path}, line {row.line}: this row does not fill the header's columns; complete or remove it"
            )
    names, indices = zip(
        *(_numbered([row.cells[column[0]] if column else "" for row in body]) for column in (drop, ap, user)),
        strict=True,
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
                f"{path}, line {row.line} repeats the link of line {lines[link]}; remove one, or add a drop column"
            )
        values[link], lines[link] = cell_value(path, row, gain), row.line
    return Table(values, names[1], names[2], ("drops", "aps", "users"), lines == 0)


def _numbered(cells: list[str]) -> tuple[list[str], list[int]]:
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


def _check_spelling(path: Path, names: list[str]) -> None:
    """A stray full stop or space would quietly make a second AP or user."""
    seen: dict[str, str] = {}
    for name in names:
        other = seen.setdefault("".join(name.casefold().split()).strip(".,;:'\""), name)
        if other != name:
            raise InputError(f"{path} has both {other!r} and {name!r}; spell them alike, or further apart")
