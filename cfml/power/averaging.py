"""The compiled ascent on an objective's mean over draws of the gains.

Its variables are the powers that the pairs radiate, since those carry over to the true gains. In each draw, as in the
audit, a cluster whose busiest AP is over its limit backs off. The steps are Adam's, on the logarithms, and each takes
the next few draws.
"""

from typing import NamedTuple

import numpy as np

from cfml.power.goal import Goal, price_energy, served_goal
from cfml.power.smoothing import Slopes, blank_slopes, fill_gradient, soft_value
from cfml.statistics.coupling import (
    Coupling,
    Response,
    blank_response,
    fill_background,
    fill_load,
    fill_root,
    fill_signals,
)
from cfml.statistics.ensemble import Ensemble, member
from cfml.statistics.layout import between
from cfml.support.arrays import NEAR_ZERO, Floats, Ints
from cfml.support.compiling import Plain, compiled, step

_MEMORY, _MEMORY_OF_SQUARES, _LEAST_SLOPE = 0.8, 0.95, 1e-12
"""Adam's."""
_ROUNDING = 1e-9
"""A load this near its limit is at it."""


class Schedule(NamedTuple):
    """Each has an entry for every step."""

    rate: Floats
    softness: Floats


class _Work(NamedTuple):
    response: Response
    slopes: Slopes
    eta: Floats
    busiest: Ints
    """Each cluster's AP that is over its limit by the most; or -1."""
    total: Floats
    """The slope of the draws' objectives in the logarithm of each power."""
    unchecked: Floats
    """The part of each cluster's total slope that is from the draws in which it did not back off."""


@compiled
def climb_mean(
    arrays: Plain, draws: tuple[Plain, Plain], objective: Plain, eta: Floats, plan: Plain, batch: int, counter: Ints
) -> float:
    """Move an η for the `Coupling` of the seen gains, whose limits it keeps. The `draws` are an `Ensemble` with what it
    shares, and a step takes a `batch` of them. Returns the mean objective in the last batch, in nats."""
    seen, shared, ensemble, schedule = Coupling(*arrays), Coupling(*draws[0]), Ensemble(*draws[1]), Schedule(*plan)
    (count, pairs), clusters = ensemble.amplitude.shape, len(seen.first_pair) - 1
    scratch = np.zeros(pairs), np.zeros(clusters, np.int64), np.zeros(pairs), np.zeros(clusters)
    work = _Work(blank_response(shared), blank_slopes(shared), *scratch)
    seen_units, units = np.zeros(pairs), np.zeros((count, pairs))
    _fill_units(seen, seen_units)
    for draw in range(count):
        _fill_units(member(shared, ensemble, draw), units[draw])
    power, moment, square, total = np.zeros(pairs), np.zeros(pairs), np.zeros(pairs), 0.0
    for p in range(pairs):
        power[p] = eta[p] / seen_units[p] if seen_units[p] > 0 else 0.0
    _keep_limits(seen, seen_units, power, work)
    for number in range(len(schedule.rate)):
        counter[0], total = number + 1, NEAR_ZERO
        for place in range(number * batch, (number + 1) * batch):
            coupling = member(shared, ensemble, place % count)
            goal = served_goal(coupling, Goal(*objective))
            total += _add_draw(coupling, goal, units[place % count], power, schedule.softness[number], work)
        _hold_at_limits(seen, seen_units, power, work)
        unbiased = np.sqrt(1 - _MEMORY_OF_SQUARES ** (number + 1)) / (1 - _MEMORY ** (number + 1))
        for p in range(pairs):
            slope, work.total[p] = work.total[p] / total, 0.0
            moment[p] += (1 - _MEMORY) * (slope - moment[p])
            square[p] += (1 - _MEMORY_OF_SQUARES) * (slope * slope - square[p])
            power[p] *= np.exp(schedule.rate[number] * unbiased * moment[p] / (np.sqrt(square[p]) + _LEAST_SLOPE))
        _keep_limits(seen, seen_units, power, work)
    for p in range(pairs):
        eta[p] = power[p] * seen_units[p]
    return total / batch


