"""What a user's signal costs at given dual variables, and the cheapest way to send it.

With λ_k on each user's interference and μ_m on each AP's load, user j's powers x = √η cost xᵀQ_j x, where

    Q_j = diag_c(price_cj) + Σ_{k on j's pilot} λ_k m_kj m_kjᵀ
    price_cj = Σ_k λ_k leak_k,cj + Σ_{m∈c} (Σ_k λ_k e_mk + μ_m) δ_mj

The cheapest x ≥ 0 with a unit of signal, (aᵀx)² = 1, is the user's direction, and what it costs is the user's cost.
"""

from typing import NamedTuple

import numpy as np

from cfml.statistics.coupling import Coupling, fill_pair_price
from cfml.statistics.layout import between, sum_by_user
from cfml.support.arrays import NEAR_ZERO, Floats, Places
from cfml.support.compiling import routine, step, summing

_BLOCK_PIVOTS = 5
"""So many times, all clusters that are wrongly on or off change at once. That can cycle, and one at a time cannot."""
_MOST_PIVOTS = 200


class Steering(NamedTuple):
    """Room for one user's least-squares problem under pilot reuse. The last axis is the clusters that serve it."""

    pairs: Places
    columns: Floats
    """√λ_k · m_kj for each rival k, and then a."""
    inverse_price: Floats
    weight: Floats
    """The same in the clusters that are on, and 0 in the others."""
    surplus: Floats
    """a − U z."""
    system: Floats
    """Rivals × (rivals + 1), with the right-hand side and then z in the last column in use."""


class Prices(NamedTuple):
    leak: Floats
    """The part of `eta` that pays for leaks."""
    load: Floats
    """What a unit of each AP's load costs, apart from μ."""
    eta: Floats
    """price_cj, by pair."""
    direction: Floats
    """By pair, and at any scale."""
    unit: Floats
    """What each user's direction must be multiplied by to give a unit of signal."""
    cost: Floats
    """For each user. It is never above the true cost, so bounds that rest on it hold."""
    paid: Floats
    """Room for what each user pays."""
    steering: Steering


@routine
def blank_prices(coupling: Coupling) -> Prices:
    (aps, users), pairs, slots = coupling.unknown.shape, len(coupling.amplitude), len(coupling.rival)
    clusters = len(coupling.first_pair) - 1
    by_cluster = np.zeros(clusters), np.zeros(clusters), np.zeros(clusters)
    columns, system = np.zeros((slots + 1, clusters)), np.zeros((slots, slots + 1))
    steering = Steering(np.zeros(clusters, np.uint32), columns, *by_cluster, system)
    by_user = np.zeros(users), np.zeros(users), np.zeros(users)
    return Prices(np.zeros(pairs), np.zeros(aps), np.zeros(pairs), np.zeros(pairs), *by_user, steering)


@step
def fill_directions(coupling: Coupling, interference_price: Floats, power_price: Floats, prices: Prices) -> None:
    """Fill in the rest of `prices`, from its `leak` and `load`."""
    amplitude, price, direction, cost = coupling.amplitude, prices.eta, prices.direction, prices.cost
    fill_pair_price(coupling, prices.leak, prices.load, power_price, price)
    if len(coupling.rival):
        _steer(coupling, interference_price, prices)
        return
    # Q is diagonal, so the direction is along a/price, and 1/cost = Σ a²/price.
    for p in range(len(price)):
        direction[p] = amplitude[p] / price[p]
    sum_by_user(coupling.first_pair, coupling.pair_user, amplitude, direction, cost)
    for k in range(len(cost)):
        has_signal, cost[k] = cost[k] > 0, 1 / (cost[k] + NEAR_ZERO)
        prices.unit[k] = cost[k] * has_signal


@summing
def _steer(coupling: Coupling, interference_price: Floats, prices: Prices) -> None:
    """Each user's direction and cost under pilot reuse: the non-negative least-squares solution of Q x = a.

    With the rivals' columns U, x = (a − U z)₊/price and z = Uᵀx. Each pivot solves for z on the clusters that are on,
    starting from those of the last direction. For any z, 1/cost ≤ Σ price·x² + Σ z².
    """
    pairs, columns, inverse_price, weight, surplus, system = prices.steering
    for user in range(len(prices.cost)):
        count, rivals = 0, 0
        for place in between(coupling.first_of_user, user):
            pairs[count] = coupling.user_pairs[place]
            count += coupling.amplitude[pairs[count]] > 0
        for slot in range(len(coupling.rival)):
            rival = coupling.rival[slot, user]
            if rival != user:
                root = np.sqrt(interference_price[rival])
                for i in range(count):
                    columns[rivals, i] = root * coupling.coherent[slot, pairs[i]]
                rivals += 1
        for i in range(count):
            p = pairs[i]
            columns[rivals, i], inverse_price[i] = coupling.amplitude[p], 1 / prices.eta[p]
            weight[i] = inverse_price[i] if prices.direction[p] > 0 else 0.0

        for pivot in range(_MOST_PIVOTS):
            _solve_for_rivals(count, rivals, prices.steering)
            changed = False
            for i in range(count):
                if (weight[i] > 0) != (surplus[i] > 0) and (pivot < _BLOCK_PIVOTS or not changed):
                    weight[i], changed = inverse_price[i] if surplus[i] > 0 else 0.0, True
            if not changed:
                break

        signal, inverse_cost = NEAR_ZERO, NEAR_ZERO
        for s in range(rivals):
            inverse_cost += system[s, rivals] * system[s, rivals]
        for i in range(count):
            root = max(surplus[i], 0.0) * inverse_price[i]
            signal += columns[rivals, i] * root
            inverse_cost += surplus[i] * root
        prices.cost[user], prices.unit[user] = 1 / inverse_cost, 1 / signal if count else 0.0
        for i in range(count):
            prices.direction[pairs[i]] = max(surplus[i], 0.0) * inverse_price[i]


@summing
def _solve_for_rivals(count: int, rivals: int, steering: Steering) -> None:
    """Solve (I + Uᵀ·weight·U) z = Uᵀ·weight·a, of which only the upper triangle is kept, and fill in the surplus."""
    _, columns, _, weight, surplus, system = steering
    for s in range(rivals):
        for t in range(s, rivals + 1):
            total = 1.0 if s == t else 0.0
            for i in range(count):
                total += weight[i] * columns[s, i] * columns[t, i]
            system[s, t] = total
    for s in range(rivals):
        system[s, s] = max(system[s, s], 1.0)  # true of every pivot, but for rounding
        for r in range(s + 1, rivals):
            factor = system[s, r] / system[s, s]
            for t in range(r, rivals + 1):
                system[r, t] -= factor * system[s, t]
    for i in range(count):
        surplus[i] = columns[rivals, i]
    for s in range(rivals - 1, -1, -1):
        for t in range(s + 1, rivals):
            system[s, rivals] -= system[s, t] * system[t, rivals]
        z = system[s, rivals] = system[s, rivals] / system[s, s]
        for i in range(count):
            surplus[i] -= z * columns[s, i]
