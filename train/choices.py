"""Teach the shipped models their links and pilots from the objective alone, after train/shipped.py has made them.

python train/choices.py runs/choices --install [NAME ...]

Each run takes a few minutes of one core. Run it again to resume after an interruption. The powers stay as they are.
"""

import argparse
import warnings
from pathlib import Path
from typing import NamedTuple

from mixture import family
from shipped import TRAINING, make_dataset

import cfml
from cfml.catalogue import shipped


class Run(NamedTuple):
    family: str
    part: str
    start: str
    """The model whose network for that part it starts from."""
    epochs: int
    rate: float
    batch: int = 8


RUNS = {
    "shipped-max-min": Run("links-max-min", "association", "shipped", 2, 2e-3),
    "shipped-robust-max-min": Run("rough-links-max-min", "association", "shipped-max-min", 1, 1.5e-3),
    "shipped-fair": Run("links-fair", "association", "shipped", 1, 2e-3),
    "shipped-robust-fair": Run("rough-links-fair", "association", "shipped-fair", 1, 1e-3),
    "shipped": Run("links-sum", "association", "shipped", 1, 5e-4),
    "shipped-robust": Run("rough-links-sum", "association", "shipped", 1, 1e-3),
    "shipped-pilots": Run("wide-pilots", "pilots", "shipped-pilots", 3, 2e-3, 32),
}


def with_network_of(name: str, other: cfml.Model, part: str) -> cfml.Model:
    """A shipped model with another's network for this part, and the kinds of system that that network has seen."""
    model = cfml.load_model(shipped.FOLDER / f"{name}.safetensors")
    model.networks[part] = other.networks[part]
    model.card.parts += [part] * (part not in model.card.parts)
    model.card.link_traits, model.card.link_depth = other.card.link_traits, other.card.link_depth or other.card.depth
    return model


def train(out: Path, name: str, install: bool) -> None:
    run, folders = RUNS[name], []
    for number, plan in enumerate(family(run.family)):
        folders.append(out / "data" / f"{run.family}-{number:03d}")
        make_dataset(folders[-1], plan)
    if not (start := out / f"{name}-start.safetensors").exists():
        earlier = out / run.start if run.start != name and (out / run.start).is_dir() else run.start
        with_network_of(name, cfml.load_model(earlier), run.part).save(start)
    own = {"parts": run.part, "epochs": run.epochs, "learning_rate": run.rate, "batch_size": run.batch}
    taught = cfml.train(folders, out / name, {"train": TRAINING | own, "logging.wandb": "disabled"}, model=start)
    if install:
        model = taught if run.part == "pilots" else with_network_of(name, taught, run.part)
        model.save(shipped.FOLDER / f"{name}.safetensors")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("names", nargs="*", default=list(RUNS), help=f"of {', '.join(RUNS)}")
    parser.add_argument("--install", action="store_true", help="replace the models in the package")
    given = parser.parse_intermixed_args()
    if unknown := set(given.names) - set(RUNS):
        parser.error(f"no run is called {' or '.join(unknown)}")
    warnings.simplefilter("ignore", cfml.CfmlWarning)
    for name in (name for name in RUNS if name in given.names):
        train(given.out, name, given.install)


if __name__ == "__main__":
    main()
