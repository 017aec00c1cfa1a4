"""Where APs and users stand."""

import numpy as np

from cfml.arrays import Floats
from cfml.config import System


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
    """The shortest way from each origin to each target in metres, origins × targets × 2."""
    offsets = targets - origins[:, None]
    return offsets - system.area_m * np.rint(offsets / system.area_m) if system.wrap_around else offsets


def distances(origins: Floats, targets: Floats, system: System) -> Floats:
    offsets = displacements(origins, targets, system)
    return np.hypot(offsets[..., 0], offsets[..., 1])
