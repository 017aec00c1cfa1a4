"""The figures that a comparison reports, and their table."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypedDict

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from cfml.config import load_config
from cfml.evaluation.comparison import Outcome
from cfml.pipeline.pipeline import Pipeline
from cfml.support.arrays import Floats

TIE = 5e-4
"""Shares this close count as equal in naming a leader."""
_VIOLATION = 1e-3


class SeMetrics(TypedDict):
    sum_se: float
    sum_se_ci95: float | None
    user_se_p5: float
    min_se: float
    jain: float


class Metrics(SeMetrics):
    utility: float
    share: float
    share_p5: float
    share_worst: float
    overshoot: float
    overshoot_worst: float
    seconds: float | None
    seconds_without_statistics: float | None
    seconds_batched: float | None
    statuses: dict[str, int]
    share_ci95: float | None
    violations: float
    parameters: int | None
    policy: str
    association: str
    pilots: str | None
    exchanged: int | None
    central_gain: float | None
    power_drawn_w: float | None
    energy_efficiency: float | None
    floors_missed: float | None
    users_below_floor: float | None
    shortfall: float | None
    shortfall_worst: float | None
    seeds: int
    share_std: float | None
    sum_se_std: float | None
    difference: float
    difference_ci95: float | None


class Column(NamedTuple):
    cell: Callable[[Mapping[str, Any]], str]
    meaning: str


COLUMNS = {
    "sum SE": Column(
        lambda row: f"{row['sum_se']:.2f}" + _interval(row["sum_se_ci95"], ".1f"),
        "The users' spectral efficiencies added up, in bit/s/Hz: the mean over the drops, with its 95% interval.",
    ),
    "share": Column(
        lambda row: f"{row['share']:.2%}" + _interval(row["share_ci95"] and 100 * row["share_ci95"], ".2f"),
        "The objective over the optimum's on the same drop: the mean, with its paired 95% interval.",
    ),
    "seeds": Column(lambda row: str(row["seeds"]), "The models behind the entry. Its figures are over all of them."),
    "spread": Column(
        lambda row: "–" if row["share_std"] is None else f"{100 * row['share_std']:.2f}",
        "The standard deviation of the share from seed to seed, in points. The intervals are over the drops alone.",
    ),
    "5th": Column(lambda row: f"{row['share_p5']:.2%}", "The share that one drop in twenty falls below."),
    "worst": Column(lambda row: f"{row['share_worst']:.2%}", "The share on the worst drop."),
    "5th user SE": Column(
        lambda row: f"{row['user_se_p5']:.2f}", "The SE that one user in twenty falls below, over all drops."
    ),
    "min SE": Column(
        lambda row: f"{row['min_se']:.2f}",
        "The mean over the drops of each drop's lowest SE. As a mean of minima, it can exceed the 5th user SE.",
    ),
    "Jain": Column(lambda row: f"{row['jain']:.2f}", "Jain's index of the users' SEs: 1 if all are equal."),
    "Mbit/J": Column(lambda row: f"{row['energy_efficiency'] / 1e6:.2f}", "The mean energy efficiency."),
    "watts": Column(lambda row: f"{row['power_drawn_w']:.1f}", "The mean power that the APs and their fronthaul draw."),
    "floors missed": Column(
        lambda row: f"{row['floors_missed']:.1%}",
        "The drops in which some user gets less than min_se. An entry can beat the optimum by missing floors.",
    ),
    "shortfall": Column(
        lambda row: f"{row['shortfall']:.1%} ({row['shortfall_worst']:.1%})",
        "How far below its floor the worst user is: the mean over those drops, and the most.",
    ),
    "overshoot": Column(
        lambda row: f"{row['overshoot_worst']:.1%}",
        "The most that any AP or uplink user was asked for beyond its power. It was scaled down before measuring.",
    ),
    "violations": Column(
        lambda row: f"{row['violations']:.1%}",
        f"The drops in which an AP was asked for over {_VIOLATION:.1%} more than its power, and was scaled down.",
    ),
    "ms": Column(
        lambda row: milliseconds(row["seconds"]),
        "The median time for one drop on its own, on one thread: pilots, links, statistics and powers.",
    ),
    "ms without statistics": Column(
        lambda row: milliseconds(row["seconds_without_statistics"]), "The same for the links and the powers alone."
    ),
    "ms batched": Column(
        lambda row: milliseconds(row["seconds_batched"]), "A drop's part of a batch's time. Only models run in batches."
    ),
    "sent": Column(
        lambda row: "all" if row["exchanged"] is None else f"{row['exchanged']:,}",
        "The numbers that each cluster sends to decide for itself; or all, if every gain must be in one place.",
    ),
    "parameters": Column(
        lambda row: "–" if row["parameters"] is None else f"{row['parameters']:,}", "The weights of the networks used."
    ),
}
_ENERGY, _FLOORS = ("Mbit/J", "watts"), ("floors missed", "shortfall")
_SEEDS = ("seeds", "spread")
_LEADERBOARD = ("share", *_SEEDS, "5th", "worst", "violations", "ms", "ms batched", "sent", "parameters")


def leaderboard_headings(rows: Iterable[Mapping[str, Any]]) -> list[str]:
    has_seeds = any(row["seeds"] > 1 for row in rows)
    return [heading for heading in _LEADERBOARD if has_seeds or heading not in _SEEDS]


def report_headings(summary: Mapping[str, Any]) -> list[str]:
    hidden = ["violations", "parameters", *(() if load_config(summary["config"]).criterion.prices_energy else _ENERGY)]
    hidden += _FLOORS * (next(iter(summary["policies"].values()))["floors_missed"] is None)
    if all(row["seeds"] == 1 for row in summary["policies"].values()):
        hidden += _SEEDS
    return [heading for heading in COLUMNS if heading not in hidden]


def confidence(values: Floats) -> float:
    """Half the width of the 95% confidence interval of the mean."""
    count = len(values)
    return float(stdtrit(count - 1, 0.975) * values.std(ddof=1) / np.sqrt(count)) if count > 1 else np.nan


def se_metrics(se: Floats, seeds: int = 1) -> dict[str, float]:
    sums = se.sum(axis=1)
    return {
        "sum_se": sums.mean(),
        "sum_se_ci95": confidence(sums.reshape(seeds, -1).mean(axis=0)),
        "user_se_p5": float(np.percentile(se, 5)),
        "min_se": se.min(axis=1).mean(),
        "jain": np.mean(sums**2 / np.maximum(se.shape[1] * (se**2).sum(axis=1), 1e-300)),
    }


def goal_metrics(outcome: Outcome) -> dict[str, float]:
    """NaN where they do not apply: energy on the uplink, and floors where there are none."""
    missing, applies = 1 - outcome.floor_fraction, 0 * outcome.floor_fraction[0] + 1
    return {
        "power_drawn_w": outcome.power_drawn_w.mean(),
        "energy_efficiency": outcome.energy_efficiency.mean(),
        "floors_missed": applies * np.mean(missing > 0),
        "users_below_floor": applies * outcome.below_floor.mean(),
        "shortfall": missing.sum() / max((missing > 0).sum(), 1),
        "shortfall_worst": missing.max(),
    }


def shares(outcome: Outcome, optimum: Floats) -> Floats:
    """Under an objective that can be negative, 1 less the shortfall over the optimum's size."""
    optimum = np.tile(optimum, outcome.seeds)
    ratio = np.divide(outcome.utility, optimum, out=np.ones_like(optimum), where=optimum != 0)
    return np.where(optimum < 0, 2 - ratio, ratio)


