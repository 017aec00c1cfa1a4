"""What `wmmse` and `apg` share: momentum with restarts in x = √η, and the APs' limits.

The objective is that of `smoothing`, and is sharpened whenever progress stalls.
"""

from typing import NamedTuple

import numpy as np

from cfml.config import Config
from cfml.power.goal import Goal, open_goal, served_goal
from cfml.power.smoothing import Slopes, blank_slopes, blur_of, fill_gradient, soft_value
from cfml.power.solution import Solution
from cfml.power.ties import untied_shares
from cfml.statistics.coupling import Coupling, Response, blank_response, fill_response
from cfml.statistics.layout import between
from cfml.statistics.statistics import Statistics
from cfml.support.arrays import Floats, Ints
from cfml.support.compiling import Plain, compiled, routine, step, summing
from cfml.support.progress import Activity

_WINDOW = 10
"""Progress is judged over so many iterations."""
_SOFTEST = 0.1
"""The first softness. Each stall divides it by 3."""


def wmmse(statistics: Statistics, config: Config) -> Solution:
    """Weighted MMSE: with the receivers and weights fixed, each cluster in turn minimises a quadratic exactly."""
    return _ascend(statistics, config, True)


def apg(statistics: Statistics, config: Config) -> Solution:
    """Accelerated projected gradient, with an adaptive step, in a metric scaled by the interference of each power."""
    return _ascend(statistics, config, False)


def _ascend(statistics: Statistics, config: Config, by_wmmse: bool) -> Solution:
    settings, counter = config.power, np.zeros(1, np.int64)
    with Activity("solving", counter=counter):
        problem = statistics.coupling[:], open_goal(config)[:], untied_shares(statistics.coupling[:])
        eta, settled = _iterate(*problem, by_wmmse, settings.tolerance, settings.iterations, counter)
    return Solution(eta, "converged" if settled else "unconverged", iterations=int(counter[0]))


class _Work(NamedTuple):
    slopes: Slopes
    eta: Floats
    stiffness: Floats
    """With `pull`, a step's quadratic: it minimises stiffness·x² − 2·pull·x."""
    pull: Floats
    moved: Floats
    """How far the clusters so far have moved each user's mean gain in this step."""
    power_price: Floats


@compiled
def _iterate(
    arrays: Plain, objective: Plain, start: Floats, by_wmmse: bool, tolerance: float, limit: int, counter: Ints
) -> tuple[Floats, bool]:
    coupling = Coupling(*arrays)
    goal, response = served_goal(coupling, Goal(*objective)), blank_response(coupling)
    work, x, ahead, new = _blank_work(coupling), np.zeros(len(start)), np.zeros(len(start)), np.zeros(len(start))
    for p in range(len(start)):
        x[p] = ahead[p] = np.sqrt(start[p])
    softness, stride, momentum, earlier = _SOFTEST, 1.0, 0, -np.inf
    value, settled = _value(coupling, goal, x, softness, response, work), False
    for iteration in range(1, limit + 1):
        counter[0] = iteration
        there = _value(coupling, goal, ahead, softness, response, work)
        if not np.isfinite(there):  # nobody is served
            settled = True
            break
        fill_gradient(coupling, response, work.slopes)
        stride, reached = min(1.2 * stride, 1.0 if by_wmmse else 1e6), there  # WMMSE's own step is 1
        for attempt in range(40):
            if attempt > 0:
                stride /= 2
                _value(coupling, goal, ahead, softness, response, work)
            promised = _propose(coupling, ahead, by_wmmse, stride, response, work, new)
            reached = _value(coupling, goal, new, softness, response, work)
            if reached >= there + promised - 1e-12:
                break
        momentum = momentum + 1 if reached >= value else 0
        if momentum == 0:
            _extrapolate(x, x, 0.0, ahead)
        else:
            _extrapolate(x, new, momentum / (momentum + 3), ahead)
            _extrapolate(new, new, 0.0, x)
            value = reached
        if iteration % _WINDOW == 0:
            _value(coupling, goal, x, softness, response, work)
            blur = blur_of(goal, response, softness)
            if value - earlier < 0.1 * max(tolerance, 0.1 * blur):
                settled = blur < tolerance
                if settled:
                    break
                softness /= 3
                value = _value(coupling, goal, x, softness, response, work)
            earlier = value
    _value(coupling, goal, x, softness, response, work)
    return work.eta, settled


@routine
def _blank_work(coupling: Coupling) -> _Work:
    (aps, users), pairs = coupling.unknown.shape, len(coupling.amplitude)
    by_pair = np.zeros(pairs), np.zeros(pairs), np.zeros(pairs)
    return _Work(blank_slopes(coupling), *by_pair, np.zeros(users), np.zeros(aps))


