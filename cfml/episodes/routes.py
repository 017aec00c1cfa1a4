"""The user's own routes: steps × users × 2 in metres, with NaN for a user that is absent."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from cfml.config import System
from cfml.support.arrays import Bools, Floats, as_array
from cfml.support.errors import InputError, warn

Routes: TypeAlias = ArrayLike | str | Path | Callable[[np.random.Generator], ArrayLike]


def routes_array(given: object) -> Floats:
    routes = as_array(given, "the routes").astype(np.float64)
    if routes.ndim != 3 or routes.shape[2] != 2 or not routes.size:
        raise InputError(f"the routes must be steps × users × 2; these have shape {routes.shape}")
    is_absent = np.isnan(routes).all(axis=2)
    for step, user in np.argwhere(~(is_absent | np.isfinite(routes).all(axis=2)))[:1]:
        raise InputError(
            f"at step {step}, user {user} (from 0) is at {routes[step, user].tolist()}; give a finite x and y, or NaN "
            "for both if it is absent"
        )
    if is_absent.all():
        raise InputError("the routes are NaN throughout, so nobody is ever there")
    return routes


def filled(routes: Floats) -> tuple[Floats, Bools]:
    """With each absent user where it last was, or where it will first be; and who is present."""
    is_present, steps = ~np.isnan(routes[..., 0]), np.arange(len(routes))[:, None]
    known = np.maximum.accumulate(np.where(is_present, steps, is_present.argmax(axis=0)), axis=0)
    return np.nan_to_num(np.take_along_axis(routes, known[..., None], 0)), is_present


def check_among_aps(routes: Floats, system: System) -> None:
    aps = np.array(system.ap_layout if isinstance(system.ap_layout, tuple) else [[0, 0], [system.area_m] * 2])
    points, margin = routes[~np.isnan(routes[..., 0])], system.area_m / 2
    is_near = ((points > aps.min(axis=0) - margin) & (points < aps.max(axis=0) + margin)).all(axis=1)
    if is_near.mean() < 0.5:
        warn(
            f"most of the routes lie over {margin:,.0f} m from where the APs are; give the APs' positions in the same "
            "coordinates, or move the routes into the square of side system.area_m"
        )
