"""SciPy's SLSQP finishes what the price iteration cannot: floors that leave next to no room.

Their multipliers are then thousands of times the users' own weights, and an iteration of the first order creeps. This
works on the logarithms of the powers, from a point that meets the floors. Its answer faces the same KKT residual.
"""

from typing import NamedTuple

import numpy as np

from cfml.power.goal import Goal, nats_and_drawn_w
from cfml.power.kkt import Point, residual_at
from cfml.power.solvers import Solver
from cfml.statistics.coupling import Coupling, respond
from cfml.statistics.statistics import linear_maps
from cfml.support.arrays import NEAR_ZERO, Floats

MOST_POWERS = 400
"""A step's time grows with their cube."""
_STEPS, _ROUNDS = 300, 4
"""A further round forgets the curvature that the last has learned."""
_DEPTH = 60.0
"""How far the logarithm of a power may fall below its equal share's."""
_ACTIVE = 1e-6
"""A constraint with less slack than this may have a multiplier."""


class _Local(NamedTuple):
    """The problem at one point. Slopes are in the logarithms of the powers."""

    value: float
    """The logarithm of the objective."""
    scale: float
    """Its slope times this is in nats, as the dual variables are."""
    slope: Floats
    slack: Floats
    """The logarithms of each SINR over its floor, of the cap over each SINR, and of 1 over each load."""
    slack_slopes: Floats
    worth: Floats
    """What the objective gains from the logarithm of each SINR, in nats."""
    interference: Floats


class _Problem:
    def __init__(self, solver: Solver, goal: Goal, start: Floats) -> None:
        self.solver, self.goal, self.point = solver, goal, solver.blank_point()._replace(eta=start.copy())
        coupling = Coupling(*solver.priced_coupling(self.point))
        self.powers = np.flatnonzero(coupling.amplitude)
        self.users = np.unique(coupling.pair_user[self.powers])
        self.floored = goal.floor[self.users] > 0
        self.aps = np.flatnonzero(linear_maps(coupling)[0][:, self.powers].sum(axis=1))
        self.links = np.count_nonzero(solver.statistics.delta, axis=0)[self.users]
        self.last: tuple[bytes, _Local] | None = None

    def at(self, logarithms: Floats) -> _Local:
        """It moves `point` there. SLSQP asks for the parts one by one."""
        if self.last is None or self.last[0] != logarithms.tobytes():
            self.point.eta[self.powers] = np.exp(logarithms)
            self.last = logarithms.tobytes(), self._local(Coupling(*self.solver.priced_coupling(self.point)))
        return self.last[1]

    def _local(self, coupling: Coupling) -> _Local:
        goal, eta, users = self.goal, self.point.eta, self.users
        signal, interference, load = respond(coupling, eta)
        sinr_slopes, load_slopes = _slopes(coupling, eta, signal, interference)
        sinr_slopes, load_slopes = sinr_slopes[np.ix_(users, self.powers)], load_slopes[np.ix_(self.aps, self.powers)]
        sinr, load, weights = (signal / interference)[users], load[self.aps], goal.weights[users]
        nats, watts, load_price = float(weights @ np.log1p(sinr)) + NEAR_ZERO, 1.0, 0.0
        if goal.prices_energy:
            watts = nats_and_drawn_w(self.solver.statistics, eta, goal._replace(cap=np.inf))[1]
            _, _, amplifier, traffic = goal.watts
            weights, load_price = 1 - nats / watts * traffic * self.links, nats / watts * amplifier
        worth, floored = weights * sinr / (1 + sinr), self.floored
        slope = (worth @ sinr_slopes - load_price * load_slopes.sum(axis=0)) / nats
        slack = np.log(np.concatenate([sinr[floored] / goal.floor[users][floored], goal.cap / sinr, 1 / load]))
        slack_slopes = np.vstack([sinr_slopes[floored], -sinr_slopes, -load_slopes / load[:, None]])
        return _Local(
            np.log(nats / watts), nats, slope, np.minimum(slack, 1e3), slack_slopes, worth, interference[users]
        )

    def price(self, here: _Local) -> None:
        """Give `point` the dual variables that come nearest to making it stationary."""
        from scipy.optimize import nnls

        multipliers, is_active = np.zeros(len(here.slack)), here.slack < _ACTIVE
        if is_active.any():
            multipliers[is_active] = here.scale * nnls(here.slack_slopes[is_active].T, -here.slope, maxiter=10_000)[0]
        of_floors, of_cap, of_power = np.split(multipliers, np.cumsum([self.floored.sum(), len(self.users)]))
        weights = here.worth - of_cap
        weights[self.floored] += of_floors
        self.point.interference_price[self.users] = np.maximum(weights, 0) / here.interference
        self.point.power_price[self.aps] = of_power


def finished(solver: Solver, goal: Goal, start: Floats, tolerance: float) -> tuple[Point, float, float]:
    """From an η that meets the floors, as a `Point` holds it: a KKT point, its residual and its objective."""
    from scipy.optimize import minimize

    problem = _Problem(solver, goal, start)
    shares = np.log(solver.even_start()[problem.powers])
    logarithms = np.maximum(np.log(start[problem.powers] + NEAR_ZERO), shares - _DEPTH / 2)
    limits = {"type": "ineq", "fun": lambda y: problem.at(y).slack, "jac": lambda y: problem.at(y).slack_slopes}
    bounds = np.stack([shares - _DEPTH, shares + np.log(2 * len(goal.weights))], axis=1)
    for _ in range(_ROUNDS):
        logarithms = minimize(
            lambda y: (-problem.at(y).value, -problem.at(y).slope),
            logarithms,
            method="SLSQP",
            jac=True,
            bounds=bounds,
            constraints=limits,
            options={"maxiter": _STEPS, "ftol": 1e-13},
        ).x
        problem.price(here := problem.at(logarithms))
        residual, value = residual_at(solver.priced_coupling(problem.point), goal[:], problem.point[:])
        residual = max(residual, -here.slack.min())  # the residual takes the power limits for granted
        if residual <= tolerance:
            break
    return problem.point, residual, value


def _slopes(coupling: Coupling, eta: Floats, signal: Floats, interference: Floats) -> tuple[Floats, Floats]:
    """Of the logarithm of each SINR, and of each load, in the logarithm of each η."""
    load, leak = (matrix.toarray() * eta for matrix in linear_maps(coupling))
    heard, root, user, pairs = coupling.unknown.T @ load + leak, np.sqrt(eta), coupling.pair_user, np.arange(len(eta))
    for rival, mean in zip(coupling.rival, coupling.coherent, strict=True):
        crossed = np.bincount(user, mean * root, len(signal))
        heard[rival[user], pairs] += crossed[user] * mean * root
    slopes = -heard / interference[:, None]
    slopes[user, pairs] += coupling.amplitude * root / np.sqrt(signal[user] + NEAR_ZERO)
    return slopes, load
