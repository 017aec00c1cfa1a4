"""`waterfill` against SLSQP from several starts, on the uplink, for energy efficiency and with floors.

python -m eval.benchmarks.uplink_energy_floors [--drops N] [--gains FOLDER]
"""

import argparse
from pathlib import Path

import numpy as np

import cfml
from cfml.pipeline.pipeline import Pipeline
from cfml.pipeline.workers import one_thread
from eval.benchmarks.impairments import MODELS, Rows
from eval.benchmarks.measuring import SYSTEMS, Case, measured, simulated, table, timed
from eval.checks.reference import optimum, problem_of

UPLINK = {"system.link": "uplink"}
PROBLEMS = {
    **{f"uplink, `{name}`": UPLINK | {"objective": name} for name in ("sum", "fair", "max-min")},
    "`energy`": {"objective": "energy"},
    "`energy`, APs of 4 W": {"objective": "energy", "system.ap_power_mw": 4000},
    "`sum`, floor 1.5": {"min_se": 1.5},
    "`energy`, floors 0 to 3": {"objective": "energy", "min_se": np.linspace(0, 3, 15).tolist()},
    "uplink `sum`, floor 1": UPLINK | {"min_se": 1},
    "downlink `sum`, impaired": {"system": MODELS["uplink with all three"] | {"link": "downlink"}},
}


def contest(case: Case) -> np.ndarray:
    """For each drop: the share of the reference; the two times; and whether it is infeasible, or unconverged. Where the
    floors cannot be met, the share is of the fraction that can."""
    config, drops = case
    pipeline, rows = Pipeline.named(config), []
    for problem in pipeline.prepare_all(drops):
        (result,), own = timed(lambda one: pipeline.allocate(one, one.statistics), [problem])
        ((fraction, best),), other = timed(optimum, [problem_of(problem.statistics, config)], warm_up=False)
        share = result.utility / best if min(fraction, result.floor_fraction) == 1 else result.floor_fraction / fraction
        rows.append([share, own, other, result.status == "infeasible", result.status == "unconverged"])
    return np.array(rows)


def solvers(drops: int, gains: Path | None) -> Rows:
    for name, settings in PROBLEMS.items():
        given = [
            cfml.load_config(settings, {"system": system}).model_dump(exclude_unset=True) for system in SYSTEMS.values()
        ]
        cases = [simulated(drops, each) for each in given] + [measured(gains, drops, each) for each in given if gains]
        share, own, other, infeasible, unconverged = np.concatenate([contest(case) for case in cases]).T
        times = f"{1e3 * np.median(own):.2f} ms", f"{np.median(other / own):.0f}×", f"{other.sum() / own.sum():.0f}×"
        yield [name, f"{share.min():.2%}", *times, f"{infeasible.mean():.0%}", f"{unconverged.mean():.1%}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drops", type=int, default=10, help="of each system")
    parser.add_argument("--gains", type=Path, help="a folder with gains.npy and positions.csv")
    given = parser.parse_args()
    headings = ["problem", "worst drop", "time", "quicker: median", "in all", "infeasible", "unconverged"]
    with one_thread():
        table(headings, solvers(given.drops, given.gains))


if __name__ == "__main__":
    main()
