"""The second stage of the price iteration: minorisation–maximisation with momentum, and the method of multipliers.

Each user has a weight ω = ∂objective/∂log SINR, and λ = ω/I. A step maximises Σ ω·log s − Σ λ·I within the power
limits, which cannot lower the objective. The cap and the floors bend the weight, about a multiplier ω₀:

    ω₀·(floor/SINR)^ρ ≤ ω ≤ ω₀·(cap/SINR)^ρ

Once the powers have nearly answered those weights, ω₀ becomes ω. When that changes nothing, the point is a KKT point.
If the residual stops falling, the iteration grows cautious: a higher stiffness ρ, less momentum, and more exact steps.
"""

from typing import NamedTuple

import numpy as np

from cfml.power.goal import Goal, marginal, objective_value, served_goal
from cfml.power.kkt import Point, copy_point, price_interference
from cfml.power.prices import fill_directions
from cfml.power.steps import Effort, Work, blank_work, clipped, hand_back, judge, live_signal, supply
from cfml.statistics.coupling import Coupling, fill_response
from cfml.support.arrays import NEAR_ZERO, Floats, Ints
from cfml.support.compiling import Plain, compiled, step, summing

_SWEEPS = 12
"""The most answers of users and APs to each other in one step."""
_PRICES_RIGHT = 2.0
"""They end sooner once the APs' mismatch is below this many times the step, over the caution and ρ²."""
_SIGNAL_RANGE = 10.0
"""The most by which a step multiplies or divides a signal."""
_FLOOR_RANGE = 3.0
"""A user far below its floor gets at most this many times its multiplier."""
_FIRST_MULTIPLIER = (1e-6, 10.0)
"""Its range, against the user's own weight."""
_LEAST_MULTIPLIER = 1e-12
"""Of all the weights' sum, for a user with a floor, whose own weight may be 0."""
_ANSWERED = 0.05
"""The multipliers move once a step is worth less than this part of their error."""
_WARM_UP = 6.0
"""The momentum is n/(n + this), n steps after it was last dropped."""
_DEEPEST_FALL = 0.3
"""The least part of √η that momentum leaves."""
_SWING, _SHORTER, _LONGER, _SHORTEST = 0.8, 0.7, 1.05, 0.02
"""If a step undoes this much of the last, the stride is multiplied by the second, and else by the third."""
_PERIOD, _PROGRESS = 32, 0.9
"""The residual is worked out this often at least. If two periods leave this part of it, the caution doubles."""
_MOST_CAUTION, _STIFFENING = 1000.0, 0.5
"""ρ grows with the caution to the second."""
_NEAR_CAP = 0.05
"""Below this part of the cap a weight is never bent down, since a user that was off has next to no multiplier."""
_FADING, _SETTLED = 0.7, 0.3
"""The largest recent move fades by this in each step. It must be under this part of the tolerance to stop."""


class _Weights(NamedTuple):
    now: Floats
    """ω."""
    multiplier: Floats
    """ω₀."""


class _Path(NamedTuple):
    """In √η."""

    reached: Floats
    """Where the last step ended, before momentum."""
    last_step: Floats


@compiled
def accelerate(
    arrays: Plain, objective: Plain, start: Plain, given: Plain, counter: Ints, lowest: float
) -> tuple[float, float]:
    """Go on with `iterate_prices` from a point whose residual is `lowest`."""
    coupling, point, effort = Coupling(*arrays), Point(*start), Effort(*given)
    goal, work = served_goal(coupling, Goal(*objective)), blank_work(coupling)
    users, tolerance, limit = len(work.wanted), effort.tolerance, effort.limit
    weights = _Weights(np.zeros(users), np.zeros(users))
    path = _Path(np.zeros(len(point.eta)), np.zeros(len(point.eta)))
    spent = _begin(coupling, goal, work, point, weights, path)
    stride, streak, caution = 1.0, 0, 1.0
    recent_move, earlier_residual, judged_at = spent * tolerance, np.inf, 0
    for iteration in range(counter[0] + 1, limit + 1):
        counter[0] = iteration
        fill_response(coupling, point.eta, work.response)
        spent, multipliers_error = _weigh(
            goal, work, spent, effort.stiffness * caution**_STIFFENING, weights, point.interference_price
        )
        price_interference(coupling, goal, work.response, point.interference_price, work.prices)
        step_size = _propose(coupling, work, spent, weights, caution * effort.stiffness**2, point)
        if not step_size < np.inf:  # the multipliers ran away, as they do when the floors cannot be met
            break
        if step_size < _ANSWERED * multipliers_error:
            for k in range(users):
                weights.multiplier[k] = weights.now[k]

        swings, climbs, move = _compare(work, stride, path)
        stride = max(_SHORTER * stride, _SHORTEST) if swings else min(_LONGER * stride, 1.0)
        streak = streak + 1 if climbs and not swings else 0
        _advance(work, streak / (streak + _WARM_UP * caution), path, point.eta)

        recent_move = max(move, _FADING * recent_move)
        settled = recent_move < _SETTLED * tolerance * spent
        if (settled and iteration > judged_at + 2) or iteration % _PERIOD == 0 or iteration == limit:
            reached = Point(work.by_pair, point.interference_price, point.power_price)
            lowest, scale = judge(coupling, goal, reached, work, lowest, tolerance)
            judged_at = iteration
            if recent_move < _SETTLED * tolerance * scale:
                break
        if iteration % (2 * _PERIOD) == 0:
            caution *= 2 if lowest > _PROGRESS * earlier_residual and caution < _MOST_CAUTION else 1
            earlier_residual = lowest
    hand_back(coupling, work, point)
    return lowest, objective_value(coupling, goal, work.response)


