"""From sample indices to labelled samples."""

from pathlib import Path
from typing import Any

import numpy as np

from cfml.config import Config
from cfml.data.shards import Samples, write_shard
from cfml.pipeline.allocation import USER_LISTS, Allocation, extra_keys
from cfml.pipeline.pipeline import Pipeline
from cfml.pipeline.sources import Drops, Source
from cfml.pipeline.workers import one_thread
from cfml.power.solution import STATUSES
from cfml.support.progress import Activity

_TYPES = {
    **dict.fromkeys(("index", "places"), "<i8"),
    **dict.fromkeys(("cluster", "pilot", "iterations"), "<i4"),
    **dict.fromkeys(("serves", "status", "sampled"), "u1"),
    **dict.fromkeys(("power_mw", "channels"), "<f4"),
}


def label_shard(
    folder: Path, format_version: int, pipeline: Pipeline, shard: int, drops: Drops, activity: Activity | None = None
) -> int:
    """Write one shard, and return its number of samples."""
    samples = Samples()
    with one_thread():
        for row, result in enumerate(pipeline.run_all(drops, audits_labels(pipeline.config))):
            for name, value in _label(result, format_version).items():
                if row == 0:
                    samples[name] = np.empty((len(drops), *np.shape(value)), _TYPES.get(name, np.float64))
                samples[name][row] = value
            if activity is not None:
                activity.advance()
    write_shard(folder, shard, samples, format_version)
    return len(drops)


def audits_labels(config: Config) -> bool:
    return config.audit.draws == "auto" or (config.generate.audit and config.audit.draws > 0)


def sample_bytes(source: Source) -> int:
    """At least the size of one stored sample."""
    config, system, channels = source.config, source.config.system, source.by_drop.get("channels")
    return (0 if channels is None else 8 * channels[0].size) + (
        system.users * ((13 + 8 * config.reports.are_rough) * system.aps + 8 * system.cluster_count + 36)
        + 21 * system.aps
        + 40
    )


def _label(result: Allocation, format_version: int) -> dict[str, Any]:
    drop = result._statistics.network.drop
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
    if format_version > 1:
        sample |= {"power_mw": result.power_mw, "sampled": result.sampled}
    sample |= {key: getattr(result, key) for key in extra_keys(result._config) if key not in USER_LISTS}
    known = {"ap_positions": drop.ap_positions, "user_positions": drop.user_positions, "places": drop.places}
    known["seen_gains_db"] = drop.seen_gains_db
    if drop.channels is not None:
        known["channels"] = np.stack([drop.channels.real, drop.channels.imag], -1)
    return sample | {name: value for name, value in known.items() if value is not None}
