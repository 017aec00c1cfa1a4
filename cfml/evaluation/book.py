"""Drawing the book's figures. Each keeps its SEs drop by drop, so a stopped or a longer run goes on from there."""

import json
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from cfml.config import Config, Settings, load_config
from cfml.evaluation.book_figures import FIGURES, Curve
from cfml.evaluation.held_out import held_out_drops
from cfml.evaluation.report.curves import Plot, Rows, write_plot
from cfml.evaluation.report.provenance import Run, write_provenance
from cfml.evaluation.report.tables import markdown_table
from cfml.pipeline.parts import POWERS
from cfml.pipeline.pipeline import Pipeline, Problem
from cfml.pipeline.sources import Drops
from cfml.pipeline.stages import OwnFunction
from cfml.pipeline.workers import Workers
from cfml.statistics.choose import policy_statistics
from cfml.support.arrays import Floats
from cfml.support.files import source_digest, together, write_arrays
from cfml.support.progress import Activity, Progress
from cfml.system.drop import Drop

DROPS = 20
_QUICK = {"statistics.draws": 250, "audit.draws": 0}
"""As in the book, the powers are measured on the draws that they were chosen for."""
_FOR_A_WORKER = 2
"""Drops between two checkpoints."""


def book_settings(name: str, given: Settings) -> Config:
    """The user's settings are laid over the figure's, and each curve's over those."""
    config = load_config("book", _QUICK, FIGURES[name].settings, given)
    for curve in FIGURES[name].curves:
        load_config(config, curve.radio, curve.aim)
    return config


def draw_book_figure(
    folder: Path, name: str, config: Config, count: int, pool: Workers, progress: Progress | None, call: str
) -> None:
    about, se = FIGURES[name], _measured(folder / f".{name}.npz", name, config, count, pool, progress)
    rows, lines = Rows(), []
    for number, curve in enumerate(about.curves):
        levels = np.percentile(se[:, number], range(101))
        figures = {"series": curve.label, "median": levels[50], "user_se_p5": levels[5]}
        rows += [figures | {"percentile": level, "se": each} for level, each in enumerate(levels)]
        lines.append([curve.label, f"{levels[50]:.2f}", f"{levels[5]:.2f}"])
    title = f"Figure {name.removeprefix('book-')}: {about.title}"
    used = [{"settings": dict(curve.radio), "policy": curve.aim.get("policy", config.policy)} for curve in about.curves]
    with together(folder) as staging:
        write_plot(staging, name, Plot("cdf", rows, "User SE (bit/s/Hz)", title=title))
        write_provenance(folder, staging, Run.of(call, config, name, used, drops=count))
        table = markdown_table(["curve", "median", "5th percentile"], lines, "---:")
        (staging / f"{name}.md").write_text(table, encoding="utf-8")


def _measured(path: Path, name: str, config: Config, count: int, pool: Workers, progress: Progress | None) -> Floats:
    """Drops × curves × users."""
    recipe = json.dumps({"config": config.model_dump(mode="json"), "code": source_digest()})
    found, drops, step = _stored(path, recipe), held_out_drops(config, count), _FOR_A_WORKER * pool.count
    with Activity(f"reproducing {name}", count, progress, unit="drops") as activity:
        activity.advance(min(len(found), count))
        for start in range(len(found), count, step):
            found += pool.each(partial(_of_drops, name), drops[start : start + step], activity)
            write_arrays(path, {"recipe": recipe, "se": np.array(found)})
    return np.array(found[:count])


def _stored(path: Path, recipe: str) -> list[Floats]:
    """What the same code has found with the same settings."""
    try:
        with np.load(path) as stored:
            return list(stored["se"]) if stored["recipe"] == recipe else []
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return []


def _of_drops(name: str, drops: Drops) -> Iterator[Floats]:
    for drop in drops:
        problems: dict[str, Problem] = {}
        yield np.array([_users_se(curve, drops.config, drop, problems) for curve in FIGURES[name].curves])


def _users_se(curve: Curve, base: Config, drop: Drop, problems: dict[str, Problem]) -> Floats:
    config, key = load_config(base, curve.radio, curve.aim), str(curve.radio)
    pipeline, system = replace(Pipeline.named(config), changes=curve.radio), config.system
    if key not in problems:
        needs_no_statistics = system.se_bound != "hardening" and system.cluster_count == 1 and config.policy == "epa"
        quick = {"statistics.draws": 2} if needs_no_statistics and system.direction.one_power_each else {}
        problems[key] = replace(pipeline, config=load_config(base, curve.radio, quick)).prepare(drop)
    problem = problems[key]
    if curve.power_mw is not None:
        network, serves = problem.actual.network, problem.actual.serves
        user_mw = curve.power_mw(network, serves, config)
        stage = OwnFunction(POWERS, lambda *_: {"power_mw": serves * user_mw / serves.sum(axis=0)})
        pipeline = replace(pipeline, stages=pipeline.stages._replace(powers=stage))
        if system.direction.one_power_each:
            network = replace(network, assumed_shares=user_mw / system.user_power_mw)
            problem = Problem(policy_statistics(network, serves, config), 0.0, 0.0)
    return pipeline.allocate(problem, pipeline.measure(problem)).se