@step
def _begin(coupling: Coupling, goal: Goal, work: Work, point: Point, weights: _Weights, path: _Path) -> float:
    """Take over the first stage's best point, but not its prices where they ran away. Returns Σ ω."""
    copy_point(point, work.best)
    fill_response(coupling, point.eta, work.response)
    signal, interference, _, root = work.response[:4]
    spent = NEAR_ZERO
    for k in range(len(signal)):
        sinr = signal[k] / interference[k]
        free = marginal(goal, k, sinr)[0] * sinr
        lowest, highest = _FIRST_MULTIPLIER[0] * free, _FIRST_MULTIPLIER[1] * max(free, 1.0)
        weights.multiplier[k] = min(max(point.interference_price[k] * interference[k], lowest), highest)
        spent += weights.multiplier[k]
    for p in range(len(root)):
        path.reached[p] = root[p]
    return spent


@step
def _weigh(
    goal: Goal, work: Work, spent: float, stiffness: float, weights: _Weights, interference_price: Floats
) -> tuple[float, float]:
    """Fill in ω, λ and the longest safe exponents. Returns Σ ω, and how far the multipliers are from the weights."""
    signal, interference = work.response[:2]
    total, error = NEAR_ZERO, 0.0
    for k in range(len(signal)):
        signal[k] = live_signal(signal[k], interference[k], work.prices.cost[k], spent)
        sinr, multiplier = signal[k] / interference[k], weights.multiplier[k]
        slope, fall = marginal(goal, k, sinr)
        free = slope * sinr
        lower = max(multiplier, _LEAST_MULTIPLIER * spent) * min((goal.floor[k] / sinr) ** stiffness, _FLOOR_RANGE)
        upper = multiplier * (goal.cap / sinr) ** stiffness if sinr > _NEAR_CAP * goal.cap else free
        weight = max(min(free, upper), lower)
        if weight == free:
            work.exponent[k], weights.multiplier[k] = 2 - fall if fall < 1 else 1 / fall, free
        else:
            work.exponent[k] = 1 / (1 + stiffness)
            error += (weight - multiplier) ** 2 / (weight + multiplier + NEAR_ZERO) / stiffness
        weights.now[k], interference_price[k] = weight, weight / interference[k]
        total += weight
    return total, error


@summing
def _propose(coupling: Coupling, work: Work, spent: float, weights: _Weights, caution: float, point: Point) -> float:
    """Fill in `work.target`, and move μ. Returns about what the step to the target is worth."""
    signal, root, prices, size = work.response.signal, work.response.root, work.prices, 0.0
    for _ in range(_SWEEPS):
        fill_directions(coupling, point.interference_price, point.power_price, prices)
        for k in range(len(signal)):
            gain_over_cost = weights.now[k] / (signal[k] * prices.cost[k])
            work.wanted[k] = signal[k] * clipped(gain_over_cost ** work.exponent[k], _SIGNAL_RANGE)
        mismatch, size = supply(coupling, work, spent, point.power_price), 0.0
        for p in range(len(root)):
            size += prices.eta[p] * (work.target[p] - root[p]) ** 2
        if mismatch < _PRICES_RIGHT * size / caution:
            break
    return size


@summing
def _compare(work: Work, stride: float, path: _Path) -> tuple[bool, bool, float]:
    """Note this step in `path`. Says whether it undoes the last one, whether the whole move with its momentum goes
    uphill, and that move's size. Lengths are measured at the prices."""
    root, price = work.response.root, work.prices.eta
    along_last, last_size, along_move, move_size = 0.0, 0.0, 0.0, 0.0
    for p in range(len(root)):
        change = stride * (work.target[p] - root[p])
        move = root[p] + change - path.reached[p]
        along_last += price[p] * change * path.last_step[p]
        last_size += price[p] * path.last_step[p] ** 2
        along_move += price[p] * change * move
        move_size += price[p] * move * move
    for p in range(len(root)):
        path.last_step[p] = stride * (work.target[p] - root[p])
    return along_last < -_SWING * last_size, along_move >= 0, move_size


@step
def _advance(work: Work, momentum: float, path: _Path, eta: Floats) -> None:
    """Make the step, whose η ends in `work.by_pair`, and put the next η ahead of that."""
    root = work.response.root
    for p in range(len(root)):
        reached = root[p] + path.last_step[p]
        ahead = max(reached + momentum * (reached - path.reached[p]), _DEEPEST_FALL * reached)
        path.reached[p], work.by_pair[p], eta[p] = reached, reached * reached, ahead * ahead
