"""The uplink's compiled solvers. Their variables are the shares of the users' power limits in use."""

from functools import lru_cache

import numpy as np

from cfml.power.goal import Goal, served_goal
from cfml.power.kkt import Point
from cfml.power.steps import Effort
from cfml.statistics.coupling import Coupling, empty_coupling
from cfml.statistics.layout import layout_of
from cfml.statistics.uplink import Uplink, decode, fill_sinr
from cfml.support.arrays import Floats, Ints
from cfml.support.compiling import Plain, compiled, step

_MOST_STEPS = 200
_FULL, _LEAST_SHARE = 1 - 1e-7, 1e-100
"""A share above the first is the limit but for rounding. The second keeps the logarithms finite."""


@compiled
def level(
    arrays: Plain, link: Plain, objective: Plain, to_beat: float, start: Plain, given: Plain, counter: Ints
) -> tuple[float, float]:
    """`balance` for the uplink. It overwrites the `Point`: η with the shares, and λ with how much each target
    raises the power of the user that sends the most.

    This is Newton's method on the logarithms, with the weights renewed at each step. Once some user is at its limit,
    no powers give everybody more than the highest ratio, so that is the bound.
    """
    coupling, point, effort = Coupling(*arrays), Point(*start), Effort(*given)
    goal, shares, users = served_goal(coupling, Goal(*objective)), point.eta, len(point.eta)
    targets, last = goal.weights, min(effort.limit, _MOST_STEPS)
    heard, noise, sinr = np.zeros((users, users)), np.zeros(users), np.zeros(users)
    # The Jacobian of log SINR in log share, and two right-hand sides: a common rise, and each user's present excess.
    system, transposed = np.zeros((users, users + 2)), np.zeros((users, users + 2))
    rise, excess = users, users + 1
    lower, upper, loudest = 0.0, goal.cap, 0
    for k in range(users):
        shares[k] = 1.0 if targets[k] > 0 else 0.0
    for iteration in range(1, last + 1):
        counter[0] = iteration
        decode(coupling, Uplink(*link), shares, heard, noise)
        fill_sinr(heard, noise, shares, sinr)
        lower, highest, loudest = goal.cap, 0.0, 0
        for k in range(users):
            counts = targets[k] > 0
            scale = sinr[k] / shares[k] if counts else 0.0
            for j in range(users):
                system[k, j] = transposed[j, k] = (1.0 if j == k else 0.0) - heard[k, j] * shares[j] * scale
            system[k, rise], system[k, excess] = 1.0, np.log(sinr[k] / targets[k]) if counts else 0.0
            if counts:
                lower, highest = min(lower, sinr[k] / targets[k]), max(highest, sinr[k] / targets[k])
                loudest = k if shares[k] > shares[loudest] else loudest
        if shares[loudest] == 1:
            upper = min(upper, highest)
        if not lower < upper * (1 - effort.tolerance) or upper < to_beat or iteration == last:
            break
        _eliminate(system)
        common = np.log(goal.cap)
        for k in range(users):
            if targets[k] > 0:
                common = min(common, (system[k, excess] - np.log(shares[k])) / system[k, rise])
        for k in range(users):
            if targets[k] > 0:
                share = shares[k] * np.exp(common * system[k, rise] - system[k, excess])
                shares[k] = 1.0 if share > _FULL else max(share, _LEAST_SHARE)
    transposed[loudest, rise] = 1.0
    _eliminate(transposed)
    for k in range(users):
        point.interference_price[k] = transposed[k, rise]
    return lower, upper


def twin_of(arrays: Plain, link: Plain, shares: Floats) -> Plain:
    """The downlink `Coupling` that the uplink is, under the best decoding weights for these shares."""
    amplitude, unknown = _twin_gains(arrays, link, shares)
    return _lone_users(len(shares))._replace(amplitude=amplitude, unknown=unknown)[:]


@lru_cache(16)
def _lone_users(users: int) -> Coupling:
    """What all twins of a size share: each user is the only load of an AP, which is a cluster by itself."""
    layout, no_rivals = layout_of(np.arange(users), np.eye(users, dtype=bool)), np.zeros((0, users), np.int64)
    return empty_coupling(layout, np.zeros((0, 0)), np.zeros(users, np.int64), no_rivals)._replace(delta=np.ones(users))


@compiled
def _twin_gains(arrays: Plain, link: Plain, shares: Floats) -> tuple[Floats, Floats]:
    users = len(shares)
    heard, noise = np.zeros((users, users)), np.zeros(users)
    decode(Coupling(*arrays), Uplink(*link), shares, heard, noise)
    amplitude, unknown = np.zeros(users), np.zeros((users, users))
    for k in range(users):
        amplitude[k], over_noise = 1 / np.sqrt(noise[k]), 1 / noise[k]
        for j in range(users):
            unknown[j, k] = heard[k, j] * over_noise
    return amplitude, unknown


@step
def _eliminate(system: Floats) -> None:
    """Solve for the last two columns, in place. The matrix is diagonally dominant, so it needs no pivoting."""
    size = len(system)
    for i in range(size):
        inverse = 1 / system[i, i]
        for j in range(i, size + 2):
            system[i, j] *= inverse
        for r in range(size):
            factor = system[r, i]
            for j in range(i, size + 2 if r != i and factor != 0 else 0):
                system[r, j] -= factor * system[i, j]
