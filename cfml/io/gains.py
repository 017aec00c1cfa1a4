"""A user's gains or radio map, from any file, in dB."""

import glob
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from cfml.io.formats.roles import chosen_roles
from cfml.io.formats.table import AXES, Request, Table, numbered
from cfml.io.formats.units import dbm_of, is_power, spelt
from cfml.io.formats.variables import HoldsChannelsError
from cfml.io.tables import (
    CHANNEL_AXES,
    check_axes,
    file_of,
    link_axes,
    named_axes,
    read_table,
    request_for,
    stated_unit,
)
from cfml.support.arrays import Floats
from cfml.support.errors import InputError, suggest, warn
from cfml.support.memory import check_memory
from cfml.system.drop import describe_range, implausible
from cfml.system.radio_map import RadioMap
from cfml.system.timeline import gains_on_steps

_SCALES = ("db", "linear", "loss-db", "amplitude")


@dataclass(frozen=True)
class Gains:
    """What `read_gains` found in a file.

    Examples:
        >>> np.save("gains.npy", [[-98, -121], [-117, -102]])
        >>> cfml.read_gains("gains.npy").describe()
        '2 APs × 2 users, 1 drop, unit db: gains from -121.0 to -98.0 dB'
    """

    db: Floats
    """β in dB, drops × APs × users; -inf is no link."""
    ap_names: list[str] | None
    user_names: list[str] | None
    unit: str
    """The unit that the file was read in."""
    _request: Request | None = field(default=None, repr=False, compare=False)
    times_s: Floats | None = field(default=None, repr=False, compare=False)
    """Each drop's time from the first, if the file has times. Episodes take their step from them."""

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        """So that it goes wherever `gains_db` does."""
        return np.array(self.db, dtype, copy=copy)

    def describe(self) -> str:
        drops, aps, users = self.db.shape
        size = f"{aps} AP{'s' * (aps > 1)} × {users} user{'s' * (users > 1)}, {drops:,} drop{'s' * (drops > 1)}"
        if self.times_s is not None and drops > 1:
            size += f" over {self.times_s[-1]:g} s"
        missing = np.count_nonzero(self.db == -np.inf)
        return f"{size}, unit {self.unit}: {describe_range(self.db)}" + f", {missing:,} without a link" * bool(missing)


def read_gains(
    path: str | Path,
    *,
    unit: str | None = None,
    offset_db: float | None = None,
    axes: str | None = None,
    variable: str | None = None,
    missing: str = "error",
    no_link: float | None = None,
    sheet: str | None = None,
    header: int | None = None,
    columns: str | Mapping[str, str] | None = None,
    aps: int | None = None,
    tx_power_dbm: float | None = None,
    stacked: int | None = None,
) -> Gains:
    """Read large-scale fading from an array file or a table, as drops × APs × users in dB.

    Whatever it leaves out or assumes, it says in a `CfmlWarning`.

    Args:
        path: NPY, NPZ, MATLAB, Octave, HDF5, PyTorch, CSV, text, xlsx or Parquet, perhaps gzipped. FILE@NAME picks a
            variable, and FILE@NAME@AXES orders the axes too. A pattern such as "ue*.csv" reads one trace of steps × APs
            for each user, in the order of their numbers.
        unit: db, linear, loss-db or amplitude; or a received power's, as dbm or w. By default, what the file shows.
        offset_db: Added once they are in dB. SNRs need it.
        axes: Their order in the file, such as "aps,users,drops", or "aps,steps" for one user's trace.
        variable: The variable, a struct's field as "s.beta", or a long table's column.
        missing: What an empty cell or NaN is: error or no-link.
        no_link: The value that stands for no link in the file, such as 0 or -999.
        sheet: A workbook's sheet.
        header: A table's header line, from 1; 0 says that it has none.
        columns: Roles for headings, as "ap=cell_id,skip=Remarks" or {"cell_id": "ap"}: ap, user, drop, gain or skip.
        aps: The number of APs, if you know it, which settles the order of three axes.
        tx_power_dbm: The transmit power, if the file holds received powers.
        stacked: The rows in each drop, if the drops stand below one another in one matrix.

    Examples:
        >>> np.save("linear.npy", [[1e-10, 0]])
        >>> cfml.read_gains("linear.npy").db
        array([[[-100.,  -inf]]])
    """
    known: dict[str, Any] = {"sheet": sheet, "header": header, "no_link": no_link, "stacked": stacked}
    known |= {"roles": chosen_roles(columns), "sizes": {"aps": aps} if aps else {}}
    requests = [request_for(file, "gains", variable, axes, **known) for file in _matches(path)]
    parts = [_read(each, unit, offset_db, tx_power_dbm, missing) for each in requests]
    gains = parts[0] if len(parts) == 1 else _side_by_side(parts, [each.path for each in requests], str(path))
    return gains if gains.times_s is None else replace(gains, times_s=gains.times_s - gains.times_s[0])


