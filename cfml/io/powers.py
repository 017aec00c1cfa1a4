"""What goes with the gains: powers, links, pilots and clusters, from any file that gains come in."""

from pathlib import Path

import numpy as np

from cfml.io.formats.table import AXES, Request, Table
from cfml.io.formats.units import in_mw, is_power, spelt
from cfml.io.gains import Gains
from cfml.io.tables import link_axes, read_table, request_for, stated_unit
from cfml.support.arrays import Floats
from cfml.support.errors import InputError, warn
from cfml.system.radio_map import RadioMap

RELATIVE_UNITS = ("share", "eta")
"""Only the system can turn these into mW."""
_RULES = {"power_mw": "finite and not negative; for dBm, pass --power-unit dbm", "serves": "0 or 1"}


def read_powers(
    path: str | Path,
    gains: Gains | RadioMap | None = None,
    *,
    unit: str | None = None,
    axes: str | None = None,
    variable: str | None = None,
    uplink: bool = False,
) -> Floats:
    """Read radiated powers from any file that `read_gains` reads, or from a result of `write_results`.

    Args:
        path: The file, perhaps as FILE@NAME. A pair that a long table leaves out has no power.
        gains: What they go with. APs and users are then put in its order by name, and its size settles the axes.
        unit: dbm, dbw, watts with any prefix, or sqrt-mw for amplitudes. By default what the file states, or else mw.
        axes: Their order in the file, such as "aps,users,drops".
        variable: The variable, column or sheet. By default `power_mw`, or the only one that can be meant.
        uplink: Also take one power for each user of the `gains`, perhaps in each drop.

    Returns:
        `power_mw`, drops × APs × users; or those users' powers, drops × users.

    Examples:
        >>> np.save("watts.npy", [[0.1, 0], [0, 0.05]])
        >>> cfml.read_powers("watts.npy", unit="w")
        array([[[100.,   0.],
                [  0.,  50.]]])
    """
    if unit in RELATIVE_UNITS:
        raise InputError(f"only the system turns {unit} into mW; give the file to cfml.score, with power_unit")
    request = request_for(path, "power_mw", variable, axes, one_each="users" if uplink else None, sizes=sizes_of(gains))
    return read_array(request, gains, unit)


def sizes_of(gains: Gains | RadioMap | None) -> dict[str, int]:
    return dict(zip(AXES, gains.db.shape, strict=True)) if isinstance(gains, Gains) else {}


def read_array(request: Request, gains: Gains | RadioMap | None, unit: str | None = None) -> Floats:
    """Drops × APs × users; or with `one_each`, perhaps drops × those. Powers come in mW, or in a relative unit."""
    path, what, table = request.path, request.what, read_table(request)
    if request.one_each and _is_one_each(table, request):
        table = _one_each(table, request, request.one_each)
    else:
        table = table.arranged(link_axes(table, request), AXES)
    values = _in_unit(table, request, unit and spelt(unit)) if what == "power_mw" else table.values
    if table.absent is not None:
        values[table.absent] = 0 if what in _RULES else np.nan
    wrong = (values != 0) & (values != 1) if what == "serves" else ~((values >= 0) & (values < np.inf))
    if wrong.any():
        rule = _RULES.get(what, "a whole number from 0")
        raise InputError(
            f"{path}, {table.place_of(wrong)}: {what} is {table.values[wrong][0]:g}, and it must be {rule}"
        )
    for place, axis in list(enumerate(table.axes or ()))[1:]:
        values = _in_order(request, table, values, place, getattr(gains, f"{axis[:-1]}_names", None))
        if values.shape[place] != request.sizes.get(axis, values.shape[place]):
            wanted = f"{request.sizes.get('aps')} APs × {request.sizes.get('users')} users"
            raise InputError(f"{path} has shape {table.values.shape}, and the gains have {wanted}; check its axes")
    return np.ascontiguousarray(values)


