"""The settings that go with a batch's statistics, as tensors with one row for each drop."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from torch import Tensor

from cfml.config import Config
from cfml.power.goal import open_goal, se_floors

SETTINGS_FIELDS = ("system", "weights", "ap_power_mw", "uplink", "watts", "floor")


class Sizes(NamedTuple):
    """The columns of `Statistics.system`, each drops × 1 × 1."""

    ap_antennas: Tensor
    user_antennas: Tensor
    streams: Tensor
    places: Tensor
    """min(K_max, K)."""
    sinr_cap: Tensor
    pilot_energy: Tensor
    """τ_u·P_u/P."""


class Watts(NamedTuple):
    """The columns of `Statistics.watts`, each drops × 1 × 1: what an AP draws."""

    asleep: Tensor
    awake: Tensor
    amplifier: Tensor
    """For each unit of load."""
    traffic: Tensor
    """For each nat of a user's log(1 + SINR)."""


def columns(rows: Tensor) -> tuple[Tensor, ...]:
    return rows[..., None, None].unbind(1)


def system_row(config: Config) -> list[float]:
    system = config.system
    sizes = system.ap_antennas, system.user_antennas, system.streams, system.places_per_ap
    return [*sizes, system.sinr_cap, system.pilot_energy]


@lru_cache(maxsize=256)
def settings_rows(config: Config) -> dict[str, np.ndarray]:
    """The `SETTINGS_FIELDS` of one drop."""
    system, goal = config.system, open_goal(config)
    uplink = [system.user_power_mw, 0] if system.fading_model.mean_parts == 1 else [system.user_power_mw, 1, 1]
    return {
        "system": np.array(system_row(config)),
        "weights": goal.weights / goal.weights.mean(),
        "ap_power_mw": np.full((1, 1), system.ap_power_mw),
        "uplink": np.array(uplink if system.is_uplink else [], float),
        "watts": np.array(goal.watts),
        "floor": np.expm1(se_floors(config) * (np.log(2) / system.prelog)),
    }
