"""Allocating power from Python."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from cfml.allocation import Allocation
from cfml.arrays import Floats
from cfml.config import Config, ConfigSource, load_config, read_settings
from cfml.errors import InputError
from cfml.files import Progress
from cfml.pipeline import Pipeline, Policy
from cfml.statistics.brute_force import proposition_one
from cfml.system.clusters import measured_drop
from cfml.system.drop import Drop
from cfml.system.simulate import simulate_drop


def allocate(
    gains_db: ArrayLike | Drop,
    config: ConfigSource = None,
    *,
    policy: str | Policy | None = None,
    association: str | None = None,
    model: Any = None,
    positions: ArrayLike | None = None,
    progress: Progress | None = None,
) -> Any:
    """Associate, allocate and audit. Gives an `Allocation` for APs × users in dB or for a simulated drop, and a list
    of them for drops × APs × users. `positions` is APs × 2, in metres."""
    if isinstance(gains_db, Drop):
        settings = sized_config(config, gains_db.gains_db[None], None)
        with threadpool_limits(1):
            return Pipeline(settings, policy, association, model).run(gains_db)
    gains = gains_array(gains_db)
    settings = sized_config(config, gains, positions)
    pipeline = Pipeline(settings, policy, association, model)
    drops = [measured_drop(drop, settings.system, None, settings.seed, index) for index, drop in enumerate(gains)]
    allocations = []
    with threadpool_limits(1):
        for drop in drops:
            allocations.append(pipeline.run(drop))
            if progress is not None:
                progress(len(allocations), len(drops))
    return allocations if np.ndim(gains_db) == 3 else allocations[0]


def simulate(config: ConfigSource = None, index: int = 0) -> Drop:
    """One random drop, fixed by the setting `seed` and the index."""
    settings = load_config(config)
    return simulate_drop(settings.system, settings.seed, index)


def brute_force(allocation: Allocation, draws: int = 2000) -> tuple[Floats, Floats]:
    """Check an allocation by simulating Proposition 1 as printed: each user's SE (not capped) and each AP's load."""
    return proposition_one(allocation._statistics.network, allocation.serves, allocation.eta, draws)


def gains_array(gains_db: ArrayLike) -> Floats:
    """Drops × APs × users."""
    gains = np.asarray(gains_db)
    if gains.dtype.kind not in "iuf" or gains.ndim not in (2, 3) or gains.size == 0:
        raise InputError(
            f"the gains must be real numbers in dB, APs × users or drops × APs × users; these are {gains.dtype} "
            f"of shape {gains.shape}"
        )
    if gains.min() >= 0:
        raise InputError("no gain is below 0 dB; pass 10·log10 of linear gains, or the negative of path loss")
    return gains.astype(np.float64, copy=False).reshape(-1, *gains.shape[-2:])


def sized_config(
    config: ConfigSource, gains: Floats | None, positions: ArrayLike | None, flags: Mapping[str, Any] | None = None
) -> Config:
    """The configuration with the flags that were given, and with the sizes and positions of the user's network."""
    settings = read_settings(config) | {key: value for key, value in (flags or {}).items() if value is not None}
    if positions is not None:
        places = np.asarray(positions)
        aps = places.shape[:1] if gains is None else gains.shape[1:2]
        if places.dtype.kind not in "iuf" or places.shape != (*aps, 2) or not np.isfinite(places).all():
            raise InputError(f"the positions must be a finite x and y for each AP; these have shape {places.shape}")
        settings |= {"system.aps": len(places), "system.ap_layout": places.tolist()}
    if gains is not None:
        settings |= {"system.aps": gains.shape[1], "system.users": gains.shape[2]}
    return load_config(settings)
