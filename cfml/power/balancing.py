"""The compiled iteration that raises the least SINR over its target, with a duality gap as its certificate.

For any λ and μ, no allocation brings every user's SINR/target above max_k λ_k/(cost_k·target_k)·Σμ/Σλ, with the costs
of `prices`. The iteration drives that bound down and a feasible allocation's least ratio up, until they meet.
"""

import numpy as np

from cfml.power.goal import Goal, served_goal
from cfml.power.kkt import Point, copy_point
from cfml.power.price_iteration import complete
from cfml.power.prices import fill_directions
from cfml.power.steps import Effort, Work, blank_work, clipped, fill_target, hand_back
from cfml.statistics.coupling import (
    Coupling,
    fill_background,
    fill_leak_price,
    fill_load,
    fill_load_price,
    fill_response,
    fill_signals,
)
from cfml.support.arrays import Floats, Ints
from cfml.support.compiling import Plain, compiled, step

_STRIDE = 0.8
"""λ and the signals move this part of the way, after a first whole step."""
_HALF_LIFE = 1000
"""The iterations after which the stride is half that, which stills the rare swing."""
_PRICE_EXPONENT = 0.6
"""μ is multiplied by its AP's load to this power, times the stride."""
_LOAD_RANGE = 20.0
_LEAST_PRICE = 1e-12
"""Of Σμ, since a product cannot come back from 0."""


@compiled
def balance(
    arrays: Plain, objective: Plain, to_beat: float, start: Plain, given: Plain, counter: Ints
) -> tuple[float, float]:
    """For a `Coupling`, move a `Point`, which may be blank, with some `Effort`, and count the iterations. The `Goal`'s
    weights are the targets, and its cap the ratio that is enough. Returns the point's least SINR/target and a bound on
    any other's, once their `gap` is within the tolerance or the bound is below `to_beat`."""
    coupling, point, effort = Coupling(*arrays), Point(*start), Effort(*given)
    goal, work = served_goal(coupling, Goal(*objective)), blank_work(coupling)
    (eta, interference_price, power_price), targets = point, goal.weights
    complete(coupling, goal, point, work)
    if _total(targets) == 0:
        return goal.cap, goal.cap
    lower, upper, best_scale = 0.0, goal.cap, 1.0
    copy_point(point, work.best)
    fill_response(coupling, eta, work.response)
    for iteration in range(1, effort.limit + 1):
        counter[0] = iteration
        if iteration == 1 or len(coupling.leak):
            fill_leak_price(coupling, interference_price, work.prices.leak)
        fill_load_price(coupling.unknown, interference_price, work.prices.load)
        fill_directions(coupling, interference_price, power_price, work.prices)
        upper = min(upper, _bound(targets, point, work.prices.cost))
        _scale(power_price, 1 / _total(power_price))

        stride = 1.0 if iteration == 1 else _STRIDE / (1 + iteration / _HALF_LIFE)
        _level(coupling, targets, stride, point, work)
        fill_background(coupling.unknown, work.response.load, work.response.background)
        fill_signals(coupling, eta, work.response)
        least, shrink = _least_ratio(goal, work)
        if least > lower:
            lower, best_scale = least, shrink
            copy_point(point, work.best)
        if gap(lower, upper) <= effort.tolerance or upper < to_beat:
            break

        for m in range(len(power_price)):
            factor = clipped(work.response.load[m], _LOAD_RANGE) ** (_PRICE_EXPONENT * stride)
            power_price[m] = max(power_price[m] * factor, _LEAST_PRICE)
        _scale(power_price, 1 / _total(power_price))
    _scale(work.best.eta, best_scale)
    hand_back(coupling, work, point)
    return lower, upper


@compiled
def gap(lower: float, upper: float) -> float:
    """Between two SINRs, as a share of the SE."""
    return 1 - np.log1p(lower) / np.log1p(upper) if lower < upper else 0.0


@step
def _bound(targets: Floats, point: Point, cost: Floats) -> float:
    highest = 0.0
    for k in range(len(targets)):
        if targets[k] > 0:
            highest = max(highest, point.interference_price[k] / (cost[k] * targets[k]))
    return highest * _total(point.power_price) / _total(point.interference_price)


@step
def _level(coupling: Coupling, targets: Floats, stride: float, point: Point, work: Work) -> None:
    """Move towards signals in proportion to target × interference, bought the cheapest way within the budget
    Σ μ·load = Σ μ = 1; and towards λ in proportion to target × cost. It fills in the new loads and roots."""
    eta, interference_price, power_price = point
    (signal, interference, load, root), cost = work.response[:4], work.prices.cost
    costs, signal_cost, interference_cost = 0.0, 0.0, 0.0
    for k in range(len(targets)):
        if targets[k] > 0:
            costs += cost[k] * targets[k]
            signal_cost += cost[k] * signal[k]
            interference_cost += cost[k] * targets[k] * interference[k]
    ratio = signal_cost / interference_cost
    for k in range(len(targets)):
        work.wanted[k] = 0.0
        if targets[k] > 0:
            interference_price[k] += stride * (cost[k] * targets[k] / costs - interference_price[k])
            work.wanted[k] = signal[k] + stride * (ratio * targets[k] * interference[k] - signal[k])
    fill_target(coupling, work, root)
    for p in range(len(eta)):
        eta[p] = root[p] * root[p]
    fill_load(coupling, eta, load)
    budget = 0.0
    for m in range(len(load)):
        budget += power_price[m] * load[m]
    _scale(eta, 1 / budget)
    _scale(load, 1 / budget)
    _scale(root, 1 / np.sqrt(budget))


@step
def _least_ratio(goal: Goal, work: Work) -> tuple[float, float]:
    """The least SINR/target once all powers are scaled to the busiest AP's limit, and that scale."""
    signal, interference, load = work.response[:3]
    busiest, least = 0.0, goal.cap
    for m in range(len(load)):
        busiest = max(busiest, load[m])
    for k in range(len(signal)):
        if goal.weights[k] > 0:
            ratio = signal[k] / (busiest + interference[k] - 1) / goal.weights[k]
            least = min(least, ratio if ratio > 0 else 0.0)  # NaN counts as 0
    return least, 1 / busiest


@step
def _total(values: Floats) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


@step
def _scale(values: Floats, factor: float) -> None:
    for i in range(len(values)):
        values[i] *= factor