def _read(request: Request, unit: str | None, offset_db: float | None, sent_dbm: float | None, missing: str) -> Gains:
    if {*(request.axes or ())} & CHANNEL_AXES:
        raise HoldsChannelsError(
            f"the axes {','.join(request.axes or ())} are those of channels; use cfml.read_channels"
        )
    if is_map(request.axes):
        raise InputError(f"the axes {','.join(request.axes or ())} are a radio map's; read it with read_map")
    table = read_table(request)
    table = table.arranged(link_axes(table, request), AXES)
    db, unit = _decibels(table, request, unit, offset_db, sent_dbm, missing)
    names = table.names.get("aps"), table.names.get("users")
    return Gains(np.ascontiguousarray(db), *names, unit, request, table.times_s)


def _side_by_side(parts: list[Gains], paths: list[Path], pattern: str) -> Gains:
    """One user's trace from each file. Their APs are matched by name, and their steps by time."""
    first = parts[0]
    for part, path in zip(parts, paths, strict=True):
        if part.db.shape[2] > 1:
            raise InputError(
                f"each file of {pattern} is one user's, and {path} has {part.db.shape[2]} users; "
                "pass --axes steps,aps or --axes aps,steps if it is a trace"
            )
        if (part.times_s is None) != (first.times_s is None) or (part.ap_names is None) != (first.ap_names is None):
            raise InputError(f"only one of {paths[0]} and {path} has times, or names for its APs; save them alike")
        for axis, what, keys in ((0, "steps", part.times_s), (1, "APs", part.ap_names)):
            if keys is None and part.db.shape[axis] != first.db.shape[axis]:
                raise InputError(f"{path} has {part.db.shape[axis]} {what}, and {paths[0]} {first.db.shape[axis]}")
    ap_names = numbered([name for part in parts for name in part.ap_names or ()])[0]
    rows = {name.casefold(): row for row, name in enumerate(ap_names)}
    times = [np.arange(len(part.db), dtype=float) if part.times_s is None else part.times_s for part in parts]
    times_s = np.unique(np.concatenate(times))
    shape = len(times_s), len(ap_names) or first.db.shape[1], len(parts)
    check_memory(8 * math.prod(shape), f"the traces of {pattern}", "round their times to common steps")
    db = np.full(shape, -np.inf)
    for user, (part, own) in enumerate(zip(parts, times, strict=True)):
        aps = [rows[name.casefold()] for name in part.ap_names] if part.ap_names else range(shape[1])
        db[np.searchsorted(times_s, own)[:, None], aps, user] = part.db[..., 0]
    stems = [path.name.partition(".")[0] for path in paths]
    users = stems if len({*stems}) == len(stems) else list(map(str, paths))
    if first.times_s is None or len(times_s) == 1:
        return Gains(db, ap_names or None, users, first.unit, first._request)
    if max(own[0] for own in times) > min(own[-1] for own in times):
        warn(f"the users of {pattern} are never all there at once; if they should be, count each file's times from 0")
    db, step_s = gains_on_steps(db, times_s, f"the traces of {pattern}")
    return Gains(db, ap_names or None, users, first.unit, first._request, step_s * np.arange(len(db), dtype=float))


def read_map(
    path: str | Path | Sequence[str | Path],
    *,
    axes: str | None = None,
    unit: str | None = None,
    offset_db: float | None = None,
    variable: str | None = None,
    missing: str = "error",
    no_link: float | None = None,
    sheet: str | None = None,
    header: int | None = None,
    columns: str | Mapping[str, str] | None = None,
    positions: ArrayLike | None = None,
    extent: ArrayLike | None = None,
    tx_power_dbm: float | None = None,
) -> RadioMap:
    """Read a radio map from any file that `read_gains` reads, with its arguments and `RadioMap`'s.

    Args:
        path: One file; or one for each AP, as a list or a pattern such as "ap_*.txt", in the order of their numbers.
        axes: aps,y,x or aps,places, in the file's order; for one AP's file, y,x or places.

    Examples:
        >>> np.save("map.npy", np.full((4, 20, 30), 1e-10))
        >>> cfml.read_map("map.npy", axes="aps,y,x").shape
        (20, 30)
    """
    parts, names, known = [], [], {"sheet": sheet, "header": header, "no_link": no_link}
    for file in _matches(path) if isinstance(path, str | Path) else path:
        request = request_for(file, "gains", variable, axes, roles=chosen_roles(columns), **known)
        table = _as_map(read_table(request), request)
        parts.append(_decibels(table, request, unit, offset_db, tx_power_dbm, missing)[0])
        names += table.names.get("aps") or [request.path.stem] * len(parts[-1])
        if parts[-1].shape[1:] != parts[0].shape[1:]:
            raise InputError(f"{file} has {parts[-1].shape[1:]} places, and the first file {parts[0].shape[1:]}")
    db, are_names = parts[0] if len(parts) == 1 else np.concatenate(parts), len({*names}) == len(names) > 1
    return RadioMap(db, positions=positions, extent=extent, ap_names=names if are_names else None, copy=False)


def is_map(axes: str | tuple[str, ...] | None) -> bool:
    return bool({"places", "x", "y"} & set((named_axes(axes) if isinstance(axes, str) else axes) or ()))


