"""Rebuild the shipped `direct`, `local` and `exchange` from nothing, on two cores. Run it again to resume.

python train/gains_only.py runs/gains-only --install
"""

import argparse
import shutil
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from mixture import Settings, random_system

import cfml
from cfml.nn.model import FILE_NAME, SHIPPED

TRAINING = {"epochs": 8, "learning_rate": 4e-3, "cache_mb": 6000, "patience": 0}
NETWORKS = {"direct": 32, "exchange": 32, "local": 24}
"""Their widths."""


def datasets() -> Iterator[tuple[str, Settings]]:
    """Names and settings. `direct` alone learns from those that are not under ZF."""
    rng, plans = np.random.default_rng(1), list[tuple[str, int, Settings]]()
    for clusters, strongest, searched in (
        (1, 6000, 1500),
        (2, 6000, 2500),
        (4, 12_000, 6000),
        ("distributed", 3000, 20_000),
    ):
        plans += [
            (rule, n, {"system.clusters": clusters}) for rule, n in (("strongest", strongest), ("search", searched))
        ]
    wide = {"aps": 20, "users": 30, "clusters": "distributed", "area_m": 1414}
    plans += [("search", 600, {"system": wide})] + [("search", 80, random_system(rng, 12)) for _ in range(40)]
    for precoder, largest in [("zf", 24)] * 120 + [("zf", 64)] * 20 + [("mmse", 24), ("mrt", 24)] * 15:
        system = random_system(rng, largest)["system"] | {"precoder": precoder}
        if precoder != "zf" and rng.random() < 0.5:
            system["pilots"] = system["user_antennas"] * -(-system["users"] // 2)
        plans.append(
            (
                "strongest",
                int(np.clip(20_000 / (system["aps"] * system["users"]), 20, 120)),
                {"system": system, "audit.draws": 0},
            )
        )
    book = {"system.precoder": "mmse", "statistics.draws": 192, "audit.draws": 0}
    for drops, sizes in ((300, {}), (900, {"system.aps": 50, "system.users": 20, "system.area_m": 707})):
        plans.append(("dcc", drops, cfml.load_config("book", book, sizes).model_dump(exclude_unset=True)))
    for number, (association, drops, settings) in enumerate(plans):
        job = {"seed": 5000 + number, "association": association, "generate.drops": drops, "generate.verify": 0}
        yield f"{cfml.load_config(settings).system.precoder}-{association}-{number:03d}", settings | job


def quietly(work: object, *arguments: object) -> None:
    warnings.simplefilter("ignore", cfml.CfmlWarning)  # many of the systems shed links, as intended
    work(*arguments)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--install", action="store_true", help="replace the models in the package")
    given = parser.parse_args()
    plans = {given.out / "data" / name: settings for name, settings in datasets()}
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for job in [pool.submit(quietly, cfml.generate, *plan) for plan in plans.items()]:
            job.result()
        jobs = []
        for name, width in NETWORKS.items():
            folders = [folder for folder in plans if name == "direct" or folder.name.startswith("zf")]
            settings = {"train": TRAINING | {"architecture": name, "width": width}}
            jobs.append(pool.submit(quietly, cfml.train, folders, given.out / name, settings))
        for job in jobs:
            job.result()
    for name in NETWORKS if given.install else ():
        shutil.copy(given.out / name / FILE_NAME, SHIPPED.with_name(f"{name}.safetensors"))
        shutil.copy(given.out / name / "metrics.csv", SHIPPED.with_name(f"{name}.csv"))


if __name__ == "__main__":
    main()
