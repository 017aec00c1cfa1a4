"""The leaderboard's networks: every architecture on each task's training data, on one budget.

    python train/benchmark.py runs/benchmark [TASK ...]

Each sees six million links, which is 40,000 drops of the paper's system, with cfml's default settings. The MLP's first
layer grows with the links, so on the larger systems it is an eighth as wide. The same command resumes.
shift-v1 takes the runs of paper-v1, which must come first. On the open problems each is trained with three seeds.
"""

import shutil
import sys
from pathlib import Path

import cfml
from cfml.evaluation.tasks import NAMES, open_task

ARCHITECTURES = ("sparse", "graph", "transformer", "cnn", "mlp")
GAINS_ONLY = ("direct", "exchange", "local")
ON_THE_PAPERS_SYSTEM = ("paper", "association", "reports", "pilots")
"""That is what the networks which see gains alone are for."""
SEEDS = (0, 1, 2)
LINKS = 6_000_000


def settings(config: cfml.Config, architecture: str) -> dict[str, object]:
    links = config.system.aps * config.system.users
    epochs = round(LINKS / (0.8 * config.generate.drops * links))
    return {
        "train": {
            "architecture": architecture,
            "epochs": epochs,
            "width": 4 if architecture == "mlp" and links > 150 else 32,
        }
    }


if __name__ == "__main__":
    for task in map(open_task, sys.argv[2:] or NAMES):
        folder, config = Path(sys.argv[1]) / task.name, cfml.load_config(f"tasks/{task.name}")
        if config.system.beams:  # train/beams.py has the networks for those
            continue
        if task.name == "shift-v1":  # its training data is paper-v1's
            shutil.copytree(folder.with_name("paper-v1"), folder, dirs_exist_ok=True)
            continue
        data = cfml.generate(folder / "data", config, pilots="search" if task.free_pilots else None)
        for architecture in ARCHITECTURES + (GAINS_ONLY if task.subject in ON_THE_PAPERS_SYSTEM else ()):
            runs = {f"{architecture}-{seed}": seed for seed in SEEDS} if task.bound else {architecture: None}
            for run, seed in runs.items():
                cfml.train(data, folder / run, settings(config, architecture), seed=seed)
