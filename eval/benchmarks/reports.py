"""What rough gains cost each controller: python -m eval.benchmarks.reports [--gains FOLDER] [--map FOLDER]

A share is of `waterfill` on the true gains. Every controller takes the strongest links of the gains that it sees.
Shares are ratios of means, since a mean of ratios would be decided by the few drops whose optimum is nearly 0.
"""

import argparse
from pathlib import Path

import numpy as np

from cfml import Controller
from cfml.api.resolving import Job, make_pipeline
from cfml.config import load_config
from cfml.pipeline.workers import one_thread
from eval.benchmarks.measuring import Case, measured, simulated, table

OBJECTIVES = ("sum", "fair", "max-min")
DROPS = 200


def row(name: str, case: Case, reports: dict[str, float]) -> list[str]:
    exact, drops = case
    config = load_config(exact, {"reports": reports})
    told = "shipped-robust" + "-uplink" * config.system.is_uplink + f"-{config.objective}".removesuffix("-sum")

    def mean(policy: str, informed: bool = False) -> float:
        pipeline = make_pipeline(Controller(policy), Job(config, model=told), informed=informed)
        return np.mean([result.utility for result in pipeline.run_all(drops)])

    optimum = mean("waterfill", informed=True)
    return [name, config.objective, *(f"{mean(policy) / optimum:.1%}" for policy in ("waterfill", "learned", "robust"))]


def rows(gains: Path | None, radio_map: Path | None):
    for objective in OBJECTIVES:
        downlink = simulated(DROPS, {"objective": objective})
        for error_db in (0, 1, 3, 6):
            yield row(f"the paper's, {error_db} dB", downlink, {"error_db": error_db})
        yield row("the paper's, steps of 4 dB, 6 strongest", downlink, {"step_db": 4, "strongest": 6})
        yield row(
            "its uplink, 3 dB", simulated(DROPS, {"objective": objective, "system.link": "uplink"}), {"error_db": 3}
        )
        for name, folder in (("measured campus", gains), ("ray-traced Munich", radio_map)):
            if folder is not None:
                yield row(f"{name}, 3 dB", measured(folder, DROPS, {"objective": objective}), {"error_db": 3})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gains", type=Path, help="a folder with gains.npy and positions.csv")
    parser.add_argument("--map", type=Path, help="a folder with path_gain.npy and positions.csv")
    given = parser.parse_args()
    with one_thread():
        headings = ["system and reports", "objective", "plug-in `waterfill`", "`learned`", "`robust`"]
        table(headings, rows(given.gains, given.map))
