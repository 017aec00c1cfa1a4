"""The objective as a smooth function of x = √η, and its gradient, for the policies that climb it.

The cap and the minimum of `max-min` are not smooth, so both are softened. The softness is a width in the logarithm of a
rate.
"""

from typing import NamedTuple

import numpy as np

from cfml.catalogue.objectives import as_rate, rate_utility
from cfml.power.goal import Goal
from cfml.statistics.coupling import Coupling, Response, fill_leak_price, fill_load_price, fill_pair_price
from cfml.statistics.layout import scale_by_user
from cfml.support.arrays import Floats
from cfml.support.compiling import routine, step


class Slopes(NamedTuple):
    """Of the objective's logarithm."""

    worth: Floats
    """What it gains from a unit of each user's signal."""
    price: Floats
    """What it loses from a unit of each user's interference."""
    load_price: Floats
    """What it loses by that from a unit of each AP's load."""
    energy_price: Floats
    """And what it loses besides. This is for the caller to fill in."""
    curvature: Floats
    """What it loses from a unit of each pair's η, but for the coherent interference."""
    gradient: Floats
    """Half its slope in x."""
    by_user: Floats
    by_pair: Floats
    """These two are scratch."""


@routine
def blank_slopes(coupling: Coupling) -> Slopes:
    (aps, users), pairs = coupling.unknown.shape, len(coupling.amplitude)
    prices = np.zeros(users), np.zeros(users), np.zeros(aps), np.zeros(aps)
    return Slopes(*prices, np.zeros(pairs), np.zeros(pairs), np.zeros(users), np.zeros(pairs))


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
def soft_value(goal: Goal, response: Response, softness: float, slopes: Slopes) -> float:
    """The logarithm of the softened objective. It fills in the users' worth and price."""
    signal, interference, worth, rates = response.signal, response.interference, slopes.worth, slopes.by_user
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
        slopes.price[k] = worth[k] * signal[k] / interference[k]
    if goal.levels:
        return np.log(least) - softness * np.log(total)
    return np.log(as_rate(goal.form, total, least, count))


@step
def blur_of(goal: Goal, response: Response, softness: float) -> float:
    """About how much of the objective the softening can cost here."""
    lost, total = 0.0, 1e-300
    for k in range(len(goal.weights)):
        sinr = response.signal[k] / response.interference[k]
        rate = np.log1p(min(sinr, goal.cap))
        lost, total = lost + goal.weights[k] * (rate - _rate(goal, sinr, softness)[0]), total + goal.weights[k] * rate
    return softness / 3 if goal.levels else lost / total


@step
def fill_gradient(coupling: Coupling, response: Response, slopes: Slopes) -> None:
    """The rest of the slopes, after `soft_value`."""
    rival, gradient, by_user, by_pair = coupling.rival, slopes.gradient, slopes.by_user, slopes.by_pair
    for k in range(len(by_user)):
        by_user[k] = slopes.worth[k] * np.sqrt(response.signal[k])
    scale_by_user(coupling.first_pair, coupling.pair_user, by_user, coupling.amplitude, gradient)
    for slot in range(len(rival)):
        for k in range(len(by_user)):
            by_user[k] = slopes.price[rival[slot, k]] * response.crossed[slot, k]
        scale_by_user(coupling.first_pair, coupling.pair_user, by_user, coupling.coherent[slot], by_pair)
        for p in range(len(gradient)):
            gradient[p] -= by_pair[p]
    fill_leak_price(coupling, slopes.price, by_pair)
    fill_load_price(coupling.unknown, slopes.price, slopes.load_price)
    fill_pair_price(coupling, by_pair, slopes.load_price, slopes.energy_price, slopes.curvature)
    for p in range(len(gradient)):
        gradient[p] -= slopes.curvature[p] * response.root[p]
