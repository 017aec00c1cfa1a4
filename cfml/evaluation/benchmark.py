"""Running entries on the frozen tasks."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict

from cfml.api.controllers import ModelSource
from cfml.catalogue.methods import PILOT_RULES
from cfml.config import Config, ConfigSource, load_config, read_settings
from cfml.evaluation.board import Board
from cfml.evaluation.comparison import compare
from cfml.evaluation.entries import Entries, build_pipelines, for_task
from cfml.evaluation.leaderboard import write_leaderboard
from cfml.evaluation.metrics import Metrics, metrics_by_name, shares_by_seed
from cfml.evaluation.tasks import NAMES, Task, export_task, open_task
from cfml.pipeline.handed_in import Span
from cfml.pipeline.pipeline import Pipeline
from cfml.pipeline.workers import Workers
from cfml.support.errors import InputError, warn
from cfml.support.files import claim_folder, plain, together
from cfml.support.progress import Progress, Stage, part_of
from cfml.support.version import __version__
from cfml.training import tracking

if TYPE_CHECKING:
    from cfml.nn.building import NetworkSource

_POLICIES = "waterfill,wmmse,apg,learned,equal-share,even,fractional,epa"
_LINKS = "waterfill+search,waterfill+best-count,waterfill+dcc,waterfill+learned,learned+learned,waterfill,epa"
_OPEN = {
    "reports": "robust,learned,waterfill,fractional,epa",
    "pilots": ",".join(f"waterfill+strongest+{rule}" for rule in PILOT_RULES) + ",learned+strongest+learned",
}


class Standing(TypedDict):
    description: str
    bound: str | None
    finding: str
    drops: int
    complete: bool
    policies: dict[str, Metrics]
    unsuited: dict[str, str]


def benchmark(
    tasks: str | Sequence[str] = (),
    out: str | Path | None = None,
    config: ConfigSource = None,
    *,
    policies: "Entries | None" = None,
    model: ModelSource | None = None,
    network: "NetworkSource | None" = None,
    drops: int | None = None,
    export: str | Path | None = None,
    workers: int = 1,
    progress: Progress | None = None,
) -> dict[str, Standing]:
    """Score controllers on frozen tasks against stored optima, write a leaderboard, and log it to W&B.

    Arguments that are not listed here are as for `evaluate`.

    Args:
        tasks: Their names, perhaps with a version, as "book-v1"; by default the newest of each.
        out: The leaderboard's folder. Its earlier entries stay, unless new ones have their names. With no folder, only
            `export` is written.
        config: Settings under `power.` and `logging.`; a task fixes the rest.
        policies: As for `evaluate`; `{task}` in a path stands for each task's name. By default, the quick built-in
            ones. An entry that cannot serve a task is listed under its `unsuited`.
        drops: Use only each task's first drops. The result is then not `complete`.
        export: A new .mat or .npz file for the test drops of one task, or with `{task}` in its name, of each.

    Returns:
        Each of these tasks' standing, best first, as in leaderboard.json.

    Examples:
        >>> standings = cfml.benchmark("paper", "board", {"logging.wandb": "disabled"}, policies="epa,apg", drops=3)
        >>> list(standings["paper-v1"]["policies"])
        ['apg', 'epa']
    """
    named = [tasks] if isinstance(tasks, str) else list(tasks or NAMES)
    chosen, given = list({task.name: task for task in map(open_task, named)}.values()), read_settings(config)
    for key in (key for key in given if not key.startswith(("power.", "logging."))):
        raise InputError(f"a task fixes {key}; use cfml evaluate to compare on a system of your own")
    if (drops is not None and drops < 1) or (out is None and export is None):
        raise InputError("a benchmark needs --out DIR or --export FILE, and at least one drop")
    if export is not None and len(chosen) > 1 and "{task}" not in str(export):
        raise InputError("--export takes one task; name it, or put {task} in the file's name")
    for task in chosen if export is not None else ():
        export_task(task, Path(str(export).replace("{task}", task.name)), drops)
    if out is None:
        return {}

    trials = [(task, task.drops(drops), dict[str, str]()) for task in chosen]
    entrants = [
        _entrants(task, load_config(task.config, given), cases.indices, policies, model, network, unsuited)
        for task, cases, unsuited in trials
    ]
    if not any(entrants):
        raise InputError(f"no entry can serve these tasks: {next(iter(trials[0][2].values()))}")
    folder = Path(out).absolute()
    planned = tracking.plan(load_config(given), given, folder)
    with claim_folder(folder, "benchmark"):
        board = Board(folder)
        with Workers(workers) as pool:
            for number, ((task, cases, unsuited), pipelines) in enumerate(zip(trials, entrants, strict=True)):
                with Stage(task.name):
                    report = part_of(progress, number, len(trials))
                    outcomes = compare(pipelines, cases, pool, report) if pipelines else {}
                optimum = task.optimum[: len(cases)]
                standing = Standing(
                    description=task.description,
                    bound=task.bound,
                    finding="",
                    drops=len(cases),
                    complete=len(cases) == len(task.optimum),
                    policies=plain(metrics_by_name(outcomes, optimum, pipelines)),
                    unsuited=unsuited,
                )
                board.add(task.name, standing, shares_by_seed(outcomes, optimum))
        with together(folder) as staging:
            tables = write_leaderboard(staging, board.standings)
            board.write_shares(staging)
        standings = {task.name: board.standings[task.name] for task in chosen}
        with tracking.wandb_run(planned, folder, {"tasks": list(standings), "cfml_version": __version__}) as run:
            if run is not None:
                _log(run, standings, tables)
    return standings


def _entrants(
    task: Task,
    config: Config,
    indices: Sequence[int],
    policies: "Entries | None",
    model: ModelSource | None,
    network: "NetworkSource | None",
    unsuited: dict[str, str],
) -> dict[str, list[Pipeline]]:
    usual = _OPEN.get(task.subject, _LINKS if task.free_links else _POLICIES)
    entries = usual if policies is None else for_task(policies, task.name)
    span, rule = Span(indices, None, len(task.optimum)), None if task.free_links else config.association
    pipelines = build_pipelines(
        config,
        entries,
        span,
        rule,
        model,
        network,
        fixed=not task.free_links,
        fixed_pilots=not task.free_pilots,
        about_links=task.free_links,
        about_pilots=task.free_pilots,
        unsuited=unsuited,
    )
    for name, reason in unsuited.items() if policies is not None else ():
        warn(f"{name} is left out of {task.name}: {reason}")
    return pipelines


def _log(run: Any, standings: Mapping[str, Standing], table: tuple[Any, Any]) -> None:
    import wandb

    shares = {
        f"benchmark/{task}/{name}": row["share"]
        for task, standing in standings.items()
        for name, row in standing["policies"].items()
    }
    run.log({"benchmark/leaderboard": wandb.Table(*table), **shares})
