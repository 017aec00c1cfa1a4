"""A user's complex channels, from any file of arrays."""

import math
from pathlib import Path

import numpy as np

from cfml.io.formats.arrays import Workspace, choose, last_name
from cfml.io.formats.opening import TABLES, opened
from cfml.io.formats.roles import keyword, say_left_out
from cfml.io.formats.table import Request
from cfml.io.formats.variables import complex_pairs, count_in, size_in
from cfml.io.tables import CHANNEL_AXES, DRAWS, request_for
from cfml.support.errors import InputError, suggest, warn
from cfml.support.memory import check_memory
from cfml.support.progress import Activity
from cfml.system.own_channels import AXES, Channels

_STACKED = "aps*antennas"
_KNOWN = sorted({*AXES, *CHANNEL_AXES})
_NAMES = ("h", "channel", "channels", "csi", "cfr", "beams")
_MOST_VALUES = 5_000_000_000
_RAYLEIGH_DB = 5.6
"""The standard deviation of one faded |h|² in dB."""
_CHANCE_DB, _UNEVEN_DB = 0.6, 2.0
_DOUBT_DB = 1.5
"""How much more it takes to question axes that the user has named."""
_LOOKED_AT, _TOO_FEW_TO_TELL = 2_000_000, 7
"""Values; and draws."""


def read_channels(
    path: str | Path,
    axes: str | None = None,
    *,
    variable: str | None = None,
    aps: int | None = None,
    user_antennas: int | None = None,
    offset_db: float | None = None,
) -> Channels:
    """Read draws of the channels from a file of arrays. The mean of |h|² must be β.

    They may be complex, or real and imaginary parts along an axis or in two variables. With no `axes`, the order is
    taken to be drops,draws,aps,antennas,users, or the book's aps*antennas,draws,users, if the sizes and the powers
    bear that out; and otherwise it asks.

    Args:
        path: NPY, NPZ, MATLAB, Octave, HDF5, NetCDF-4 or PyTorch, perhaps gzipped; or FILE@NAME or FILE@NAME@AXES.
        axes: Their order in the file, from drops, draws, aps, antennas, users, user_antennas, and parts for the real
            and imaginary ones. Leave out any that the file lacks. aps*antennas has each AP's antennas in a row. Several
            axes may be draws, and may be called subcarriers or symbols.
        variable: The variable, or of two, the real part.
        aps: The number of APs along aps*antennas, if the file has no L and N as the book's code does.
        user_antennas: N, if the users' axis is N · users.
        offset_db: Added to the gains. Channels over the noise need the noise in dBm here, if they are for 1 mW.

    Examples:
        >>> np.save("h.npy", np.full((3, 4, 2, 50), 1e-5j))
        >>> cfml.read_channels("h.npy", "aps,antennas,users,subcarriers").values.shape
        (1, 50, 3, 4, 2)
    """
    request = request_for(path, "channels", variable, axes)
    for name in (name for name in request.axes or () if name not in _KNOWN):
        raise InputError(f"channels have no axis {name}; {suggest(name, _KNOWN)}")
    values, order, sizes = _loaded(request)
    sizes |= {"aps": aps} if aps else {}
    order = order or _evident_order(request.path, values, sizes)
    values, antennas = _arranged(request.path, values, order, sizes)
    if request.axes and values.size and (axis := _uneven_axis(values, _DOUBT_DB)):
        warn(
            f"in {request.path} the power varies more along the axis of the {axis} than fading explains; check the "
            "order of the axes, and call one drops if the users move along it"
        )
    if antennas and user_antennas not in (None, antennas):
        raise InputError(f"{request.path} has {antennas} antennas at a user, not {user_antennas}; correct one of them")
    if offset_db:
        values = np.require(values, requirements="W")
        values *= 10 ** (offset_db / 20)
    try:
        return Channels(values, antennas or user_antennas or 1)
    except InputError as error:
        raise InputError(f"{request.path}: {error}") from None


