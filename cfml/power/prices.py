"""What a user's signal costs at given dual variables, and the cheapest way to send it.

With λ_k on each user's interference and μ_m on each AP's load, user j's powers x = √η cost xᵀQ_j x, where

    Q_j = diag_c(price_cj) + Σ_{k on j's pilot} λ_k m_kj m_kjᵀ
    price_cj = Σ_k λ_k leak_k,cj + Σ_{m∈c} (Σ_k λ_k e_mk + μ_m) δ_mj

The cheapest x ≥ 0 with a unit of signal, (aᵀx)² = 1, is the user's direction, and what it costs is the user's cost.
"""

from typing import NamedTuple

import numpy as np

from cfml.arrays import Floats, Ints
from cfml.compiling import routine, step
from cfml.statistics.coupling import NEAR_ZERO, Coupling

_BLOCK_PIVOTS = 5
"""So many times, all clusters that are wrongly on or off change at once. That can cycle, and one at a time cannot."""
_MOST_PIVOTS = 200


class Steering(NamedTuple):
    """Room for one user's least-squares problem under pilot reuse. Its rows are the clusters that serve the user."""

    clusters: Ints
    is_on: Ints
    crosstalk: Floats
    """√λ_k · m_kj, clusters × rivals."""
    system: Floats
    """Rivals × (rivals + 1), with the right-hand side and then the solution in the last column in use."""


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
    rows = np.zeros(clusters, np.int64), np.zeros(clusters, np.int64)
    steering = Steering(*rows, np.zeros((clusters, slots)), np.zeros((slots, slots + 1)))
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


@step
def _steer(coupling: Coupling, user: int, interference_price: Floats, prices: Prices) -> None:
    """One user's direction and cost under pilot reuse: the non-negative least-squares solution of Q x = a.

    With U the crosstalk, x = (a − U z)₊/price, where z = Uᵀx has one entry for each rival. Each pivot solves for z
    on the clusters that are on, starting from those of the last direction. For any z, 1/cost ≤ Σ price·x² + Σ z².
    """
    clusters, is_on, crosstalk, system = prices.steering
    amplitude, price, direction = coupling.amplitude, prices.eta, prices.direction
    count, rivals = _gather(coupling, user, interference_price, prices)
    signal, inverse_cost = NEAR_ZERO, NEAR_ZERO
    for pivot in range(_MOST_PIVOTS):
        _solve_for_rivals(coupling, user, count, rivals, prices)
        signal, inverse_cost, changed = NEAR_ZERO, NEAR_ZERO, False
        for s in range(rivals):
            inverse_cost += system[s, rivals] * system[s, rivals]
        for i in range(count):
            c = clusters[i]
            surplus = amplitude[c, user]
            for s in range(rivals):
                surplus -= crosstalk[i, s] * system[s, rivals]
            if is_on[i] != (surplus > 0) and (pivot < _BLOCK_PIVOTS or not changed):
                is_on[i], changed = surplus > 0, True
            direction[c, user] = max(surplus, 0.0) / price[c, user]
            signal += amplitude[c, user] * direction[c, user]
            inverse_cost += surplus * direction[c, user]
        if not changed:
            break
    prices.cost[user] = 1 / inverse_cost
    for i in range(count):
        direction[clusters[i], user] *= 1 / signal


@step
def _gather(coupling: Coupling, user: int, interference_price: Floats, prices: Prices) -> tuple[int, int]:
    """Set up the user's `Steering`. Returns the numbers of its clusters and of its rivals."""
    clusters, is_on, crosstalk, _ = prices.steering
    count, rivals = 0, 0
    for c in range(len(clusters)):
        if coupling.amplitude[c, user] > 0:
            clusters[count], is_on[count] = c, prices.direction[c, user] > 0
            count += 1
    for slot in range(len(coupling.rival)):
        rival = coupling.rival[slot, user]
        if rival != user:
            root = np.sqrt(interference_price[rival])
            for i in range(count):
                crosstalk[i, rivals] = root * coupling.coherent[slot, clusters[i], user]
            rivals += 1
    return count, rivals


@step
def _solve_for_rivals(coupling: Coupling, user: int, count: int, rivals: int, prices: Prices) -> None:
    """(I + UᵀU/price) z = Uᵀa/price, over the clusters that are on. Only the upper triangle is kept."""
    clusters, is_on, crosstalk, system = prices.steering
    for s in range(rivals):
        for t in range(s, rivals + 1):
            system[s, t] = 1.0 if s == t else 0.0
    for i in range(count):
        if is_on[i]:
            inverse_price, amplitude = 1 / prices.eta[clusters[i], user], coupling.amplitude[clusters[i], user]
            for s in range(rivals):
                scaled = crosstalk[i, s] * inverse_price
                system[s, rivals] += scaled * amplitude
                for t in range(s, rivals):
                    system[s, t] += scaled * crosstalk[i, t]
    for s in range(rivals):
        system[s, s] = max(system[s, s], 1.0)  # true of every pivot, but for rounding
        for r in range(s + 1, rivals):
            factor = system[s, r] / system[s, s]
            for t in range(r, rivals + 1):
                system[r, t] -= factor * system[s, t]
    for s in range(rivals - 1, -1, -1):
        for t in range(s + 1, rivals):
            system[s, rivals] -= system[s, t] * system[t, rivals]
        system[s, rivals] /= system[s, s]
