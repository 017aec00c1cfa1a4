"""The optimality conditions, as prices, and how far a point is from meeting them.

With multipliers λ_k on interference and μ_m on power, a unit of η_ck costs

    price_ck = Σ_j λ_j ∂I_j/∂η_ck + Σ_{m∈c} μ_m δ_mk

and the cheapest way to give user k the signal s costs s/g_k, where g_k = Σ_c a_ck²/price_ck is its `reach`.
"""

from typing import NamedTuple

import numpy as np

from cfml.arrays import Floats, compiled, inlined
from cfml.power.objective import FAIR, Goal
from cfml.statistics.coupling import Coupling, fill_harm, respond


class Point(NamedTuple):
    """Powers with their multipliers."""

    eta: Floats
    """Clusters × users."""
    interference_price: Floats
    """λ."""
    power_price: Floats
    """μ."""


@compiled
def copy_point(point: Point) -> Point:
    return Point(point.eta.copy(), point.interference_price.copy(), point.power_price.copy())


@inlined
def fill_tolls(coupling: Coupling, point: Point, harm: Floats, toll: Floats) -> None:
    """The parts of the prices that come from λ: `harm` for each η, and `toll` for each AP's load."""
    unknown, weights = coupling.unknown, point.interference_price
    fill_harm(coupling, point.eta, weights, harm)
    for m in range(len(toll)):
        total = 0.0
        for k in range(len(weights)):
            total += unknown[m, k] * weights[k]
        toll[m] = total


@inlined
def fill_yields(coupling: Coupling, harm: Floats, toll: Floats, mu: Floats, yields: Floats, reach: Floats) -> None:
    """yields_ck = a_ck/price_ck, and g_k. The cheapest η for the signal s is s·(yields_ck/g_k)²."""
    amplitude, delta, cluster = coupling.amplitude, coupling.delta, coupling.cluster
    clusters, users = harm.shape
    for c in range(clusters):
        for k in range(users):
            yields[c, k] = harm[c, k] + 1e-300
    for m in range(len(toll)):
        c, price = cluster[m], toll[m] + mu[m]
        for k in range(users):
            yields[c, k] += price * delta[m, k]
    reach[:] = 1e-300
    for c in range(clusters):
        for k in range(users):
            yields[c, k] = amplitude[c, k] / yields[c, k]
            reach[k] += amplitude[c, k] * yields[c, k]


@compiled
def kkt_residual(coupling: Coupling, goal: Goal, point: Point) -> float:
    """The KKT conditions' violations at a feasible point, each weighted by what it costs, over the objective.

    It adds up three things, which vanish together exactly at a KKT point: what each user, switched off or not,
    would gain by buying the best signal the cheapest way; μ_m times each AP's unused power; and the mismatch
    between λ_k·I_k and what user k spends. For `fair` it is relative to the geometric mean.
    """
    eta, lam, mu = point
    signal, interference, load = respond(coupling, eta)
    harm, yields, toll, reach = np.empty_like(eta), np.empty_like(eta), np.empty_like(mu), np.empty_like(lam)
    fill_tolls(coupling, point, harm, toll)
    fill_yields(coupling, harm, toll, mu, yields, reach)
    violation, objective = 0.0, 1e-300
    for m in range(len(mu)):
        violation += mu[m] * abs(1 - load[m])
    for k, weight in enumerate(goal.weights):
        spent = 0.0
        for c in range(len(eta)):
            if yields[c, k] > 0:
                spent += eta[c, k] * coupling.amplitude[c, k] / yields[c, k]
        owed = lam[k] * interference[k]
        violation += (owed - spent) ** 2 / (owed + spent + 1e-300)
        if weight == 0:
            continue
        sinr, offer = signal[k] / interference[k], reach[k] / interference[k]
        rate = np.log1p(min(sinr, goal.cap))
        if goal.kind == FAIR:
            best = min(sinr * offer / ((1 + sinr) * rate), goal.cap)  # a step towards the best, and short of it
            gain = np.log(np.log1p(best) / rate)
            objective += 1
        else:
            best = min(max(weight * offer - 1, 0.0), goal.cap)
            gain = weight * (np.log1p(best) - rate)
            objective += weight * rate
        violation += abs(gain - best / offer + spent)
    return violation / objective if np.isfinite(violation) else np.inf
