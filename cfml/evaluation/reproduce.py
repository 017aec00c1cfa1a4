"""Running the paper's experiments, and the book's."""

import json
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cfml.api.resolving import Job
from cfml.config import Config, ConfigSource, load_config, read_settings
from cfml.config.loading import NAMED
from cfml.evaluation import book
from cfml.evaluation.book_figures import FIGURES, figures_called
from cfml.evaluation.comparison import compare
from cfml.evaluation.entries import build_pipelines
from cfml.evaluation.experiments import EXPERIMENTS, Experiment
from cfml.evaluation.held_out import held_out_drops
from cfml.evaluation.metrics import se_metrics
from cfml.evaluation.report.curves import Plot, Rows, write_plot
from cfml.evaluation.report.provenance import Run, call_of, write_provenance
from cfml.evaluation.sweep import METRICS
from cfml.pipeline.pipeline import Pipeline
from cfml.pipeline.sources import Drops
from cfml.pipeline.workers import Workers
from cfml.support.errors import InputError, suggest
from cfml.support.files import claim_folder, source_digest, together, write_json
from cfml.support.progress import LOGGER, Activity, Progress, part_of

_PERCENTILES = np.arange(101)


def reproduce(
    out: str | Path,
    experiments: Sequence[str] = (),
    config: ConfigSource = None,
    *,
    drops: int | None = None,
    workers: int = 1,
    progress: Progress | None = None,
) -> list[Path]:
    """Redraw the paper's figures as NAME.png, .pdf and .csv, and return the pictures' paths. Finished ones are kept.

    The book's figures come with NAME.md too, a table of each curve's median and 5th percentile.

    Args:
        out: Their folder.
        experiments: Their names; by default all the paper's. `book` stands for all the book's, and `book-5.4` for one.
        config: Changes to their settings.
        drops: For each curve or point; by default as in docs/paper.md, and 20 for the book's.
        workers: Local processes.
        progress: Called with the work done and its total.

    Examples:
        >>> [path.name for path in cfml.reproduce("figures", ["sum-se"], drops=2)]
        ['sum-se.png']
    """
    call = call_of(reproduce, locals())
    names = _names([experiments] if isinstance(experiments, str) else experiments or list(EXPERIMENTS))
    if drops is not None and drops < 1:
        raise InputError("drops must be at least 1")
    given = read_settings(config)
    bases = [
        book.book_settings(name, given) if name in FIGURES else load_config(NAMED / "paper" / f"{name}.yaml", given)
        for name in names
    ]
    with Workers(workers) as pool, claim_folder(Path(out), "figures"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "there are too few antennas")  # some of the paper's systems do shed links
        for number, (name, base) in enumerate(zip(names, bases, strict=True)):
            draw, usual = (book.draw_book_figure, book.DROPS) if name in FIGURES else (_run, EXPERIMENTS[name].drops)
            draw(Path(out), name, base, drops or usual, pool, part_of(progress, number, len(names)), call)
    return [Path(out) / f"{name}.png" for name in names]


def _names(asked: Sequence[str]) -> list[str]:
    for name in asked:
        if name not in EXPERIMENTS and not figures_called(name):
            raise InputError(f"there is no experiment {name}; {suggest(name, [*EXPERIMENTS, 'book', *FIGURES])}")
    return [each for name in asked for each in figures_called(name) or [name]]


def _run(
    folder: Path, name: str, base: Config, drops: int, pool: Workers, progress: Progress | None, call: str
) -> None:
    recipe = {"config": base.model_dump(mode="json"), "drops": drops, "code": source_digest()}
    if _is_finished(folder, name, recipe):
        return LOGGER.info("%s is finished, and is kept", name)
    rows, looks = _measure(name, base, drops, pool, progress)
    with together(folder) as staging:
        write_plot(staging, name, _plot(experiment := EXPERIMENTS[name], rows)._replace(looks=looks))
        used = [
            {"settings": dict(group.settings), "policy": each}
            for group in experiment.curves
            for each in group.policies.values()
        ]
        write_provenance(
            folder,
            staging,
            Run.of(call, base, name, used, drops=drops, varied=experiment.axis and experiment.axis.name),
        )
        write_json(staging / f".{name}.json", recipe)


def _is_finished(folder: Path, name: str, recipe: dict[str, Any]) -> bool:
    """Whether the same code has drawn it from the same settings."""
    try:
        stored = json.loads((folder / f".{name}.json").read_bytes())
    except (OSError, ValueError):
        return False
    return stored == recipe and all((folder / f"{name}.{kind}").exists() for kind in ("png", "pdf", "csv"))


def _measure(
    name: str, base: Config, drops: int, pool: Workers, progress: Progress | None
) -> tuple[Rows, dict[str, Any]]:
    experiment = EXPERIMENTS[name]
    axis, rows, looks = experiment.axis, Rows(), dict[str, Any]()
    points = [({axis.name: value}, axis.settings(value, base.system)) for value in axis.values] if axis else [({}, {})]
    runs = [(group, *point) for group in experiment.curves for point in points]
    with Activity(f"reproducing {name}", len(runs), unit="systems") as activity:
        for number, (group, place, settings) in enumerate(runs):
            activity.advance()
            config = load_config(base, group.settings, settings)
            built = build_pipelines(list(group.policies.values()), Job(config))
            pipelines = {f"{group.label}, {label}": built[entry] for label, entry in group.policies.items()}
            looks |= {series: (group.series, group.variant + n) for n, series in enumerate(pipelines)}
            work = held_out_drops(config, drops), pool, part_of(progress, number, len(runs))
            if experiment.kind == "iterations":
                rows += [row for series, (only,) in pipelines.items() for row in _iterations(series, only, *work)]
                continue
            for series, outcome in compare(pipelines, *work).items():
                figures = {"series": series} | place | se_metrics(outcome.se)
                values = outcome.se if experiment.kind == "user-cdf" else outcome.se.sum(axis=1)
                levels = zip(_PERCENTILES, np.percentile(values, _PERCENTILES), strict=True)
                rows += [figures] if axis else [figures | {"percentile": level, "se": se} for level, se in levels]
    return rows, looks


def _iterations(name: str, pipeline: Pipeline, drops: Drops, pool: Workers, progress: Progress | None) -> Rows:
    """MM's mean objective at each iteration. A drop that has stopped keeps its last value."""
    with Activity("allocating", len(drops), progress, unit="drops") as activity:
        histories = [result.history for result in pool.each(pipeline.run_all, drops, activity)]
    lengths = [len(history) - 1 for history in histories]
    means = np.mean([np.pad(history, (0, max(lengths) + 1 - len(history)), "edge") for history in histories], axis=0)
    return [
        {"series": name, "iteration": i, "objective": mean, "mean_iterations": np.mean(lengths)}
        for i, mean in enumerate(means)
    ]


def _plot(experiment: Experiment, rows: Rows) -> Plot:
    if experiment.axis is not None:
        return Plot("curves", rows, experiment.axis.label, METRICS["sum_se"], experiment.axis.name, "sum_se")
    if experiment.kind == "iterations":
        return Plot("curves", rows, "Iteration", "Mean objective (bit/s/Hz)", "iteration", "objective")
    whose = "User" if experiment.kind == "user-cdf" else "Sum"
    return Plot("panels" if experiment.kind == "sum-panels" else "cdf", rows, f"{whose} SE (bit/s/Hz)")