@step
def _extrapolate(old: Floats, new: Floats, factor: float, ahead: Floats) -> None:
    """WMMSE cannot bring back a user that is quite off, so no power falls too far in one go."""
    for p in range(len(old)):
        ahead[p] = max(new[p] + factor * (new[p] - old[p]), 0.3 * new[p])


@step
def _value(coupling: Coupling, goal: Goal, x: Floats, softness: float, response: Response, work: _Work) -> float:
    """`soft_value` at x. It fills in `response`."""
    for p in range(len(x)):
        work.eta[p] = x[p] * x[p]
    fill_response(coupling, work.eta, response)
    return soft_value(goal, response, softness, work.slopes)


@step
def _propose(
    coupling: Coupling, x: Floats, by_wmmse: bool, stride: float, response: Response, work: _Work, new: Floats
) -> float:
    """One step from x, and the gain that its quadratic promises. It uses up `response.crossed`."""
    amplitude, rival, coherent = coupling.amplitude, coupling.rival, coupling.coherent
    moved, crossed, stiffness, price = work.moved, response.crossed, work.stiffness, work.slopes.price
    for k in range(len(moved)):
        moved[k] = 0.0
        for slot in range(len(rival)):
            crossed[slot, k] = 0.0
    for c in range(len(coupling.first_pair) - 1):
        for p in between(coupling.first_pair, c):
            slope, bend = work.slopes.gradient[p], work.slopes.curvature[p]
            if by_wmmse:
                k = coupling.pair_user[p]
                slope -= price[k] * amplitude[p] * moved[k] / stride
                bend += price[k] * amplitude[p] * amplitude[p]
                for slot in range(len(rival)):
                    weighted = price[rival[slot, k]] * coherent[slot, p]
                    slope, bend = slope - weighted * crossed[slot, k] / stride, bend + weighted * coherent[slot, p]
            stiffness[p] = bend / stride + 1e-200
            work.pull[p] = slope + stiffness[p] * x[p]
        _within_limits(coupling, c, stiffness, work.pull, work.power_price, new)
        if by_wmmse:
            for p in between(coupling.first_pair, c):
                k = coupling.pair_user[p]
                moved[k] += amplitude[p] * (new[p] - x[p])
                for slot in range(len(rival)):
                    crossed[slot, k] += coherent[slot, p] * (new[p] - x[p])
    return _promised(x, new, stiffness, work.pull)


@summing
def _promised(x: Floats, new: Floats, stiffness: Floats, pull: Floats) -> float:
    gain = 0.0
    for p in range(len(x)):
        change = new[p] - x[p]
        gain += change * (2 * (pull[p] - stiffness[p] * x[p]) - stiffness[p] * change)
    return gain


@summing
def _within_limits(coupling: Coupling, c: int, stiffness: Floats, pull: Floats, mu: Floats, x: Floats) -> None:
    """Minimise Σ stiffness·x² − 2·pull·x within a cluster's limits: x = pull/(stiffness + Σ_m μ_m δ_m), with Newton's
    method on each AP's μ in turn, from where it last was."""
    delta, offset, pairs = coupling.delta, coupling.offset, between(coupling.first_pair, c)
    aps = coupling.cluster_aps[coupling.first_ap[c] : coupling.first_ap[c + 1]]
    for p in pairs:
        x[p] = stiffness[p]
    for m in aps:
        row, price = offset[m], mu[m]
        for p in pairs:
            x[p] += price * delta[row + p]
    for _ in range(100):
        load_error = 0.0
        for m in aps:
            row, load, slope = offset[m], 1e-300, 1e-300
            for p in pairs:
                root = max(pull[p], 0.0) / x[p]
                part = delta[row + p] * root * root
                load, slope = load + part, slope + part * delta[row + p] / x[p]
            change = max(load * (np.sqrt(load) - 1) / slope, -mu[m])
            load_error, mu[m] = max(load_error, abs(load - 1) if change != 0 else 0.0), mu[m] + change
            for p in pairs:
                x[p] = max(x[p] + change * delta[row + p], stiffness[p])
        if load_error < 1e-5:
            break
    for p in pairs:
        x[p] = max(pull[p], 0.0) / x[p] if coupling.amplitude[p] > 0 else 0.0
    busiest = 1.0
    for m in aps:
        row, load = offset[m], 0.0
        for p in pairs:
            load += delta[row + p] * x[p] * x[p]
        busiest = max(busiest, load)
    if busiest > 1:
        for p in pairs:
            x[p] /= np.sqrt(busiest)
