"""The compiled iteration on the KKT conditions, for every objective but `max-min`.

In each iteration users answer the prices and APs answer the users. The first stage, here, holds users exactly at the
cap or at their floors and lets λ follow; most drops settle in a few such iterations. Where interference dwarfs the
noise it creeps or swings, and `accelerating` takes over.
"""

import numpy as np

from cfml.power.accelerating import accelerate
from cfml.power.goal import Goal, marginal, objective_value, served_goal
from cfml.power.heuristics import fill_equal_share
from cfml.power.kkt import Point, copy_point, price_loads
from cfml.power.prices import fill_directions
from cfml.power.steps import Effort, Work, blank_work, clipped, hand_back, judge, live_signal, raised, supply
from cfml.power.ties import break_ties
from cfml.statistics.coupling import (
    Coupling,
    fill_background,
    fill_leak_price,
    fill_load,
    fill_response,
    fill_root,
    fill_signals,
)
from cfml.statistics.layout import between, sum_by_user
from cfml.support.arrays import NEAR_ZERO, Floats, Ints
from cfml.support.compiling import Plain, compiled, step

_PATIENCE, _STALL, _LONG_WAY = 3, 0.7, 3.0
"""After so many iterations, the stage ends if a step is still this part of the one before, with so many more ahead."""
_SWEEPS = 3
"""Answers of users and APs to each other, for each update of the interference."""
_STRIDE = 0.85
"""η and λ move this part of the way, which stills most swings."""
_SIGNAL_RANGE = 3.0
"""A step answers a marginal gain of at most this many times the cost, or this many times less."""
_MOST_EXPONENT = 2.0
"""At low SNR the best signal is very sensitive to the cost, and jumping straight to it would swing."""
_MOST_STEPS_AHEAD = 1000.0
"""Where interference is n times the noise, about n more steps like the last lie ahead, up to this."""
_NEWCOMER = 0.3
"""The part of its equal shares with which a user joins a point that is already solved."""
_RENEWAL, _MOSTLY_FAR = 3, 3
"""The products with e change slowly. They are renewed once in so many iterations, if e is so many times the lists."""


@step
def complete(coupling: Coupling, goal: Goal, point: Point, work: Work) -> None:
    """Make a start of a point that is blank, or has powers only, or was solved for other links.

    A user with no power gets equal shares. Missing prices are the λ that the powers imply, and an even μ with
    Σμ = Σλ, as at any optimum. Without them, ties are broken too.
    """
    eta, interference_price, power_price = point
    shares, is_priced = work.by_pair, power_price[0] > 0
    fill_equal_share(coupling, shares)
    for p in range(len(eta)):
        eta[p] = eta[p] if shares[p] > 0 else 0.0
    sum_by_user(coupling.first_pair, coupling.pair_user, eta, coupling.amplitude, work.by_user)
    for k in range(len(interference_price)):
        if not work.by_user[k] > 0:
            for i in between(coupling.first_of_user, k):
                p = coupling.user_pairs[i]
                eta[p] = _NEWCOMER * shares[p] if is_priced else shares[p]
        if goal.weights[k] == 0 and goal.floor[k] == 0:
            interference_price[k] = 0.0
    if is_priced:
        return
    fill_response(coupling, eta, work.response)
    signal, interference, total = work.response.signal, work.response.interference, NEAR_ZERO
    for k in range(len(signal)):
        sinr = signal[k] / interference[k]
        interference_price[k] = marginal(goal, k, sinr)[0] * sinr / interference[k]
        total += interference_price[k]
    for m in range(len(power_price)):
        power_price[m] = total / len(power_price)
    break_ties(coupling, work.response, eta)


def iterate_prices(arrays: Plain, goal: Goal, point: Point, effort: Effort, counter: Ints) -> tuple[float, float]:
    """For a `Coupling`, move the point to the optimum, and count the iterations. The point may be blank, and ends
    within the power limits. Returns its KKT residual and its objective."""
    problem = arrays, goal[:], point[:], effort[:], counter
    residual, value, is_done = _first_stage(*problem)
    return (residual, value) if is_done else accelerate(*problem, residual)


