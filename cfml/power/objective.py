"""What is being maximised."""

from typing import NamedTuple

import numpy as np

from cfml.arrays import Floats
from cfml.compiling import compiled, routine
from cfml.config import Config
from cfml.statistics.coupling import Coupling
from cfml.statistics.statistics import Statistics

SUM, FAIR, MAX_MIN = range(3)
_KINDS = {"sum": SUM, "fair": FAIR, "max-min": MAX_MIN}


class Goal(NamedTuple):
    kind: int
    weights: Floats
    """Each user's weight; 0 leaves a user out of the objective."""
    cap: float
    """The SINR beyond which a user gains nothing."""


def open_goal(config: Config) -> Goal:
    """The objective over all users."""
    weights = np.ones(config.system.users) if config.user_weights is None else np.array(config.user_weights)
    return Goal(_KINDS[config.objective], weights, config.system.sinr_cap)


def goal_of(statistics: Statistics, config: Config) -> Goal:
    """The objective over the users that some AP serves."""
    goal = open_goal(config)
    return goal._replace(weights=goal.weights * statistics.amplitude.any(axis=1))


def utility(statistics: Statistics, eta: Floats, config: Config) -> float:
    """The objective on the scale of an SE: the weighted sum, the geometric mean or the minimum."""
    return utility_nats(goal_of(statistics, config), statistics.sinr(eta)) * config.system.prelog / np.log(2)


@routine
def served_goal(coupling: Coupling, goal: Goal) -> Goal:
    """`goal_of`, for compiled code."""
    served = np.zeros(len(goal.weights))
    for c in range(len(coupling.amplitude)):
        for k in range(len(served)):
            if coupling.amplitude[c, k] > 0:
                served[k] = goal.weights[k]
    return Goal(goal.kind, served, goal.cap)


@compiled
def utility_nats(goal: Goal, sinr: Floats) -> float:
    total, least, count = 0.0, np.inf, 0
    for k in range(len(sinr)):
        weight = goal.weights[k]
        if weight > 0:
            rate = np.log1p(min(sinr[k], goal.cap))
            total += np.log(rate) if goal.kind == FAIR else weight * rate
            least, count = min(least, rate), count + 1
    if count == 0 or goal.kind == SUM:
        return total
    return np.exp(total / count) if goal.kind == FAIR else least
