"""Rating many associations or pilot assignments that differ little from one another, far sooner than `scoring` does."""

from typing import NamedTuple

import numpy as np

from cfml.association.limits import Limits, respects
from cfml.association.scoring import Score, served_count
from cfml.config import Config
from cfml.power.goal import open_goal, se_floors
from cfml.power.kkt import Point
from cfml.power.solvers import Solver, solver_of
from cfml.power.steps import Effort
from cfml.statistics.fixed_point import fixed_point, radio_of, update_clusters
from cfml.statistics.layout import layout_of
from cfml.support.arrays import Bools
from cfml.support.compiling import Plain, compiled
from cfml.system.radio_network import RadioNetwork

_EFFORT = Effort(tolerance=2e-4, limit=60)
_GLANCE = Effort(tolerance=3e-3, limit=60)
"""Enough to turn most candidates down."""
_SAFETY = 3.0
"""A rough solve is trusted to lie within this many times its residual of the optimum."""
_ROOM = 1.05
"""The ratio of SINR to floor at which the floors are taken to be met with ease."""
WORST: Score = (-1, 0.0, 0.0)


class Rated(NamedTuple):
    serves: Bools
    score: Score
    """The least SINR over its floor stands for the share of the floors, and the objective is in nats."""
    point: Point
    """Its optimum, from which its neighbours' solves start."""
    solver: Solver
    """Whose lists that point is laid out for."""
    short: Point | None = None
    """If the floors cannot be met, the point that comes nearest."""


class Judge:
    """Rough solves that start from a neighbour's optimum, and give up once they cannot beat a score."""

    def __init__(self, config: Config) -> None:
        self.config, self.goal = config, open_goal(config)
        self.floors = np.minimum(np.expm1(se_floors(config) * np.log(2) / config.system.prelog), self.goal.cap)
        self.has_floors = bool(self.floors.any())

    def rated(self, solver: Solver, serves: Bools, near: Rated | None, to_beat: Score = WORST) -> Rated:
        """With no neighbour it starts cold, and has more iterations."""
        served = served_count(solver.statistics, self.config)
        _, share_to_beat, value_to_beat = to_beat if served == to_beat[0] else WORST
        effort = _EFFORT if near else _EFFORT._replace(limit=10 * _EFFORT.limit)
        point, goal = solver.moved_here(near.point, near.solver) if near else solver.blank_point(), self.goal
        if goal.levels:
            least, _ = solver.level(goal, point, effort._replace(limit=3 * effort.limit), np.expm1(value_to_beat))
            return Rated(serves, (served, 1.0, np.log1p(least)), point, solver)
        if self.has_floors:
            targets, roughly = goal._replace(weights=self.floors, cap=_ROOM), _GLANCE._replace(limit=effort.limit)
            share, _ = solver.level(targets, levelled := solver.blank_point(), roughly, share_to_beat)
            if share < 1:
                return Rated(serves, (served, share, 0.0), solver.blank_point(), solver, levelled)
            goal = goal._replace(floor=self.floors)
            value_to_beat *= share_to_beat == 1
        residual, value = solver.ascend(goal, point, _GLANCE)
        if value * (1 + _SAFETY * residual) > value_to_beat and residual > effort.tolerance:
            residual, value = solver.ascend(
                goal, point, effort._replace(limit=effort.limit * (1 + 4 * self.has_floors))
            )
        if self.has_floors:  # a point that misses its floors flatters the links
            value /= 1 + _SAFETY * residual
        return Rated(serves, (served, 1.0, value), point, solver)


class Rater:
    """Of links, on the deterministic equivalent under i.i.d. fading. It updates only the clusters that changed."""

    def __init__(self, network: RadioNetwork, config: Config, limits: Limits) -> None:
        self.limits, self.serves_all, self.judge = limits, config.serves_all, Judge(config)
        self.radio, self.links = radio_of(network), np.zeros(network.gains.shape, bool)
        """Those that the statistics are for."""
        every_pair = layout_of(limits.cluster, np.ones_like(self.links))
        self.solver = solver_of(fixed_point(network, self.links, every_pair))

    def rate(self, serves: Bools) -> Rated:
        self._use(serves)
        return self.judge.rated(self.solver, serves, None)

    def beats(self, serves: Bools, near: Rated, to_beat: Score) -> Rated | None:
        """The rating of links that are much like those of `near`, if they keep the limits and beat that score."""
        served = _served_within(self.limits[:], serves, near.serves)
        if served < 0 or served * self.serves_all < to_beat[0]:
            return None
        self._use(serves)
        rated = self.judge.rated(self.solver, serves, near, to_beat)
        return rated if rated.score > to_beat else None

    def _use(self, serves: Bools) -> None:
        """Bring the statistics to these links."""
        (changed,) = _follow(self.limits[:], serves, self.links).nonzero()
        update_clusters(self.solver.arrays, changed, serves, *self.radio)


@compiled
def _served_within(limits: Plain, serves: Bools, before: Bools) -> int:
    """The users with a link; or -1 if the links break a limit, or are those of before."""
    differs, served = False, 0
    for k in range(serves.shape[1]):
        has_link = False
        for m in range(len(serves)):
            differs |= serves[m, k] != before[m, k]
            has_link |= serves[m, k]
        served += has_link
    return served if differs and respects(Limits(*limits), serves) else -1


@compiled
def _follow(limits: Plain, serves: Bools, links: Bools) -> Bools:
    """Copy `serves` into `links`. Returns whether each cluster changed."""
    cluster, _, per_cluster = limits
    changed = np.zeros(len(per_cluster), np.bool_)
    for m in range(len(serves)):
        for k in range(serves.shape[1]):
            changed[cluster[m]] |= serves[m, k] != links[m, k]
            links[m, k] = serves[m, k]
    return changed
