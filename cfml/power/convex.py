"""What the CVXPY policies share: the problem over the η that matter, scaled, and a guarded call of Clarabel."""

import warnings
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy.sparse import csr_array, diags_array

from cfml.catalogue.objectives import as_rate
from cfml.config import Config
from cfml.power.goal import goal_of, utility
from cfml.power.kkt import Point, residual_at
from cfml.power.solution import Solution, Status
from cfml.power.ties import untied_shares
from cfml.statistics.coupling import respond
from cfml.statistics.statistics import Statistics, audit, linear_maps
from cfml.support.arrays import Floats
from cfml.support.compiling import Plain, compiled
from cfml.support.progress import Activity

_SOLVER_NOISE = 1e-5


class Pairs:
    """One variable y = η/unit for each cluster and each user that it serves; users with none are left out.

    With the unit of 1/max_m δ_mk, y is the share that the user takes of its busiest AP's power.
    """

    def __init__(self, statistics: Statistics, config: Config) -> None:
        self.statistics, self.config, self.goal = statistics, config, goal_of(statistics, config)
        coupling = statistics.coupling
        self.flat = np.flatnonzero(coupling.amplitude)
        self.served, self.user = np.unique(coupling.pair_user[self.flat].astype(np.int64), return_inverse=True)
        load, leak = (matrix[:, self.flat] for matrix in linear_maps(coupling))
        self.unit = 1 / load.max(axis=0).toarray().ravel()
        self.load = load @ diags_array(self.unit)
        """The APs' loads are load @ y."""
        self.leak = leak[self.served] @ diags_array(self.unit)
        self.unknown = coupling.unknown.T[self.served]
        """Without pilot reuse, I = 1 + unknown @ loads + leak @ y."""
        self.amplitude = coupling.amplitude[self.flat] * np.sqrt(self.unit)
        """The signals are (by_user @ (amplitude·√y))²."""
        self.by_user = csr_array((np.ones(len(self.flat)), (self.user, np.arange(len(self.flat)))))
        self.coherent = coupling.coherent[:, self.flat] * np.sqrt(self.unit)
        self.rival = coupling.rival[:, self.served]

    def eta(self, y: Floats) -> Floats:
        """By pair."""
        eta = np.zeros_like(self.statistics.coupling.amplitude)
        eta[self.flat] = np.maximum(y, 0) * self.unit
        return eta

    def y(self, eta: Floats) -> Floats:
        return eta[self.flat] / self.unit

    def respond(self, y: Floats) -> tuple[Floats, Floats]:
        """The served users' true signals and interference."""
        signal, interference, _ = respond(self.statistics.coupling, self.eta(y))
        return signal[self.served], interference[self.served]

    def utility(self, y: Floats) -> float:
        return utility(self.statistics, self.eta(y), self.config)

    def tangent_leak(self, y: Floats) -> csr_array:
        """`leak`, plus the coherent terms of pilot reuse made linear at y. By Jensen's inequality the result never
        understates the interference, and it is exact, with its gradient, at y. Under correlated fading, where mean
        gains may be negative, it is only a tangent, and is cut off at 0."""
        root, size = np.sqrt(np.maximum(y, 1e-14)), (len(self.goal.weights), len(y))
        leak = self.leak
        for rival, mean in zip(self.rival, self.coherent, strict=True):
            slope = (self.by_user @ (mean * root))[self.user] * mean / root
            leak = leak + csr_array((slope, (rival[self.user], np.arange(len(y)))), size)[self.served]
        return leak.maximum(0)

    def combine(self, rates: cp.Expression) -> cp.Expression:
        """The objective as a concave function of the served users' rates."""
        return self.config.criterion.concave(rates, self.goal.weights[self.served])

    def on_se_scale(self, combined: float) -> float:
        return _as_rate(self.goal.form, combined, len(self.served))


@compiled
def _as_rate(form: Plain, combined: float, count: int) -> float:
    return as_rate(form, combined, combined, count)


class Step(NamedTuple):
    y: Floats
    objective: float
    """What the iteration itself maximises, which never falls."""
    interference_price: Floats | None = None
    power_price: Floats | None = None


Steps = Callable[[Pairs, Floats, Config], Iterator[Step]]


def ascend(steps: Steps, statistics: Statistics, config: Config, start: Floats | None = None) -> Solution:
    """Follow MM steps from equal shares until they gain too little, or from `start` until the KKT residual is small.

    Every iterate is made to meet the true constraints, and the best is returned.
    """
    best = audit(statistics, untied_shares(statistics.coupling[:]) if start is None else start)[0]
    if not goal_of(statistics, config).weights.any():
        return Solution(best, "converged", 0.0)
    pairs, settings = Pairs(statistics, config), config.power
    history = [utility(statistics, best, config)]
    highest, residual = history[0], np.nan
    status: Status = "unconverged"
    with Activity("solving by MM") as activity:
        for step in islice(steps(pairs, pairs.y(best), config), settings.mm_iterations):
            activity.advance()
            gain = step.objective / history[-1] - 1
            if not gain > -_SOLVER_NOISE:
                break  # an exact step cannot lose, so the solver has run out of precision
            eta = audit(statistics, pairs.eta(step.y))[0]
            value = utility(statistics, eta, config)
            history.append(step.objective)
            if value >= highest * (1 - 1e-6):
                best, highest, residual = eta, value, _residual(pairs, eta, step)
            if (gain < settings.mm_tolerance) if start is None else (residual <= settings.tolerance):
                status = "converged"
                break
    return Solution(best, status if len(history) > 1 else "failed", residual, len(history) - 1, tuple(history))


def _residual(pairs: Pairs, eta: Floats, step: Step) -> float:
    if step.interference_price is None or step.power_price is None or pairs.goal.levels:
        return np.nan
    lam = np.zeros(len(pairs.goal.weights))
    lam[pairs.served] = np.maximum(step.interference_price, 0)
    point = Point(eta, lam, np.maximum(step.power_price, 0))
    return residual_at(pairs.statistics.coupling[:], pairs.goal[:], point[:])[0]


def rotated_cones(root: cp.Expression, first: cp.Expression, second: cp.Expression) -> cp.Constraint:
    """root² ≤ first·second, entry by entry."""
    return cp.SOC(first + second, cp.vstack([2 * root, first - second]), axis=0)


def solve(problem: cp.Problem) -> bool:
    """Whether Clarabel came back with a point. An inaccurate one counts: callers check it on the true problem.

    After a SolverError, a Problem still holds the status and the values of the solve before, so those prove nothing.
    """
    answered = False
    for options in ({}, {"max_step_fraction": 0.8}, {"max_step_fraction": 0.9, "equilibrate_enable": False}):
        try:
            with Activity("solving a cone program"), warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore", UserWarning)
                problem.solve(solver=cp.CLARABEL, warm_start=False, accept_unknown=True, **options)
        except cp.SolverError:
            continue
        answered = True
        if problem.status == cp.OPTIMAL:
            break
    return answered and problem.status in cp.settings.SOLUTION_PRESENT
