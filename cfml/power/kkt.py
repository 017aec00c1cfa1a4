"""The optimality conditions, as prices, and how far a point is from meeting them.

With multipliers λ_k on interference and μ_m on power, a unit of η_ck costs

    price_ck = Σ_j λ_j ∂I_j/∂η_ck + Σ_{m∈c} μ_m δ_mk

and the cheapest way to give user k the signal s costs s/g_k, where g_k = Σ_c a_ck²/price_ck.
"""

from typing import NamedTuple

import numpy as np

from cfml.arrays import Floats
from cfml.compiling import Plain, compiled, routine, step
from cfml.power.objective import ENERGY, FAIR, Goal, objective_value, price_energy, served_goal
from cfml.power.prices import Prices, blank_prices, fill_directions
from cfml.statistics.coupling import Coupling, Response, blank_response, fill_prices, fill_response


class Point(NamedTuple):
    """Powers with their multipliers."""

    eta: Floats
    """Clusters × users."""
    interference_price: Floats
    """λ."""
    power_price: Floats
    """μ."""

    def copy(self) -> "Point":
        return Point(self.eta.copy(), self.interference_price.copy(), self.power_price.copy())


@routine
def blank_point(coupling: Coupling) -> Point:
    shape = coupling.amplitude.shape
    return Point(np.zeros(shape), np.zeros(shape[1]), np.zeros(len(coupling.cluster)))


@step
def copy_point(source: Point, target: Point) -> None:
    for c in range(source.eta.shape[0]):
        for k in range(source.eta.shape[1]):
            target.eta[c, k] = source.eta[c, k]
    for k in range(len(source.interference_price)):
        target.interference_price[k] = source.interference_price[k]
    for m in range(len(source.power_price)):
        target.power_price[m] = source.power_price[m]


@step
def price_interference(coupling: Coupling, goal: Goal, response: Response, lam: Floats, prices: Prices) -> float:
    """Fill in `prices.leak` and `prices.load`. The second includes what load costs in energy, which is returned."""
    fill_prices(coupling, lam, prices.leak, prices.load)
    price = price_energy(coupling, goal, response) if goal.kind == ENERGY else 0.0
    for m in range(len(prices.load)):
        prices.load[m] += price
    return price


@compiled
def residual_at(arrays: Plain, objective: Plain, point: Plain) -> tuple[float, float]:
    """For a `Coupling` and a `Goal`, the KKT residual of a `Point`, and its objective."""
    coupling = Coupling(*arrays)
    goal, response = served_goal(coupling, Goal(*objective)), blank_response(coupling)
    residual, _ = kkt_residual(coupling, goal, Point(*point), response, blank_prices(coupling))
    return residual, objective_value(coupling, goal, response)


@step
def kkt_residual(
    coupling: Coupling, goal: Goal, point: Point, response: Response, prices: Prices
) -> tuple[float, float]:
    """The KKT conditions' violations at a feasible point, each weighted by what it costs, over the objective; and
    that objective.

    It adds up three things, which vanish together exactly at a KKT point: what each user, switched off or not,
    would gain by buying the best signal the cheapest way; μ_m times each AP's unused power; and the mismatch
    between λ_k·I_k and what user k spends. A missed floor counts at what it would cost to meet.
    For `fair` it is relative to the geometric mean.
    """
    eta, lam, mu = point
    signal, interference, load = response[:3]
    fill_response(coupling, eta, response)
    price_interference(coupling, goal, response, lam, prices)
    fill_directions(coupling, lam, mu, prices)
    violation, objective, shortfall = 0.0, 1e-300, 0.0
    for m in range(len(mu)):
        violation += mu[m] * abs(1 - load[m])
    for k in range(len(lam)):
        weight, spent = goal.weights[k], 0.0
        for c in range(len(eta)):
            spent += eta[c, k] * prices.eta[c, k]
        for slot in range(len(coupling.rival)):
            spent += lam[coupling.rival[slot, k]] * response.crossed[slot, k] ** 2
        owed = lam[k] * interference[k]
        violation += (owed - spent) * (owed - spent) / (owed + spent + 1e-300)
        if weight == 0 and goal.floor[k] == 0:
            continue
        sinr, offer = signal[k] / interference[k], 1 / (prices.cost[k] * interference[k])
        rate = np.log1p(min(sinr, goal.cap))
        if goal.kind == FAIR:
            best = min(sinr * offer / ((1 + sinr) * rate), goal.cap)  # a step towards the best, and short of it
            gain = np.log(np.log1p(best) / rate)
            objective += 1
        else:
            best = min(max(weight * offer - 1, goal.floor[k]), goal.cap)
            gain = weight * (np.log1p(best) - rate)
            objective += weight * rate
        violation += abs(gain - best / offer + spent) + max(goal.floor[k] - sinr, 0.0) / offer
        shortfall = max(shortfall, 1 - sinr / goal.floor[k]) if goal.floor[k] > 0 else shortfall
    return max(violation / objective, shortfall) if violation < np.inf else np.inf, objective
