"""Where APs and users stand."""

import numpy as np

from cfml.config import System
from cfml.support.arrays import Floats
from cfml.support.errors import warn


def place_aps(system: System, rng: np.random.Generator) -> Floats:
    if system.ap_layout == "random":
        return rng.random((system.aps, 2)) * system.area_m
    if system.ap_layout != "grid":
        return np.array(system.ap_layout)
    rows = np.array_split(np.arange(system.aps), round(system.aps**0.5))
    cells = [((i + 0.5) / len(row), (j + 0.5) / len(rows)) for j, row in enumerate(rows) for i in range(len(row))]
    return np.array(cells) * system.area_m


def place_users(system: System, rng: np.random.Generator) -> Floats:
    """Evenly over the square, but for those who gather in hotspots: discs at random places."""
    return _in_square(system, rng) + square_corner(system)


def square_corner(system: System) -> Floats:
    """The origin, unless most of the given APs stand outside that square, as in a map's coordinates. It is then
    centred on them. With wrap-around every square is the same one."""
    return np.zeros(2) if system.wrap_around else corner_among_aps(system)


def corner_among_aps(system: System) -> Floats:
    if not isinstance(system.ap_layout, tuple):
        return np.zeros(2)
    aps = np.array(system.ap_layout)
    if ((aps >= 0) & (aps <= system.area_m)).all(axis=1).mean() >= 0.5:
        return np.zeros(2)
    return (aps.min(axis=0) + aps.max(axis=0) - system.area_m) / 2


def wrapped_among_aps(points: Floats, system: System) -> Floats:
    """With wrap-around: the same points, in the square that a picture of the APs shows."""
    corner = corner_among_aps(system)
    return corner + (points - corner) % system.area_m


def check_area(system: System) -> None:
    """Say where simulated users go, if the given APs are not in the usual square."""
    if not isinstance(system.ap_layout, tuple):
        return
    span, side = np.ptp(system.ap_layout, axis=0).max(), system.area_m
    if span > side:
        fate = "wrap around it" if system.wrap_around else "lie outside it"
        warn(f"the APs span {span:,.0f} m and the users' square {side:,.0f} m, so some {fate}; raise system.area_m")
    elif square_corner(system).any():
        warn(f"the users are placed in a square of {side:,.0f} m centred on the APs; system.area_m sets its side")


def _in_square(system: System, rng: np.random.Generator) -> Floats:
    users = rng.random((system.users, 2)) * system.area_m
    if system.hotspots == 0:
        return users
    centres = rng.random((system.hotspots, 2)) * system.area_m
    radius, turn, chance = rng.random((3, system.users, 1))
    offsets = system.hotspot_radius_m * np.sqrt(radius) * np.cos(2 * np.pi * turn - [0, np.pi / 2])
    gathered = centres[rng.integers(system.hotspots, size=system.users)] + offsets
    gathered = gathered % system.area_m if system.wrap_around else gathered.clip(0, system.area_m)
    return np.where(chance < system.hotspot_share, gathered, users)


def displacements(origins: Floats, targets: Floats, system: System) -> Floats:
    """The shortest way from each origin to each target in metres, origins × targets × 2, after any axes that the
    targets have before those."""
    offsets = targets[..., None, :, :] - origins[:, None]
    return offsets - system.area_m * np.rint(offsets / system.area_m) if system.wrap_around else offsets


def distances(origins: Floats, targets: Floats, system: System) -> Floats:
    offsets = displacements(origins, targets, system)
    return np.hypot(offsets[..., 0], offsets[..., 1])
