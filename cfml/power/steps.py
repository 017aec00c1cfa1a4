"""What the two stages of the price iteration share: the powers for wanted signals, and the APs' answer to them."""

from typing import NamedTuple

import numpy as np

from cfml.power.goal import Goal
from cfml.power.heuristics import fill_equal_share
from cfml.power.kkt import Point, blank_point, copy_point, kkt_residual
from cfml.power.prices import Prices, blank_prices
from cfml.statistics.coupling import Coupling, Response, blank_response, fill_response
from cfml.statistics.limiting import limit_power
from cfml.support.arrays import NEAR_ZERO, Floats
from cfml.support.compiling import routine, step, summing

TRACE = 1e-20
"""The part of its equal share that a served link keeps, since `score` takes a link with no power for no link."""
_NEGLIGIBLE = 1e-8
"""A signal or a power price stays at this part of a typical one, since a product cannot come back from 0."""
_LEAST_SIGNAL = 1e-200
_LOAD_RANGE = 20.0
"""One step of a price answers a load of at most this many times the limit, or this many times less."""
_DEEPEST_CUT = 0.1
"""The least part of a power price that one step leaves."""


class Effort(NamedTuple):
    tolerance: float
    limit: int
    """The most iterations in all."""
    first_stage: int = 20
    """The most of them in the first stage. It is quick, but forgets where it started."""
    stiffness: float = 1.0
    """How hard the second stage holds users to the cap and the floors, at first."""


class Work(NamedTuple):
    response: Response
    prices: Prices
    wanted: Floats
    """Each user's next signal."""
    exponent: Floats
    """How that answers its cost: it goes with cost^−exponent."""
    target: Floats
    """The cheapest η for those signals."""
    trial: Point
    """A copy of the iterate within the power limits."""
    best: Point
    """The trial with the lowest residual so far."""
    divisor: Floats
    """For `limit_power`."""


@routine
def blank_work(coupling: Coupling) -> Work:
    clusters, users = coupling.amplitude.shape
    wanted, exponent, target = np.zeros(users), np.zeros(users), np.zeros((clusters, users))
    trial, best = blank_point(coupling), blank_point(coupling)
    return Work(
        blank_response(coupling), blank_prices(coupling), wanted, exponent, target, trial, best, np.zeros(clusters)
    )


@step
def live_signal(signal: float, interference: float, cost: float, spent: float) -> float:
    """The signal, or for a user that is off one too small to matter, in SINR and in what all users spend."""
    return max(signal, _NEGLIGIBLE * min(interference, spent / cost), _LEAST_SIGNAL)


@summing
def supply(coupling: Coupling, work: Work, spent: float, power_price: Floats) -> float:
    """Fill in `work.target`, and make a Newton step on each AP's price of load towards a load of 1.
    Returns Σ |Δμ·(load − 1)|, which is 0 once the prices are right."""
    amplitude, delta, direction, target = coupling.amplitude, coupling.delta, work.prices.direction, work.target
    least_price, mismatch = _NEGLIGIBLE * spent / len(power_price), 0.0
    for c in range(len(target)):
        for k in range(len(work.wanted)):
            target[c, k] = work.wanted[k] * direction[c, k] * direction[c, k]
    for m in range(len(power_price)):
        c, load, slope = coupling.cluster[m], NEAR_ZERO, NEAR_ZERO
        for k in range(len(work.wanted)):
            user_load = delta[m, k] * target[c, k]
            # At a higher price the user turns to its other clusters, and wants less.
            part_of_signal = direction[c, k] * amplitude[c, k]
            load += user_load
            slope += user_load * (2 + part_of_signal * (work.exponent[k] - 2))
        factor = raised(clipped(load, _LOAD_RANGE), min(load / slope, 1.0))
        before, load_price = power_price[m], work.prices.load[m]
        power_price[m] = max((load_price + before) * factor - load_price, _DEEPEST_CUT * before, least_price)
        mismatch += abs((power_price[m] - before) * (load - 1))
    return mismatch


@step
def judge(
    coupling: Coupling, goal: Goal, point: Point, work: Work, lowest: float, tolerance: float
) -> tuple[float, float]:
    """Work out the KKT residual of the point, once within the power limits. It becomes `work.best` if that meets the
    tolerance, or beats the `lowest` so far. It uses up `work.response` and `work.prices`.

    Returns the residual of `work.best`; and what residuals are relative to, or -inf if the tolerance is not met.
    """
    copy_point(point, work.trial)
    limit_power(coupling, work.trial.eta, work.response.load, work.divisor)
    residual, scale = kkt_residual(coupling, goal, work.trial, work.response, work.prices)
    if residual <= max(lowest, tolerance):
        copy_point(work.trial, work.best)
        lowest = residual
    return lowest, scale if residual <= tolerance else -np.inf


@step
def hand_back(coupling: Coupling, work: Work, point: Point) -> None:
    """Copy `work.best` into the point, with a trace of power on every served link, and fill in its response."""
    copy_point(work.best, point)
    fill_equal_share(coupling, work.target)
    for c in range(point.eta.shape[0]):
        for k in range(point.eta.shape[1]):
            point.eta[c, k] = max(point.eta[c, k], TRACE * work.target[c, k])
    fill_response(coupling, point.eta, work.response)


@step
def clipped(ratio: float, most: float) -> float:
    return min(max(ratio, 1 / most), most)


@step
def raised(ratio: float, exponent: float) -> float:
    """ratio^exponent for exponents up to 2, by a Padé form: monotone, exact at 1 with its slope, and cheap."""
    bend = exponent / 2 * (ratio - 1)
    root = (ratio + 1 + bend) / (ratio + 1 - bend)
    return root * root