def _in_unit(table: Table, request: Request, given: str | None) -> Floats:
    unit = stated_unit(table, request, given, RELATIVE_UNITS, "--power-unit")
    if table.quantity and not given and "sqrt" not in (unit or ""):
        raise InputError(f"{request.path} names an {table.quantity}, not a power; pass --power-unit sqrt-mw, eta or mw")
    if unit in RELATIVE_UNITS and not given:
        raise InputError(f"{request.path} states the unit {unit}; pass --power-unit {unit}")
    with np.errstate(over="ignore"):
        return in_mw(table.values, unit) if unit and is_power(unit) else table.values


def _is_one_each(table: Table, request: Request) -> bool:
    """Pilots and clusters always are. A matrix of uplink powers with the gains' shape is one drop's links, unless its
    axes say otherwise, or the gains have as many drops as APs."""
    shape, sizes = table.values.shape, request.sizes
    if request.what != "power_mw" or "aps" not in (table.axes or request.axes or AXES):
        return True
    if not sizes or len(shape) == 3:
        return bool(sizes) and table.axes is None and 1 in shape[1:] and 1 not in (sizes["aps"], sizes["users"])
    is_by_drop = table.axes is None and sizes.get("drops") == sizes["aps"] > 1
    return is_by_drop or sorted(shape) != sorted((sizes["aps"], sizes["users"]))


def _one_each(table: Table, request: Request, node: str) -> Table:
    """As drops × `node`. A long table of links, such as a result, has each one's value many times."""
    wanted, count = ("drops", node), request.sizes.get(node)
    if table.axes == AXES and table.absent is not None:
        table = table.arranged(AXES, (*wanted, *({*AXES} - {*wanted})))
        if (table.values != table.values[..., :1]).any():
            raise InputError(f"{request.path} must give the same {request.what} in all rows of one {node[:-1]}")
        return Table(table.values[..., 0], wanted, names=table.names)
    if table.values.ndim != 2:
        values = table.values.squeeze()
        if values.ndim > 2:
            raise InputError(f"{request.path} has shape {values.shape}; give one row of {node}, or one for each drop")
        table = table._replace(values=np.atleast_2d(values), labels=(), lines=None)
    fitting = [order for order in (wanted, wanted[::-1]) if table.values.shape[order.index(node)] == count]
    said = table.axes or tuple(axis for axis in request.axes or () if axis in wanted)
    order = wanted[::-1] if said[:1] == (node,) else wanted
    if len(fitting) == 1 and request.axes not in (wanted, wanted[::-1]):
        order = fitting[0]
    elif len(said) < 2 and len(table.values) > 1:
        warn(f"each row of {request.path} was taken for a drop; if each column is one, add @{node},drops to its name")
    return table.arranged(order, wanted)


def _in_order(request: Request, table: Table, values: Floats, place: int, wanted: list[str] | None) -> Floats:
    """With one axis in the order of the gains' names. A long table may leave out an AP or a user that has no power; if
    it numbers them, its ends show from where."""
    path, axis = request.path, (table.axes or ())[place]
    own, count = table.names.get(axis), request.sizes.get(axis, 0)
    may_lack = table.absent is not None and request.what in _RULES
    if own and not wanted and may_lack and len(own) < count and all(name.isdecimal() for name in own):
        if (own[0] == "0") == (own[-1] == str(count)):
            raise InputError(f"{path} lists {len(own)} of the {count} {axis}, and may count from 0 or 1; list them all")
        wanted = [str(number + (own[0] != "0")) for number in range(count)]
    if not own or not wanted:
        return values
    places = {name.casefold(): number for number, name in enumerate(wanted)}
    for name in (name for name in own if name.casefold() not in places):
        raise InputError(f"{path} names {name!r}, which the gains do not; use the same names in both, or none")
    for name in (name for name in wanted if len(own) < len(wanted) and not may_lack):
        if name.casefold() not in map(str.casefold, own):
            raise InputError(f"{path} has nothing for {name!r}; list it too, with zeros if it has no power")
    ordered = np.zeros((len(wanted), *np.delete(values.shape, place)))
    ordered[[places[name.casefold()] for name in own]] = np.moveaxis(values, place, 0)
    return np.moveaxis(ordered, 0, place)