def spread(by_seed: ArrayLike) -> float:
    """The standard deviation of a figure from seed to seed; NaN for one seed."""
    values = np.asarray(by_seed)
    return float(values.std(ddof=1)) if len(values) > 1 else np.nan


def metrics_by_name(
    outcomes: Mapping[str, Outcome], optimum: Floats, pipelines: Mapping[str, Sequence[Pipeline]]
) -> dict[str, dict[str, Any]]:
    rows = {name: _metrics(outcome, optimum, pipelines[name][0]) for name, outcome in outcomes.items()}
    return paired_differences(rows, shares_by_seed(outcomes, optimum))


def shares_by_seed(outcomes: Mapping[str, Outcome], optimum: Floats) -> dict[str, Floats]:
    return {name: outcome.by_seed(shares(outcome, optimum)) for name, outcome in outcomes.items()}


def paired_differences(rows: Mapping[str, dict[str, Any]], by_seed: Mapping[str, Floats]) -> dict[str, dict[str, Any]]:
    """The rows with each one's difference from the leader. Without the shares of both, it has no interval."""
    leader, paired = leader_of(rows) if rows else "", {}
    for name, row in rows.items():
        interval = np.nan
        if name in by_seed and leader in by_seed:
            apart = by_seed[name].mean(axis=0) - by_seed[leader].mean(axis=0)
            # Other seeds would give another difference, just as other drops would.
            seeded = [
                by_seed[each].mean(axis=1) for each in (name, leader) if name != leader and len(by_seed[each]) > 1
            ]
            interval = math.hypot(*map(confidence, (apart, *seeded)))
        paired[name] = row | {"difference": row["share"] - rows[leader]["share"], "difference_ci95": interval}
    return paired


