"""The default models against their teachers, on drops that they never saw, with the same statistics for both.

python -m eval.benchmarks.controller [--drops N] [--gains FOLDER] [--map FOLDER] [power] [beyond] [joint]
"""

import argparse
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from cfml.pipeline.pipeline import Pipeline
from eval.benchmarks.measuring import SYSTEMS, Case, label, measured, simulated, table

CLUSTERS = (1, 2, 4, "distributed")
OBJECTIVES = ("sum", "fair", "max-min")
Rows = Iterator[list[str]]
_ROUNDING = 1e-5
"""A network works in single precision."""


def scores(case: Case, policy: str, association: str | None = None) -> np.ndarray:
    config, drops = case
    pipeline = Pipeline.named(config, policy, association)
    results = list(pipeline.run_all(drops))
    if policy == "learned" and any(result.overshoot > _ROUNDING and not result.sampled.any() for result in results):
        raise SystemExit("the model broke a power limit")
    return np.array([result.utility for result in results])


def mean_and_worst(case: Case) -> str:
    shares = scores(case, "learned") / scores(case, "waterfill")
    return f"{shares.mean():.2%}, {shares.min():.1%}"


def share_row(name: str, case_of: Callable[..., Case], objectives: tuple[str, ...] = OBJECTIVES) -> list[str]:
    return [name, *(mean_and_worst(case_of({"objective": each})) if each in objectives else "" for each in OBJECTIVES)]


def power(drops: int, gains: Path | None, radio_map: Path | None) -> Rows:
    for name, system in (SYSTEMS | {"MRT, 12 pilots": {"precoder": "mrt", "pilots": 12}}).items():
        yield share_row(name, partial(simulated, drops, {"system": system}))
    weights = {"user_weights": [4, 1, 0.25] * 5}
    yield share_row("ZF, user weights of 4, 1 and ¼", partial(simulated, drops, weights), ("sum",))
    for clusters in (1, 2, "distributed"):
        yield share_row(f"ZF, {label(clusters)}", partial(simulated, drops, {"system.clusters": clusters}))
    yield share_row("ZF, two streams", partial(simulated, drops, "paper/streams", {"system.streams": 2}))
    for name in ("ngo-2017", "book", "large"):
        yield share_row(f"`{name}`", partial(simulated, drops // 10, name))
    yield share_row("`city`", partial(simulated, drops // 50, "city", {"audit.draws": 0}))
    yield share_row("`book`, MMSE", partial(simulated, drops // 40, "book", {"system.precoder": "mmse"}))
    for name in ("urban", "indoor"):
        yield share_row(f"`{name}`", partial(simulated, drops, name))
    for name, folder, settings in (
        ("measured", gains, {}),
        ("ray-traced", radio_map, {}),
        ("ray-traced, 1 mW", radio_map, {"system.ap_power_mw": 1}),
    ):
        if folder is not None:
            yield share_row(name, partial(own, folder, drops, settings))


def own(folder: Path, drops: int, settings: dict[str, object], objective: dict[str, object]) -> Case:
    return measured(folder, drops, settings | objective)


def beyond(drops: int, gains: Path | None) -> Rows:
    cases = {name: partial(simulated, drops, {"system": system}) for name, system in SYSTEMS.items()}
    cases |= {f"`{name}`": partial(simulated, drops // 10, name) for name in ("ngo-2017", "book", "large")}
    cases |= {"`urban`": partial(simulated, drops, "urban")}
    if gains is not None:
        cases["measured"] = partial(own, gains, drops, {})
    for name, case_of in cases.items():
        uplink = (mean_and_worst(case_of({"system.link": "uplink", "objective": each})) for each in OBJECTIVES)
        yield [name, *uplink, mean_and_worst(case_of({"objective": "energy"}))]


def joint(drops: int) -> Rows:
    systems = {label(clusters): {"clusters": clusters} for clusters in CLUSTERS}
    for name, system in (systems | {name: system for name, system in SYSTEMS.items() if name != "ZF"}).items():
        case = simulated(drops if name in systems else drops // 4, {"system": system})
        rules = [scores(case, "waterfill", rule).mean() for rule in ("strongest", "best-count", "search", "learned")]
        both = scores(case, "learned", "learned").mean()
        yield [
            name,
            *(f"{mean:.2f}" for mean in (*rules, both)),
            f"{both / rules[2]:.2%}",
            f"{both / rules[0] - 1:+.1%}",
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["power", "beyond", "joint"])
    parser.add_argument("--drops", type=int, default=200)
    parser.add_argument("--gains", type=Path, help="a folder with gains.npy and positions.csv")
    parser.add_argument("--map", type=Path, help="a folder with path_gain.npy and positions.csv")
    arguments = parser.parse_args()
    drops, shares = arguments.drops, ["system", *(f"`{name}`" for name in OBJECTIVES)]
    rules = [
        "system",
        "`strongest`",
        "`best-count`",
        "`search`",
        "`learned`",
        "both learned",
        "of `search`",
        "over `strongest`",
    ]
    parts = {
        "power": (shares, power(drops, arguments.gains, arguments.map)),
        "beyond": (["system", *(f"uplink, {name}" for name in shares[1:]), "`energy`"], beyond(drops, arguments.gains)),
        "joint": (rules, joint(drops)),
    }
    with threadpool_limits(1):
        for part in arguments.parts:
            table(*parts[part])


if __name__ == "__main__":
    main()