def read_beams(path: str | Path) -> np.ndarray:
    """In the order of the channels' axes, unless the name says otherwise."""
    request = request_for(path, "beams")
    values, order, sizes = _loaded(request)
    return _arranged(request.path, values, order, sizes)[0] if order else values


def _loaded(request: Request) -> tuple[np.ndarray, tuple[str, ...], dict[str, int]]:
    """The complex values; the order of their axes, if that was given; and what other variables say of their sizes."""
    path, order = request.path, request.axes or ()
    with Activity(f"reading {path}"), opened(path) as source:
        if source.kind in TABLES:
            raise InputError(f"{path} is a table, and channels come as arrays; save them as NPY, MAT or HDF5")
        space = Workspace(source)
        pairs = complex_pairs(space)
        name = _variable(space, request, pairs)
        check_memory(8 * math.prod(space.arrays[name].shape), f"reading {path}", "split it")
        values = space.load(name, _MOST_VALUES)
        if name in pairs and values.dtype.kind != "c":
            values = values.astype(np.result_type(values.dtype, np.complex64))
            values.imag = space.load(pairs[name], _MOST_VALUES)
        sizes = {"aps": size_in(space, "aps"), "users": size_in(space, "users"), "antennas": count_in(space, "N")}
        if count_in(space, "M") and count_in(space, "L"):  # as in the paper, where N is a user's
            sizes["antennas"] = count_in(space, "L")
        if space.arrays[name].stacked and len(order) > values.ndim:
            raise InputError(
                f"{path} holds {name} as {len(values)} cells, which count as one axis whatever their layout; join them "
                "into one numeric array, as cat and permute do"
            )
        if source.suffix == ".mat" and (lacking := order[values.ndim :]):
            warn(f"{path} has {values.ndim} axes; MATLAB drops a last 1, so {','.join(lacking)} was taken for that")
            values = values.reshape(values.shape + (1,) * len(lacking))
    if values.dtype.kind != "c":
        values, order = _joined(path, values, order)
    return values, order, {axis: size for axis, size in sizes.items() if size}


def _variable(space: Workspace, request: Request, pairs: dict[str, str]) -> str:
    arrays = {name: each for name, each in space.arrays.items() if name not in pairs.values() and not each.logical}
    deepest = max((len(each.shape) for each in arrays.values()), default=0)
    candidates = [name for name, each in arrays.items() if len(each.shape) >= min(deepest, 3)]
    named = [name for name in candidates if keyword(last_name(name)) in _NAMES or name in pairs]
    name = choose(space.path, request.variable, arrays, named or candidates, "name one as FILE@NAME")
    if request.variable is None:
        say_left_out(space.path, [f"the variable {other}" for other in candidates if other != name])
    return name


def _joined(path: Path, parts: np.ndarray, order: tuple[str, ...]) -> tuple[np.ndarray, tuple[str, ...]]:
    """From real and imaginary parts along an axis, by default the last; with no copy if they lie side by side."""
    is_named = "parts" in order and len(order) == parts.ndim
    axis = order.index("parts") if is_named else parts.ndim - 1
    if not parts.ndim or parts.shape[axis] != 2 or (not is_named and len(order) not in (0, parts.ndim - 1)):
        raise InputError(
            f"{path} holds real numbers of shape {parts.shape}; if an axis of 2 has the real and imaginary parts, name "
            "it parts in --axes, and if these are gains, use cfml.read_gains"
        )
    if not order and parts.shape[0] == 2:
        raise InputError(
            f"{path} has shape {parts.shape}, so its first or its last axis may hold the real and imaginary parts; "
            "say which, as in --axes parts,draws,aps,antennas,users"
        )
    parts = np.moveaxis(parts, axis, -1)
    if parts[..., 0].size > 30 and parts[..., 0].min() >= 0:
        raise InputError(f"{path} has no negative real part, so it may hold magnitudes and phases; save it as complex")
    parts = np.ascontiguousarray(parts, np.result_type(parts.dtype, np.float32))
    return parts.view(np.result_type(parts.dtype, np.complex64))[..., 0], tuple(a for a in order if a != "parts")


