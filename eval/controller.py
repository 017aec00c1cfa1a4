"""The shipped model against its teachers, on drops that it never saw, with the same statistics for both.

python eval/controller.py [--drops N] [--gains FOLDER] [power] [joint] [fairness]
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from harness import Case, label, measured, simulated, table
from threadpoolctl import threadpool_limits

import cfml
from cfml.controllers import make_pipeline

CLUSTERS = (1, 2, 4, "distributed")
RUNS = Path("runs/benchmarks")
Rows = Iterator[list[str]]


def scores(case: Case, policy: str, association: str = "strongest", model: Any = None) -> np.ndarray:
    config, drops = case
    pipeline = make_pipeline(config, policy, association, model)
    results = list(pipeline.run_all(drops))
    if policy == "learned" and any(result.overshoot > 1e-9 and not result.sampled.any() for result in results):
        raise SystemExit("the model broke a power limit")
    return np.array([result.utility for result in results])


def share_row(name: str, case: Case, model: Any = None) -> list[str]:
    shares = scores(case, "learned", model=model) / scores(case, "waterfill")
    return [name, f"{shares.mean():.2%}", f"{np.percentile(shares, 5):.2%}", f"{shares.min():.2%}"]


def power(drops: int, gains: Path | None) -> Rows:
    for clusters in (1, 2, "distributed"):
        yield share_row(f"the paper's system, {label(clusters)}", simulated(drops, {"system.clusters": clusters}))
    for aps, users, clusters in ((4, 3, 2), (4, 3, 4), (70, 50, 10), (100, 150, 100)):
        sizes = {"aps": aps, "users": users, "clusters": clusters, "area_m": 1000 * (aps / 10) ** 0.5}
        yield share_row(f"{aps} × {users}, C = {clusters}", simulated(drops if aps < 10 else 10, {"system": sizes}))
    yield share_row("two streams", simulated(drops, "paper/streams", {"system.streams": 2}))
    for clusters in (1, 4, "distributed") if gains else ():
        yield share_row(f"measured gains, {label(clusters)}", measured(gains, drops, {"system.clusters": clusters}))
    for name, settings in {
        "indoor hotspot, on a grid (`indoor`)": "indoor",
        "log-distance": {"system.path_loss": "log-distance"},
        "correlated shadowing": {"system.shadowing_distance_m": 100},
        "hotspots": {"system.hotspots": 3},
        "APs on a grid": {"system.ap_layout": "grid"},
    }.items():
        yield share_row(name, simulated(drops, settings))
    yield share_row(
        "correlated fading",
        simulated(10, {"system.fading": "local-scattering", "statistics.draws": 200, "audit.draws": 0}),
    )


def joint(drops: int) -> Rows:
    for clusters in CLUSTERS:
        case = simulated(drops, {"system.clusters": clusters})
        rules = [scores(case, "waterfill", rule).mean() for rule in ("strongest", "best-count", "search", "learned")]
        both = scores(case, "learned", "learned").mean()
        yield [
            label(clusters),
            *(f"{mean:.2f}" for mean in (*rules, both)),
            f"{both / rules[2]:.2%}",
            f"{both / rules[0] - 1:+.1%}",
        ]


def trained(name: str, data: str, settings: Any) -> Any:
    return cfml.train(cfml.generate(RUNS / data, settings), RUNS / name, settings)


def fairness(drops: int) -> Rows:
    for objective in ("fair", "max-min"):
        recipe = Path(__file__).parents[1] / "train" / f"{objective}.yaml"
        yield share_row(
            f"`train/{objective}.yaml`", simulated(drops, recipe), trained(objective, f"{objective}-data", recipe)
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["power", "joint", "fairness"])
    parser.add_argument("--drops", type=int, default=200)
    parser.add_argument("--gains", type=Path, help="a folder with gains.npy and positions.csv")
    arguments = parser.parse_args()
    drops, shares = arguments.drops, ["case", "mean", "5th percentile", "worst"]
    rules = ["", "`strongest`", "`best-count`", "`search`", "`learned`", "joint", "of `search`", "over `strongest`"]
    parts = {
        "power": (shares, power(drops, arguments.gains)),
        "joint": (rules, joint(drops)),
        "fairness": (shares, fairness(drops)),
    }
    with threadpool_limits(1):
        for part in arguments.parts:
            table(*parts[part])


if __name__ == "__main__":
    main()
