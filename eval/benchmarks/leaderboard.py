"""The manual's leaderboard: python -m eval.benchmarks.leaderboard RUNS TASK ... [--trained] | open

The built-in entries go on a leaderboard in RUNS/board. With `open`, it prints that board's open problems as they stand.
With `--trained`, the runs that train/benchmark.py has left in RUNS go on one in RUNS/trained.
"""

import argparse
import warnings
from pathlib import Path

import cfml
from cfml.catalogue.methods import PILOT_RULES
from cfml.evaluation.entries import Entries
from cfml.evaluation.episode_entries import usual_entries
from cfml.evaluation.task_run import OPEN_ENTRIES
from cfml.evaluation.tasks import Task, open_task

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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", type=Path)
    parser.add_argument("tasks", nargs="+")
    parser.add_argument("--trained", action="store_true")
    given = parser.parse_args()
    board = given.runs / ("trained" if given.trained else "board")
    tasks = [] if given.tasks == ["open"] else [open_task(name) for name in given.tasks]
    for task in tasks:
        if entries := trained(given.runs, task) if given.trained else built_in(task):
            cfml.benchmark(task.name, board, {"logging.wandb": "disabled"}, policies=entries)
    sections = dict(each.split("\n", 1) for each in (board / "leaderboard.md").read_text().split("### ")[1:])
    for task in tasks:
        body = sections[task.name].strip()
        print(f"### On {task.name}\n\n{shares_alone(body)}\n" if given.trained else f"### {task.name}\n\n{body}\n")
    if not tasks:
        print(sections["Open problems"].strip())


if __name__ == "__main__":
    warnings.simplefilter("ignore", cfml.CfmlWarning)
    main()
