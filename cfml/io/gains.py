"""A user's gains or radio map, from any file, in dB."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from cfml.arrays import Floats
from cfml.errors import InputError, suggest
from cfml.io.formats.matrix import Table
from cfml.io.tables import AXES, check_axes, named_axes, place_of, read_table
from cfml.system.drop import implausible
from cfml.system.radio_map import RadioMap

_MAP_AXES = {2: ("aps", "places"), 3: ("aps", "y", "x")}
_UNITS = ("db", "linear", "loss-db")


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

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        """So that it goes wherever `gains_db` does."""
        return np.array(self.db, dtype, copy=copy)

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
    """Read large-scale fading from NPY, NPZ, MAT, HDF5, CSV, text or xlsx, as drops × APs × users in dB.

    Args:
        path: The file.
        unit: db, linear or loss-db. By default, whichever of the first two the values show.
        offset_db: Added once they are in dB.
        axes: Their order in the file, such as "aps,users,drops".
        variable: The variable, column or sheet.
        missing: What an empty cell or NaN is: error or no-link.

    Examples:
        >>> np.save("linear.npy", [[1e-10, 0]])
        >>> cfml.read_gains("linear.npy").db
        array([[[-100.,  -inf]]])
    """
    if is_map(axes):
        raise InputError(f"the axes {axes} are a radio map's; read it with read_map")
    path = Path(path)
    table = read_table(path, variable)
    order = _axis_order(path, table, axes)
    db, unit = _decibels(path, table, order, unit, offset_db, missing)
    db = db.transpose([order.index(axis) for axis in AXES if axis in order])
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
    """Read a radio map from any file that `read_gains` reads, with its arguments and `RadioMap`'s.

    Args:
        axes: aps,y,x or aps,places, in the file's order.

    Examples:
        >>> np.save("map.npy", np.full((4, 20, 30), 1e-10))
        >>> cfml.read_map("map.npy", axes="aps,y,x").shape
        (20, 30)
    """
    path = Path(path)
    table = read_table(path, variable)
    shape, shown = table.values.shape, table.axes and tuple(axis.replace("user", "place") for axis in table.axes)
    if len(shape) not in _MAP_AXES or 0 in shape:
        raise InputError(f"{path} has shape {shape}; a radio map is APs × places, or APs × y × x")
    wanted = _MAP_AXES[len(shape)]
    order = named_axes(axes) if axes else shown or wanted
    check_axes(path, order, wanted, shown)
    db = _decibels(path, table, order, unit, offset_db, missing)[0].transpose([order.index(axis) for axis in wanted])
    names = dict(zip(order[-2:], (table.row_names, table.column_names), strict=True))
    return RadioMap(db, positions=positions, extent=extent, ap_names=names.get("aps"))


def is_map(axes: str | None) -> bool:
    return axes is not None and bool({"places", "x", "y"} & set(named_axes(axes)))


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
            f"{path}, {place_of(table, order, holes)}: the gain is empty or NaN; fill it in, or pass --missing no-link"
        )
    holes = holes if table.absent is None else holes | table.absent
    unit = unit or _infer_unit(path, values[~holes])
    if unit == "linear" and (values < 0).any():
        raise InputError(
            f"{path}, {place_of(table, order, values < 0)}: a linear gain cannot be negative; try --unit db"
        )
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
        return table.axes or AXES[-len(shape) :]
    order = named_axes(axes)
    check_axes(path, order, AXES[-len(shape) :], table.axes)
    return order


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
            f"{path}, {place_of(table, order, wrong)}: read as {unit}, the gain is {db[wrong][0]:.4g} dB, and no "
            f"channel reaches 0 dB (no link is -inf); {remedy}"
        )
    if db.max() == -np.inf:
        raise InputError(f"{path} has no link at all; {remedy}")
    if reason := implausible(db):
        raise InputError(f"read as {unit}, {path} has {reason}; {remedy}")
