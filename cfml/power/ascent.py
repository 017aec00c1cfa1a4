"""What `wmmse` and `apg` share: a smooth objective in x = √η, momentum with restarts, and the APs' limits.

The cap and the minimum of `max-min` are not smooth. Both are softened, and sharpened whenever progress stalls.
"""

from typing import NamedTuple

import numpy as np

from cfml.catalogue.objectives import as_rate, rate_utility
from cfml.config import Config
from cfml.power.goal import Goal, open_goal, served_goal
from cfml.power.solution import Solution
from cfml.power.ties import untied_shares
from cfml.statistics.coupling import (
    Coupling,
    Response,
    blank_response,
    fill_leak_price,
    fill_load_price,
    fill_pair_price,
    fill_response,
)
from cfml.statistics.layout import between, scale_by_user
from cfml.statistics.statistics import Statistics
from cfml.support.arrays import Floats, Ints
from cfml.support.compiling import Plain, compiled, routine, step, summing
from cfml.support.progress import Stage

_WINDOW = 10
"""Progress is judged over so many iterations."""
_SOFTEST = 0.1
"""The first width of the soft minimum, in the logarithm of a rate. Each stall divides it by 3."""


def wmmse(statistics: Statistics, config: Config) -> Solution:
    """Weighted MMSE: with the receivers and weights fixed, each cluster in turn minimises a quadratic exactly."""
    return _ascend(statistics, config, True)


def apg(statistics: Statistics, config: Config) -> Solution:
    """Accelerated projected gradient, with an adaptive step, in a metric scaled by the interference of each power."""
    return _ascend(statistics, config, False)


def _ascend(statistics: Statistics, config: Config, by_wmmse: bool) -> Solution:
    settings, counter = config.power, np.zeros(1, np.int64)
    with Stage("solving", counter=counter):
        problem = statistics.coupling[:], open_goal(config)[:], untied_shares(statistics.coupling[:])
        eta, settled = _iterate(*problem, by_wmmse, settings.tolerance, settings.iterations, counter)
    return Solution(eta, "converged" if settled else "unconverged", iterations=int(counter[0]))


class _Work(NamedTuple):
    """The first five are for each pair, the next four for each user, and the last three for each AP."""

    eta: Floats
    curvature: Floats
    stiffness: Floats
    """With `pull`, a step's quadratic: it minimises stiffness·x² − 2·pull·x."""
    pull: Floats
    gradient: Floats
    """Half the objective's."""
    worth: Floats
    """What the objective gains from a unit of each user's signal."""
    price: Floats
    """What it loses from a unit of each user's interference."""
    rates: Floats
    moved: Floats
    """How far the clusters so far have moved each user's mean gain in this step."""
    load_price: Floats
    power_price: Floats
    no_price: Floats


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
        _linearise(coupling, ahead, response, work)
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
            blur = _blur(goal, response, softness)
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
    by_pair = np.zeros(pairs), np.zeros(pairs), np.zeros(pairs), np.zeros(pairs), np.zeros(pairs)
    by_user = np.zeros(users), np.zeros(users), np.zeros(users), np.zeros(users)
    return _Work(*by_pair, *by_user, np.zeros(aps), np.zeros(aps), np.zeros(aps))


@step
def _extrapolate(old: Floats, new: Floats, factor: float, ahead: Floats) -> None:
    """WMMSE cannot bring back a user that is quite off, so no power falls too far in one go."""
    for p in range(len(old)):
        ahead[p] = max(new[p] + factor * (new[p] - old[p]), 0.3 * new[p])


@step
def _rate(goal: Goal, sinr: float, softness: float) -> tuple[float, float]:
    """A soft minimum of log(1 + SINR) and the cap, and its slope in the first."""
    rate, cap = np.log1p(sinr) + 1e-300, np.log1p(goal.cap)
    over = np.log(rate / cap) / softness
    if over < -30:
        return rate, 1.0
    soft = min(rate, cap) * (1 + np.exp(-abs(over))) ** -softness
    return soft, soft / rate / (1 + np.exp(min(over, 600.0)))


