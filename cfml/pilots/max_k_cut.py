"""Max-k-cut: dividing the users among the pilots so that the pairs who share one cost as little as possible."""

import numpy as np

from cfml.support.arrays import Floats, Ints
from cfml.support.compiling import compiled, step
from cfml.support.memory import check_memory

_MOST_STARTS, _PAIRS_IN_ALL = 32, 50_000
"""A larger network gets fewer starts: each costs more, and they end closer together."""
_WORTHWHILE = 1e-9
"""The least gain of a change, as a share of the cost that it removes, so that rounding cannot make it cycle."""


def check_pairs(users: int) -> None:
    """Refuse a system whose pairs' costs would not fit in memory."""
    check_memory(24 * users**2, f"cutting the pairs of {users:,} users", "set system.pilot_assignment to greedy")


def likeness(gains: Floats) -> Floats:
    """The cosine between each two users' gains, users × users."""
    check_pairs(gains.shape[1])
    unit = gains / np.maximum(np.linalg.norm(gains, axis=0), 1e-300)
    return unit.T @ unit


def best_cut(costs: Floats, pilots: int, starts: int | None = None) -> Ints:
    """Each user's pilot, from the cost of each pair, which is symmetric and not negative. The order of the users
    matters only where their total costs are equal."""
    users = len(costs)
    costs = np.array(costs, np.float64, order="C")
    np.fill_diagonal(costs, 0.0)
    starts = starts or min(max(_PAIRS_IN_ALL // users**2, 1), _MOST_STARTS)
    orders = np.tile(np.argsort(-costs.sum(axis=1), kind="stable"), (starts, 1))
    if starts > 1:
        orders[1:] = np.random.default_rng(0).permuted(orders[1:], axis=1)
    return _cheapest(costs, pilots, orders)


@compiled
def _cheapest(costs: Floats, pilots: int, orders: Ints) -> Ints:
    """In each order, the users take their cheapest pilots one by one, and then move and swap while that helps."""
    users, lowest = len(costs), np.inf
    best, pilot = np.zeros(users, np.int64), np.zeros(users, np.int64)
    for order in orders:
        joining = np.zeros((pilots, users))  # what each user would pay on each pilot
        taken = np.zeros(pilots, np.int64)
        for user in order:
            choice = 0
            for other in range(pilots):
                is_tied = joining[other, user] == joining[choice, user]
                if joining[other, user] < joining[choice, user] or (is_tied and taken[other] < taken[choice]):
                    choice = other
            pilot[user] = choice
            taken[choice] += 1
            _add(joining[choice], costs[user], 1.0)
        for _ in range(100 * users):
            if not _improve(costs, order, pilot, joining):
                break
        total = 0.0
        for user in range(users):
            total += joining[pilot[user], user]
        if total < lowest * (1 - _WORTHWHILE) or lowest == np.inf:
            lowest = total
            for user in range(users):
                best[user] = pilot[user]
    return best


@step
def _improve(costs: Floats, order: Ints, pilot: Ints, joining: Floats) -> bool:
    """One round of all moves and swaps. Says whether any was made."""
    changed = False
    for user in order:
        for new in range(len(joining)):
            if joining[new, user] < joining[pilot[user], user] * (1 - _WORTHWHILE) and new != pilot[user]:
                _move(costs, user, new, pilot, joining)
                changed = True
        for other in order:
            own, theirs = pilot[user], pilot[other]
            before = joining[own, user] + joining[theirs, other]
            after = joining[theirs, user] + joining[own, other] - 2 * costs[user, other]
            if own != theirs and after < before - _WORTHWHILE * (abs(before) + costs[user, other]):
                _move(costs, user, theirs, pilot, joining)
                _move(costs, other, own, pilot, joining)
                changed = True
    return changed


@step
def _move(costs: Floats, user: int, new: int, pilot: Ints, joining: Floats) -> None:
    _add(joining[pilot[user]], costs[user], -1.0)
    _add(joining[new], costs[user], 1.0)
    pilot[user] = new


@step
def _add(totals: Floats, costs: Floats, sign: float) -> None:
    for user in range(len(totals)):
        totals[user] = max(totals[user] + sign * costs[user], 0.0)
