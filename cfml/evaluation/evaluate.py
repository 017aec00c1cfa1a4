"""Comparing policies on held-out drops, and writing up the result."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cfml.config import Config, ConfigSource, differences, load_config, read_settings
from cfml.data.dataset import drops_of, open_dataset
from cfml.errors import InputError
from cfml.evaluation.comparison import Outcome, build_pipelines, compare
from cfml.evaluation.metrics import all_metrics, se_metrics
from cfml.evaluation.report import write_report
from cfml.files import claim_folder, plain, write_csv, write_json
from cfml.pipeline import Pipeline, Policy
from cfml.progress import Progress
from cfml.sources import Drops, Source, open_source
from cfml.system.radio_map import RadioMap
from cfml.system.splits import split_indices, split_size
from cfml.workers import Workers

_DEFAULT_DROPS = 100
_OPTIMISERS = ("waterfill", "mm", "mm-cone", "bisection")
_OBJECTIVES = ("sum", "fair", "max-min")
_FIXED_BY_DATASET = ("objective", "user_weights", "seed", "system.")


def evaluate(
    source: str | Path | ArrayLike | RadioMap | None,
    out: str | Path,
    config: ConfigSource = None,
    *,
    policies: str | Sequence[str | Policy] = "learned,mm,epa",
    association: str | None = None,
    model: Any = None,
    drops: int | None = None,
    positions: ArrayLike | None = None,
    user_positions: ArrayLike | None = None,
    users: int | None = None,
    seed: int | None = None,
    workers: int = 1,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Compare on a dataset's test split (a path), on gains in dB (an array), on a radio map's test places, or on fresh
    drops (None); up to 100 of them unless `drops` is given.

    An entry of `policies` may be `policy+association`. Returns summary.json's content."""
    if drops is not None and drops < 1:
        raise InputError("drops must be at least 1")
    limit, pool = drops or _DEFAULT_DROPS, Workers(workers)
    flags = {key: value for key, value in (("system.users", users), ("seed", seed)) if value is not None}
    if isinstance(source, str | Path):
        if positions is not None or user_positions is not None:
            raise InputError("a dataset holds its own positions; leave them out")
        stream, origin = _test_split(Path(source), read_settings(config) | flags, limit)
    else:
        opened = open_source(source, config, flags, positions=positions, user_positions=user_positions, hold_out=True)
        stream, origin = _fresh(opened, limit)
    settings, count = stream.config, len(stream)
    chosen = build_pipelines(settings, policies, association, model)
    # Names with a space cannot clash with a policy's.
    references = {"the optimum": Pipeline(settings, "waterfill", association, model)}
    for objective in _OBJECTIVES:
        weights = settings.user_weights if objective == "sum" else None
        changed = load_config(settings, {"objective": objective, "user_weights": weights})
        references[f"best {objective}"] = Pipeline(changed, "waterfill", "strongest")

    folder = Path(out)
    with claim_folder(folder, "evaluation"), pool:
        outcomes = compare(chosen | references, stream, pool, progress)
        rule = references["the optimum"].association_name
        rivals = [
            name for name, run in chosen.items() if run.policy_name in _OPTIMISERS and run.association_name == rule
        ]
        optimum = np.max([outcomes[name].utility for name in ("the optimum", *rivals)], axis=0)
        system = settings.system
        summary: dict[str, Any] = {
            "description": (
                f"{count} {origin}; {system.aps} APs × {system.users} users in {system.cluster_count} clusters; "
                f"objective {settings.objective}; association {rule}; audit.draws {settings.audit.draws}."
            ),
            "drops": count,
            "policies": {name: all_metrics(outcomes[name], optimum) for name in chosen},
            "objectives": {objective: se_metrics(outcomes[f"best {objective}"].se) for objective in _OBJECTIVES},
            "config": settings.model_dump(mode="json"),
        }
        summary, shown = plain(summary), {name: outcomes[name] for name in chosen}
        _write_tables(folder, summary, shown)
        write_report(folder, summary, shown)
    return summary


def held_out_drops(config: Config, count: int) -> Drops:
    """Simulated drops that no dataset of any seed offers for training or validation."""
    return Drops(config, split_indices("test", 0, count).tolist())


def _test_split(path: Path, config: ConfigSource, limit: int) -> tuple[Drops, str]:
    dataset = open_dataset(path)
    settings = load_config(dataset.config, {"association": dataset.manifest.association}, read_settings(config))
    for change in differences(dataset.config, settings):
        if change.startswith(_FIXED_BY_DATASET):
            raise InputError(f"the dataset's {change}; leave the dataset out to evaluate on fresh drops")
    count = min(limit, split_size("test", len(dataset)))
    if count == 0:
        raise InputError(f"{path} has no test split, which is every tenth drop; generate at least 10")
    samples = dataset.read(split_indices("test", 0, count))
    return drops_of(samples, settings), f"test drops of {path.absolute().name}"


def _fresh(source: Source, limit: int) -> tuple[Drops, str]:
    if source.size is not None:
        return source.take(range(min(limit, source.size))), "drops of the given gains"
    origin = "drops on the map's test places" if source.radio_map else "held-out simulated drops"
    return source.take(split_indices("test", 0, limit).tolist()), origin


def _write_tables(folder: Path, summary: dict[str, Any], outcomes: dict[str, Outcome]) -> None:
    write_json(folder / "summary.json", summary)
    keys = [key for key in next(iter(summary["policies"].values())) if key != "statuses"]
    rows = ([name, *(row[key] for key in keys)] for name, row in summary["policies"].items())
    write_csv(folder / "summary.csv", ["policy", *keys], rows)
    drops = (
        [name, drop, se.sum(), se.min(), utility, overshoot, seconds.sum(), status]
        for name, outcome in outcomes.items()
        for drop, (se, utility, overshoot, seconds, status) in enumerate(zip(*outcome, strict=True))
    )
    write_csv(
        folder / "drops.csv", ["policy", "drop", "sum_se", "min_se", "utility", "overshoot", "seconds", "status"], drops
    )
