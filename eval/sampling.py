"""Sampled statistics against plain NumPy, and what the finite-size correction does to the overshoot.

python eval/sampling.py
"""

from collections.abc import Iterator

import numpy as np
from harness import label, simulated, table, timed
from threadpoolctl import threadpool_limits

from cfml.arrays import Floats
from cfml.pipeline import Pipeline
from cfml.power.waterfill import waterfill
from cfml.statistics.audit import audit
from cfml.statistics.fixed_point import FINITE_SIZE, fixed_point
from cfml.statistics.moments import cluster_moments
from cfml.statistics.sampled import sampled
from cfml.statistics.statistics import Statistics

DRAWS = 500


def plain(statistics: Statistics, seed: int) -> Floats:
    """δ from the general path: batched complex128 NumPy, which also works out a and the leaks."""
    delta, rng = np.zeros_like(statistics.delta), np.random.default_rng(seed)
    for c in range(statistics.cluster.max() + 1):
        aps, users = np.flatnonzero(statistics.cluster == c), np.flatnonzero(statistics.amplitude[:, c])
        delta[np.ix_(aps, users)] = cluster_moments(
            statistics.network, statistics.serves, aps, users, None, DRAWS, rng
        ).delta
    return delta


def quick(statistics: Statistics, seed: int) -> Floats:
    return sampled(statistics.network, statistics.serves, DRAWS, np.random.default_rng(seed)).delta


def rows() -> Iterator[list[str]]:
    for clusters in (1, 2, 4):
        config, drops = simulated(20, {"system.clusters": clusters})
        problems = [Pipeline(config).prepare(drop).statistics for drop in drops]
        seconds, spreads = [], []
        for method in (plain, quick):
            deltas, each = timed(lambda seed, method=method, first=problems[0]: method(first, seed), range(12))
            served = np.array(deltas)[:, problems[0].serves]
            seconds.append(each)
            spreads.append(f"{np.sqrt(np.mean(served.var(axis=0, ddof=1) / served.mean(axis=0) ** 2)):.2%}")
        truths, cells = [sampled(one.network, one.serves, 3000, np.random.default_rng(0)) for one in problems], []
        for correction in (0.0, FINITE_SIZE):
            etas = [waterfill(fixed_point(one.network, one.serves, correction), config).eta for one in problems]
            over = [audit(truth, eta)[1] for truth, eta in zip(truths, etas, strict=True)]
            cells.append(f"{np.median(over):.1%}, {max(over):.1%}")
        yield [
            label(clusters),
            f"{seconds[1] / DRAWS * 1e6:.0f} µs",
            f"{seconds[0] / seconds[1]:.1f}×",
            ", ".join(spreads),
            *cells,
        ]


if __name__ == "__main__":
    with threadpool_limits(1):
        table(["", "a draw", "speed-up", "noise in δ: plain, ours", "overshoot, plain limit", "corrected"], rows())
