"""Allocating power from Python."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cfml.allocation import Allocation
from cfml.arrays import Floats
from cfml.config import ConfigSource, load_config
from cfml.errors import InputError
from cfml.pipeline import Pipeline, Policy
from cfml.progress import Progress, Stage
from cfml.sources import open_source
from cfml.statistics.brute_force import proposition_one
from cfml.system.drop import Drop
from cfml.system.radio_map import RadioMap
from cfml.system.simulate import simulate_drop
from cfml.workers import Workers, one_thread


def allocate(
    gains_db: ArrayLike | Drop | RadioMap,
    config: ConfigSource = None,
    *,
    policy: str | Policy | None = None,
    association: str | None = None,
    model: Any = None,
    positions: ArrayLike | None = None,
    user_positions: ArrayLike | None = None,
    users: int | None = None,
    drops: int | None = None,
    seed: int | None = None,
    workers: int = 1,
    progress: Progress | None = None,
) -> Any:
    """Associate, allocate and audit. Gives an `Allocation` for APs × users in dB or for a simulated drop, and a list
    of them for drops × APs × users or for `drops` drops of `users` users on a radio map. Positions are in metres."""
    if drops is not None and drops < 1:
        raise InputError("drops must be at least 1")
    flags, pool = {"system.users": users, "seed": seed}, Workers(workers)
    if isinstance(gains_db, Drop):
        settings = open_source(gains_db.gains_db, config, flags).config
        with Stage("allocating"), one_thread():
            return Pipeline(settings, policy, association, model).run(gains_db)
    source = open_source(gains_db, config, flags, positions=positions, user_positions=user_positions)
    count = drops or source.size or 1
    if count > (source.size or count):
        raise InputError(f"the gains hold {source.size} drops; ask for no more")
    pipeline = Pipeline(source.config, policy, association, model)
    with Stage("allocating", count, progress) as stage, pool:
        allocations = pool.each(pipeline.run_all, source.take(range(count)), stage)
    return allocations if isinstance(gains_db, RadioMap) or np.ndim(gains_db) == 3 else allocations[0]


def simulate(config: ConfigSource = None, index: int = 0) -> Drop:
    """One random drop, fixed by the setting `seed` and the index."""
    settings = load_config(config)
    return simulate_drop(settings.system, settings.seed, index)


def brute_force(allocation: Allocation, draws: int = 2000) -> tuple[Floats, Floats]:
    """Check an allocation by simulating Proposition 1 as printed: each user's SE (not capped) and each AP's load."""
    return proposition_one(allocation._statistics.network, allocation.serves, allocation.eta, draws)
