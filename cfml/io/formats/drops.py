"""Several drops in one matrix: by a drop column, in blocks, or one to a row with a column for each link."""

import re
from pathlib import Path

import numpy as np

from cfml.io.formats.cells import Row, Sheet
from cfml.io.formats.header import blocks
from cfml.io.formats.long import numbered
from cfml.io.formats.roles import Role, link_of, role_of
from cfml.io.formats.table import AXES, Request, Table
from cfml.support.errors import InputError, warn


def split_drops(sheet: Sheet, table: Table, body: list[Row], column: int | None, title: str, request: Request) -> Table:
    """`column` is the drop column, if there is one, and `title` its heading."""
    path, links = sheet.path, [link_of(name) for name in table.column_names or [""]]
    if all(links):
        return _by_link(path, table, [link for link in links if link])
    if column is not None:
        drops = np.array(numbered([row.cells[column] for row in body])[1])
        if drops.max() + 1 == len(body) > 1 and len({*(table.row_names or [""])}) in (1, len(body)):
            if table.row_names is None or len({*table.row_names}) == 1:
                raise InputError(
                    f"{path} has one row for each value in its {title} column; name the other columns by link, as in "
                    f"ap1_ue2, or use a long table. If the rows are APs, pass --columns ap={title}"
                )
            return table  # when each AP was measured
        return _stacked(path, table, drops, f"the values of its {title} column")
    starts, comments = blocks(sheet, body)
    sizes = np.diff([*starts, len(body)])
    drops, even = np.repeat(np.arange(len(sizes)), sizes), len(sizes) > 1 and len({*sizes}) == 1
    titled = any(
        role_of(word) is Role.DROP for row in comments for word in re.findall(r"[^\W\d_]+", " ".join(row.cells))
    )
    repeated = table.row_names is not None and len({*table.row_names}) < len(body)
    asked = request.axes is not None and "drops" in request.axes and len(sizes) > 1
    if asked or (request.axes is None and len(sizes) > 1 and (titled or (even and repeated and sizes[0] > 1))):
        return _stacked(path, table, drops, "its blocks")
    if even and request.axes is None and table.row_names is None and (comments or sizes[0] > 1):
        problem = f"{path} has {len(sizes)} blocks of {sizes[0]} rows"
        if comments:
            raise InputError(f"{problem}; pass --axes drops,aps,users if they are drops, or else --axes aps,users")
        warn(f"{problem}, which were read as one drop; if they are drops, pass --axes drops,aps,users")
    return table


def _stacked(path: Path, table: Table, drops: np.ndarray, divided_by: str) -> Table:
    names = table.row_names
    distinct, places = numbered(names) if names else (None, [0] * len(drops))
    order, counts = np.lexsort(np.array([places, drops])), np.bincount(drops)
    alike = len({*counts}) == 1 and (
        not names or (np.take(places, order).reshape(len(counts), -1) == range(counts[0])).all()
    )
    if not alike:
        raise InputError(f"{path}: {divided_by} look like drops, but do not each hold the same rows once; make them")
    return table._replace(
        values=table.values[order].reshape(len(counts), counts[0], -1),
        row_names=distinct,
        axes=table.axes and ("drops", *table.axes),
        lines=[(table.lines or [])[row] for row in order],
    )


def _by_link(path: Path, table: Table, links: list[tuple[str, str]]) -> Table:
    (aps, rows), (users, columns) = (numbered([link[side] for link in links]) for side in (0, 1))
    if len({*zip(rows, columns, strict=True)}) < len(links):
        raise InputError(f"{path} has two columns for one link; remove one, or pass --columns skip=HEADING")
    values = np.zeros((len(table.values), len(aps), len(users)))
    absent = np.ones(values.shape, bool)
    values[:, rows, columns], absent[:, rows, columns] = table.values, False
    return Table(values, aps, users, AXES, absent, np.repeat(table.lines or [], len(aps)).tolist(), table.unit)
