"""Path loss in dB against the distance along the ground in metres."""

from math import log10

import numpy as np

from cfml.config import System
from cfml.support.arrays import Floats
from cfml.support.errors import InputError

_PAPER_SHADOWING_DB = 4.0


def path_loss(distance: Floats, system: System, luck: Floats | None) -> tuple[Floats, Floats | float]:
    """Each link's loss, and the standard deviation of its shadowing. Under the 3GPP models a link is in line of sight
    if its luck, which is between 0 and 1, is below the chance of that."""
    deviation: Floats | float = _PAPER_SHADOWING_DB
    if system.path_loss == "three-slope":
        loss = three_slope(distance, system)
    elif system.path_loss == "log-distance":
        loss = system.loss_at_1m_db + 10 * system.path_loss_exponent * np.log10(_slant(distance, system))
    else:
        outdoor = system.path_loss == "urban-micro"
        chance, clear, blocked = (urban_micro if outdoor else indoor_hotspot)(distance, system)
        assert luck is not None
        in_sight = luck < chance
        loss = np.where(in_sight, clear, np.maximum(clear, blocked))
        deviation = np.where(in_sight, 4.0, 7.82) if outdoor else np.where(in_sight, 3.0, 8.03)
    return loss, deviation if system.shadowing_db is None else system.shadowing_db


def has_line_of_sight(system: System) -> bool:
    return system.path_loss in ("urban-micro", "indoor-hotspot")


def three_slope(distance: Floats, system: System) -> Floats:
    """Flat up to d_0, then 20 dB a decade up to d_1, then 35. The Hata constant takes kilometres."""
    carrier = log10(system.carrier_mhz)
    constant = 46.3 + 33.9 * carrier - 13.82 * log10(system.ap_height_m)
    constant += 1.56 * carrier - 0.8 - (1.1 * carrier - 0.7) * system.user_height_m
    decades = np.log10(np.maximum(distance, system.near_break_m))
    return (constant - 35 * 3) + 20 * decades + 15 * np.maximum(decades, log10(system.far_break_m))


def urban_micro(distance: Floats, system: System) -> tuple[Floats, Floats, Floats]:
    """TR 38.901 UMi street canyon (tables 7.4.1-1, 7.4.2-1): the chance of line of sight, the loss with and without."""
    if min(system.ap_height_m, system.user_height_m) <= 1:
        raise InputError("urban-micro needs system.ap_height_m and system.user_height_m above 1")
    distance = np.maximum(distance, 10.0)
    decades, carrier = np.log10(_slant(distance, system)), log10(system.carrier_mhz / 1e3)
    break_m = 4 * (system.ap_height_m - 1) * (system.user_height_m - 1) * system.carrier_mhz * 1e6 / 3e8
    beyond = 40 * decades - 9.5 * log10(break_m**2 + (system.ap_height_m - system.user_height_m) ** 2)
    near = np.minimum(18 / distance, 1)
    return (
        near + np.exp(-distance / 36) * (1 - near),
        32.4 + np.where(distance <= break_m, 21 * decades, beyond) + 20 * carrier,
        22.4 + 35.3 * decades + 21.3 * carrier - 0.3 * (system.user_height_m - 1.5),
    )


def indoor_hotspot(distance: Floats, system: System) -> tuple[Floats, Floats, Floats]:
    """TR 38.901 InH open office, in the same form."""
    decades, carrier = np.log10(_slant(distance, system)), log10(system.carrier_mhz / 1e3)
    chance = np.where(
        distance <= 49, np.exp(-np.maximum(distance - 5, 0) / 70.8), 0.54 * np.exp((49 - distance) / 211.7)
    )
    return chance, 32.4 + 17.3 * decades + 20 * carrier, 17.3 + 38.3 * decades + 24.9 * carrier


def _slant(distance: Floats, system: System) -> Floats:
    return np.maximum(np.hypot(distance, system.ap_height_m - system.user_height_m), 1.0)
