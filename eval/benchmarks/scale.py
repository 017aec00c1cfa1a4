"""Whole commands: start-up, large networks, two workers against one, and memory against the number of samples.

python -m eval.benchmarks.scale [--drops N] [start] [network] [iterations] [workers] [memory]
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from cfml.pipeline.pipeline import Pipeline
from cfml.power.waterfill import waterfill
from eval.benchmarks.measuring import simulated, table, timed

Rows = Iterator[list[str]]
_STARTER = """
import resource, subprocess, sys, time
started = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
"""A process begins with its parent's peak memory, so a small one has to start the command."""


def command(name: str, *arguments: Any, **variables: str) -> list[str]:
    """The wall time of one command, and the peak memory of its largest process."""
    words = [sys.executable, "-c", _STARTER, sys.executable, "-m", "cfml", *map(str, arguments)]
    seconds, kilobytes = map(float, subprocess.check_output(words, env=os.environ | variables).split())
    return [name, f"{seconds:.2f} s", f"{kilobytes / 1024:.0f} MB"]


def start(folder: Path, _: int) -> Rows:
    yield command("`--help`", "--help")
    np.save(folder / "one.npy", simulated(1, {})[1][0].gains_db)
    yield command(
        "the first `allocate`, which compiles", "allocate", folder / "one.npy", NUMBA_CACHE_DIR=str(folder / "cache")
    )
    command("warm-up", "allocate", folder / "one.npy")
    yield command("`allocate`, one drop of 10 × 15", "allocate", folder / "one.npy")


def network(folder: Path, _: int) -> Rows:
    drop = simulated(1, "city")[1][0]
    np.save(folder / "city.npy", drop.gains_db)
    np.save(folder / "places.npy", drop.ap_positions)
    job = "allocate", folder / "city.npy", "--positions", folder / "places.npy", "--config", "city"
    yield command("`allocate`, 1,000 APs × 900 users", *job)


def iterations(folder: Path, _: int) -> Rows:
    for name in ("paper", "large", "city"):
        config, drops = simulated(1, name)
        statistics = Pipeline.named(config).prepare(drops[0]).statistics
        solutions, seconds = timed(lambda one, config=config: waterfill(one, config), [statistics] * 3)
        each = seconds / solutions[0].iterations / statistics.gains.size
        yield [f"a `waterfill` iteration, {statistics.gains.shape}", f"{each * 1e9:.1f} ns a link", ""]


def workers(folder: Path, drops: int) -> Rows:
    for count in (1, 2):
        job = ["--out", folder / f"workers-{count}", "--drops", drops * 2 // 5, "--workers", count]
        yield command(f"`generate`, {drops * 2 // 5:,} drops, `--workers {count}`", "generate", *job)


def memory(folder: Path, drops: int) -> Rows:
    """Training is one epoch of a small network: the data's path is what could grow."""
    small = [f"--set=train.{setting}" for setting in ("epochs=1", "width=4", "depth=1", "batch_size=256")]
    for count in (drops // 10, drops):
        data = folder / f"data-{count}"
        yield command(f"`generate`, {count:,} drops", "generate", "--out", data, "--drops", count)
        yield command(f"`train`, {count:,} drops", "train", data, "--out", folder / f"run-{count}", *small)


def main() -> None:
    parts = {part.__name__: part for part in (start, network, iterations, workers, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--drops", type=int, default=1_000_000)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        table(
            ["work", "time", "peak memory"],
            (row for name in arguments.parts for row in parts[name](Path(folder), arguments.drops)),
        )


if __name__ == "__main__":
    main()