def tied(rows: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """The best entries, among those that miss floors least often."""
    missed = {name: np.nan_to_num(row["floors_missed"] or 0) for name, row in rows.items()}
    share = {name: row["share"] for name, row in rows.items() if missed[name] == min(missed.values())}
    return [name for name in share if max(share.values()) - share[name] < TIE]


def leader_of(rows: Mapping[str, Mapping[str, Any]]) -> str:
    """The quickest of the best."""
    return min(
        tied(rows), key=lambda name: (np.nan_to_num(rows[name]["seconds"] or np.nan, nan=np.inf), -rows[name]["share"])
    )


def _metrics(outcome: Outcome, optimum: Floats, pipeline: Pipeline) -> dict[str, Any]:
    share = shares(outcome, optimum)
    return se_metrics(outcome.se, outcome.seeds) | {
        "utility": outcome.utility.mean(),
        "share": share.mean(),
        "share_p5": np.percentile(share, 5),
        "share_worst": share.min(),
        "overshoot": outcome.overshoot.mean(),
        "overshoot_worst": outcome.overshoot.max(),
        "seconds": _median(outcome.latency.sum(axis=1)),
        "seconds_without_statistics": _median(outcome.latency[:, 0] + outcome.latency[:, 2]),
        "seconds_batched": _median(outcome.seconds.sum(axis=1)),
        "statuses": dict(Counter(outcome.status.tolist())),
        "share_ci95": confidence(outcome.by_seed(share).mean(axis=0)),
        "violations": np.mean(outcome.overshoot > _VIOLATION),
        "parameters": _parameters(pipeline),
        "policy": pipeline.policy_name,
        "association": pipeline.association_name,
        "pilots": pipeline.pilots.name if pipeline.config.system.reuses_pilots else None,
        "exchanged": pipeline.exchanged,
        "central_gain": outcome.central_gain.mean(),
        **goal_metrics(outcome),
        "difference": np.nan,
        "difference_ci95": np.nan,
        "seeds": outcome.seeds,
        "share_std": spread(outcome.by_seed(share).mean(axis=1)),
        "sum_se_std": spread(outcome.by_seed(outcome.se.sum(axis=1)).mean(axis=1)),
    }


def _parameters(pipeline: Pipeline) -> int | None:
    model, for_pilots = pipeline.model, pipeline.pilots.controller
    if model is not None and model is for_pilots:
        return model.size([*pipeline.learned, "pilots"])
    sizes = [each.size(parts) for each, parts in ((model, pipeline.learned), (for_pilots, ["pilots"])) if each]
    return sum(sizes) if sizes else None


def cells(headings: Sequence[str], rows: Mapping[str, Mapping[str, Any]]) -> list[list[str]]:
    """Each entry's name, and its cells under these headings."""
    return [[name, *(COLUMNS[heading].cell(row) for heading in headings)] for name, row in rows.items()]


def _interval(half: float | None, form: str) -> str:
    return "" if half is None else f"±{half:{form}}"


def _median(seconds: Floats) -> float:
    return np.nan if np.isnan(seconds).all() else float(np.nanmedian(seconds))


def milliseconds(seconds: float | None) -> str:
    return "–" if seconds is None else f"{seconds * 1e3:,.{0 if seconds > 0.01 else 2}f}"
