"""A user's powers or links, from any file that gains come in."""

from pathlib import Path

import numpy as np

from cfml.io.formats.table import AXES, Request, Table
from cfml.io.gains import Gains
from cfml.io.tables import link_axes, named_axes, names_along, place_of, read_table
from cfml.support.arrays import Floats
from cfml.support.errors import InputError, suggest
from cfml.system.radio_map import RadioMap

_UNITS = {"mw": lambda values: values, "w": lambda values: 1000 * values, "dbm": lambda values: 10 ** (values / 10)}


def read_powers(
    path: str | Path,
    gains: Gains | RadioMap | None = None,
    *,
    unit: str | None = None,
    axes: str | None = None,
    variable: str | None = None,
    uplink: bool = False,
) -> Floats:
    """Read radiated powers from any file that `read_gains` reads, or from a result of `write_results` (but JSON).

    Args:
        path: The file. A pair that a long table leaves out has no power.
        gains: What they go with. APs and users are then put in its order by name, and its size settles the axes.
        unit: mw, w or dbm. By default what the file states, or else mw.
        axes: Their order in the file, such as "aps,users,drops".
        variable: The variable, column or sheet. By default `power_mw`, or the only one that can be meant.
        uplink: Also take one power for each user of the `gains`: a row, a column, or a row for each drop.

    Returns:
        `power_mw`, drops × APs × users; or those users' powers, drops × users.

    Examples:
        >>> np.save("watts.npy", [[0.1, 0], [0, 0.05]])
        >>> cfml.read_powers("watts.npy", unit="w")
        array([[[100.,   0.],
                [  0.,  50.]]])
    """
    return read_links(path, "power_mw", gains, size_of(gains), unit, axes, variable, uplink)


def size_of(gains: Gains | RadioMap | None) -> tuple[int, ...] | None:
    return gains.db.shape[1:] if isinstance(gains, Gains) else None


def read_links(
    path: str | Path,
    what: str,
    gains: Gains | RadioMap | None,
    size: tuple[int, ...] | None,
    unit: str | None = None,
    axes: str | None = None,
    variable: str | None = None,
    uplink: bool = False,
) -> Floats:
    """`power_mw` or `serves`: a number from 0 for each link. `size` is APs × users, if that is known."""
    path, request = Path(path), Request(what, variable, axes=named_axes(axes))
    table = read_table(path, request)
    shape, unit = table.values.shape, (unit or table.unit or "mw").lower()
    if unit not in _UNITS:
        raise InputError(f"the unit of the powers in {path} cannot be {unit}; {suggest(unit, _UNITS)}")
    if table.unit not in (None, unit):
        raise InputError(f"{path} says that it is in {table.unit}, not {unit}; correct one of them")
    by_user = False
    if uplink and size is not None and len(shape) < 3 and sorted(shape) != sorted(size):
        table, request, size, by_user = _as_rows(table, size[1]), Request(what), None, True
    order = link_axes(path, table, request, dict(zip(AXES[1:], size or (), strict=False)))
    with np.errstate(over="ignore"):
        values = _UNITS[unit](table.values)
    if table.absent is not None:
        values[table.absent] = 0
    wrong = (values != 0) & (values != 1) if what == "serves" else ~((values >= 0) & (values < np.inf))
    if wrong.any():
        rule = (
            "it must be 0 or 1"
            if what == "serves"
            else "it must be finite and not negative; for dBm, pass --power-unit dbm"
        )
        place = place_of(table, ("drops", "users") if by_user else order, wrong)
        raise InputError(f"{path}, {place}: {what} is {table.values[wrong][0]:g}, and {rule}")
    names = names_along(table, order)
    values = values.transpose([order.index(axis) for axis in AXES if axis in order])
    values = values.reshape(-1, *values.shape[-2:])
    for axis, key in ((1, "ap"), (2, "user"))[by_user:]:
        wanted, own = getattr(gains, f"{key}_names", None), names.get(f"{key}s")
        if own and not wanted and size and table.absent is not None:
            wanted = _numbering(path, own, size[axis - 1], key)
        if own and wanted:
            values = _in_order(path, values, axis, own, wanted, complete=table.absent is None)
    if size is not None and values.shape[1:] != size:
        raise InputError(
            f"{path} has shape {shape}, and the gains have {size[0]} APs × {size[1]} users; check its axes"
        )
    return np.ascontiguousarray(values[0] if by_user else values)


def _as_rows(table: Table, users: int) -> Table:
    """Users' powers, with a row for each drop."""
    if table.values.ndim == 1 or table.values.shape == (users, 1):
        return Table(table.values.reshape(1, -1), None, table.row_names, unit=table.unit)
    return table


def _numbering(path: Path, names: list[str], count: int, key: str) -> list[str] | None:
    """A long table may leave out an AP or a user that has no power. If it numbers them, the ends show from where."""
    if len(names) >= count or not all(name.isdecimal() for name in names):
        return None
    if (names[0] == "0") == (names[-1] == str(count)):
        raise InputError(
            f"{path} lists {len(names)} of the {count} {key}s, and may count from 0 or from 1; list them all"
        )
    return [str(number + (names[0] != "0")) for number in range(count)]


def _in_order(path: Path, values: Floats, axis: int, own: list[str], wanted: list[str], complete: bool) -> Floats:
    places = {name.casefold(): place for place, name in enumerate(wanted)}
    for name in own:
        if name.casefold() not in places:
            raise InputError(f"{path} names {name!r}, which the gains do not; use the same names in both, or none")
    if complete and len(own) < len(wanted):
        lacking = next(name for name in wanted if name.casefold() not in map(str.casefold, own))
        raise InputError(f"{path} has nothing for {lacking!r}; give it zeros if it has no power")
    ordered = np.zeros((len(wanted), *np.delete(values.shape, axis)))
    ordered[[places[name.casefold()] for name in own]] = np.moveaxis(values, axis, 0)
    return np.moveaxis(ordered, 0, axis)
