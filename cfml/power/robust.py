"""The policy `robust`: gradient ascent on the objective's mean over draws of what the true gains may be."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cfml.config import Config
from cfml.power.averaging import Schedule, climb_mean
from cfml.power.goal import open_goal
from cfml.power.solution import Solution
from cfml.power.solvers import solver_of
from cfml.power.steps import Effort
from cfml.power.waterfill import compiled_solution, waterfill
from cfml.statistics.coupling import Coupling
from cfml.statistics.ensemble import Ensemble, ensemble_of, members_of, stacked
from cfml.statistics.fixed_point import fixed_point
from cfml.statistics.statistics import Statistics, audit, radiated_mw
from cfml.statistics.uplink_weights import decoded
from cfml.support.arrays import NEAR_ZERO, Floats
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
_MOST_MARGIN = 5.0
"""It keeps a user that the stand-in all but switches off from getting an absurd one."""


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
    climb = best_on_average if config.system.beamformer.has_equivalent else _with_margins
    return Solution(
        climb(statistics, config, draws_for(statistics, config, _MOST_DRAWS), ascent), iterations=ascent.steps
    )


def _with_margins(statistics: Statistics, config: Config, gains_db: Floats, ascent: Ascent) -> Floats:
    """Where the equivalent only stands in, its powers do not suit the true beams. So the optimum for the seen gains
    gets each user's margin: the factor by which allowing for the error changes its power under the stand-in."""
    stand_in = decoded(fixed_point(statistics.network, statistics.serves))
    etas = best_on_average(stand_in, config, gains_db, ascent), compiled_solution(stand_in, config).eta
    careful, trusting = (radiated_mw(stand_in, eta).sum(axis=0) + NEAR_ZERO for eta in etas)
    margin = np.clip(careful / trusting, 1 / _MOST_MARGIN, _MOST_MARGIN)
    eta = compiled_solution(statistics, config).eta * margin[statistics.coupling.pair_user]
    return audit(statistics, eta, cap=False)[0]


def draws_for(statistics: Statistics, config: Config, most: int) -> Floats:
    """Of the gains in dB, draws × APs × users."""
    drop, count = statistics.network.drop, min(max(_LINKS_IN_ALL // statistics.serves.size, _FEWEST_DRAWS), most)
    return possible_gains(drop.gains_db, config.reports, count, drop.random(Stream.ROBUST))


def best_on_average(statistics: Statistics, config: Config, gains_db: Floats, ascent: Ascent) -> Floats:
    """The η on these statistics that does best in the mean over these draws. On the uplink, each draw keeps the
    decoding weights that suit the start."""
    solver, goal = solver_of(statistics), open_goal(config)
    draws = _ensemble(statistics, gains_db)
    point = solver.blank_point()
    (solver.level if goal.levels else solver.ascend)(goal, point, _ROUGH)
    point.eta[:] += _SPARE * solver.even_start()
    error_db = min(max(config.reports.spread_db, _LEAST_DB), _MOST_DB)
    schedule = Schedule(_falling(*ascent.rates, ascent.steps), error_db * _falling(*ascent.softness, ascent.steps))
    problem = solver.priced_coupling(point), solver.priced_ensemble(point, *draws), goal[:]
    with Activity("optimising by gradient", counter=solver.counter):
        climb_mean(*problem, point.eta, schedule[:], ascent.batch, solver.counter)
    return solver.eta(point)


def _ensemble(statistics: Statistics, gains_db: Floats) -> tuple[Coupling, Ensemble]:
    """Fixed decoding weights follow the true gains, and so are each draw's own."""
    shared, ensemble = ensemble_of(statistics.network, statistics.serves, gains_db)
    if statistics.weights is None:
        return shared, ensemble
    white = replace(statistics.network, system=statistics.network.system.whitened)
    draws = (replace(statistics, network=white, coupling=each) for each in members_of(shared, ensemble))
    return shared, stacked([decoded(each).coupling for each in draws])


def _falling(first: float, last: float, count: int) -> Floats:
    return first * (last / first) ** (np.arange(count) / max(count - 1, 1))
