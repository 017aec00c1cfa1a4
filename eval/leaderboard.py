"""The manual's leaderboard: python eval/leaderboard.py RUNS TASK ... | open

RUNS holds the runs of train/benchmark.py, and gets the leaderboard in RUNS/board. The recipe and PPO enter themselves
there. With `open`, it prints the open problems of that leaderboard as it stands.
"""

import sys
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


def entries(runs: Path, task: Task) -> dict[str, str]:
    if task.rivals is not None:
        return {
            name: name for name in (*usual_entries(task.config), *["learned+learned"] * (task.subject == "handover"))
        }
    found = {name: name for name in FURTHER.get(task.subject, POWERS)}
    for name in NETWORKS:
        links = "" if task.subject != "association" else "+search" if name in NETWORKS[2:5] else "+learned"
        if any((runs / task.name).glob(pattern := f"{name}-*" if task.bound else name)):
            found[name + links] = f"{runs / task.name / pattern}{links}"
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore", cfml.CfmlWarning)
    runs, wanted = Path(sys.argv[1]), ["Open problems"]
    if sys.argv[2:] != ["open"]:
        tasks = [open_task(name) for name in sys.argv[2:]]
        wanted = [task.name for task in tasks]
        for task in tasks:
            cfml.benchmark(task.name, runs / "board", {"logging.wandb": "disabled"}, policies=entries(runs, task))
    for section in (runs / "board" / "leaderboard.md").read_text().split("### ")[1:]:
        title, _, body = section.partition("\n")
        if title in wanted:
            print(body.strip() if title == "Open problems" else f"### {section.strip()}\n")
