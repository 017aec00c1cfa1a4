"""A user's gains or radio map, from any file, in dB."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from cfml.arrays import Floats
from cfml.data.formats import arrays
from cfml.data.formats.cells import read_rows
from cfml.data.formats.long import long_table
from cfml.data.formats.matrix import Table, matrix_table
from cfml.errors import InputError, suggest
from cfml.system.radio_map import RadioMap

_AXES = ("drops", "aps", "users")
_MAP_AXES = {2: ("aps", "places"), 3: ("aps", "y", "x")}
_UNITS = ("db", "linear", "loss-db")


@dataclass(frozen=True)
class Gains:
    db: Floats
    """β in dB, drops × APs × users; -inf is no link."""
    ap_names: list[str] | None
    user_names: list[str] | None
    unit: str
    """The unit that the file was read in."""

    def describe(self) -> str:
        drops, aps, users = self.db.shape
        linked = self.db[np.isfinite(self.db)]
        missing = f", {self.db.size - linked.size:,} without a link" if linked.size < self.db.size else ""
        return (
            f"{aps} APs × {users} users, {drops:,} drop{'s' * (drops > 1)}, unit {self.unit}: "
            f"gains from {linked.min():.1f} to {linked.max():.1f} dB{missing}"
        )


def read_gains(
    path: str | Path,
    *,
    unit: str | None = None,
    offset_db: float = 0.0,
    axes: str | None = None,
    variable: str | None = None,
    missing: str = "error",
) -> Gains:
    """`unit` is db, linear or loss-db; `axes` is an order such as "aps,users,drops"; `missing` is error or no-link."""
    if is_map(axes):
        raise InputError(f"the axes {axes} are a radio map's; read it with read_map")
    path = Path(path)
    table = _read_table(path, variable)
    order = _axis_order(path, table, axes)
    db, unit = _decibels(path, table, order, unit, offset_db, missing)
    db = db.transpose([order.index(axis) for axis in _AXES if axis in order])
    names = dict(zip(order[-2:], (table.row_names, table.column_names), strict=True))
    return Gains(np.ascontiguousarray(db.reshape(-1, *db.shape[-2:])), names.get("aps"), names.get("users"), unit)


def read_map(
    path: str | Path,
    *,
    axes: str | None = None,
    unit: str | None = None,
    offset_db: float = 0.0,
    variable: str | None = None,
    missing: str = "error",
    positions: ArrayLike | None = None,
    extent: ArrayLike | None = None,
) -> RadioMap:
    """Read a radio map from any file that `read_gains` reads. `axes` is aps,y,x or aps,places, in the file's order."""
    path = Path(path)
    table = _read_table(path, variable)
    shape, shown = table.values.shape, table.axes and tuple(axis.replace("user", "place") for axis in table.axes)
    if len(shape) not in _MAP_AXES or 0 in shape:
        raise InputError(f"{path} has shape {shape}; a radio map is APs × places, or APs × y × x")
    wanted = _MAP_AXES[len(shape)]
    order = _named_axes(axes) if axes else shown or wanted
    _check_axes(path, order, wanted, shown)
    db = _decibels(path, table, order, unit, offset_db, missing)[0].transpose([order.index(axis) for axis in wanted])
    names = dict(zip(order[-2:], (table.row_names, table.column_names), strict=True))
    return RadioMap(db, positions=positions, extent=extent, ap_names=names.get("aps"))


def is_map(axes: str | None) -> bool:
    return axes is not None and bool({"places", "x", "y"} & set(_named_axes(axes)))


def _read_table(path: Path, variable: str | None) -> Table:
    if path.suffix.lower() in arrays.SUFFIXES:
        return Table(arrays.read_array(path, variable))
    rows = read_rows(path, variable)
    return long_table(path, rows, variable) or matrix_table(path, rows)


