"""The figures that a comparison reports, and their table."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, TypedDict

import numpy as np
from scipy.special import stdtrit

from cfml.arrays import Floats
from cfml.evaluation.comparison import Outcome

HEADINGS = (
    *("policy", "sum SE", "share: mean", "5th", "worst", "5th user SE", "min SE", "Jain", "overshoot"),
    *("ms", "ms without statistics", "ms batched"),
)
LEGEND = (
    "SE is in bit/s/Hz, with a 95% confidence interval. Share is of the optimum's objective, drop by drop. "
    "Overshoot is the worst excess power before the audit. Times are medians for one drop on one thread, "
    "on its own or as its part of a batch."
)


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


def confidence(values: Floats) -> float:
    """Half the width of the 95% confidence interval of the mean."""
    count = len(values)
    return float(stdtrit(count - 1, 0.975) * values.std(ddof=1) / np.sqrt(count)) if count > 1 else np.nan


def se_metrics(se: Floats) -> dict[str, float]:
    sums = se.sum(axis=1)
    return {
        "sum_se": sums.mean(),
        "sum_se_ci95": confidence(sums),
        "user_se_p5": float(np.percentile(se, 5)),
        "min_se": se.min(axis=1).mean(),
        "jain": np.mean(sums**2 / np.maximum(se.shape[1] * (se**2).sum(axis=1), 1e-300)),
    }


def all_metrics(outcome: Outcome, optimum: Floats) -> dict[str, Any]:
    share = np.divide(outcome.utility, optimum, out=np.ones_like(optimum), where=optimum > 0)
    return se_metrics(outcome.se) | {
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
    }


def table_rows(summary: Mapping[str, Any]) -> list[list[str]]:
    """The cells under `HEADINGS`."""
    return [
        [
            name,
            f"{row['sum_se']:.2f}" + ("" if row["sum_se_ci95"] is None else f"±{row['sum_se_ci95']:.1f}"),
            *(f"{row[key]:.1%}" for key in ("share", "share_p5", "share_worst")),
            *(f"{row[key]:.2f}" for key in ("user_se_p5", "min_se", "jain")),
            f"{row['overshoot_worst']:.1%}",
            *(_milliseconds(row[key]) for key in ("seconds", "seconds_without_statistics", "seconds_batched")),
        ]
        for name, row in summary["policies"].items()
    ]


def _median(seconds: Floats) -> float:
    return np.nan if np.isnan(seconds).all() else float(np.nanmedian(seconds))


def _milliseconds(seconds: float | None) -> str:
    return "–" if seconds is None else f"{seconds * 1e3:,.{0 if seconds > 0.01 else 2}f}"