@compiled
def _first_stage(
    arrays: Plain, objective: Plain, start: Plain, given: Plain, counter: Ints
) -> tuple[float, float, bool]:
    """It also says whether the work is done."""
    coupling, point, effort = Coupling(*arrays), Point(*start), Effort(*given)
    goal, work = served_goal(coupling, Goal(*objective)), blank_work(coupling)
    complete(coupling, goal, point, work)
    copy_point(point, work.best)
    tolerance, last = effort.tolerance, min(effort.limit, effort.first_stage)
    lowest, last_step, is_done = np.inf, np.inf, False
    period = _RENEWAL if coupling.unknown.size > _MOSTLY_FAR * (len(coupling.delta) + len(coupling.leak)) else 1
    counter[0] = 0
    for iteration in range(1, last + 1):
        counter[0] = iteration
        _observe(coupling, goal, point, (iteration - 1) % period == 0, work)
        moved, ahead, spent = _iterate(coupling, goal, point, work)
        stalls = iteration > _PATIENCE and moved / spent > _STALL * last_step and ahead > _LONG_WAY * moved
        is_last = stalls or iteration == last
        # A small step proves nothing; it only tells when the residual is worth working out.
        if is_last or (moved < 3 * tolerance * spent and ahead < tolerance * spent):
            lowest, scale = judge(coupling, goal, point, work, lowest, tolerance)
            is_done = iteration == effort.limit or ahead <= tolerance * scale
        if is_last or is_done:
            break
        last_step = moved / spent
    hand_back(coupling, work, point)
    return lowest, objective_value(coupling, goal, work.response), is_done


@step
def _observe(coupling: Coupling, goal: Goal, point: Point, renews: bool, work: Work) -> None:
    """Fill in the point's response and its prices of interference. Unless it `renews` the two products with e, the
    last ones stand. Those only steer the steps: the residual is always worked out afresh."""
    response = work.response
    fill_load(coupling, point.eta, response.load)
    fill_root(point.eta, response.root)
    if renews:
        fill_background(coupling.unknown, response.load, response.background)
    fill_signals(coupling, point.eta, response)
    fill_leak_price(coupling, point.interference_price, work.prices.leak)
    if renews:
        price_loads(coupling, goal, response, point.interference_price, work.prices.load)


@step
def _iterate(coupling: Coupling, goal: Goal, point: Point, work: Work) -> tuple[float, float, float]:
    """Move the point once. Returns about what that step is worth, what all steps still to come are, and Σ λ·I."""
    eta, interference_price, power_price = point
    signal, interference, load = work.response[:3]
    spent, moved, ahead = NEAR_ZERO, 0.0, 0.0
    for k in range(len(signal)):
        spent += interference_price[k] * interference[k]
    for m in range(len(load)):
        moved += power_price[m] * abs(1 - load[m])

    for _ in range(_SWEEPS):
        fill_directions(coupling, interference_price, power_price, work.prices)
        _demand(goal, signal, interference, spent, work)
        supply(coupling, work, spent, power_price)

    for k in range(len(signal)):
        wanted, cost = work.wanted[k], work.prices.cost[k]
        worth = min(marginal(goal, k, wanted / interference[k])[0] / interference[k], cost)
        if wanted <= goal.floor[k] * interference[k]:
            worth = cost
        gain = worth * (wanted - signal[k]) ** 2 / (wanted + signal[k] + NEAR_ZERO)
        moved += gain
        ahead += gain * min(interference[k], _MOST_STEPS_AHEAD)
        interference_price[k] += _STRIDE * (worth * wanted / interference[k] - interference_price[k])
    for p in range(len(eta)):
        eta[p] += _STRIDE * (work.target[p] * work.target[p] - eta[p])
    return moved, ahead, spent


@step
def _demand(goal: Goal, signal: Floats, interference: Floats, spent: float, work: Work) -> None:
    """Each user's next signal: a Newton step on its logarithm, towards marginal gain = cost."""
    for k in range(len(signal)):
        cost = work.prices.cost[k]
        now = live_signal(signal[k], interference[k], cost, spent)
        slope, fall = marginal(goal, k, now / interference[k])
        exponent = min(1 / fall, _MOST_EXPONENT)
        free = now * raised(clipped(slope / (interference[k] * cost), _SIGNAL_RANGE), exponent)
        work.wanted[k] = max(min(free, goal.cap * interference[k]), goal.floor[k] * interference[k])
        work.exponent[k] = exponent if work.wanted[k] == free else 1.0
