"""Small-scale fading: Gaussian draws, and each link's correlation across its AP's antennas."""

import numpy as np

from cfml.config import System
from cfml.support.arrays import Complexes, Floats, Ints
from cfml.support.errors import warn
from cfml.support.plugins import load_plugin
from cfml.system.drop import Drop, Stream
from cfml.system.geometry import displacements


def gaussian(random: np.random.Generator, *shape: int) -> Complexes:
    """Independent CN(0, 1) entries."""
    parts = random.standard_normal((*shape, 2))
    parts *= np.sqrt(0.5)
    return parts.view(np.complex128)[..., 0]


def correlations(drop: Drop, system: System, aps: Ints | slice = slice(None)) -> Complexes:
    """APs × users × L × L, under fading that is not white."""
    assert system.fading_model.correlation is not None
    return load_plugin(system.fading_model.correlation)(arrival_angles(drop, system, aps), system)


def arrival_angles(drop: Drop, system: System, aps: Ints | slice = slice(None)) -> Floats:
    """Each user's bearing from the x axis (every array's broadside) and its elevation in radians: 2 × APs × users."""
    if drop.ap_positions is None or drop.user_positions is None:
        warn("the users' positions are unknown or hidden, so correlated fading takes level bearings at random")
        bearings = drop.random(Stream.ANGLES).uniform(-np.pi, np.pi, drop.gains_db.shape)[aps]
        return np.stack([bearings, np.zeros_like(bearings)])
    x, y = np.moveaxis(displacements(drop.ap_positions[aps], drop.user_positions, system), -1, 0)
    return np.stack([np.arctan2(y, x), np.arctan2(system.ap_height_m - system.user_height_m, np.hypot(x, y))])
