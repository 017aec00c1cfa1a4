"""Positions of APs, users or places, from a table or an array."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from cfml.io.formats.points import Points, read_points
from cfml.io.formats.roles import chosen_roles
from cfml.io.gains import Gains
from cfml.io.tables import request_for
from cfml.support.arrays import Floats
from cfml.support.errors import InputError, warn
from cfml.system.radio_map import RadioMap


class TimedRoutes(np.ndarray):
    """An array that keeps its file's times for `routes=`. A part of it, or a result of arithmetic, does not."""

    times_s: Floats | None = None


def read_positions(
    path: str | Path,
    gains: Gains | RadioMap | None = None,
    *,
    users: bool = False,
    variable: str | None = None,
    columns: str | Mapping[str, str] | None = None,
    utm_zone: str | None = None,
    axes: str | None = None,
) -> Floats:
    """Read x and y, as APs × 2 in metres. A file that has them for each drop or time gives drops × APs × 2; or with
    `users`, routes, in which NaN is a user that is absent.

    Args:
        path: A table with the columns x and y, or lat and lon; or an array, which may be x + iy. FILE@NAME picks a
            variable or a sheet.
        gains: What they go with. They are put in its order, by name if both have names.
        users: Whether they are the users', not the APs'.
        variable: The variable or the sheet.
        columns: Roles for headings, as for `read_gains`: x, y, lat, lon, drop, and ap or user.
        utm_zone: Where degrees are projected, such as "30N". By default, the zone of their middle, which a warning
            names. Files that go together need the same.
        axes: Their order in an array, such as "xy,aps,drops".

    Examples:
        >>> np.save("aps.npy", [[0, 0], [300, 40]])
        >>> cfml.read_positions("aps.npy").shape
        (2, 2)
    """
    points = read_points(request_for(path, "positions", variable, axes, roles=chosen_roles(columns)), users)
    places = placed(points, gains, users, utm_zone or zone_of(points))
    if points.times_s is None:
        return places
    routes = places.view(TimedRoutes)
    routes.times_s = points.times_s
    return routes


def zone_of(points: Points) -> str | None:
    """The UTM zone of points in degrees."""
    if not points.degrees:
        return None
    longitude, latitude = points.xy[~np.isnan(points.xy[..., 0])].T
    middle = np.degrees(np.angle(np.exp(1j * np.radians(longitude)).sum()))
    return f"{int((middle + 180) // 6) % 60 + 1}{'S' if latitude.mean() < 0 else 'N'}"


def placed(points: Points, gains: Gains | RadioMap | None, users: bool, zone: str | None) -> Floats:
    """In metres, and in the gains' order."""
    path, names, node = points.path, points.names, "user" if users else "AP"
    places, is_a_column = in_metres(points, zone), points.xy.shape[1:] == (1, 2) and points.times_s is None
    if is_a_column and (gains is None or gains.db.shape[-1 if users else -2] > 1):
        places = places[:, 0]
    if isinstance(gains, RadioMap) and places.shape[:-1] == gains.shape and users:
        places = places.reshape(-1, 2)
    if gains is None:
        return places
    wanted, count = getattr(gains, "user_names" if users else "ap_names", None), gains.db.shape[-1 if users else -2]
    if names and wanted is not None:
        rows = max(
            (_rows(column) for column in names), key=lambda rows: sum(name.casefold() in rows for name in wanted)
        )
        lacking = [name for name in wanted if name.casefold() not in rows]
        if lacking or len(rows) < places.shape[-2]:
            problem = f"has no position for the {node} {lacking[0]!r}" if lacking else f"names one {node} twice"
            raise InputError(f"{path} {problem}; list each {node} of the gains once, by the same name")
        return places[..., [rows[name.casefold()] for name in wanted], :]
    if places.shape[-2] != count:
        raise InputError(f"{path} places {places.shape[-2]} {node}s, and the gains have {count}; give one row for each")
    if wanted is not None:
        warn(f"{path} has no names, so its rows are taken in the order of the gains' {node}s")
    return places


def _rows(names: list[str]) -> dict[str, int]:
    return {name.casefold(): row for row, name in enumerate(names)}


def in_metres(points: Points, zone: str | None) -> Floats:
    if not points.degrees:
        return points.xy
    from pyproj import Proj

    zone, is_absent = (zone or "").upper(), np.isnan(points.xy)
    if not (zone[:-1].isdecimal() and 1 <= int(zone[:-1]) <= 60 and zone[-1] in "NS"):
        raise InputError(f"a UTM zone is a number from 1 to 60 and N or S, such as 30N; not {zone!r}")
    project = Proj(proj="utm", zone=int(zone[:-1]), south=zone[-1] == "S", ellps="WGS84")
    places = np.stack(project(points.xy[..., 0], points.xy[..., 1]), -1)
    if not ((abs(places - 500_000) < 600_000) | is_absent)[..., 0].all():
        raise InputError(f"{points.path} has places far outside UTM zone {zone}; check which column is the latitude")
    warn(f"{points.path} is in degrees, which were projected to metres in UTM zone {zone}")
    return np.where(is_absent, np.nan, places)
