"""Local search: prune the links that get almost no power, then toggle links while that helps."""

from typing import NamedTuple

import numpy as np

from cfml.arrays import Bools, Floats, Ints, compiled
from cfml.association.best_count import best_count
from cfml.association.limits import Limits, admit, limits_of, respects
from cfml.association.scoring import score
from cfml.association.strongest import strongest_few
from cfml.config import Config
from cfml.power.heuristics import equal_share_eta
from cfml.power.kkt import Point, copy_point
from cfml.power.objective import SUM, Goal, open_goal, served_goal, utility_nats
from cfml.power.waterfill import solve_cold, solve_from
from cfml.statistics.coupling import Coupling, empty_coupling, respond
from cfml.statistics.fixed_point import Antennas, Variances, kernel_arguments, update_cluster
from cfml.system.network import Network

_TOLERANCE = 2e-4
_ITERATIONS = 60
_WORTHWHILE = 2e-3
"""The least gain that a move must bring, as a share of one user's part in the objective."""


class _Setting(NamedTuple):
    limits: Limits
    goal: Goal
    variances: Variances
    antennas: Antennas


def search(network: Network, config: Config) -> Bools:
    """The search runs on ZF's fixed point, whatever the system. Its result stands only if it beats `best-count` on
    the system's own statistics."""
    swept = best_count(network, config)
    limits = limits_of(network, zero_forcing=True)
    setting = _Setting(limits, open_goal(config), *kernel_arguments(network))
    full = strongest_few(network, config, limits, config.system.max_served)
    found = _search(setting, full, admit(limits, swept, network.gains))
    return max((swept, found), key=lambda serves: score(network, serves, config))


@compiled
def _search(setting: _Setting, full: Bools, swept: Bools) -> Bools:
    limits = setting.limits
    groups = [np.flatnonzero(limits.cluster == c) for c in range(len(limits.per_cluster))]
    users = full.shape[1]
    room = np.array([min(limits.per_ap[aps].sum(), users) ** 2 if len(aps) > 1 else 0 for aps in groups])
    coupling = empty_coupling(limits.cluster, setting.variances[0], room, np.empty((0, users), np.int64))
    serves = _prune(setting, coupling, groups, full) if setting.goal.kind == SUM else full.copy()
    if _start(setting, coupling, groups, swept)[1] > _start(setting, coupling, groups, serves)[1]:
        serves = swept.copy()
    point, value = _start(setting, coupling, groups, serves)
    improved = True
    while improved:
        improved = False
        for aps in groups:
            # Moves 0 to |c| − 1 toggle a user at one AP, and the last toggles it in the whole cluster.
            for move in range(len(aps) + (len(aps) > 1)):
                for user in range(users):
                    trial = _moved(setting, serves, aps, aps[move : move + 1] if move < len(aps) else aps, user)
                    if not respects(limits, trial) or np.array_equal(trial, serves):
                        continue
                    update_cluster(coupling, aps, trial, setting.variances, setting.antennas)
                    moved, gained = _resolve(setting, coupling, point)
                    if gained[0] > value[0] or (
                        gained[0] == value[0] and gained[1] > value[1] * (1 + _WORTHWHILE / users)
                    ):
                        serves, point, value, improved = trial, moved, gained, True
            update_cluster(coupling, aps, serves, setting.variances, setting.antennas)
    return serves


@compiled
def _moved(setting: _Setting, serves: Bools, cluster_aps: Ints, aps: Ints, user: int) -> Bools:
    """Toggle the user at these APs. A full AP gives up its weakest link for a new one, and the places freed when a
    user leaves a whole cluster go to the strongest of the cluster's other users."""
    gains, trial = setting.variances[0], serves.copy()
    leaving = serves[aps, user].any()
    for ap in aps:
        if leaving:
            trial[ap, user] = False
        elif gains[ap, user] > 0:
            if trial[ap].sum() >= setting.limits.per_ap[ap]:
                trial[ap, np.where(trial[ap], gains[ap], np.inf).argmin()] = False
            trial[ap, user] = True
    if leaving and len(aps) > 1:
        members = trial[cluster_aps].sum(axis=0) > 0
        for ap in aps:
            offers = np.where(members & ~trial[ap], gains[ap], 0.0)
            if serves[ap, user] and offers.max() > 0:
                trial[ap, offers.argmax()] = True
    return trial


@compiled
def _prune(setting: _Setting, coupling: Coupling, groups: list[Ints], full: Bools) -> Bools:
    """Again and again, each cluster drops the user that it spends least on. The best association seen is kept."""
    serves, best, highest = full.copy(), full.copy(), -1.0
    while serves.any():
        point, (_, value) = _start(setting, coupling, groups, serves)
        if value > highest:
            best, highest = serves.copy(), value
        elif value < 0.98 * highest:
            break
        dropped = False
        for c, aps in enumerate(groups):
            spent = coupling.delta[aps].sum(axis=0) * point.eta[c]
            user = int(np.where(coupling.amplitude[c] > 0, spent, np.inf).argmin())
            if coupling.amplitude[c, user] > 0 and spent[user] < 0.05 * spent.sum():
                serves, dropped = _moved(setting, serves, aps, aps, user), True
        if not dropped:
            break
    return best


@compiled
def _start(setting: _Setting, coupling: Coupling, groups: list[Ints], serves: Bools) -> tuple[Point, tuple[int, float]]:
    """Load the association into `coupling`, and solve it from cold."""
    for aps in groups:
        update_cluster(coupling, aps, serves, setting.variances, setting.antennas)
    goal = served_goal(coupling, setting.goal)
    point = solve_cold(coupling, goal, _TOLERANCE, 10 * _ITERATIONS)[0]
    return point, _value(coupling, goal, point.eta)


@compiled
def _resolve(setting: _Setting, coupling: Coupling, previous: Point) -> tuple[Point, tuple[int, float]]:
    """Solve again after one cluster changed, from the powers and prices before."""
    goal, start = served_goal(coupling, setting.goal), copy_point(previous)
    shares = equal_share_eta(coupling)
    for c in range(shares.shape[0]):
        for k in range(shares.shape[1]):
            if shares[c, k] == 0 or start.eta[c, k] == 0:
                start.eta[c, k] = 0.3 * shares[c, k]
    start.interference_price[goal.weights == 0] = 0.0
    point = solve_from(coupling, goal, start, _TOLERANCE, _ITERATIONS)[0]
    return point, _value(coupling, goal, point.eta)


@compiled
def _value(coupling: Coupling, goal: Goal, eta: Floats) -> tuple[int, float]:
    signal, interference, _ = respond(coupling, eta)
    return 0 if goal.kind == SUM else int(np.count_nonzero(goal.weights)), utility_nats(goal, signal / interference)
