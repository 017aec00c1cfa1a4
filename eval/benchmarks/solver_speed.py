"""`allocate` with `waterfill` against the last release.

python -m eval.benchmarks.solver_speed [--release FOLDER] [SYSTEM ...]

Each side runs in a process of its own, on one thread, and the two take turns on the same drops. A time is the median
over the drops of each drop's quickest turn. The solver's is from the statistics to the powers, within the whole call.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import cfml

EVERY_LINK = {"aps": 100, "users": 40, "precoder": "mrt", "clusters": "distributed", "fronthaul_gbps": "inf"}


def systems() -> dict[str, tuple[object, int, int]]:
    """The settings, the drops and the turns."""
    from eval.benchmarks.speed import system_of

    return {
        "the paper's": ("paper", 40, 30),
        "the paper's, max-min": ({"objective": "max-min"}, 40, 15),
        "the paper's, uplink": ({"system.link": "uplink"}, 40, 15),
        "`pilots-v1`'s": ("tasks/pilots-v1", 20, 15),
        "100 × 40, every link": ({"system": EVERY_LINK}, 10, 15),
        "100 × 40, every link, max-min": ({"system": EVERY_LINK, "objective": "max-min"}, 10, 15),
        "`ngo-2017`": ("ngo-2017", 5, 10),
        "`large`": ("large", 10, 10),
        "300 × 450": (system_of(300), 5, 10),
        "`city`": ("city", 5, 4),
        "5,000 × 4,500": (system_of(5000), 1, 2),
    }


def serve(folder: Path) -> None:
    """One side: for each line that it reads, it allocates every drop, and answers with a line of figures."""
    config = cfml.load_config(json.loads((folder / "settings.json").read_text()))
    gains_db, positions = np.load(folder / "gains.npy"), np.load(folder / "positions.npy")
    cfml.allocate(cfml.simulate())  # loads the compiled code

    def figures(drop: int) -> list[float]:
        started = time.perf_counter()
        result = cfml.allocate(gains_db[drop], config, positions=positions[drop][None])
        return [time.perf_counter() - started, result.seconds.power, result.utility]

    for _ in sys.stdin:
        drops = [figures(drop) for drop in range(len(gains_db))]
        peak_kb = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
        print(json.dumps([drops, int(peak_kb) / 1e6]), flush=True)


def row(name: str, settings: object, count: int, turns: int, release: Path, folder: Path) -> list[str]:
    from eval.benchmarks.measuring import simulated

    _, drops = simulated(count, settings)
    (folder / "settings.json").write_text(json.dumps(settings))
    np.save(folder / "gains.npy", [drop.gains_db for drop in drops])
    np.save(folder / "positions.npy", [drop.ap_positions for drop in drops])
    command, one_thread = [sys.executable, __file__, "--serve", folder], {"OMP_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    codes = release, Path(__file__).parents[2]
    sides = [
        subprocess.Popen(command, env=os.environ | one_thread | {"PYTHONPATH": str(code)}, **pipes) for code in codes
    ]
    found, peak_gb = np.zeros((turns, 2, count, 3)), [0.0, 0.0]
    for turn in range(turns):
        for number, side in enumerate(sides):
            print(file=side.stdin, flush=True)
            found[turn, number], peak_gb[number] = json.loads(side.stdout.readline())
    for side in sides:
        side.communicate()
    before, now = found.min(axis=0)
    cells = [name]
    for column in (1, 0):
        old, new = np.median(before[:, column]), np.median(now[:, column])
        cells += [f"{1e3 * new:,.{2 if new < 0.01 else 0}f} ms", f"{old / new:.2f}×"]
    return [*cells, f"{np.mean(now[:, 2] / before[:, 2]):.3%}", f"{peak_gb[1]:.2f} GB ({peak_gb[0]:.2f})"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="parts of the systems' names")
    parser.add_argument("--release", type=Path, help="a checkout of the release; by default it is taken from git")
    parser.add_argument("--serve", type=Path, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.serve:
        return serve(given.serve)
    from eval.benchmarks.measuring import table
    from eval.benchmarks.speed import released

    release = given.release or Path(released("05550e3").name)
    wanted = {name: each for name, each in systems().items() if any(part in name for part in given.names or [""])}
    headings = ["system", "solver", "quicker", "whole call", "quicker", "objective", "peak memory (release)"]
    with tempfile.TemporaryDirectory() as folder:
        table(headings, (row(name, *each, release, Path(folder)) for name, each in wanted.items()))


if __name__ == "__main__":
    main()
