"""Rebuild a shipped network for beams, on one core. Run it again to resume after an interruption.

python train/beams.py runs/beams shipped-beams --install

Half of the batches are from the task's system, and the others from systems of other sizes, SNRs, pilots and links.
"""

import argparse
import csv
import shutil
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

import cfml
from cfml import nn
from cfml.catalogue import shipped
from cfml.training.optimiser import Soap


class Recipe(NamedTuple):
    task: str
    kind: type[nn.Network]
    depth: int
    steps: int
    rate: float
    links: int
    """In a batch."""
    draws: int


RECIPES = {
    "shipped-beams": Recipe("tasks/beams-v1", nn.CentralBeams, 3, 8000, 3e-3, 7680, 1),
    "shipped-local-beams": Recipe("tasks/local-beams-v1", nn.LocalBeams, 2, 16000, 5e-3, 3840, 4),
}
OTHER_SYSTEMS, CHECKPOINTS, WARM_UP, LONGEST_GRADIENT = 200, 20, 100, 0.1


def other_system(task: str, rng: np.random.Generator) -> cfml.Config:
    aps, users = (int(np.exp(rng.uniform(np.log(2), np.log(41)))) for _ in range(2))
    system = {"aps": aps, "users": users, "ap_antennas": int(rng.choice([1, 2, 2, 4, 4, 8]))}
    system |= {"area_m": 145 * aps**0.5 * np.exp(rng.uniform(-0.7, 0.7)), "noise_dbm": rng.uniform(-100, -88)}
    if rng.random() < 0.3:
        system["pilots"] = int(rng.integers(-(-users // 4), users + 1))
    if rng.random() < 0.25 and users <= 20:
        plain = cfml.load_config(task, {"system": system}).system
        places = rng.integers(-(-users // 3), users + 1) + 0.5
        system["fronthaul_gbps"] = places * (plain.data_gbps_per_user + plain.weights_gbps_per_user)
    return cfml.load_config(task, {"system": system})


def train(recipe: Recipe, folder: Path) -> None:
    rng, config = np.random.default_rng(0), cfml.load_config(recipe.task)
    systems = [other_system(recipe.task, rng) for _ in range(OTHER_SYSTEMS)]
    sources = [(nn.RandomDrops(each), nn.Simulator(each)) for each in (config, *systems)]
    held_out = nn.RandomDrops(config, split="validation").batch(range(40))
    validation = sources[0][1].draw(held_out, 25, torch.Generator().manual_seed(0))
    torch.manual_seed(0)
    network = recipe.kind(config, depth=recipe.depth)
    optimiser, curve, checkpoint = Soap(network.parameters(), recipe.rate, 0.01), [], folder / "resume.pt"
    if checkpoint.exists():
        weights, state, curve = torch.load(checkpoint)
        network.load_state_dict(weights)
        optimiser.load_state_dict(state)
    for step in range(curve[-1][0] if curve else 0, recipe.steps):
        torch.manual_seed(step)
        stream, simulator = sources[step % 2 * (1 + step // 2 % OTHER_SYSTEMS)]
        size = min(max(recipe.links // (stream.config.system.aps * stream.config.system.users), 4), 32)
        drops = simulator.draw(stream.batch(range(32 * step, 32 * step + size)), recipe.draws)
        optimiser.zero_grad()
        nn.utility_loss(simulator.transmit(drops, network.choose_beams(drops))).backward()
        for group in optimiser.param_groups:
            group["lr"] = recipe.rate * min((step + 1) / WARM_UP, 1 - step / recipe.steps)
        if torch.nn.utils.clip_grad_norm_(network.parameters(), LONGEST_GRADIENT).isfinite():
            optimiser.step()
        if (step + 1) % (recipe.steps // CHECKPOINTS) == 0:
            with torch.no_grad():
                sum_se = sources[0][1].transmit(validation, network.choose_beams(validation)).utility.mean().item()
            curve.append((step + 1, round(sum_se, 3)))
            print(*curve[-1], flush=True)
            torch.save((network.state_dict(), optimiser.state_dict(), curve), checkpoint)
    model = cfml.load_model(cfml.save_model(network, folder))
    for each in systems:
        model.card.learn_from(each)
    cfml.save_model(model, folder)
    with (folder / "metrics.csv").open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([("step", "val/sum_se"), *curve])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("name", choices=RECIPES)
    parser.add_argument("--install", action="store_true", help="replace the model in the package")
    given = parser.parse_args()
    warnings.simplefilter("ignore", cfml.CfmlWarning)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    (folder := given.out / given.name).mkdir(parents=True, exist_ok=True)
    train(RECIPES[given.name], folder)
    if given.install:
        shutil.copy(folder / shipped.MODEL_FILE, shipped.FOLDER / f"{given.name}.safetensors")
        shutil.copy(folder / "metrics.csv", shipped.FOLDER / f"{given.name}.csv")


if __name__ == "__main__":
    main()
