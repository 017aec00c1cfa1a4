"""`learned`'s time: against the last release, against the optimisers at each size, and in a training step.

python -m eval.benchmarks.speed [--plot FILE] [release] [sizes] [training]

All is on one thread, and on drops that no model has seen. `sizes` times whole calls of `allocate`, which take turns.
`release` times the policy alone. It and `training` take the released code from git, and run each side in turn in a
process of its own.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import cfml
from cfml.support.plotting import add_legend, new_figure, save_figure, style
from eval.benchmarks.measuring import simulated, table

ROOT = Path(__file__).parents[2]
RELEASE = "f7e7d14"
APS = (10, 30, 100, 200, 300, 500, 1000, 3000)
LARGEST = {"mm": 30, "apg": 1000}
"""Past these many APs, one drop takes minutes."""
NAMES = ("learned", "waterfill", "waterfill, stopped", "apg", "mm")
TURNS = 4
Rows = Iterator[list[str]]


def system_of(aps: int) -> dict[str, Any]:
    """At the density of the paper, and from 1,000 APs at that of `city`. Every user has a pilot of its own."""
    users = round(aps * (1.5 if aps < 1000 else 0.9))
    sizes = {"aps": aps, "users": users, "clusters": max(4, aps // 4), "area_m": round(1000 * (aps / 10) ** 0.5)}
    return {"system": sizes | {"coherence_samples": max(2000, round(users / 0.45))}, "audit.draws": 0}


@cache
def released(commit: str = RELEASE) -> tempfile.TemporaryDirectory[str]:
    folder = tempfile.TemporaryDirectory()
    archive = subprocess.run(["git", "archive", commit, "cfml", "configs"], cwd=ROOT, capture_output=True, check=True)
    subprocess.run(["tar", "-x", "-C", folder.name], input=archive.stdout, check=True)
    return folder


def measure(code: str | Path, job: str, settings: Any, count: int) -> dict[str, float]:
    command = [sys.executable, Path(__file__).with_name("speed_worker.py"), job, json.dumps(settings), str(count)]
    variables = os.environ | {"PYTHONPATH": str(code), "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    return json.loads(subprocess.run(command, env=variables, capture_output=True, check=True).stdout)


def on_both_sides(job: str, settings: Any, count: int, turns: int) -> list[dict[str, float]]:
    """The released code's figures and today's, each the least of some turns."""
    found: list[list[dict[str, float]]] = [[], []]
    for _ in range(turns):
        for side, code in zip(found, (released().name, ROOT), strict=True):
            side.append(measure(code, job, settings, count))
    return [{key: min(turn[key] for turn in side) for key in side[0]} for side in found]


def compared(before: float, now: float) -> list[str]:
    return [
        f"{before * 1e3:,.3g} ms" if before < 1 else f"{before:.3g} s",
        f"{now * 1e3:.3g} ms",
        f"{before / now:.1f}×",
    ]


def release() -> Rows:
    for name, job, settings, count, turns in (
        ("the paper's system, one drop", "alone", "paper", 200, 3),
        ("the paper's system, in batches", "together", "paper", 660, 3),
        ("`ngo-2017`", "together", "ngo-2017", 20, 2),
        ("`large`", "together", "large", 30, 3),
        ("`city`", "together", "city", 3, 1),
    ):
        before, now = on_both_sides(job, settings, count, turns)
        yield [name, *compared(before["seconds"], now["seconds"])]


def training() -> Rows:
    """One drop a step, with the default architecture, from the batch's statistics to the optimiser's step."""
    before, now = on_both_sides("step", system_of(300), 6, 2)
    yield [
        "300 × 450",
        *compared(before["seconds"], now["seconds"]),
        *(f"{each['gb']:.2f} GB" for each in (before, now)),
    ]
    now = measure(ROOT, "step", "city", 4)  # the release needs too much memory for this one
    yield ["`city`", "", f"{now['seconds'] * 1e3:.3g} ms", "", "", f"{now['gb']:.2f} GB"]


def at_one_size(aps: int) -> tuple[dict[str, np.ndarray], float]:
    """Each policy's seconds for a whole call and for its own part in that; and `learned`'s share. `waterfill, stopped`
    has no restarts, and the fewest iterations whose mean share is `learned`'s."""
    config, drops = simulated(int(np.clip(3000 // aps, 3, 30)), system_of(aps))

    def utilities(settings: cfml.Config) -> np.ndarray:
        return np.array([cfml.allocate(drop, settings).utility for drop in drops])

    def stopped(iterations: int) -> cfml.Config:
        return cfml.load_config(config, {"policy": "waterfill-cut", "power.exchanges": iterations})

    best, names = utilities(config), [name for name in NAMES if aps <= LARGEST.get(name, aps)]
    share = np.mean(utilities(cfml.load_config(config, {"policy": "learned"})) / best)
    enough = next(each for each in map(stopped, range(1, 100)) if np.mean(utilities(each) / best) >= share)
    entries = {name: enough if "," in name else cfml.load_config(config, {"policy": name}) for name in names}
    seconds = {name: np.full((3 if name in LARGEST else len(drops), 2), np.inf) for name in names}
    for _ in range(TURNS):
        for name, settings in entries.items():
            for quickest, drop in zip(seconds[name], drops, strict=False):
                started = time.perf_counter()
                own = cfml.allocate(drop, settings).seconds.power
                np.minimum(quickest, (time.perf_counter() - started, own), out=quickest)
    return {name: np.median(each, axis=0) for name, each in seconds.items()}, share


def sizes(plot: Path | None) -> Rows:
    found = {}
    for aps in APS:
        found[aps], share = at_one_size(aps)
        times = ["{:,.1f} ({:,.1f})".format(*1e3 * found[aps][name]) if name in found[aps] else "" for name in NAMES]
        yield [f"{aps:,} × {system_of(aps)['system']['users']:,}", f"{share:.2%}", *times]
    if plot is not None:
        figure, axes = new_figure("APs", "Time for one call (ms)")
        for number, name in enumerate(NAMES):
            points = [(aps, 1e3 * seconds[name][0]) for aps, seconds in found.items() if name in seconds]
            axes.loglog(*zip(*points, strict=True), label=name, **style(number))
        save_figure(add_legend(figure), plot)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["release", "sizes", "training"])
    parser.add_argument("--plot", type=Path, help="where to draw time against size")
    given = parser.parse_args()
    parts = {
        "release": (["drops", "released", "now", "quicker"], release()),
        "sizes": (["APs × users", "`learned`'s share", *(f"{name} (ms)" for name in NAMES)], sizes(given.plot)),
        "training": (["a step", "released", "now", "quicker", "peak memory, released", "now"], training()),
    }
    with threadpool_limits(1):
        for part in given.parts:
            table(*parts[part])


if __name__ == "__main__":
    main()
