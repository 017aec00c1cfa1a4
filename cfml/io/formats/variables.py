"""Which of a file's variables holds the links, and what the others say about its axes."""

import math
import re

import numpy as np

from cfml.io.formats.arrays import Workspace, choose, last_name
from cfml.io.formats.lists import listed_links
from cfml.io.formats.opening import Opened
from cfml.io.formats.roles import keyword, names_values, quantity_of, say_left_out, unit_of
from cfml.io.formats.sequences import pilots_of_sequences
from cfml.io.formats.table import Request, Table
from cfml.support.errors import InputError

NODES = {"aps": r"(ap|bs|tx|ru)s?", "users": r"(ue|user|rx|ter|terminal)s?"}
PLACES = r"(pos|positions?|loc|locations?|xyz?|coords?|coordinates)"
_COUNT = r"(n|num|nbrof|numberof)"
_SCALARS = {"aps": ("M", "L"), "users": ("K",), "drops": ()}
"""L counts the APs in the cell-free book, and their antennas where M counts the APs."""
_REAL = re.compile(r"(?i:(?<![a-z])(real|re|i)(?![a-z]))|(?<=[a-zH])(Real|Re)(?![a-z])|(?<=[Hh])(real|re|r)$")
_IMAGINARY = {"real": ("imag", "imaginary"), "re": ("im",), "i": ("q",), "r": ("i",)}


class HoldsChannelsError(InputError):
    """A reader of real numbers has met a file for `read_channels`."""


def complex_pairs(space: Workspace) -> dict[str, str]:
    """The variables that are called like a real part, each with its imaginary one."""
    by_lower_case, pairs = {name.lower(): name for name in space.arrays}, {}
    for name, array in space.arrays.items():
        for found in _REAL.finditer(name):
            for word in _IMAGINARY[found[0].lower()]:
                other = by_lower_case.get((name[: found.start()] + word + name[found.end() :]).lower())
                if other and space.arrays[other].shape == array.shape and len(array.shape) > 1:
                    pairs[name] = other
    return pairs


def array_table(source: Opened, request: Request) -> Table:
    """The named variable, or one whose name says what it is, or the only matrix, as its author saw it."""
    path, space, what = source.path, Workspace(source), request.what
    from_matlab = source.suffix == ".mat" or source.kind.startswith("octave")
    if what == "serves" and (listed := listed_links(space, request, from_matlab)):
        return listed
    arrays = {name: array for name, array in space.arrays.items() if what == "serves" or not array.logical}
    rest = {name: array for name, array in arrays.items() if not is_places(name)} or arrays
    matrices = [name for name, array in rest.items() if sum(size > 1 for size in array.shape) > 1]
    candidates = matrices or [name for name, array in rest.items() if math.prod(array.shape) > 1] or list(rest)
    named = [name for name in (rest if request.one_each else candidates) if names_values(last_name(name), what)]
    exact = [name for name in space.arrays if last_name(name) == what]
    as_channels = "give large-scale gains, the mean of |h|², or read channels with cfml.read_channels"
    if request.variable is None and not (exact or named) and complex_pairs(space):
        raise HoldsChannelsError(f"{path} holds real and imaginary parts; {as_channels}")
    name = choose(path, request.variable, space.arrays, exact or named or candidates, request.remedy)
    if request.variable is None and what == "gains":
        say_left_out(path, [f"the variable {other}" for other in candidates if other != name])
    if len(shape := space.arrays[name].shape) > 4 and 2 in (shape[0], shape[-1]):
        raise HoldsChannelsError(f"{path} has shape {shape}, as real and imaginary parts do; {as_channels}")
    values = space.load(name)
    if what == "pilot" and (pilots := pilots_of_sequences(values, request)):
        return pilots
    if values.dtype.kind == "c" and what != "gains":
        raise InputError(f"{path} holds complex values, and {what} is real; name another variable as FILE@NAME")
    if values.dtype.kind == "c":
        raise HoldsChannelsError(f"{path} holds complex values; {as_channels}")
    names = {axis: found for axis in NODES for found in _names(space, axis)}
    sizes = {axis: size for axis in _SCALARS if (size := size_in(space, axis) or len(names.get(axis, ())))}
    said = "" if source.kind == "npy" else last_name(name)
    table = Table(np.require(values, np.float64, "W"), unit=unit_of(said, what), quantity=quantity_of([said], what))
    return table._replace(sizes=sizes, names=names, matlab=from_matlab and not space.arrays[name].stacked)


def is_places(name: str, axis: str | None = None) -> bool:
    """Whether a variable is called like positions: the APs' or the users', or with no axis anybody's."""
    nodes = NODES[axis] if axis else f"({'|'.join(NODES.values())})?"
    return bool(re.fullmatch(rf"{nodes}{PLACES}|{PLACES}{nodes}", keyword(last_name(name))))


def _names(space: Workspace, axis: str) -> list[list[str]]:
    wanted = rf"{NODES[axis]}(names?|ids?|labels?)?"
    return [found for name, found in space.names.items() if re.fullmatch(wanted, keyword(last_name(name)))]


def size_in(space: Workspace, axis: str) -> int | None:
    counted = rf"{_COUNT}({NODES.get(axis, 'drops|setups|snapshots|samples')})"
    words = [word for word in _scalars(space) if re.fullmatch(counted, keyword(word))]
    for name, array in space.arrays.items():
        if (
            axis in NODES
            and is_places(name, axis)
            and len(array.shape) == 2
            and min(array.shape) <= 3 < max(array.shape)
        ):
            return max(array.shape)
    return count_in(space, *words, *_SCALARS[axis])


def _scalars(space: Workspace) -> dict[str, str]:
    """The variables that are one number, by their last names."""
    return {last_name(name): name for name, array in space.arrays.items() if math.prod(array.shape) == 1}


def count_in(space: Workspace, *words: str) -> int | None:
    """The first of these variables that is one number, from 1."""
    scalars = _scalars(space)
    for word in words:
        if word in scalars and 1 <= (value := space.load(scalars[word]).real.item()) < math.inf:
            return int(value)
    return None
