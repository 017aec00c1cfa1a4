"""Rivals for the decentralised networks: rules in closed form, best replies, and `waterfill` cut short.

`eval/tools/rivals.py` tunes the rules' constants on the paper's system, for lone APs and for clusters of several.
"""

import numpy as np

from cfml.config import Config
from cfml.power.goal import open_goal
from cfml.power.heuristics import equal_shares, fill_clusters
from cfml.power.messages import exchange, forecasts, guessed
from cfml.power.replying import Message, Own, best_reply, own_statistics
from cfml.power.solution import Solution
from cfml.power.solvers import solver_of
from cfml.power.steps import Effort
from cfml.statistics.statistics import Statistics
from cfml.support.arrays import Floats
from cfml.system.clusters import membership_of

EXPONENTS = {"local": np.array([[0.3, 0.0], [0.3, 0.0]]), "exchange": np.array([[0.0, 1.0], [-0.05, 1.1]])}
"""Of a cluster's gain to a user, and of its part in all gains to that user; for several APs, and for a lone one."""
_EASING_STEPS = 10


def local_rule(statistics: Statistics, config: Config) -> Floats:
    """A cluster radiates to each user in proportion to a power of its gain, easing off those on its busiest APs."""
    return _proportional(statistics, EXPONENTS["local"])


def exchange_rule(statistics: Statistics, config: Config) -> Floats:
    """The same, and to a power of its part in the sum of all gains to the user, which takes one exchange."""
    return _proportional(statistics, EXPONENTS["exchange"])


def local_reply(statistics: Statistics, config: Config) -> Floats:
    """Each cluster's best reply to its guess at the others."""
    return _replied(own_statistics(statistics), guessed(statistics.network))


def exchange_reply(statistics: Statistics, config: Config) -> Floats:
    """Each cluster announces its `local_reply`, and then replies to the sums of what the others announced."""
    clusters = own_statistics(statistics)
    first = map(best_reply, clusters, guessed(statistics.network))
    return _replied(clusters, exchange([reply.message for reply in first]))


def joint_reply(statistics: Statistics, config: Config) -> Floats:
    """Each cluster's best reply to the others' forecasts, on which the rule of this name chooses the links."""
    return _replied(own_statistics(statistics), exchange(forecasts(statistics.network)))


def waterfill_cut(statistics: Statistics, config: Config) -> Solution:
    """`power.exchanges` iterations. That flatters it: each really takes four exchanges, of five numbers in all."""
    if config.power.exchanges == 0:
        return Solution(equal_shares(statistics.coupling[:]))
    solver, goal = solver_of(statistics), open_goal(config)
    point, effort = solver.blank_point(), Effort(config.power.tolerance, config.power.exchanges)
    (solver.level if goal.levels else solver.ascend)(goal, point, effort)
    return Solution(solver.eta(point))


def _replied(clusters: list[Own], heard: list[Message]) -> Floats:
    return np.array([reply.eta for reply in map(best_reply, clusters, heard)]).T


def _proportional(statistics: Statistics, exponents: Floats) -> Floats:
    cluster = statistics.cluster
    members = 1.0 * membership_of(cluster)
    size, cost, heard = members.sum(axis=1), members @ statistics.delta, members @ statistics.gains + 1e-300
    own, part = exponents[(size == 1).astype(int)].T[..., None]
    power = (
        (cost > 0)
        * (members @ (statistics.gains * statistics.serves) + 1e-300) ** own
        * (heard / heard.sum(axis=0)) ** part
    )
    power *= size[:, None] / (power.sum(axis=1, keepdims=True) + 1e-300)
    cost[cost == 0] = 1
    share = statistics.delta / cost[cluster]
    for _ in range(_EASING_STEPS):
        excess = np.maximum((share * power[cluster]).sum(axis=1, keepdims=True) - 1, 0)
        power /= 1 + members @ (share * excess)
    return fill_clusters(statistics, (power / cost).T)
