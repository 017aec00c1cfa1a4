"""The compiled iteration for the objective `max-min`, with a duality gap as its certificate.

For any multipliers, no allocation gives every user an SINR above max_k λ_k·g_k·Σμ/Σλ (see `kkt`). The
iteration drives that bound down and a feasible allocation's least SINR up, until they meet.
"""

import numpy as np

from cfml.arrays import compiled
from cfml.power.kkt import Point, copy_point, fill_tolls, fill_yields
from cfml.power.objective import Goal
from cfml.statistics.coupling import Coupling, fill_interference, fill_load, respond


@compiled
def balance(coupling: Coupling, goal: Goal, point: Point, tolerance: float, limit: int) -> tuple[Point, float, int]:
    """Move `point` in place. Returns the best feasible point, its relative gap in SE and the iterations made."""
    eta, lam, mu = point
    served = np.flatnonzero(goal.weights)
    if len(served) == 0:
        return point, 0.0, 0
    harm, yields, toll, reach = np.empty_like(eta), np.empty_like(eta), np.empty_like(mu), np.empty_like(lam)
    signal, interference, load = respond(coupling, eta)
    best, lower, upper = copy_point(point), 0.0, goal.cap
    for iteration in range(1, limit + 1):
        fill_tolls(coupling, point, harm, toll)
        fill_yields(coupling, harm, toll, mu, yields, reach)
        cost = 1 / reach[served]
        upper = min(upper, np.max(lam[served] / cost) * mu.sum() / lam.sum())
        # Steps shrink over time, which stills the rare oscillation.
        step = 1.0 if iteration == 1 else 0.8 / (1 + iteration / 1000)
        lam[served] += step * (cost / cost.sum() - lam[served])
        mu /= mu.sum()

        # Signals in proportion to the interference, bought the cheapest way, within the budget Σ μ·load = Σ μ.
        level = np.sum(signal[served] * cost) / np.sum(interference[served] * cost)
        for k in served:
            signal[k] = (1 - step) * signal[k] + step * level * interference[k]
            for c in range(len(eta)):
                eta[c, k] = signal[k] * (yields[c, k] / reach[k]) ** 2
        fill_load(coupling, eta, load)
        scale = 1 / np.sum(mu * load)
        eta *= scale
        signal *= scale
        load *= scale
        fill_interference(coupling, eta, load, interference)

        shrink, least = 1 / load.max(), goal.cap
        for k in served:
            least = min(least, shrink * signal[k] / (1 + shrink * (interference[k] - 1)))
        if least > lower:
            lower, best = least, Point(eta * shrink, lam.copy(), mu.copy())
        gap = max(1 - np.log1p(lower) / np.log1p(upper), 0.0)
        if gap <= tolerance:
            break
        for m in range(len(mu)):
            mu[m] = max(mu[m] * min(max(load[m], 0.05), 20.0) ** (0.6 * step), 1e-12)
        mu /= mu.sum()
    return best, gap, iteration
