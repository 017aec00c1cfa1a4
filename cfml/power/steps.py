"""What the two stages of the price iteration share: the powers for wanted signals, and the APs' answer to them."""

from typing import NamedTuple

import numpy as np

from cfml.power.goal import Goal
from cfml.power.heuristics import fill_equal_share
from cfml.power.kkt import Point, blank_point, copy_point, kkt_residual
from cfml.power.prices import Prices, blank_prices
from cfml.statistics.coupling import Coupling, Response, blank_response, fill_response
from cfml.statistics.layout import between, scale_by_user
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
    """The cheapest √η for those signals."""
    trial: Point
    """A copy of the iterate within the power limits."""
    best: Point
    """The trial with the lowest residual so far."""
    by_pair: Floats
    by_user: Floats
    """These two are scratch."""


@routine
def blank_work(coupling: Coupling) -> Work:
    pairs, users = len(coupling.amplitude), coupling.unknown.shape[1]
    wanted, exponent, target = np.zeros(users), np.zeros(users), np.zeros(pairs)
    trial, best = blank_point(coupling), blank_point(coupling)
    scratch = np.zeros(pairs), np.zeros(users)
    return Work(blank_response(coupling), blank_prices(coupling), wanted, exponent, target, trial, best, *scratch)


@step
def live_signal(signal: float, interference: float, cost: float, spent: float) -> float:
    """The signal, or for a user that is off one too small to matter, in SINR and in what all users spend."""
    return max(signal, _NEGLIGIBLE * min(interference, spent / cost), _LEAST_SIGNAL)


@step
def fill_target(coupling: Coupling, work: Work, root: Floats) -> None:
    """The cheapest √η for the wanted signals."""
    for k in range(len(work.wanted)):
        work.by_user[k] = np.sqrt(work.wanted[k]) * work.prices.unit[k]
    scale_by_user(coupling.first_pair, coupling.pair_user, work.by_user, work.prices.direction, root)


@summing
def supply(coupling: Coupling, work: Work, spent: float, power_price: Floats) -> float:
    """Fill in `work.target`, and make a Newton step on each AP's price of load towards a load of 1.
    Returns Σ |Δμ·(load − 1)|, which is 0 once the prices are right."""
    target, turning = work.target, work.by_pair
    least_price, mismatch = _NEGLIGIBLE * spent / len(power_price), 0.0
    fill_target(coupling, work, target)
    for k in range(len(work.wanted)):
        work.by_user[k] = work.prices.unit[k] * (work.exponent[k] - 2)
    scale_by_user(coupling.first_pair, coupling.pair_user, work.by_user, work.prices.direction, turning)
    for m in range(len(power_price)):
        row, load, slope = coupling.offset[m], NEAR_ZERO, NEAR_ZERO
        for p in between(coupling.first_pair, coupling.cluster[m]):
            user_load = coupling.delta[row + p] * target[p] * target[p]
            load += user_load
            # At a higher price the user turns to its other clusters, and wants less.
            slope += user_load * (2 + coupling.amplitude[p] * turning[p])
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
    limit_power(coupling, work.trial.eta, work.response.load)
    residual, scale = kkt_residual(coupling, goal, work.trial, work.response, work.prices)
    if residual <= max(lowest, tolerance):
        copy_point(work.trial, work.best)
        lowest = residual
    return lowest, scale if residual <= tolerance else -np.inf


@step
def hand_back(coupling: Coupling, work: Work, point: Point) -> None:
    """Copy `work.best` into the point, with a trace of power on every served link, and fill in its response."""
    copy_point(work.best, point)
    fill_equal_share(coupling, work.by_pair)
    for p in range(len(point.eta)):
        point.eta[p] = max(point.eta[p], TRACE * work.by_pair[p])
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
