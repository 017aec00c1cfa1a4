"""From a KKT point to the best of several.

Where users are close rivals, the objective has a local optimum for each set of winners. So a drop in which they are
gets further starts: one that favours each loser, and some with the users scattered over many decades of power. Nearly
no drop of the paper's system has such rivals, and the others cost one solve.
"""

from collections.abc import Iterator
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np

from cfml.power.contested_users import contested
from cfml.power.finishing import MOST_POWERS, finished
from cfml.power.goal import Goal
from cfml.power.kkt import Point
from cfml.power.solvers import Solver
from cfml.power.steps import Effort
from cfml.support.arrays import Floats

_MOST_STARTS, _FEWEST_STARTS = 4000, 2
"""The first is divided by the square of the number of users: with more, a start costs more and can gain less."""
_FAVOUR, _FAVOURED_STEPS = 10.0, 15
"""A favoured user has this many times the highest weight, for so many iterations."""
_SCATTERED = 24
"""The scattered starts where there are rivals. Half as many are made where interference might hide some."""
_LOUD = 10.0
"""The interference, over the noise, from which it might."""
_OFF, _ON_SHARE = 1e-6, 0.4
"""In those, this share of the users has its equal shares, and the others have anything down to `_OFF` times that."""
_STIFFNESS = (1.0, 3.0, 10.0)
"""They take these in turn. An optimum with users at the cap can be a sharp corner, where only a stiff run stays."""
_ROUGH, _SHORT_RUN, _WHOLE_RUN = 1e-3, 200, 1000
"""The tolerance and the iterations of a start's short run, and the iterations of its whole one."""
_MOST_TO_COME = 0.03
"""The most that a short run which has not met its tolerance is trusted to gain yet."""
_WORTHWHILE = 3e-4
"""A smaller gain is taken to be the same optimum."""
_CLEARLY_BETTER = 1.005
"""With a feasible point so much better in hand, to call the other `converged` would mislead."""


class Start(NamedTuple):
    eta: Floats
    """As a `Point` holds it."""
    stiffness: float = 1.0
    favoured: int | None = None


class Found(NamedTuple):
    point: Point
    residual: float
    value: float
    iterations: int
    """Of all the starts."""


def best_of_starts(solver: Solver, goal: Goal, effort: Effort, restarts: bool, feasible: Floats | None) -> Found:
    """A point that meets the tolerance is given up for one that does not only if that is clearly better, and has no
    floors to miss. `feasible` is an η that meets the floors, as a `Point` holds it."""
    point = solver.blank_point()
    best = Found(point, *solver.ascend(goal, point, effort), int(solver.counter[0]))
    if best.residual > effort.tolerance and feasible is not None:
        best = _better(best, solver, goal, effort, Start(feasible + _OFF * solver.even_start()))
    if best.residual > effort.tolerance and feasible is not None and len(feasible) <= MOST_POWERS:
        found = Found(*finished(solver, goal, feasible, effort.tolerance), best.iterations)
        best = found if found.residual < best.residual else best
    starts_left = max(_MOST_STARTS // len(goal.weights) ** 2, _FEWEST_STARTS)
    while restarts and starts_left > 0:
        leader = best.point
        for start in islice(_starts(solver, goal, leader), starts_left):
            best, starts_left = _better(best, solver, goal, effort, start), starts_left - 1
            if best.point is not leader:
                break
        if best.point is leader:
            break
    return best


def _better(best: Found, solver: Solver, goal: Goal, effort: Effort, start: Start) -> Found:
    """The best so far, or what this start leads to. It gets a short run, and a whole one only if it looks better."""
    point, iterations = solver.blank_point()._replace(eta=start.eta), best.iterations
    careful = effort._replace(first_stage=0, stiffness=start.stiffness)
    to_beat = best.value * (1 + _WORTHWHILE) if best.residual <= effort.tolerance else 0.0
    if start.favoured is not None:
        weights = goal.weights.copy()
        weights[start.favoured] = _FAVOUR * weights.max()
        solver.ascend(goal._replace(weights=weights), point, careful._replace(limit=min(effort.limit, _FAVOURED_STEPS)))
        iterations += int(solver.counter[0])
        point.power_price[:] = 0.0
    short = careful._replace(tolerance=max(effort.tolerance, _ROUGH), limit=min(effort.limit, _SHORT_RUN))
    residual, value = solver.ascend(goal, point, short)
    iterations += int(solver.counter[0])
    if value * (1 + (0 if residual <= short.tolerance else min(residual, _MOST_TO_COME))) > to_beat:
        residual, value = solver.ascend(goal, point, careful._replace(limit=min(effort.limit, _WHOLE_RUN)))
        iterations += int(solver.counter[0])
        if effort.tolerance < residual < _ROUGH and 0 < to_beat < value:  # it is ahead, and has nearly settled
            residual, value = solver.ascend(goal, point, careful)
            iterations += int(solver.counter[0])
        is_feasible = not goal.floor.any()  # whatever its residual
        least = best.value * max(1 - best.residual, 1 / _CLEARLY_BETTER if is_feasible else 0.0)
        settles = residual <= effort.tolerance and value > max(to_beat, least)
        if settles or (is_feasible and np.isfinite(residual) and value > _CLEARLY_BETTER * best.value):
            return Found(point, residual, value, iterations)
    return best._replace(iterations=iterations)


def _starts(solver: Solver, goal: Goal, leader: Point) -> Iterator[Start]:
    """The most promising first."""
    promise, has_rivals, loudest = contested(solver.priced_coupling(leader), goal[:], leader[:])
    may_have_rivals = solver.hides_rivals and loudest > _LOUD
    promising = np.count_nonzero(promise)
    if not (may_have_rivals or promising):
        return
    even, owner = solver.even_start(), solver.owner
    losers = np.argsort(-promise, kind="stable")[:promising]
    for user in losers:
        yield Start(np.where(owner == user, even, leader.eta), favoured=user)
    # The draws go to the users by their strength, so that their order changes nothing.
    rank, rng = solver.statistics.gains.sum(axis=0).argsort().argsort(), np.random.default_rng(0)
    count = _SCATTERED if has_rivals else _SCATTERED // 2 if may_have_rivals else 0
    for stiffness in islice(cycle(_STIFFNESS), count):
        depth = np.maximum(rng.random(len(rank)) - _ON_SHARE, 0) / (1 - _ON_SHARE)
        yield Start(even * _OFF ** depth[rank[owner]], stiffness)
    for user in losers if has_rivals else ():
        yield Start(np.where(owner == user, even, leader.eta), _STIFFNESS[-1], favoured=user)
