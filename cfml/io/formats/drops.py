"""Several drops in one matrix: by a drop column, in blocks, or one to a row with a column for each link."""

import re
from itertools import count

import numpy as np

from cfml.io.formats.cells import Row, Sheet
from cfml.io.formats.header import blocks
from cfml.io.formats.roles import Role, direction_of, role_of
from cfml.io.formats.table import Request, Table, pivoted
from cfml.support.errors import InputError, warn


def split_drops(sheet: Sheet, table: Table, body: list[Row], column: int | None, title: str, request: Request) -> Table:
    """`column` is the drop column, if there is one, and `title` its heading."""
    path, (rows, columns) = sheet.path, table.labels
    drops = [] if column is None else [row.cells[column] for row in body]
    links = [link for name in columns or () if (link := direction_of(name))]
    if len(links) == table.values.shape[1]:
        keys = {"aps": [ap for ap, _ in links], "users": [user for _, user in links]}
        is_keyed = len({*drops}) == len(body)
        return pivoted(path, table, {"drops": drops if is_keyed else _counted(len(body))}, keys, title * is_keyed)
    if column is not None:
        if len({*drops}) == len(body) and request.one_each and not rows:
            return table._replace(axes=("drops", request.one_each))
        if len({*drops}) == len(body) > 1 and len({*(rows or [""])}) == 1:
            if node := _node_of_columns(table, request):
                found = pivoted(path, table, {"drops": drops}, {node: _counted(table.values.shape[1])}, title)
                return found._replace(labels=(found.labels[0], columns))
            raise InputError(
                f"{path} has one row for each value in its {title} column; name the other columns by link, as in "
                f"ap1_ue2, or use a long table. If the rows are APs, pass --columns ap={title}; if the columns are one "
                "user's APs, pass --axes steps,aps"
            )
        is_a_time_for_each = len({*drops}) == len({*(rows or ())}) == len(body) > 1
        return table if is_a_time_for_each else _stacked(request, table, drops, title)
    starts, comments = blocks(sheet, body)
    sizes = np.diff([*(range(0, len(body), request.stacked) if request.stacked else starts), len(body)])
    is_even, words = len({*sizes}) == 1, re.findall(r"[^\W\d_]+", " ".join(" ".join(row.cells) for row in comments))
    is_titled, repeats = Role.DROP in map(role_of, words), rows is not None and len({*rows}) < len(body)
    is_shown = "drops" in request.axes if request.axes else is_titled or (is_even and repeats and sizes[0] > 1)
    if request.stacked or (len(sizes) > 1 and is_shown):
        return _stacked(request, table, np.repeat(range(len(sizes)), sizes).astype(str).tolist())
    if is_even and len(sizes) > 1 and request.axes is None and rows is None and (comments or sizes[0] > 1):
        problem = f"{path} has {len(sizes)} blocks of {sizes[0]} rows"
        if comments:
            raise InputError(f"{problem}; pass --axes drops,aps,users if they are drops, or else --axes aps,users")
        warn(f"{problem}, which were read as one drop; if they are drops, pass --axes drops,aps,users")
    return table


def _counted(count: int) -> list[str]:
    return list(map(str, range(count)))


def _node_of_columns(table: Table, request: Request) -> str | None:
    """What the columns are, if each row is a drop of one user or of one AP."""
    if request.axes is not None and len(request.axes) == 2 and request.axes[0] == "drops":
        return request.axes[1]
    return table.axes[1] if table.axes and request.axes is None and request.what == "gains" else None


def _stacked(request: Request, table: Table, drops: list[str], title: str = "") -> Table:
    divided_by = f"the values of its {title} column" if title else "its blocks"
    (rows, columns), counters = table.labels, {drop: count() for drop in drops}
    places = rows or [str(next(counters[drop])) for drop in drops]
    if not len({*zip(drops, places, strict=True)}) == len(drops) == len({*drops}) * len({*map(str.casefold, places)}):
        raise InputError(f"{request.path}: {divided_by} look like drops, but do not each hold the same rows once")
    across = {"columns": _counted(table.values.shape[1])}
    found = pivoted(request.path, table, {"drops": drops, "rows": places}, across, title)
    labels = rows and found.labels[1], columns
    return found._replace(axes=table.axes and ("drops", *table.axes), labels=labels, absent=None)
