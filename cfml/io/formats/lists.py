"""Links as lists, as MATLAB scripts keep them: each user's APs, or each AP's users."""

import re

import numpy as np

from cfml.io.formats.arrays import Workspace, choose, last_name
from cfml.io.formats.roles import keyword
from cfml.io.formats.table import Request, Table
from cfml.support.errors import InputError, warn

_LISTED = {"aps": r"(aps?|bss?|cells?)(list|set|index|idx)?$", "users": r"(ues?|users?)(list|set|index|idx)?$"}
"""The end of a variable's name, by what its lists hold."""


def listed_links(space: Workspace, request: Request, from_matlab: bool) -> Table | None:
    """None, unless the variable is such lists."""
    sizes, groups = request.sizes, {name.rpartition("/")[0] for name in space.arrays if last_name(name).isdecimal()}
    names = {*groups, *(name for name in space.arrays if name.rpartition("/")[0] not in groups)}
    if not {"aps", "users"} <= sizes.keys() or (request.variable is None and len(names) != 1):
        return None
    try:
        name = choose(space.path, request.variable, sorted(names), names, request.remedy)
    except InputError:  # it may be one cell of a group
        return None
    lists = _ragged(space, name) if name in groups else _even(space, name, sizes["aps"] * sizes["users"])
    if lists is None:
        return None
    listed = _what_is_listed(request, name, max(lists) + 1)
    owners, numbers = "users" if listed == "aps" else "aps", np.concatenate(list(lists.values()))
    first = int(0 not in numbers and (from_matlab or sizes[listed] in numbers))
    if len(wrong := numbers[~np.isin(numbers - first, range(sizes[listed]))]):
        raise InputError(f"{space.path} lists {wrong[0]:g}, and the {sizes[listed]} {listed} count from {first}")
    if not first and from_matlab == (0 in numbers):
        warn(f"the lists in {space.path} were taken to count from 0; if not, subtract 1 and leave out any padding")
    serves = np.zeros((sizes[owners], sizes[listed]))
    for owner, own in lists.items():
        serves[owner, own.astype(np.int64) - first] = 1
    return Table(serves, (owners, listed), absent=np.zeros(serves.shape, bool))


def _ragged(space: Workspace, group: str) -> dict[int, np.ndarray] | None:
    """By their places from 0. An empty one may be missing."""
    cells = {int(last_name(name)) - 1: name for name in space.arrays if name.rpartition("/")[0] == group}
    if any(sum(size > 1 for size in space.arrays[name].shape) > 1 for name in cells.values()):
        return None
    return {place: space.load(name).ravel() for place, name in cells.items()}


def _even(space: Workspace, name: str, links: int) -> dict[int, np.ndarray] | None:
    """Lists of one length come as one array. With an entry for every link and only 0 or 1 in it, that is a mask."""
    array = space.arrays[name]
    if array.logical or sum(size > 1 for size in array.shape[int(array.stacked) :]) > 1:
        return None
    values = space.load(name)
    if values.size % links == 0 and np.isin(values, (0, 1)).all():
        return None
    return dict(enumerate(values.reshape(len(values) if array.stacked else values.size, -1)))


def _what_is_listed(request: Request, name: str, count: int) -> str:
    sizes, word = request.sizes, keyword(last_name(name))
    fitting = [listed for listed, owners in (("aps", "users"), ("users", "aps")) if count == sizes[owners]]
    possible = [listed for listed, owners in (("aps", "users"), ("users", "aps")) if count <= sizes[owners]]
    named = [listed for listed in possible if re.search(_LISTED[listed], word)]
    if len(found := fitting if len(fitting) == 1 else named) == 1:
        return found[0]
    raise InputError(
        f"{request.path} has {count} lists, for {sizes['aps']} APs and {sizes['users']} users; give one for each user "
        "in a variable such as servingAPs, or one for each AP in servedUsers"
    )