def _matches(path: str | Path) -> list[str]:
    pattern, at, details = str(path).partition("@")
    found = [] if file_of(path).exists() else glob.glob(pattern)  # noqa: PTH207
    found.sort(key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name))
    return [name + at + details for name in found] or [str(path)]


def _as_map(table: Table, request: Request) -> Table:
    shape, shown = table.values.shape, table.axes and tuple(axis.replace("user", "place") for axis in table.axes)
    if request.axes == ("places",) and max(shape, default=0) == table.values.size:
        return table.arranged(("places", "aps")[:: 1 if shape[0] > 1 else -1][: len(shape)], ("aps", "places"))
    wanted = ("aps", "y", "x") if len(shape) == 3 or "x" in (request.axes or ()) else ("aps", "places")
    if len(shape) not in (2, 3) or 0 in shape:
        raise InputError(f"{request.path} has shape {shape}; a radio map is APs × places, or APs × y × x")
    check_axes(request, request.axes or shown or wanted, wanted[-len(shape) :], shown)
    return table.arranged(request.axes or shown or wanted, wanted)


def _decibels(
    table: Table, request: Request, unit: str | None, offset_db: float | None, sent_dbm: float | None, missing: str
) -> tuple[Floats, str]:
    """The table's values as checked gains in dB, and the scale that they were on. A map may be large, so in place."""
    path, values, unit, missing = request.path, table.values, unit and spelt(unit), missing.lower()
    if missing not in ("error", "no-link"):
        raise InputError(f"--missing cannot be {missing}; {suggest(missing, ('error', 'no-link'))}")
    stated = stated_unit(table, request, unit, _SCALES, "--unit")
    is_received = is_power(stated) or table.quantity == "power"
    if table.quantity == "snr" and offset_db is None:
        raise InputError(f"{path} holds SNRs; pass --offset-db with the noise less the transmit power, both in dBm")
    if is_received and offset_db is None and sent_dbm is None:
        raise InputError(f"{path} holds received powers; pass --tx-power-dbm, or --offset-db with minus that")
    if sent_dbm is not None and not is_received and table.quantity not in (None, "amplitude"):
        raise InputError(f"{path} says that it holds a {table.quantity}, not received powers; drop --tx-power-dbm")
    holes = np.isnan(values)
    if holes.any() and missing == "error":
        raise InputError(
            f"{path}, {table.place_of(holes)}: the gain is empty or NaN; fill it in, or pass --missing no-link"
        )
    holes |= (values == request.no_link) | (table.absent is not None and table.absent)
    values[holes] = np.nan
    scale = unit if unit and unit in _SCALES else _scale(path, values, stated, table.quantity)
    if scale == "linear" and table.quantity == "amplitude" and not unit:
        raise InputError(f"{path} names amplitudes; pass --unit amplitude if they are |h|, or --unit linear for |h|²")
    if scale == "linear" and not is_power(stated) and (is_received or sent_dbm is not None):
        warn(f"{path} does not state its unit, so its received powers were taken to be in watts; --unit mw overrules")
        stated = "w"
    is_linear = scale in ("linear", "amplitude")
    if is_linear and (values < 0).any():
        raise InputError(f"{path}, {table.place_of(values < 0)}: a linear gain cannot be negative; try --unit db")
    with np.errstate(divide="ignore"):
        db = np.log10(values, out=values) if is_linear else values
    db *= {"db": 1, "linear": 10, "amplitude": 20, "loss-db": -1}[scale]
    db += (offset_db or 0) - (sent_dbm or 0) + (dbm_of(stated) if stated and is_power(stated) else 0)
    db[holes] = -np.inf
    remedy = "check --unit, or shift the gains with --offset-db"
    if (wrong := ~(db < 0)).any():
        raise InputError(
            f"{path}, {table.place_of(wrong)}: read as {scale}, the gain is {db[wrong][0]:.4g} dB, and no "
            f"channel reaches 0 dB (--no-link names a value for no link); {remedy}"
        )
    if reason := "no link at all" if db.max() == -np.inf else implausible(db):
        raise InputError(f"read as {scale}, {path} has {reason}; {remedy}")
    return db, scale


def _scale(path: Path, values: Floats, unit: str | None, quantity: str | None) -> str:
    """Missing values are NaN."""
    lowest, highest = np.fmin.reduce(values, None), np.fmax.reduce(values, None)
    if unit and is_power(unit):
        return "db" if unit.startswith("db") else "linear"
    if not highest >= 0 or (lowest < 0 and (highest == np.inf or quantity in ("snr", "power"))):
        return "db"
    if quantity == "loss" and highest > 1 and unit != "linear":
        return "loss-db"
    if lowest >= 0 and highest < 1:
        return "linear"
    if lowest < 0 and (values[values >= 0] == highest).all() and (values < 0).sum() > 1:
        raise InputError(
            f"{path} has gains in dB and the value {highest:g}; if that means no link, pass --no-link {highest:g}, "
            "and otherwise see --unit and --offset-db"
        )
    raise InputError(
        f"{path} has values from {lowest:.4g} to {highest:.4g}, which are neither all negative (dB) nor all "
        "below 1 (linear); pass --unit db, linear or loss-db, with --offset-db if they are relative to the noise"
    )
