"""Running the paper's experiments."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from cfml.config import Config, ConfigSource, load_config, read_settings
from cfml.config.loading import NAMED
from cfml.errors import InputError, suggest
from cfml.evaluation.comparison import build_pipelines, compare
from cfml.evaluation.evaluate import held_out_drops
from cfml.evaluation.experiments import EXPERIMENTS, Experiment
from cfml.evaluation.metrics import se_metrics
from cfml.evaluation.sweep import METRICS, Rows, curves, write_figure
from cfml.files import Progress, claim_folder, part_of
from cfml.pipeline import Pipeline
from cfml.plotting import add_legend, draw_cdf, new_figure, style

_PERCENTILES = np.arange(101)
_LABELS = {"sum-cdf": "Sum SE (bit/s/Hz)", "user-cdf": "User SE (bit/s/Hz)"}


def reproduce(
    out: str | Path,
    experiments: Sequence[str] = (),
    config: ConfigSource = None,
    *,
    drops: int | None = None,
    progress: Progress | None = None,
) -> list[Path]:
    """Write NAME.png, .pdf and .csv for each experiment, by default all. `config` changes the paper's settings."""
    names = [experiments] if isinstance(experiments, str) else list(experiments or EXPERIMENTS)
    for name in names:
        if name not in EXPERIMENTS:
            raise InputError(f"there is no experiment {name}; {suggest(name, EXPERIMENTS)}")
    if drops is not None and drops < 1:
        raise InputError("drops must be at least 1")
    bases = [load_config(NAMED / "paper" / f"{name}.yaml", read_settings(config)) for name in names]
    with claim_folder(Path(out), "figures"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "there are too few antennas")  # some of the paper's systems do shed links
        for number, (name, base) in enumerate(zip(names, bases, strict=True)):
            experiment = EXPERIMENTS[name]
            rows, looks = _measure(experiment, base, drops or experiment.drops, part_of(progress, number, len(names)))
            write_figure(Path(out), name, _draw(experiment, rows, looks), rows)
    return [Path(out) / f"{name}.png" for name in names]


def _measure(
    experiment: Experiment, base: Config, drops: int, progress: Progress | None
) -> tuple[Rows, dict[str, Any]]:
    axis, rows, looks = experiment.axis, Rows(), dict[str, Any]()
    points = [({axis.name: value}, axis.settings(value, base.system)) for value in axis.values] if axis else [({}, {})]
    runs = [(group, *point) for group in experiment.curves for point in points]
    for number, (group, place, settings) in enumerate(runs):
        config = load_config(base, group.settings, settings)
        built = build_pipelines(config, list(group.policies.values()), None, None)
        pipelines = {f"{group.label}, {label}": built[entry] for label, entry in group.policies.items()}
        looks |= {name: style(group.series, group.variant + n) for n, name in enumerate(pipelines)}
        report = part_of(progress, number, len(runs))
        if experiment.kind == "iterations":
            rows += [row for name, pipeline in pipelines.items() for row in _iterations(name, pipeline, drops, report)]
            continue
        for name, outcome in compare(pipelines, held_out_drops(config, drops), drops, report).items():
            figures = {"series": name} | place | se_metrics(outcome.se)
            values = outcome.se if experiment.kind == "user-cdf" else outcome.se.sum(axis=1)
            levels = zip(_PERCENTILES, np.percentile(values, _PERCENTILES), strict=True)
            rows += [figures] if axis else [figures | {"percentile": level, "se": se} for level, se in levels]
    return rows, looks


def _iterations(name: str, pipeline: Pipeline, drops: int, progress: Progress | None) -> Rows:
    """MM's mean objective at each iteration. A drop that has stopped keeps its last value."""
    histories = []
    with threadpool_limits(1):
        for drop in held_out_drops(pipeline.config, drops):
            histories.append(pipeline.run(drop).history)
            if progress is not None:
                progress(len(histories), drops)
    lengths = [len(history) - 1 for history in histories]
    means = np.mean([np.pad(history, (0, max(lengths) + 1 - len(history)), "edge") for history in histories], axis=0)
    return [
        {"series": name, "iteration": i, "objective": mean, "mean_iterations": np.mean(lengths)}
        for i, mean in enumerate(means)
    ]


def _draw(experiment: Experiment, rows: Rows, looks: dict[str, Any]) -> Figure:
    if experiment.axis is not None:
        return curves(rows, experiment.axis.name, experiment.axis.label, "sum_se", METRICS["sum_se"], looks)
    if experiment.kind == "iterations":
        return curves(rows, "iteration", "Iteration", "objective", "Mean objective (bit/s/Hz)", looks)
    figure, axes = new_figure(_LABELS[experiment.kind], "CDF")
    for name, look in looks.items():
        draw_cdf(axes, np.array([row["se"] for row in rows if row["series"] == name]), name, look)
    return add_legend(figure)
