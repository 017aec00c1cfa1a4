"""The manual's leaderboard: python eval/leaderboard.py RUNS TASK ... [--only built-in|trained] | open

RUNS holds the runs of train/benchmark.py, and gets the leaderboard in RUNS/board. The recipe and PPO enter themselves
there. With `open`, it prints the open problems of that leaderboard as it stands. `--only built-in` needs no runs.
"""

import argparse
import warnings
from pathlib import Path

import cfml
from cfml.catalogue.methods import PILOT_RULES
from cfml.evaluation.contest import usual_entries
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
        *(f"{policy}{links}" for policy in ("robust", "learned", "waterfill") for links in ("", "+relative")),
        *("robust+search", "waterfill+search", "fractional", "epa"),
    ),
    "pilots": (*(f"waterfill+strongest+{rule}" for rule in PILOT_RULES), "learned+strongest+learned"),
}


def entries(runs: Path, task: Task, only: str | None) -> dict[str, str]:
    if task.rivals is not None:
        return {
            name: name for name in (*usual_entries(task.config), *["learned+learned"] * (task.subject == "handover"))
        }
    found = {name: name for name in FURTHER.get(task.subject, POWERS) if only != "trained"}
    for name in NETWORKS if only != "built-in" else ():
        links = "" if task.subject != "association" else "+search" if name in NETWORKS[2:5] else "+learned"
        if any((runs / task.name).glob(pattern := f"{name}-*" if task.bound else name)):
            found[name + links] = f"{runs / task.name / pattern}{links}"
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", type=Path)
    parser.add_argument("tasks", nargs="+")
    parser.add_argument("--only", choices=["built-in", "trained"], help="the trained alone get a board of their own")
    given = parser.parse_args()
    board = given.runs / ("trained" if given.only == "trained" else "board")
    tasks = [] if given.tasks == ["open"] else [open_task(name) for name in given.tasks]
    for task in tasks:
        cfml.benchmark(task.name, board, {"logging.wandb": "disabled"}, policies=entries(given.runs, task, given.only))
    for section in (board / "leaderboard.md").read_text().split("### ")[1:]:
        title, _, body = section.partition("\n")
        if title in ([task.name for task in tasks] or ["Open problems"]):
            print(f"### {section.strip()}\n" if tasks else body.strip())


if __name__ == "__main__":
    warnings.simplefilter("ignore", cfml.CfmlWarning)
    main()
