"""The manual's leaderboard, from the published rows: python -m eval.benchmarks.leaderboard TASK ... | open

With `--measure RUNS`, the built-in entries are first run on a board in RUNS, and published. With `--trained RUNS`, it
prints the table of the runs that train/benchmark.py has left there, and publishes those.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

import cfml
from cfml.catalogue.methods import PILOT_RULES
from cfml.evaluation.entries import Entries
from cfml.evaluation.episode_entries import usual_entries
from cfml.evaluation.published import published_rows
from cfml.evaluation.report.leaderboard import task_markdown
from cfml.evaluation.report.open_problems import HEADINGS, ROOM, open_problems
from cfml.evaluation.report.tables import markdown_table
from cfml.evaluation.task_run import OPEN_ENTRIES, TaskRun
from cfml.evaluation.tasks import Task, open_task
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
OF_THE_TRAINED = ("entry", "share", "score", "seeds", "spread", "5th percentile share", "worst share", "parameters")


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
            found[name + links] = f"{runs / task.name / pattern}{links}"
    return found


def shares_alone(section: str) -> str:
    """A task's table with the columns that compare architectures."""
    rows = [line.strip("| ").split(" | ") for line in section.splitlines() if line.startswith("|")]
    kept = [place for place, heading in enumerate(rows[0]) if heading in OF_THE_TRAINED]
    return "\n".join(f"| {' | '.join(row[place] for place in kept)} |" for row in rows)


def standing_of(task: Task) -> dict[str, Any]:
    """Without the architectures, which have tables of their own. All the times are one machine's, so none is marked."""
    rows = {name: row for name, row in published_rows(task.name)[0].items() if name.partition("+")[0] not in NETWORKS}
    assert len({row.pop("published") for row in rows.values()}) == 1, "measure the task's entries on one machine"
    ranked = dict(sorted(rows.items(), key=lambda row: -row[1]["share"]))
    return TaskRun(task, task.config, None).standing(ranked)


def entered(task: Task, entries: Entries, board: Path) -> dict[str, Any]:
    standing = cfml.benchmark(task.name, board, {"logging.wandb": "disabled"}, policies=entries)[task.name]
    publish(board)
    return dict(standing)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="+")
    parser.add_argument("--measure", type=Path, metavar="RUNS")
    parser.add_argument("--trained", type=Path, metavar="RUNS")
    given = parser.parse_args()
    if given.tasks == ["open"]:
        problems = open_problems({name: standing_of(open_task(name)) for name in ROOM})
        return print(markdown_table(HEADINGS, problems, "---"))
    for task in map(open_task, given.tasks):
        if given.trained:
            standing = entered(task, trained(given.trained, task), given.trained / "trained")
            print(f"### On {task.name}\n\n{shares_alone(task_markdown(task.name, standing))}\n")
            continue
        if given.measure:
            entered(task, built_in(task), given.measure / "board")
        print(task_markdown(task.name, standing_of(task)))


if __name__ == "__main__":
    warnings.simplefilter("ignore", cfml.CfmlWarning)
    main()
