"""Small-scale fading: Gaussian draws, and each link's correlation and line of sight across its AP's antennas."""

import numpy as np

from cfml.config import System
from cfml.support.arrays import Complexes, Floats, Ints, adjoint
from cfml.support.errors import InputError, warn
from cfml.support.plugins import load_plugin
from cfml.system.drop import Drop, Stream
from cfml.system.geometry import displacements

_NEAR_K_DB, _K_DB_A_METRE = 13.0, 0.03
"""As in Özdogan, Björnson and Zhang."""
_DRAWS_FOR_AN_ANTENNA, _MOST_FOR_A_COVARIANCE = 10, 20_000


def gaussian(random: np.random.Generator, *shape: int) -> Complexes:
    """Independent CN(0, 1) entries."""
    parts = random.standard_normal((*shape, 2))
    parts *= np.sqrt(0.5)
    return parts.view(np.complex128)[..., 0]


def scattering_and_sight(drop: Drop, system: System, aps: Ints) -> tuple[Complexes, Complexes]:
    """For a gain of 1: the covariance of each link's scattered part, APs × users × L × L; and its line-of-sight part
    at the phase 0, APs × users × L."""
    if system.fading_model.is_given:
        correlation = measured_correlation(own_draws(drop), aps, system.users)
        return correlation, np.zeros(correlation.shape[:-1], complex)
    fading, share = system.fading_model, _share_in_sight(drop, system, aps)[..., None]
    angles, antennas = arrival_angles(drop, system, aps), np.arange(system.ap_antennas)
    correlation = np.eye(len(antennas), dtype=complex)
    if fading.correlation:
        correlation = load_plugin(fading.correlation)(angles, system)
    correlation = np.broadcast_to(correlation.astype(complex, copy=False), (*share.shape[:2], *correlation.shape[-2:]))
    if not fading.line_of_sight:
        return correlation, np.zeros(correlation.shape[:-1], complex)
    bearing, elevation = angles[..., None]
    tilt = 1.0 if system.elevation_spread_deg is None else np.cos(elevation)
    response = np.exp(2j * np.pi * system.antenna_spacing * antennas * np.sin(bearing) * tilt)
    return correlation * (1 - share[..., None]).astype(np.complex128), np.sqrt(share) * response


def own_draws(drop: Drop) -> np.ndarray:
    if drop.channels is None:
        raise InputError("system.fading=own needs your channels; pass cfml.read_channels(…) for the gains, or unset it")
    return drop.channels


def measured_correlation(channels: np.ndarray, aps: Ints, users: int) -> Complexes:
    """Each link's sample covariance for a gain of 1. From few draws it would tell the APs those very draws, so they
    then assume the identity."""
    part = channels[:: -(-len(channels) // _MOST_FOR_A_COVARIANCE)]
    draws, _, antennas, columns = part.shape
    found = np.tile(np.eye(antennas, dtype=complex), (len(aps), users, 1, 1))
    for place, ap in enumerate(aps if draws * columns // users >= _DRAWS_FOR_AN_ANTENNA * antennas else ()):
        by_user = part[:, ap].reshape(draws, antennas, users, -1).transpose(2, 1, 0, 3).astype(complex, order="C")
        samples = by_user.reshape(users, antennas, -1)
        covariance = samples @ adjoint(samples)
        mean = np.einsum("kaa->k", covariance).real / antennas
        found[place, mean > 0] = covariance[mean > 0] / mean[mean > 0, None, None]
    return found


def _share_in_sight(drop: Drop, system: System, aps: Ints) -> Floats:
    """K/(K + 1), APs × users."""
    k_db = np.zeros((len(aps), drop.gains_db.shape[1]))
    if system.rician_k_db != "distance":
        k_db += -np.inf if system.rician_k_db is None else system.rician_k_db
    elif drop.ap_positions is None or drop.user_positions is None:
        raise InputError(
            "system.rician_k_db=distance needs the positions of the APs and the users, which are unknown, or hidden by "
            "rough gains; give them, or set a number"
        )
    else:
        ground_m = np.linalg.norm(displacements(drop.ap_positions[aps], drop.user_positions, system), axis=-1)
        k_db += _NEAR_K_DB - _K_DB_A_METRE * np.hypot(ground_m, system.ap_height_m - system.user_height_m)
    factor = 10 ** (k_db / 10)
    return factor / (factor + 1)


def arrival_angles(drop: Drop, system: System, aps: Ints) -> Floats:
    """Each user's bearing from the x axis (every array's broadside) and its elevation in radians: 2 × APs × users."""
    if drop.ap_positions is None or drop.user_positions is None:
        warn("the users' positions are unknown or hidden, so correlated or Rician fading takes bearings at random")
        bearings = drop.random(Stream.ANGLES).uniform(-np.pi, np.pi, drop.gains_db.shape)[aps]
        return np.stack([bearings, np.zeros_like(bearings)])
    x, y = np.moveaxis(displacements(drop.ap_positions[aps], drop.user_positions, system), -1, 0)
    return np.stack([np.arctan2(y, x), np.arctan2(system.ap_height_m - system.user_height_m, np.hypot(x, y))])
