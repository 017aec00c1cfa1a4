"""A user's gains or radio map, from any file, in dB."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from cfml.io.formats.roles import chosen_roles
from cfml.io.formats.table import AXES, Request, Table
from cfml.io.tables import check_axes, link_axes, named_axes, names_along, place_of, read_table
from cfml.support.arrays import Floats
from cfml.support.errors import InputError, suggest
from cfml.system.drop import implausible
from cfml.system.radio_map import RadioMap

_MAP_AXES = {2: ("aps", "places"), 3: ("aps", "y", "x")}
_UNITS = ("db", "linear", "loss-db")
_RELATIVE = {
    **dict.fromkeys(("dbm", "mw", "w"), ("received powers", "minus the transmit power in dBm")),
    "snr": ("SNRs", "the noise less the transmit power, both in dBm"),
}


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
            f"{aps} AP{'s' * (aps > 1)} × {users} user{'s' * (users > 1)}, "
            f"{drops:,} drop{'s' * (drops > 1)}, unit {self.unit}: "
            f"gains from {linked.min():.1f} to {linked.max():.1f} dB{missing}"
        )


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
) -> Gains:
    """Read large-scale fading from an array file or a table, as drops × APs × users in dB.

    Whatever it leaves out or assumes, it says in a `CfmlWarning`.

    Args:
        path: NPY, NPZ, MATLAB, Octave, HDF5, CSV, text, xlsx or Parquet, perhaps gzipped.
        unit: db, linear or loss-db. By default, what the headings or the values show.
        offset_db: Added once they are in dB. Received powers and SNRs need it.
        axes: Their order in the file, such as "aps,users,drops".
        variable: The variable, a struct's field as "s.beta", or a long table's column.
        missing: What an empty cell or NaN is: error or no-link.
        no_link: The value that stands for no link in the file, such as 0 or -999.
        sheet: A workbook's sheet.
        header: A table's header line, from 1; 0 says that it has none.
        columns: Roles for headings, as "ap=cell_id,skip=Remarks" or {"cell_id": "ap"}: ap, user, drop, gain or skip.
        aps: The number of APs, if you know it, which settles the order of three axes.

    Examples:
        >>> np.save("linear.npy", [[1e-10, 0]])
        >>> cfml.read_gains("linear.npy").db
        array([[[-100.,  -inf]]])
    """
    if is_map(axes):
        raise InputError(f"the axes {axes} are a radio map's; read it with read_map")
    path = Path(path)
    request = Request("gains", variable, sheet, header, chosen_roles(columns), named_axes(axes), no_link)
    table = read_table(path, request)
    order = link_axes(path, table, request, {} if aps is None else {"aps": aps})
    db, unit = _decibels(path, table, order, unit, offset_db, missing, no_link)
    db, names = db.transpose([order.index(axis) for axis in AXES if axis in order]), names_along(table, order)
    return Gains(np.ascontiguousarray(db.reshape(-1, *db.shape[-2:])), names.get("aps"), names.get("users"), unit)


def read_map(
    path: str | Path,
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
    request = Request("gains", variable, sheet, header, chosen_roles(columns), named_axes(axes), no_link)
    table = read_table(path, request)
    shape, shown = table.values.shape, table.axes and tuple(axis.replace("user", "place") for axis in table.axes)
    if len(shape) not in _MAP_AXES or 0 in shape:
        raise InputError(f"{path} has shape {shape}; a radio map is APs × places, or APs × y × x")
    wanted = _MAP_AXES[len(shape)]
    order = request.axes or shown or wanted
    check_axes(path, order, wanted, shown)
    db = _decibels(path, table, order, unit, offset_db, missing, no_link)[0]
    db, names = db.transpose([order.index(axis) for axis in wanted]), names_along(table, order)
    return RadioMap(db, positions=positions, extent=extent, ap_names=names.get("aps"))


def is_map(axes: str | None) -> bool:
    return bool({"places", "x", "y"} & set(named_axes(axes) or ()))


def _decibels(
    path: Path,
    table: Table,
    order: tuple[str, ...],
    unit: str | None,
    offset_db: float | None,
    missing: str,
    no_link: float | None,
) -> tuple[Floats, str]:
    """The table's values as checked gains in dB, and the unit that they were read in."""
    unit, missing = unit and unit.lower(), missing.lower()
    for flag, value, known in (("--unit", unit or "db", _UNITS), ("--missing", missing, ("error", "no-link"))):
        if value not in known:
            raise InputError(f"{flag} cannot be {value}; {suggest(value, known)}")
    if table.unit in _RELATIVE and offset_db is None:
        held, offset = _RELATIVE[table.unit]
        raise InputError(f"{path} holds {held}, not gains; pass --offset-db with {offset}")
    values, holes = table.values, np.isnan(table.values)
    if holes.any() and missing == "error":
        raise InputError(
            f"{path}, {place_of(table, order, holes)}: the gain is empty or NaN; fill it in, or pass --missing no-link"
        )
    holes = holes if table.absent is None else holes | table.absent
    holes = holes if no_link is None else holes | (values == no_link)
    values = np.where(holes, np.nan, values)
    unit = unit or _infer_unit(path, values[~holes], table.unit)
    offset_db = (offset_db or 0.0) + 30 * (table.unit == "w")
    if unit == "linear" and (values < 0).any():
        raise InputError(
            f"{path}, {place_of(table, order, values < 0)}: a linear gain cannot be negative; try --unit db"
        )
    with np.errstate(divide="ignore"):
        db = (10 * np.log10(values) if unit == "linear" else values if unit == "db" else -values) + offset_db
    db[holes] = -np.inf
    _check_plausible(path, db, unit, table, order)
    return db, unit


def _infer_unit(path: Path, values: Floats, stated: str | None) -> str:
    if values.size == 0 or values.max() < 0 or stated == "dbm" or (stated == "snr" and values.min() < 0):
        return "db"
    if stated == "loss-db" and values.max() > 1:
        return stated
    if values.min() < 0 and values.max() == np.inf:
        return "db"  # whose check names the cell
    if values.min() >= 0 and values.max() < 1:
        return "linear"
    if values.min() < 0 and len(unusual := np.unique(values[values >= 0])) == 1 and (values < 0).sum() > 1:
        raise InputError(
            f"{path} has gains in dB and the value {unusual[0]:g}; if that means no link, pass --no-link "
            f"{unusual[0]:g}, and otherwise see --unit and --offset-db"
        )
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
            f"channel reaches 0 dB (--no-link names a value for no link); {remedy}"
        )
    if db.max() == -np.inf:
        raise InputError(f"{path} has no link at all; {remedy}")
    if reason := implausible(db):
        raise InputError(f"read as {unit}, {path} has {reason}; {remedy}")
