"""What a user's signal costs at given dual variables, and the cheapest way to send it.

With λ_k on each user's interference and μ_m on each AP's load, user j's powers x = √η cost xᵀQ_j x, where

    Q_j = diag_c(price_cj) + Σ_{k on j's pilot} λ_k m_kj m_kjᵀ
    price_cj = Σ_k λ_k leak_k,cj + Σ_{m∈c} (Σ_k λ_k e_mk + μ_m) δ_mj

The cheapest x ≥ 0 with a unit of signal, (aᵀx)² = 1, is the user's direction, and what it costs is the user's cost.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfml.statistics.coupling import Coupling
from cfml.support.arrays import NEAR_ZERO, Floats
from cfml.support.compiling import routine, step, summing

_BLOCK_PIVOTS = 5
"""So many times, all clusters that are wrongly on or off change at once. That can cycle, and one at a time cannot."""
_MOST_PIVOTS = 200


class Steering(NamedTuple):
    """Room for one user's least-squares problem under pilot reuse. The last axis is the clusters that serve it."""

    clusters: NDArray[np.uint64]
    """Unsigned, which spares compiled code the test for counting from the end."""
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
    """The part of `eta` that pays for leaks, clusters × users."""
    load: Floats
    """What a unit of each AP's load costs, apart from μ."""
    eta: Floats
    """price_cj, clusters × users."""
    direction: Floats
    """Clusters × users."""
    cost: Floats
    """For each user. It is never above the true cost, so bounds that rest on it hold."""
    steering: Steering


@routine
def blank_prices(coupling: Coupling) -> Prices:
    (clusters, users), aps, slots = coupling.amplitude.shape, len(coupling.cluster), len(coupling.rival)
    by_cluster = np.zeros(clusters), np.zeros(clusters), np.zeros(clusters)
    columns, system = np.zeros((slots + 1, clusters)), np.zeros((slots, slots + 1))
    steering = Steering(np.zeros(clusters, np.uint64), columns, *by_cluster, system)
    shape = clusters, users
    return Prices(np.zeros(shape), np.zeros(aps), np.zeros(shape), np.zeros(shape), np.zeros(users), steering)


@step
def fill_directions(coupling: Coupling, interference_price: Floats, power_price: Floats, prices: Prices) -> None:
    """Fill in the rest of `prices`, from its `leak` and `load`."""
    amplitude, delta, price, direction, cost = (
        coupling.amplitude,
        coupling.delta,
        prices.eta,
        prices.direction,
        prices.cost,
    )
    clusters, users = amplitude.shape
    for c in range(clusters):
        for k in range(users):
            price[c, k] = prices.leak[c, k]
    for m in range(len(power_price)):
        c, load_price = coupling.cluster[m], prices.load[m] + power_price[m]
        for k in range(users):
            price[c, k] += load_price * delta[m, k]
    if len(coupling.rival):
        for k in range(users):
            _steer(coupling, k, interference_price, prices)
        return
    # Q is diagonal, so the direction is along a/price, and 1/cost = Σ a²/price.
    for k in range(users):
        cost[k] = NEAR_ZERO
    for c in range(clusters):
        for k in range(users):
            direction[c, k] = amplitude[c, k] / price[c, k]
            cost[k] += amplitude[c, k] * direction[c, k]
    for k in range(users):
        cost[k] = 1 / cost[k]
    for c in range(clusters):
        for k in range(users):
            direction[c, k] *= cost[k]


@summing
def _steer(coupling: Coupling, user: int, interference_price: Floats, prices: Prices) -> None:
    """One user's direction and cost under pilot reuse: the non-negative least-squares solution of Q x = a.

    With the rivals' columns U, x = (a − U z)₊/price and z = Uᵀx. Each pivot solves for z on the clusters that are on,
    starting from those of the last direction. For any z, 1/cost ≤ Σ price·x² + Σ z².
    """
    clusters, columns, inverse_price, weight, surplus, system = prices.steering
    count, rivals = _gather(coupling, user, interference_price, prices)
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
    prices.cost[user], unit = 1 / inverse_cost, 1 / signal
    for i in range(count):
        prices.direction[clusters[i], user] = max(surplus[i], 0.0) * inverse_price[i] * unit


@step
def _gather(coupling: Coupling, user: int, interference_price: Floats, prices: Prices) -> tuple[int, int]:
    """Set up the user's `Steering`. Returns the numbers of its clusters and of its rivals."""
    clusters, columns, inverse_price, weight, _, _ = prices.steering
    count, rivals = 0, 0
    for c in range(len(clusters)):
        clusters[count] = c
        count += coupling.amplitude[c, user] > 0
    for slot in range(len(coupling.rival)):
        rival = coupling.rival[slot, user]
        if rival != user:
            root = np.sqrt(interference_price[rival])
            for i in range(count):
                columns[rivals, i] = root * coupling.coherent[slot, clusters[i], user]
            rivals += 1
    for i in range(count):
        c = clusters[i]
        columns[rivals, i], inverse_price[i] = coupling.amplitude[c, user], 1 / prices.eta[c, user]
        weight[i] = inverse_price[i] if prices.direction[c, user] > 0 else 0.0
    return count, rivals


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
