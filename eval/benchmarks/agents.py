"""Agents against the best rules, with three seeds: python -m eval.benchmarks.agents RUNS [--only AGENT TASK SEED]

Each run is kept in RUNS/agents, so the same command resumes. `--only` trains one, and prints nothing. The agents'
rows are published.
"""

import argparse
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO

import cfml
from cfml import envs
from cfml.evaluation.report.tables import markdown_table
from eval.tools.publish import publish
from train import reinforce

STEPS = {"sleep-v1": 800_000, "handover-v1": 1_200_000}
"""Of all the slots together, as many as fit in ten minutes."""
SEEDS = (0, 1, 2)


def stock(task: str, folder: Path, seed: int) -> Any:
    env = envs.shared_env(f"tasks/{task}")
    if not (folder / "model.zip").exists():
        folder.mkdir(parents=True, exist_ok=True)
        PPO("MlpPolicy", env, seed=seed).learn(STEPS[task]).save(folder / "model.zip")
    return env.agent(PPO.load(folder / "model.zip"))


AGENTS = {"PPO": stock, "recipe": reinforce.train}


def trained(runs: Path, agent: str, task: str, seed: int) -> tuple[Any, float]:
    """The entry, and the processor's minutes that its training took."""
    folder, started = runs / "agents" / f"{agent}-{task}-{seed}", time.process_time()
    entry, minutes = AGENTS[agent](task, folder, seed), folder / "minutes"
    if not minutes.exists():
        minutes.write_text(str((time.process_time() - started) / 60))
    return entry, float(minutes.read_text())


def rows_of(runs: Path, task: str) -> list[list[str]]:
    found = {agent: [trained(runs, agent, task, seed) for seed in SEEDS] for agent in AGENTS}
    entries: dict[str, Any] = {agent: [entry for entry, _ in seeds] for agent, seeds in found.items()}
    rule = reinforce.RECIPES[task].rule
    entries[rule] = rule
    rows = cfml.benchmark(task, runs / "agents/board", {"logging.wandb": "disabled"}, policies=entries)[task]
    publish(runs / "agents/board", AGENTS)
    return [
        [
            task,
            name,
            f"{100 * row['difference']:+.2f} ± {100 * row['difference_ci95']:.2f}"
            if row["difference"]
            else "the leader",
            f"{np.mean([minutes for _, minutes in found[name]]):.1f}" if name in found else "–",
        ]
        for name, row in rows["policies"].items()
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", type=Path)
    parser.add_argument("--only", nargs=3, metavar=("AGENT", "TASK", "SEED"))
    given = parser.parse_args()
    torch.set_num_threads(1)
    if given.only:
        trained(given.runs, *given.only[:2], int(given.only[2]))
        sys.exit()
    headings = ["task", "entry", "against the leader (points)", "training (minutes)"]
    print(markdown_table(headings, [row for task in STEPS for row in rows_of(given.runs, task)], "---:"))
