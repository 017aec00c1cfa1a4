"""The local scattering model of correlated fading."""

from functools import lru_cache

import numpy as np

from cfml.config import System
from cfml.support.arrays import Complexes, Floats, Ints


def local_scattering(angles: Floats, system: System) -> Complexes:
    """The L × L correlation of a uniform linear array for each bearing φ and elevation θ:

        R_ln = E exp(j2πd(l − n) sin(φ + Δ) cos(θ + Δ'))

    Δ and Δ' are Gaussian. The Fourier series in φ and θ is exact, where the usual closed form needs small spreads.
    """
    spreads = system.angular_spread_deg, system.elevation_spread_deg
    table = _series(system.ap_antennas, system.antenna_spacing, *spreads)
    bearing, elevation = angles.reshape(2, -1)
    orders, column = np.arange(len(table)), np.ones((len(bearing), system.ap_antennas), complex)
    turns = np.exp(1j * bearing)[:, None].repeat(len(table), 1)
    turns[:, 0] = 1
    turns = turns.cumprod(axis=1)
    waves = np.where(orders % 2, turns.imag, turns.real)  # odd orders make the imaginary part, and even the real
    tilts = np.cos(elevation[:, None] * np.arange(table.shape[1]))
    for lag in range(1, system.ap_antennas):
        terms = waves * (tilts @ table[..., lag].T)
        column[:, lag] = terms[:, ::2].sum(axis=1) + 1j * terms[:, 1::2].sum(axis=1)
    lags = np.arange(system.ap_antennas)
    both = np.concatenate([column, column[:, :0:-1].conj()], axis=1)
    return np.take(both, lags[:, None] - lags, axis=1).reshape(*angles.shape[1:], len(lags), len(lags))


@lru_cache(maxsize=4)
def _series(antennas: int, spacing: float, azimuth_deg: float, elevation_deg: float | None) -> Floats:
    """The coefficients by order in φ, order in θ and lag, from Jacobi–Anger. Each order stands for its negative too."""
    from scipy.special import jv

    phases = 2 * np.pi * spacing * np.arange(antennas)

    def fade(spread_deg: float) -> tuple[Ints, Floats]:
        spread = np.deg2rad(spread_deg)
        orders = np.arange(int(min(8 / max(spread, 1e-9), 1.1 * phases[-1] + 25)) + 1)
        return orders, (1 + (orders > 0)) * np.exp(-((orders * spread) ** 2) / 2)

    u, weights = fade(azimuth_deg)
    if elevation_deg is None:
        return (weights[:, None] * jv(u[:, None], phases))[:, None]
    # sin φ cos θ is the mean of sin(φ + θ) and sin(φ − θ), each of which has a series.
    v, tilt_weights = fade(elevation_deg)
    orders = np.arange(-v[-1], u[-1] + v[-1] + 1)
    halves = jv(orders[:, None], phases / 2)
    plus, minus = u[:, None] + v, u[:, None] - v
    products = halves[plus // 2 + v[-1]] * halves[minus // 2 + v[-1]]
    return products * (weights[:, None] * tilt_weights * (plus % 2 == 0))[..., None]
