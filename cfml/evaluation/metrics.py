"""The figures that a comparison reports."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from cfml.evaluation.comparison import Outcome
from cfml.pipeline.pipeline import Pipeline
from cfml.support.arrays import Bools, Floats

TIE = 5e-4
"""Shares this close count as equal in naming a leader."""
VIOLATION = 1e-3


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
    backed_off: float | None
    floors_broken: float | None
    settings: dict[str, object] | None
    chooses_beams: bool
    bounds: dict[str, dict[str, float]] | None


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


def share_metrics(by_seed: Floats) -> dict[str, float]:
    """Of seeds × drops."""
    return {
        "share": by_seed.mean(),
        "share_p5": float(np.percentile(by_seed, 5)),
        "share_worst": by_seed.min(),
        "share_ci95": confidence(by_seed.mean(axis=0)),
        "seeds": len(by_seed),
        "share_std": spread(by_seed.mean(axis=1)),
    }


def metrics_by_name(
    outcomes: Mapping[str, Outcome],
    optimum: Floats,
    pipelines: Mapping[str, Sequence[Pipeline]],
    feasible: Bools | bool = True,
) -> dict[str, dict[str, Any]]:
    """`feasible` says in which drops the optimum meets the floors, if there are any."""
    rows = {name: _metrics(outcome, optimum, pipelines[name][0]) for name, outcome in outcomes.items()}
    for name, outcome in outcomes.items():
        broken = (outcome.by_seed(outcome.floor_fraction) < 1) & feasible
        rows[name]["floors_broken"] = np.nan if np.isnan(rows[name]["floors_missed"]) else broken.mean()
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
    """The best entries, among those that break floors least often."""
    missed = {name: np.nan_to_num(row.get("floors_broken") or 0) for name, row in rows.items()}
    share = {name: row["share"] for name, row in rows.items() if missed[name] == min(missed.values())}
    return [name for name in share if max(share.values()) - share[name] < TIE]


def leader_of(rows: Mapping[str, Mapping[str, Any]]) -> str:
    """The quickest of the best."""
    return min(
        tied(rows), key=lambda name: (np.nan_to_num(rows[name]["seconds"] or np.nan, nan=np.inf), -rows[name]["share"])
    )


def _metrics(outcome: Outcome, optimum: Floats, pipeline: Pipeline) -> dict[str, Any]:
    share, is_rough = share_metrics(outcome.by_seed(shares(outcome, optimum))), ~np.isnan(outcome.asked_over)
    return se_metrics(outcome.se, outcome.seeds) | {
        "utility": outcome.utility.mean(),
        **{key: share[key] for key in ("share", "share_p5", "share_worst")},
        "overshoot": outcome.overshoot.mean(),
        "overshoot_worst": outcome.overshoot.max(),
        "seconds": _median(outcome.latency.sum(axis=1)),
        "seconds_without_statistics": _median(outcome.latency[:, 0] + outcome.latency[:, 2]),
        "seconds_batched": _median(outcome.seconds.sum(axis=1)),
        "statuses": dict(Counter(outcome.status.tolist())),
        "share_ci95": share["share_ci95"],
        "violations": np.mean(np.where(is_rough, outcome.asked_over, outcome.overshoot) > VIOLATION),
        "parameters": pipeline.stages.parameters,
        "policy": pipeline.stages.powers.name,
        "association": pipeline.stages.links.name,
        "pilots": pipeline.stages.pilots.name if pipeline.config.system.reuses_pilots else None,
        "exchanged": pipeline.exchanged,
        "central_gain": outcome.central_gain.mean(),
        **goal_metrics(outcome),
        "difference": np.nan,
        "difference_ci95": np.nan,
        "seeds": outcome.seeds,
        "share_std": share["share_std"],
        "sum_se_std": spread(outcome.by_seed(outcome.se.sum(axis=1)).mean(axis=1)),
        "backed_off": np.mean(outcome.overshoot > VIOLATION) if is_rough.any() else np.nan,
        "settings": pipeline.changes or None,
        "chooses_beams": not pipeline.needs_precoder,
        "bounds": _by_bound(outcome, pipeline) if outcome.by_bound.size else None,
    }


def _by_bound(outcome: Outcome, pipeline: Pipeline) -> dict[str, dict[str, float]]:
    means = zip(pipeline.config.system.bounds, outcome.by_bound.mean(axis=0), strict=True)
    return {bound: {"sum_se": sum_se, "utility": utility} for bound, (sum_se, utility) in means}


def _median(seconds: Floats) -> float:
    return np.nan if np.isnan(seconds).all() else float(np.nanmedian(seconds))
