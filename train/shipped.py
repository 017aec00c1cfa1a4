"""Rebuild the shipped model from nothing, on two cores. Run it again to resume after an interruption.

python train/shipped.py runs/shipped --install
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from mixture import datasets

from cfml import CfmlWarning, generate, load_model, train
from cfml.nn.model import FILE_NAME, SHIPPED

HERE = Path(__file__).parent
PARTS = ("power", "association")


def make_dataset(folder: Path, settings: dict[str, Any]) -> Path:
    warnings.simplefilter("ignore", CfmlWarning)  # many of the systems shed links, as intended
    return generate(folder, settings)


def train_part(part: str, folders: list[Path], out: Path) -> None:
    train(folders, out / part, HERE / f"shipped-{part}.yaml")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--install", action="store_true", help="replace the model in the package")
    arguments = parser.parse_args()
    names, settings = zip(*datasets(), strict=True)
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        folders = list(pool.map(make_dataset, [arguments.out / "data" / name for name in names], settings))
        list(pool.map(train_part, PARTS, [folders] * 2, [arguments.out] * 2))
    model, association = (load_model(arguments.out / part) for part in PARTS)
    model.card.parts.append("association")
    model.networks["association"] = association.networks["association"]
    model.save(SHIPPED if arguments.install else arguments.out / FILE_NAME)


if __name__ == "__main__":
    main()
