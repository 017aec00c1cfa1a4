"""The policy `robust`: gradient ascent on the objective's mean over draws of what the true gains may be."""

from typing import NamedTuple

import numpy as np

from cfml.config import Config
from cfml.power.averaging import Schedule, climb_mean
from cfml.power.goal import open_goal
from cfml.power.solution import Solution
from cfml.power.solvers import solver_of
from cfml.power.steps import Effort
from cfml.power.waterfill import waterfill
from cfml.statistics.ensemble import ensemble_of
from cfml.statistics.statistics import Statistics
from cfml.support.arrays import Floats
from cfml.support.errors import warn
from cfml.support.plugins import load_plugin
from cfml.support.progress import Activity
from cfml.system.drop import Stream
from cfml.system.posterior import possible_gains

_MOST_DRAWS, _FEWEST_DRAWS, _LINKS_IN_ALL = 96, 8, 500_000
"""A large system gets fewer draws."""
_ROUGH = Effort(tolerance=0.03, limit=20)
_SPARE = 0.03
"""The ascent sets out from a rough optimum for the seen gains, plus this part of the equal shares."""
_LEAST_DB, _MOST_DB = 0.3, 6.0
"""The range of errors over which the objective's softness follows them."""


class Ascent(NamedTuple):
    steps: int = 60
    batch: int = 8
    """The draws in a step."""
    rates: tuple[float, float] = 0.25, 0.02
    """The first and the last."""
    softness: tuple[float, float] = 0.045, 0.02
    """Likewise, for each dB of error."""


def robust(statistics: Statistics, config: Config) -> Solution:
    """Each draw's statistics are those of the deterministic equivalent under i.i.d. fading."""
    if not config.reports.are_rough:
        warn("robust has no error to allow for, and so gives the optimum for the seen gains; set reports.error_db")
    if not statistics.coupling.amplitude.any():
        return Solution(np.zeros(len(statistics.coupling.amplitude)))
    if not config.criterion.is_built_in:
        return load_plugin("cfml.nn.policies.robust:robust_autograd")(statistics, config)
    if not config.reports.are_rough:
        return waterfill(statistics, config)
    ascent = Ascent()
    eta = best_on_average(statistics, config, draws_for(statistics, config, _MOST_DRAWS), ascent)
    return Solution(eta, iterations=ascent.steps)


def draws_for(statistics: Statistics, config: Config, most: int) -> Floats:
    """Of the gains in dB, draws × APs × users."""
    drop, count = statistics.network.drop, min(max(_LINKS_IN_ALL // statistics.serves.size, _FEWEST_DRAWS), most)
    return possible_gains(drop.gains_db, config.reports, count, drop.random(Stream.ROBUST))


def best_on_average(statistics: Statistics, config: Config, gains_db: Floats, ascent: Ascent) -> Floats:
    """The η on these statistics that does best in the mean over these draws. On the uplink, each draw keeps the
    decoding weights that suit the start."""
    solver, goal = solver_of(statistics), open_goal(config)
    draws = ensemble_of(statistics.network, statistics.serves, gains_db)
    point = solver.blank_point()
    (solver.level if goal.levels else solver.ascend)(goal, point, _ROUGH)
    point.eta[:] += _SPARE * solver.even_start()
    error_db = min(max(config.reports.spread_db, _LEAST_DB), _MOST_DB)
    schedule = Schedule(_falling(*ascent.rates, ascent.steps), error_db * _falling(*ascent.softness, ascent.steps))
    problem = solver.priced_coupling(point), solver.priced_ensemble(point, *draws), goal[:]
    with Activity("optimising by gradient", counter=solver.counter):
        climb_mean(*problem, point.eta, schedule[:], ascent.batch, solver.counter)
    return solver.eta(point)


def _falling(first: float, last: float, count: int) -> Floats:
    return first * (last / first) ** (np.arange(count) / max(count - 1, 1))
