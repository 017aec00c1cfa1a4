"""Running entries on the frozen tasks."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypedDict

from cfml.api.controller import ModelSource
from cfml.api.resolving import Job
from cfml.config import ConfigSource, load_config, read_settings
from cfml.evaluation.board import Board, beside_published
from cfml.evaluation.entries import Entries
from cfml.evaluation.metrics import Metrics
from cfml.evaluation.report.leaderboard import Sections, write_leaderboard
from cfml.evaluation.report.provenance import call_of, write_provenance
from cfml.evaluation.task_run import TaskRun
from cfml.evaluation.tasks import EPISODIC, NAMES, export_task, open_task
from cfml.pipeline.workers import Workers
from cfml.support.errors import InputError
from cfml.support.files import claim_folder, together
from cfml.support.plugins import NetworkSource
from cfml.support.progress import Activity, Progress, part_of
from cfml.support.version import __version__
from cfml.training import tracking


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
    policies: Entries | None = None,
    model: ModelSource | None = None,
    network: NetworkSource | None = None,
    drops: int | None = None,
    export: str | Path | None = None,
    published: bool = False,
    workers: int = 1,
    progress: Progress | None = None,
) -> dict[str, Standing]:
    """Score controllers on frozen tasks against stored optima, write a leaderboard, and log it to W&B.

    Arguments that are not listed here are as for `evaluate`.

    Args:
        tasks: Their names, perhaps with a version, as "book-v1"; by default the newest of each. With `policies` or
            `export`, the tasks that have episodes run only if they are named.
        out: The leaderboard's folder. Its earlier entries stay, unless new ones have their names. With no folder, only
            `export` is written.
        config: Settings under `power.` and `logging.`, and an agent's `episode.action`, `episode.power_memory` and
            `episode.slot_steps`; a task fixes the rest.
        policies: As for `evaluate`, or for `play` on a task that has episodes; `{task}` in a path stands for each
            task's name. By default, the quick built-in ones. An entry that cannot serve a task is listed under its
            `unsuited`.
        drops: Use only each task's first drops, or episodes. The result is then not `complete`, and gets a table of
            its own.
        export: A new .mat or .npz file for the test drops of one task, or with `{task}` in its name, of each.
        published: Set the published rows beside the entries, paired by drop. With no `policies`, nothing is run.

    Returns:
        Each of these tasks' standing, best first, as in leaderboard.json.

    Examples:
        >>> standings = cfml.benchmark("paper", "board", {"logging.wandb": "disabled"}, policies="epa,apg", drops=3)
        >>> list(standings["paper-v1"]["policies"])
        ['apg', 'epa']
    """
    call = call_of(benchmark, locals())
    everything = (*NAMES, *EPISODIC) if policies is None and export is None else NAMES
    named = [tasks] if isinstance(tasks, str) else list(tasks or everything)
    chosen, given = list({task.name: task for task in map(open_task, named)}.values()), read_settings(config)
    configs = [task.with_settings(given) for task in chosen]
    if (drops is not None and drops < 1) or (out is None and export is None):
        raise InputError("a benchmark needs --out DIR or --export FILE, and at least one drop")
    if export is not None and len(chosen) > 1 and "{task}" not in str(export):
        raise InputError("--export takes one task; name it, or put {task} in the file's name")
    for task in chosen if export is not None else ():
        export_task(task, Path(str(export).replace("{task}", task.name)), drops)
    if out is None:
        return {}
    runs = [TaskRun(task, settings, drops) for task, settings in zip(chosen, configs, strict=True)]
    has_entries = policies is not None or not published
    for each in runs if has_entries else ():
        each.enter(
            policies,
            Job(each.config, model=model, network=network),
            may_lack_files=not tasks and each.task.bound is not None,
        )
    if has_entries and not any(each.entrants for each in runs):
        raise InputError(f"no entry can serve these tasks: {next(iter(runs[0].unsuited.values()))}")
    folder = Path(out).absolute()
    planned = tracking.plan(load_config(given), given, folder)
    with claim_folder(folder, "benchmark"):
        board, sections, standings = Board(folder), Sections(), dict[str, Any]()
        with Workers(workers) as pool:
            for number, each in enumerate(runs):
                with Activity(f"running {each.task.name}"):
                    standing, shares, user_se = each.run(pool, part_of(progress, number, len(runs)))
                name = each.task.name
                table = beside_published(name, standing, shares) if published else (standing, shares)
                standings[name] = board.add(name, *table)
                with together(folder) as staging:  # so that a stop or an error costs only the task in hand
                    tables = write_leaderboard(staging, board.standings, sections)
                    board.write_shares(staging)
                    board.write_users(staging, name, standing["drops"], user_se)
                    write_provenance(folder, staging, each.provenance(call, standings[name]["policies"]), adds_up=True)
        with tracking.wandb_run(planned, folder, {"tasks": list(standings), "cfml_version": __version__}) as run:
            if run is not None:
                _log(run, standings, tables)
    return standings


def _log(run: Any, standings: Mapping[str, Standing], table: tuple[Any, Any]) -> None:
    import wandb

    shares = {
        f"benchmark/{task}/{name}": row["share"]
        for task, standing in standings.items()
        for name, row in standing["policies"].items()
    }
    run.log({"benchmark/leaderboard": wandb.Table(*table), **shares})
