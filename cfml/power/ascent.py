"""What `wmmse` and `apg` share: a smooth objective in x = √η, momentum with restarts, and the APs' limits.

The cap and the minimum of `max-min` are not smooth. Both are softened, and sharpened whenever progress stalls.
"""

from typing import NamedTuple

import numpy as np

from cfml.catalogue.objectives import as_rate, rate_utility
from cfml.config import Config
from cfml.power.goal import Goal, open_goal, served_goal
from cfml.power.heuristics import fill_equal_share
from cfml.power.solution import Solution
from cfml.statistics.coupling import Coupling, Response, blank_response, fill_prices, fill_response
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
        problem = statistics.coupling[:], open_goal(config)[:]
        eta, settled = _iterate(*problem, by_wmmse, settings.tolerance, settings.iterations, counter)
    return Solution(eta.T, "converged" if settled else "unconverged", iterations=int(counter[0]))


class _Work(NamedTuple):
    """The first five are clusters × users, the next four for each user, and the last two for each AP."""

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


@compiled
def _iterate(
    arrays: Plain, objective: Plain, by_wmmse: bool, tolerance: float, limit: int, counter: Ints
) -> tuple[Floats, bool]:
    coupling = Coupling(*arrays)
    goal, response = served_goal(coupling, Goal(*objective)), blank_response(coupling)
    work, (clusters, users) = _blank_work(coupling), coupling.amplitude.shape
    x, ahead, new = np.zeros(work.eta.shape), np.zeros(work.eta.shape), np.zeros(work.eta.shape)
    fill_equal_share(coupling, work.eta)
    for c in range(clusters):
        for k in range(users):
            x[c, k] = ahead[c, k] = np.sqrt(work.eta[c, k])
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
    shape, aps = coupling.amplitude.shape, len(coupling.cluster)
    pairs = np.zeros(shape), np.zeros(shape), np.zeros(shape), np.zeros(shape), np.zeros(shape)
    by_user = np.zeros(shape[1]), np.zeros(shape[1]), np.zeros(shape[1]), np.zeros(shape[1])
    return _Work(*pairs, *by_user, np.zeros(aps), np.zeros(aps))


@step
def _extrapolate(old: Floats, new: Floats, factor: float, ahead: Floats) -> None:
    """WMMSE cannot bring back a user that is quite off, so no power falls too far in one go."""
    for c in range(old.shape[0]):
        for k in range(old.shape[1]):
            ahead[c, k] = max(new[c, k] + factor * (new[c, k] - old[c, k]), 0.3 * new[c, k])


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
    for c in range(x.shape[0]):
        for k in range(x.shape[1]):
            work.eta[c, k] = x[c, k] * x[c, k]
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
    rival, coherent, curvature = coupling.rival, coupling.coherent, work.curvature
    for c in range(x.shape[0]):
        for k in range(x.shape[1]):
            work.gradient[c, k] = work.worth[k] * np.sqrt(response.signal[k]) * coupling.amplitude[c, k]
    for slot in range(len(rival)):
        for c in range(x.shape[0]):
            for k in range(x.shape[1]):
                work.gradient[c, k] -= work.price[rival[slot, k]] * response.crossed[slot, k] * coherent[slot, c, k]
    fill_prices(coupling, work.price, curvature, work.load_price)
    for m in range(len(work.load_price)):
        for k in range(x.shape[1]):
            curvature[coupling.cluster[m], k] += work.load_price[m] * coupling.delta[m, k]
    for c in range(x.shape[0]):
        for k in range(x.shape[1]):
            work.gradient[c, k] -= curvature[c, k] * x[c, k]


@step
def _propose(
    coupling: Coupling, x: Floats, by_wmmse: bool, stride: float, response: Response, work: _Work, new: Floats
) -> float:
    """One step from x, and the gain that its quadratic promises. It uses up `response.crossed`."""
    amplitude, rival, coherent, (clusters, users) = coupling.amplitude, coupling.rival, coupling.coherent, x.shape
    moved, crossed, stiffness = work.moved, response.crossed, work.stiffness
    for k in range(users):
        moved[k] = 0.0
        for slot in range(len(rival)):
            crossed[slot, k] = 0.0
    for c in range(clusters):
        for k in range(users):
            slope, bend = work.gradient[c, k], work.curvature[c, k]
            if by_wmmse:
                slope -= work.price[k] * amplitude[c, k] * moved[k] / stride
                bend += work.price[k] * amplitude[c, k] * amplitude[c, k]
                for slot in range(len(rival)):
                    weighted = work.price[rival[slot, k]] * coherent[slot, c, k]
                    slope, bend = slope - weighted * crossed[slot, k] / stride, bend + weighted * coherent[slot, c, k]
            stiffness[c, k] = bend / stride + 1e-200
            work.pull[c, k] = slope + stiffness[c, k] * x[c, k]
        _within_limits(coupling, c, stiffness[c], work.pull[c], work.power_price, new[c])
        for k in range(users):
            moved[k] += amplitude[c, k] * (new[c, k] - x[c, k])
        for slot in range(len(rival)):
            for k in range(users):
                crossed[slot, k] += coherent[slot, c, k] * (new[c, k] - x[c, k])
    return _promised(x, new, stiffness, work.pull)


@summing
def _promised(x: Floats, new: Floats, stiffness: Floats, pull: Floats) -> float:
    gain = 0.0
    for c in range(x.shape[0]):
        for k in range(x.shape[1]):
            change = new[c, k] - x[c, k]
            gain += change * (2 * (pull[c, k] - stiffness[c, k] * x[c, k]) - stiffness[c, k] * change)
    return gain


@summing
def _within_limits(coupling: Coupling, c: int, stiffness: Floats, pull: Floats, mu: Floats, x: Floats) -> None:
    """Minimise Σ stiffness·x² − 2·pull·x within a cluster's limits: x = pull/(stiffness + Σ_m μ_m δ_m), with Newton's
    method on each AP's μ in turn, from where it last was."""
    delta, cluster, users = coupling.delta, coupling.cluster, len(x)
    for k in range(users):
        x[k] = stiffness[k]
    for m in range(len(cluster)):
        for k in range(users if cluster[m] == c else 0):
            x[k] += mu[m] * delta[m, k]
    for _ in range(100):
        load_error = 0.0
        for m in range(len(cluster)):
            if cluster[m] == c:
                load, slope = 1e-300, 1e-300
                for k in range(users):
                    root = max(pull[k], 0.0) / x[k]
                    part = delta[m, k] * root * root
                    load, slope = load + part, slope + part * delta[m, k] / x[k]
                change = max(load * (np.sqrt(load) - 1) / slope, -mu[m])
                load_error, mu[m] = max(load_error, abs(load - 1) if change != 0 else 0.0), mu[m] + change
                for k in range(users):
                    x[k] = max(x[k] + change * delta[m, k], stiffness[k])
        if load_error < 1e-5:
            break
    for k in range(users):
        x[k] = max(pull[k], 0.0) / x[k] if coupling.amplitude[c, k] > 0 else 0.0
    busiest = 1.0
    for m in range(len(cluster)):
        load = 0.0
        for k in range(users if cluster[m] == c else 0):
            load += delta[m, k] * x[k] * x[k]
        busiest = max(busiest, load)
    for k in range(users if busiest > 1 else 0):
        x[k] /= np.sqrt(busiest)