@step
def _value(coupling: Coupling, goal: Goal, x: Floats, softness: float, response: Response, work: _Work) -> float:
    """The logarithm of the softened objective. It fills in `response`, and the users' worth and price."""
    for p in range(len(x)):
        work.eta[p] = x[p] * x[p]
    fill_response(coupling, work.eta, response)
    signal, interference, worth, rates = response.signal, response.interference, work.worth, work.rates
    least, count = np.inf, 0
    for k in range(len(signal)):
        rates[k], worth[k] = _rate(goal, signal[k] / interference[k], softness)
        if goal.weights[k] > 0:
            least, count = min(least, rates[k]), count + 1
    if count == 0:
        return -np.inf
    # The objective is in proportion to the rates, so its logarithm's slopes are U′ over Σ U′·rate.
    total, scale = 0.0, 0.0
    for k in range(len(signal)):
        utility, slope = 0.0, 0.0
        if goal.weights[k] > 0 and goal.levels:
            utility = (least / rates[k]) ** (1 / softness)
            slope = utility / rates[k]
        elif goal.weights[k] > 0:
            utility, slope, _ = rate_utility(goal.form, rates[k])
        total += goal.weights[k] * utility
        scale += goal.weights[k] * slope * rates[k]
        worth[k] *= goal.weights[k] * slope
    for k in range(len(signal)):
        worth[k] /= scale * (interference[k] + signal[k])
        work.price[k] = worth[k] * signal[k] / interference[k]
    if goal.levels:
        return np.log(least) - softness * np.log(total)
    return np.log(as_rate(goal.form, total, least, count))


@step
def _blur(goal: Goal, response: Response, softness: float) -> float:
    """About how much of the objective the softening can cost here."""
    lost, total = 0.0, 1e-300
    for k in range(len(goal.weights)):
        sinr = response.signal[k] / response.interference[k]
        rate = np.log1p(min(sinr, goal.cap))
        lost, total = lost + goal.weights[k] * (rate - _rate(goal, sinr, softness)[0]), total + goal.weights[k] * rate
    return softness / 3 if goal.levels else lost / total


@step
def _linearise(coupling: Coupling, x: Floats, response: Response, work: _Work) -> None:
    """The gradient; and as curvature, the price of the interference that each power causes on its own."""
    rival, curvature, gradient, by_user = coupling.rival, work.curvature, work.gradient, work.moved
    for k in range(len(by_user)):
        by_user[k] = work.worth[k] * np.sqrt(response.signal[k])
    scale_by_user(coupling.first_pair, coupling.pair_user, by_user, coupling.amplitude, gradient)
    for slot in range(len(rival)):
        for k in range(len(by_user)):
            by_user[k] = work.price[rival[slot, k]] * response.crossed[slot, k]
        scale_by_user(coupling.first_pair, coupling.pair_user, by_user, coupling.coherent[slot], curvature)
        for p in range(len(x)):
            gradient[p] -= curvature[p]
    fill_leak_price(coupling, work.price, work.pull)
    fill_load_price(coupling.unknown, work.price, work.load_price)
    fill_pair_price(coupling, work.pull, work.load_price, work.no_price, curvature)
    for p in range(len(x)):
        gradient[p] -= curvature[p] * x[p]


@step
def _propose(
    coupling: Coupling, x: Floats, by_wmmse: bool, stride: float, response: Response, work: _Work, new: Floats
) -> float:
    """One step from x, and the gain that its quadratic promises. It uses up `response.crossed`."""
    amplitude, rival, coherent = coupling.amplitude, coupling.rival, coupling.coherent
    moved, crossed, stiffness = work.moved, response.crossed, work.stiffness
    for k in range(len(moved)):
        moved[k] = 0.0
        for slot in range(len(rival)):
            crossed[slot, k] = 0.0
    for c in range(len(coupling.first_pair) - 1):
        for p in between(coupling.first_pair, c):
            slope, bend = work.gradient[p], work.curvature[p]
            if by_wmmse:
                k = coupling.pair_user[p]
                slope -= work.price[k] * amplitude[p] * moved[k] / stride
                bend += work.price[k] * amplitude[p] * amplitude[p]
                for slot in range(len(rival)):
                    weighted = work.price[rival[slot, k]] * coherent[slot, p]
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
