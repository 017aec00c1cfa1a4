"""Small-scale fading: Gaussian draws, and correlation across an AP's antennas."""

import numpy as np

from cfml.arrays import Complexes, Floats
from cfml.config import System
from cfml.errors import warn
from cfml.system.drop import Drop, Stream
from cfml.system.geometry import displacements


def gaussian(random: np.random.Generator, *shape: int) -> Complexes:
    """Independent CN(0, 1) entries."""
    parts = random.standard_normal((*shape, 2))
    parts *= np.sqrt(0.5)
    return parts.view(np.complex128)[..., 0]


def arrival_angles(drop: Drop, system: System) -> Floats:
    """Each user's bearing from each AP in radians, APs × users. Every array's broadside is the x axis."""
    if drop.ap_positions is None or drop.user_positions is None:
        warn("the users' positions are unknown, so correlated fading takes their bearings at random")
        return drop.random(Stream.ANGLES).uniform(-np.pi, np.pi, drop.gains_db.shape)
    offsets = displacements(drop.ap_positions, drop.user_positions, system)
    return np.arctan2(offsets[..., 1], offsets[..., 0])


def local_scattering(angles: Floats, system: System) -> Complexes:
    """The L × L correlation of a uniform linear array for each angle θ: R_ln = E exp(j2πd(l − n) sin(θ + Δ)).

    Δ is Gaussian with deviation σ. The Jacobi–Anger series Σ_q J_q(2πd(l − n)) exp(jqθ − q²σ²/2) is exact, where
    the usual closed form holds for small σ only.
    """
    from scipy.special import jv

    spread = np.deg2rad(system.angular_spread_deg)
    antennas = np.arange(system.ap_antennas)
    phases = 2 * np.pi * system.antenna_spacing * antennas
    highest = int(min(8 / spread, 1.1 * phases[-1] + 40))
    orders = np.arange(-highest, highest + 1)
    column = np.exp(1j * angles[..., None] * orders - (orders * spread) ** 2 / 2) @ jv(orders[:, None], phases)
    lag = antennas[:, None] - antennas
    return np.where(lag >= 0, column[..., np.abs(lag)], column[..., np.abs(lag)].conj())