@step
def _fill_units(coupling: Coupling, units: Floats) -> None:
    """Each pair's η for a unit of power."""
    for m in range(len(coupling.cluster)):
        for p in between(coupling.first_pair, coupling.cluster[m]):
            units[p] += coupling.delta[coupling.offset[m] + p]
    for p in range(len(units)):
        units[p] = 1 / units[p] if coupling.amplitude[p] > 0 else 0.0


@step
def _find_busiest(coupling: Coupling, units: Floats, power: Floats, least: float, work: _Work) -> None:
    """Fill in η and the loads, and each cluster's busiest AP among those with more than the `least` load."""
    for p in range(len(power)):
        work.eta[p] = power[p] * units[p]
    fill_load(coupling, work.eta, work.response.load)
    for c in range(len(work.busiest)):
        work.busiest[c], highest = -1, least
        for i in between(coupling.first_ap, c):
            m = coupling.cluster_aps[i]
            if work.response.load[m] > highest:
                work.busiest[c], highest = m, work.response.load[m]


@step
def _back_off(coupling: Coupling, values: Floats, work: _Work) -> None:
    """Scale down these values, and the loads, in each cluster that has a busiest AP."""
    load = work.response.load
    for c in range(len(work.busiest)):
        if work.busiest[c] >= 0:
            factor = 1 / load[work.busiest[c]]
            for p in between(coupling.first_pair, c):
                values[p] *= factor
            for i in between(coupling.first_ap, c):
                load[coupling.cluster_aps[i]] *= factor


@step
def _keep_limits(seen: Coupling, units: Floats, power: Floats, work: _Work) -> None:
    _find_busiest(seen, units, power, 1.0, work)
    _back_off(seen, power, work)


@step
def _add_draw(coupling: Coupling, goal: Goal, units: Floats, power: Floats, softness: float, work: _Work) -> float:
    """Add one draw's slopes to the totals, and return its objective."""
    response, slopes, eta = work.response, work.slopes, work.eta
    _find_busiest(coupling, units, power, 1 + _ROUNDING, work)
    _back_off(coupling, eta, work)
    fill_root(eta, response.root)
    fill_background(coupling.unknown, response.load, response.background)
    fill_signals(coupling, eta, response)
    energy_price = price_energy(coupling, goal, response) if goal.prices_energy else 0.0
    value = np.exp(soft_value(goal, response, softness, slopes))
    if not value > 0:
        return 0.0
    for m in range(len(slopes.energy_price)):
        slopes.energy_price[m] = energy_price / value
    fill_gradient(coupling, response, slopes)
    for c in range(len(work.busiest)):
        together = 0.0
        for p in between(coupling.first_pair, c):
            slope = value * slopes.gradient[p] * response.root[p]
            work.total[p] += slope
            together += slope
        if work.busiest[c] < 0:
            work.unchecked[c] += together
        else:
            _take_back(coupling, c, together, work)
    return value


@step
def _take_back(coupling: Coupling, c: int, slope: float, work: _Work) -> None:
    """A cluster at its limit pays for a rise of one power with all of them, by that one's load on its busiest AP."""
    row = coupling.offset[work.busiest[c]]
    for p in between(coupling.first_pair, c):
        work.total[p] -= slope * coupling.delta[row + p] * work.eta[p]


@step
def _hold_at_limits(seen: Coupling, units: Floats, power: Floats, work: _Work) -> None:
    """Where a cluster would rise past its limit on the seen gains, that holds it in the draws that did not."""
    _find_busiest(seen, units, power, 1 - _ROUNDING, work)
    for c in range(len(work.busiest)):
        if work.busiest[c] >= 0 and work.unchecked[c] > 0:
            _take_back(seen, c, work.unchecked[c], work)
        work.unchecked[c] = 0.0
