"""From sample indices to labelled samples."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from cfml.arrays import Floats
from cfml.config import Config
from cfml.data.shards import Samples, write_shard
from cfml.pipeline import Pipeline, Policy
from cfml.power.solution import STATUSES
from cfml.system.clusters import measured_drop
from cfml.system.drop import Drop
from cfml.system.simulate import simulate_drop


class Job(NamedTuple):
    """All that a worker needs for any shard, apart from the user's gains."""

    folder: Path
    config: Config
    policy: str | Policy
    association: str
    model: Any


def label_shard(
    job: Job, shard: int, indices: range, gains: Floats | None, tick: Callable[[], None] | None = None
) -> int:
    """Write one shard, and return its number of samples. `gains` holds this shard's drops, if they are the user's."""
    config, samples = job.config, Samples()
    pipeline = Pipeline(config, job.policy, job.association, job.model)
    with threadpool_limits(1):
        for row, index in enumerate(indices):
            if gains is None:
                drop = simulate_drop(config.system, config.seed, index)
            else:
                drop = measured_drop(gains[row], config.system, None, config.seed, index)
            for name, value in _label(pipeline, drop).items():
                if row == 0:
                    like = np.asarray(value)
                    samples[name] = np.empty((len(indices), *like.shape), _TYPES.get(name, np.float64))
                samples[name][row] = value
            if tick is not None:
                tick()
    write_shard(job.folder, shard, samples)
    return len(indices)


def sample_bytes(config: Config) -> int:
    """At least the size of one stored sample."""
    system = config.system
    return system.users * (9 * system.aps + 8 * system.cluster_count + 28) + 20 * system.aps + 40


_TYPES = {"index": "<i8", "cluster": "<i4", "pilot": "<i4", "serves": "u1", "status": "u1", "iterations": "<i4"}


def _label(pipeline: Pipeline, drop: Drop) -> dict[str, Any]:
    problem = pipeline.prepare(drop)
    result = pipeline.allocate(
        problem, pipeline.measure(problem) if pipeline.config.generate.audit else problem.statistics
    )
    sample = {
        "index": drop.index,
        "gains_db": drop.gains_db,
        "cluster": drop.cluster,
        "pilot": result.pilot,
        "serves": result.serves,
        "eta": result.eta,
        "se": result.se,
        "status": STATUSES.index(result.status),
        "residual": result.residual,
        "iterations": result.iterations,
        "seconds": sum(result.seconds),
    }
    if drop.ap_positions is not None:
        sample["ap_positions"] = drop.ap_positions
    if drop.user_positions is not None:
        sample["user_positions"] = drop.user_positions
    return sample
