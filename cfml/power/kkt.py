"""A point with its dual variables, and how far it is from meeting the optimality conditions."""

from typing import NamedTuple

import numpy as np

from cfml.catalogue.objectives import best_sinr, rate_utility
from cfml.power.goal import Goal, objective_value, price_energy, served_goal
from cfml.power.prices import Prices, blank_prices, fill_directions
from cfml.statistics.coupling import Coupling, Response, blank_response, fill_leak_price, fill_load_price, fill_response
from cfml.statistics.layout import sum_by_user
from cfml.support.arrays import NEAR_ZERO, Floats
from cfml.support.compiling import Plain, compiled, routine, step


class Point(NamedTuple):
    """Powers with their multipliers."""

    eta: Floats
    """By pair."""
    interference_price: Floats
    """λ."""
    power_price: Floats
    """μ."""

    def copy(self) -> "Point":
        return Point(self.eta.copy(), self.interference_price.copy(), self.power_price.copy())


@routine
def blank_point(coupling: Coupling) -> Point:
    aps, users = coupling.unknown.shape
    return Point(np.zeros(len(coupling.amplitude)), np.zeros(users), np.zeros(aps))


@step
def copy_point(source: Point, target: Point) -> None:
    for p in range(len(source.eta)):
        target.eta[p] = source.eta[p]
    for k in range(len(source.interference_price)):
        target.interference_price[k] = source.interference_price[k]
    for m in range(len(source.power_price)):
        target.power_price[m] = source.power_price[m]


@step
def price_interference(
    coupling: Coupling, goal: Goal, response: Response, interference_price: Floats, prices: Prices
) -> None:
    """Fill in `prices.leak` and `prices.load`."""
    fill_leak_price(coupling, interference_price, prices.leak)
    price_loads(coupling, goal, response, interference_price, prices.load)


@step
def price_loads(
    coupling: Coupling, goal: Goal, response: Response, interference_price: Floats, load_price: Floats
) -> None:
    """What a unit of each AP's load costs in interference, and in energy."""
    fill_load_price(coupling.unknown, interference_price, load_price)
    price = price_energy(coupling, goal, response) if goal.prices_energy else 0.0
    for m in range(len(load_price)):
        load_price[m] += price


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
    """The KKT conditions' violations at a feasible point, each weighted by what it costs, over the objective's scale;
    and that scale, Σ weight·U′·rate. It uses up `prices`, and fills in `response`.

    It adds up three things, which vanish together exactly at a KKT point: μ_m times each AP's unused power; the
    mismatch between λ_k·I_k and what user k pays; and what each user, switched off or not, would gain by buying its
    best signal the cheapest way. A missed floor counts at what it would cost to meet, and at least at its own share.
    """
    eta, interference_price, power_price = point
    signal, interference, load = response[:3]
    fill_response(coupling, eta, response)
    price_interference(coupling, goal, response, interference_price, prices)
    fill_directions(coupling, interference_price, power_price, prices)
    sum_by_user(coupling.first_pair, coupling.pair_user, eta, prices.eta, prices.paid)
    violation, scale, shortfall = 0.0, NEAR_ZERO, 0.0
    for m in range(len(power_price)):
        violation += power_price[m] * abs(1 - load[m])
    for k in range(len(interference_price)):
        weight, floor, paid = goal.weights[k], goal.floor[k], prices.paid[k]
        for slot in range(len(coupling.rival)):
            paid += interference_price[coupling.rival[slot, k]] * response.crossed[slot, k] ** 2
        owed = interference_price[k] * interference[k]
        violation += (owed - paid) ** 2 / (owed + paid + NEAR_ZERO)
        if weight == 0 and floor == 0:
            continue
        sinr, sinr_cost = signal[k] / interference[k], prices.cost[k] * interference[k]
        best = min(max(best_sinr(goal.form, sinr, weight / sinr_cost), floor), goal.cap)
        rate = np.log1p(min(sinr, goal.cap))
        utility, slope, _ = rate_utility(goal.form, rate)
        gain = weight * (rate_utility(goal.form, np.log1p(best))[0] - utility)
        violation += abs(gain - best * sinr_cost + paid) + max(floor - sinr, 0.0) * sinr_cost
        scale += weight * slope * rate
        if floor > 0:
            shortfall = max(shortfall, 1 - sinr / floor)
    return max(violation / scale, shortfall) if violation < np.inf else np.inf, scale
