"""The paper's results figures: what each one compares. Their systems are in configs/paper/."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

from cfml.config import System

Settings = dict[str, Any]


class Curves(NamedTuple):
    """Curves that share a system, and so their drops and their audit."""

    label: str
    settings: Settings
    policies: dict[str, str]
    """Each curve's own part of the label, and its `policy` or `policy+association`."""
    series: int
    variant: int = 0


class Axis(NamedTuple):
    name: str
    label: str
    values: Sequence[int]
    settings: Callable[[int, System], Settings]


class Experiment(NamedTuple):
    kind: Literal["sum-cdf", "sum-panels", "user-cdf", "iterations", "means"]
    drops: int
    curves: list[Curves]
    axis: Axis | None = None


def _by_clusters(
    policies: dict[str, str], settings: Settings | None = None, variant: int = 0, counts: Sequence[int] = (1, 2, 4)
) -> list[Curves]:
    named = [(f"C = {count}", count, series) for series, count in enumerate(counts)]
    return [
        Curves(label, {"system.clusters": clusters} | (settings or {}), policies, series, variant)
        for label, clusters, series in [*named, ("C = M", "distributed", 3)]
    ]


def _fronthaul_for(users: int, system: System) -> Settings:
    return {"system.fronthaul_gbps": users * (system.data_gbps_per_user + system.weights_gbps_per_user)}


_BOTH = _by_clusters({"OPA": "waterfill", "EPA": "epa"})

EXPERIMENTS = {
    "sum-se": Experiment("sum-cdf", 500, _BOTH),
    "user-se": Experiment("user-cdf", 500, _BOTH),
    "convergence": Experiment("iterations", 20, _by_clusters({"Algorithm 1": "mm"})),
    "antennas": Experiment(
        "means",
        100,
        _BOTH,
        Axis(
            "ap_antennas",
            "Antennas at each AP, L",
            (10, 14, 18, 22, 30, 40, 50),
            lambda n, _: {"system.ap_antennas": n},
        ),
    ),
    "aps": Experiment(
        "means",
        100,
        _by_clusters({"OPA": "waterfill"}),
        Axis(
            "aps",
            "APs, M (with 240 antennas in all)",
            (4, 6, 10, 15, 20, 30),
            lambda m, _: {"system.aps": m, "system.ap_antennas": 240 // m},
        ),
    ),
    "fronthaul": Experiment(
        "means",
        100,
        _by_clusters({"OPA": "waterfill+best-count"}),
        Axis(
            "max_served",
            "Users that the fronthaul carries at each AP, $K_{max}$",
            (1, 2, 3, 4, 6, 8, 10, 12, 15),
            _fronthaul_for,
        ),
    ),
    "streams": Experiment(
        "sum-cdf",
        200,
        _by_clusters({"2 streams": "waterfill"}, {"system.streams": 2})
        + _by_clusters({"1 stream": "waterfill"}, variant=1),
    ),
    "precoders": Experiment(
        "sum-panels",
        100,
        [
            *_by_clusters({"ZF": "waterfill"}),
            *_by_clusters({"MMSE": "waterfill"}, {"system.precoder": "mmse"}, 1),
            Curves("C = M", {"system.clusters": "distributed", "system.precoder": "mrt"}, {"MRT": "waterfill"}, 4, 2),
        ],
    ),
    "association": Experiment(
        "sum-panels",
        100,
        _by_clusters(
            {"exhaustive": "waterfill+exhaustive", "Algorithm 2": "waterfill", "search": "waterfill+search"},
            counts=(1, 2),
        ),
    ),
}
