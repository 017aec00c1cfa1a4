"""The simulated systems that the shipped model learns from: the paper's, and many around it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cfml.config import load_config
from cfml.errors import InputError

Settings = dict[str, Any]
PAPER_CLUSTERS = (1, 2, 4, "distributed")


def random_system(rng: np.random.Generator, largest: int) -> Settings:
    """Any size up to `largest` APs, at about the paper's density, from well below its SNR to above."""
    while True:
        aps = round(np.exp(rng.uniform(np.log(5), np.log(largest))))
        antennas = int(rng.choice([1, 2, 2, 2, 4]))
        system = {
            "aps": aps,
            "users": max(2, round(aps * np.exp(rng.uniform(np.log(0.5), np.log(2))))),
            "clusters": max(1, round(aps / rng.choice([1, 1, 2, 2.5, 3, 4, 4, 6, 12]))),
            "ap_antennas": int(rng.choice([8, 12, 16, 18, 22, 22, 22, 24, 32, 48])),
            "user_antennas": antennas,
            "streams": int(min(antennas, rng.choice([1, 1, 2]))),
            "fronthaul_gbps": int(rng.choice([4, 8, 14, 14, 14, 18, 28])),
            "modulation_order": int(rng.choice([64, 256, 512, 512, 512, 4096])),
            "area_m": round(1000 * np.sqrt(aps / 10) * rng.uniform(0.7, 1.4)),
            "noise_dbm": -92 + round(rng.choice([0, rng.uniform(-20, 32), rng.uniform(0, 25)])),
            "shadowing_db": round(rng.choice([4, rng.uniform(0, 16), rng.uniform(6, 16)])),
            "wrap_around": bool(rng.random() < 0.7),
        }
        try:
            load_config({"system": system})
        except InputError:
            continue
        return {"system": system}


def datasets() -> Iterator[tuple[str, Settings]]:
    """Each dataset's name and settings. Every one has a seed of its own, and none has the benchmarks' seed."""
    rng = np.random.default_rng(0)
    plans: list[tuple[str, int, Settings]] = []
    for clusters in PAPER_CLUSTERS:
        paper = {"system.clusters": clusters}
        plans += [("strongest", 12_000, paper), ("search", 20_000 if clusters == 4 else 10_000, paper)]
    plans += [("search", 160, random_system(rng, 14)) for _ in range(100)]
    for largest in [24] * 320 + [64] * 80:
        settings = random_system(rng, largest)
        links = settings["system"]["aps"] * settings["system"]["users"]
        plans.append(
            ("best-count" if rng.random() < 0.15 else "strongest", int(np.clip(60_000 / links, 40, 320)), settings)
        )
    for number, (association, drops, settings) in enumerate(plans):
        job = {"seed": 1000 + number, "association": association, "generate.drops": drops, "generate.verify": 0}
        yield f"{association}-{number:03d}", settings | job