def _decibels(
    path: Path, table: Table, order: tuple[str, ...], unit: str | None, offset_db: float, missing: str
) -> tuple[Floats, str]:
    """The table's values as checked gains in dB, and the unit that they were read in."""
    unit, missing = unit and unit.lower(), missing.lower()
    for flag, value, known in (("--unit", unit or "db", _UNITS), ("--missing", missing, ("error", "no-link"))):
        if value not in known:
            raise InputError(f"{flag} cannot be {value}; {suggest(value, known)}")
    values, holes = table.values, np.isnan(table.values)
    if holes.any() and missing == "error":
        raise InputError(
            f"{path}, {_place(table, order, holes)}: the gain is empty or NaN; fill it in, or pass --missing no-link"
        )
    holes = holes if table.absent is None else holes | table.absent
    unit = unit or _infer_unit(path, values[~holes])
    if unit == "linear" and (values < 0).any():
        raise InputError(f"{path}, {_place(table, order, values < 0)}: a linear gain cannot be negative; try --unit db")
    with np.errstate(divide="ignore"):
        db = (10 * np.log10(values) if unit == "linear" else values if unit == "db" else -values) + offset_db
    db[holes] = -np.inf
    _check_plausible(path, db, unit, table, order)
    return db, unit


def _axis_order(path: Path, table: Table, axes: str | None) -> tuple[str, ...]:
    shape = table.values.shape
    if len(shape) not in (2, 3) or 0 in shape:
        raise InputError(f"{path} has shape {shape}; gains are APs × users, or drops × APs × users")
    if axes is None:
        if table.axes is None and len(shape) == 3 and shape[2] >= max(30, 3 * max(shape[:2])):
            raise InputError(
                f"{path} has shape {shape}, whose last axis may be the drops; "
                "pass --axes aps,users,drops or --axes drops,aps,users"
            )
        return table.axes or _AXES[-len(shape) :]
    order = _named_axes(axes)
    _check_axes(path, order, _AXES[-len(shape) :], table.axes)
    return order


def _named_axes(axes: str) -> tuple[str, ...]:
    names = (axis.strip().lower() for axis in axes.split(","))
    return tuple(name if name in ("x", "y") else name.rstrip("s") + "s" for name in names)


def _check_axes(path: Path, order: tuple[str, ...], wanted: tuple[str, ...], shown: tuple[str, ...] | None) -> None:
    if sorted(order) != sorted(wanted):
        raise InputError(f"{path} has {len(wanted)} axes, so --axes must put {','.join(wanted)} in order")
    if shown not in (None, order):
        raise InputError(f"the names in {path} show its axes to be {','.join(shown or ())}; correct --axes")


def _infer_unit(path: Path, values: Floats) -> str:
    if values.size == 0 or values.max() < 0:
        return "db"
    if values.min() >= 0 and values.max() < 1:
        return "linear"
    raise InputError(
        f"{path} has values from {values.min():.4g} to {values.max():.4g}, which are neither all negative (dB) nor all "
        "below 1 (linear); pass --unit db, linear or loss-db, with --offset-db if they are relative to the noise"
    )


def _check_plausible(path: Path, db: Floats, unit: str, table: Table, order: tuple[str, ...]) -> None:
    remedy = "check --unit, or shift the gains with --offset-db"
    if not (db < 0).all():
        wrong = ~(db < 0)
        raise InputError(
            f"{path}, {_place(table, order, wrong)}: read as {unit}, the gain is {db[wrong][0]:.4g} dB, and no channel "
            f"reaches 0 dB (no link is -inf); {remedy}"
        )
    linked = db[np.isfinite(db)]
    if linked.size == 0:
        raise InputError(f"{path} has no link at all; {remedy}")
    if linked.max() < -200 or linked.min() > -20:
        raise InputError(
            f"read as {unit}, {path} has gains from {linked.min():.4g} to {linked.max():.4g} dB, far from any real "
            f"channel's; {remedy}"
        )


def _place(table: Table, order: tuple[str, ...], wrong: np.ndarray) -> str:
    """Where the first wrong value is, by line and by name where the file has them, or else counting from 1."""
    index = np.unravel_index(wrong.argmax(), wrong.shape)
    names = [None, table.row_names, table.column_names][-len(order) :]
    parts = [] if table.lines is None else [f"line {table.lines[index[0]]}"]
    for axis, i, known in zip(order, index, names, strict=True):
        parts.append(f"{'AP' if axis == 'aps' else axis.removesuffix('s')} {known[i] if known else i + 1}")
    return ", ".join(parts)