def _evident_order(path: Path, values: np.ndarray, sizes: dict[str, int]) -> tuple[str, ...]:
    """The usual one, unless anything speaks against it. Draws outnumber antennas, and along both the power is even."""
    order = {3: (_STACKED, "draws", "users"), 4: AXES[1:], 5: AXES}.get(values.ndim, ())
    counted = {axis: values.shape[order.index(axis)] for axis in sizes if axis in order}
    is_evident = bool(order) and values.size > 0 and all(sizes[axis] == size for axis, size in counted.items())
    if is_evident and (values.ndim > 3 or {"aps", "antennas"} & {*sizes}):
        arranged = _arranged(path, values, order, sizes)[0]
        drops, draws, aps, antennas, users = arranged.shape
        rivals = (aps, antennas, users) if values.ndim < 5 else (antennas,)
        drops_may_be_draws = drops > draws and not _uneven_axis(arranged.swapaxes(0, 1))
        if draws > max(_TOO_FEW_TO_TELL, *rivals) and not _uneven_axis(arranged) and not drops_may_be_draws:
            return order
    raise InputError(
        f"{path} has channels of shape {values.shape}, whose axes can be read in more than one way; which are they? "
        "Name them in the file's order with --axes or axes=, from aps, antennas, users, user_antennas, drops (the "
        "users are elsewhere in each), and draws or subcarriers (only the fading changes)"
    )


def _uneven_axis(channels: np.ndarray, margin_db: float = 0.0) -> str | None:
    """`draws` or `antennas`, if the links' powers vary more along it than fading explains."""
    first = channels[0, : max(_LOOKED_AT // channels[0, 0].size, 2)]
    power = np.nan_to_num(abs(first.astype(complex)) ** 2, posinf=0)
    power = np.moveaxis(power, 2, 1)[..., power.all(axis=(0, 2))]  # draws × antennas × links
    # The antennas of an AP may all fade together, and may differ a little in their gains.
    most_db = {"draws": _RAYLEIGH_DB + _CHANCE_DB, "antennas": _RAYLEIGH_DB / len(power) ** 0.5 + _UNEVEN_DB}
    for axis, name in enumerate(most_db if power.size else ()):
        if 10 * np.log10(power.mean(axis=1 - axis)).std(axis=0).mean() > most_db[name] + margin_db:
            return name
    return None


def _arranged(
    path: Path, values: np.ndarray, order: tuple[str, ...], sizes: dict[str, int]
) -> tuple[np.ndarray, int | None]:
    """In the order of `AXES`; and the antennas at a user, if they have an axis."""
    names = ["draws" if axis in DRAWS else axis for axis in order]
    if len(names) != values.ndim or "parts" in names:
        raise InputError(f"{path} has complex values of shape {values.shape}, and {len(names)} axes are named for them")
    if _STACKED in names:
        place = names.index(_STACKED)
        rows = values.shape[place]
        aps = sizes.get("aps") or rows // sizes.get("antennas", rows + 1)
        if not aps or rows % aps or rows != aps * sizes.get("antennas", rows // aps):
            raise InputError(
                f"{path} stacks {rows} antennas, and does not say rightly of how many APs; save the APs as L and "
                "their antennas as N beside the channels, or pass aps= to cfml.read_channels"
            )
        values = values.reshape(*values.shape[:place], aps, rows // aps, *values.shape[place + 1 :])
        names[place : place + 1] = "aps", "antennas"
    for name in (name for name in names if name != "draws" and names.count(name) > 1):
        raise InputError(f"the axis {name} is named twice for {path}; only draws may be")
    groups = [[n for n, name in enumerate(names) if name == axis] for axis in (*AXES, "user_antennas")]
    *lengths, users, antennas = (math.prod(values.shape[n] for n in group) for group in groups)
    values = values.transpose([n for group in groups for n in group]).reshape(*lengths, users * antennas)
    return values, antennas if groups[-1] else None
