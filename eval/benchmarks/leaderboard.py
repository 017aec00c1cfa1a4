"""The manual's leaderboard, from the published rows.

    python -m eval.benchmarks.leaderboard TASK ... | open | architectures

With `--measure RUNS`, the tasks' built-in entries are first run on a board in RUNS, and published. With
`--trained RUNS`, so are the runs that train/benchmark.py has left there.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cfml
from cfml.catalogue.methods import PILOT_RULES
from cfml.evaluation.entries import Entries
from cfml.evaluation.episode_entries import usual_entries
from cfml.evaluation.published import published_rows
from cfml.evaluation.report.columns import COLUMNS
from cfml.evaluation.report.leaderboard import task_markdown
from cfml.evaluation.report.open_problems import HEADINGS, ROOM, open_problems
from cfml.evaluation.report.tables import markdown_table
from cfml.evaluation.task_run import OPEN_ENTRIES, TaskRun
from cfml.evaluation.tasks import NAMES, Task, open_task
from eval.tools.publish import publish

NETWORKS = ("sparse", "graph", "transformer", "cnn", "mlp", "direct", "exchange", "local")
POWERS = ("waterfill", "wmmse", "apg", "learned", "fractional", "even", "epa")
DECENTRALISED = ("exchange-reply", "exchange-rule", "local-reply", "local-rule")
FURTHER = {
    "paper": (*POWERS, "mm", "mm-cone", "equal-share", "waterfill-cut", *DECENTRALISED),
    "association": (
        *(f"waterfill+{rule}" for rule in ("search", "learned", "best-count")),
        *(f"{name}+{name}" for name in ("learned", "joint-reply", "exchange-rule", "local-reply", "local-rule")),
        *("waterfill", "even", "epa"),
    ),
    "reports": (
        *(
            f"{policy}{links}"
            for policy in ("robust", "learned", "waterfill")
            for links in ("", "+relative", "+selective", "+learned")
        ),
        *("robust+search", "waterfill+search", "fractional", "epa"),
    ),
    "pilots": (*(f"waterfill+strongest+{rule}" for rule in PILOT_RULES), "learned+strongest+learned"),
}
TRAINED = "trained "
"""It starts the name of an architecture's row, which would else be taken for a shipped model's."""


def built_in(task: Task) -> Entries:
    if task.config.system.beams:
        return OPEN_ENTRIES[task.subject]
    if task.rivals is None:
        return {name: name for name in FURTHER.get(task.subject, POWERS)}
    return {name: name for name in (*usual_entries(task.config), *["learned+learned"] * (task.subject == "handover"))}


def trained(runs: Path, task: Task) -> dict[str, str]:
    found = {}
    for name in NETWORKS:
        links = "" if task.subject != "association" else "+search" if name in NETWORKS[2:5] else "+learned"
        if any((runs / task.name).glob(pattern := f"{name}-*" if task.bound else name)):
            found[TRAINED + name + links] = f"{runs / task.name / pattern}{links}"
    return found


def architectures() -> Iterator[list[str]]:
    """A row of shares for each task, and one of spreads where there are several seeds."""
    for task in sorted(map(open_task, NAMES), key=lambda task: task.bound is None):
        rows = {name.partition("+")[0]: row for name, row in published_rows(task.name)[0].items()}
        found = [rows.get(TRAINED + name) for name in NETWORKS]
        if any(found):
            yield [task.name, *(COLUMNS["share"].cell(row) if row else "" for row in found)]
        if any(row and row["seeds"] > 1 for row in found):
            yield ["its spread", *(COLUMNS["spread"].cell(row) if row else "" for row in found)]


def standing_of(task: Task) -> dict[str, Any]:
    """Without the architectures, which have their own table. All the times are one machine's, so none is marked."""
    rows = {name: row for name, row in published_rows(task.name)[0].items() if not name.startswith(TRAINED)}
    assert len({row.pop("published") for row in rows.values()}) == 1, "measure the task's entries on one machine"
    ranked = dict(sorted(rows.items(), key=lambda row: -row[1]["share"]))
    return TaskRun(task, task.config, None).standing(ranked)


def enter(task: Task, entries: Entries, board: Path) -> None:
    cfml.benchmark(task.name, board, {"logging.wandb": "disabled"}, policies=entries)
    publish(board)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="+")
    parser.add_argument("--measure", type=Path, metavar="RUNS")
    parser.add_argument("--trained", type=Path, metavar="RUNS")
    given = parser.parse_args()
    if given.tasks == ["open"]:
        problems = open_problems({name: standing_of(open_task(name)) for name in ROOM})
        return print(markdown_table(HEADINGS, problems, "---"))
    if given.tasks == ["architectures"]:
        return print(markdown_table(["task", *NETWORKS], list(architectures()), "---:"))
    for task in map(open_task, given.tasks):
        if given.trained:
            enter(task, trained(given.trained, task), given.trained / "trained")
        if given.measure:
            enter(task, built_in(task), given.measure / "board")
        print(task_markdown(task.name, standing_of(task)))


if __name__ == "__main__":
    warnings.simplefilter("ignore", cfml.CfmlWarning)
    main()
