"""The compiled iteration on the KKT conditions, for the objectives `sum` and `fair`."""

import numpy as np

from cfml.arrays import Floats, compiled, inlined
from cfml.power.heuristics import equal_share_eta
from cfml.power.kkt import Point, copy_point, fill_tolls, fill_yields, kkt_residual
from cfml.power.objective import FAIR, Goal
from cfml.statistics.audit import limit_power
from cfml.statistics.coupling import Coupling, fill_interference, fill_load, fill_signal, respond


@compiled
def cold_start(coupling: Coupling, goal: Goal) -> Point:
    """Equal shares, with the λ that they imply, and μ such that Σμ = Σλ as at any optimum."""
    eta = equal_share_eta(coupling)
    signal, interference, load = respond(coupling, eta)
    lam = goal.weights * signal / (interference * (interference + signal))
    if goal.kind == FAIR:
        lam /= np.log1p(signal / interference) + 1e-300
    return Point(eta, lam, np.full(len(load), lam.sum() / len(load) + 1e-300))


@compiled
def iterate_prices(
    coupling: Coupling, goal: Goal, point: Point, tolerance: float, limit: int
) -> tuple[Point, float, int]:
    """Move `point` in place. Returns a copy within the power limits, its KKT residual and the iterations made.

    In each iteration users answer the prices and APs answer the users, a few times; then η and λ move most of the way.
    """
    eta, lam, mu = point
    clusters, users = eta.shape
    harm, yields, target, stiffness = np.empty((4, clusters, users))
    signal, interference, reach, wanted, exponent = np.empty((5, users))
    load, toll = np.empty((2, len(mu)))
    for iteration in range(1, limit + 1):
        fill_signal(coupling, eta, signal)
        fill_load(coupling, eta, load)
        fill_interference(coupling, eta, load, interference)
        fill_tolls(coupling, point, harm, toll)
        spent, unrest = 1e-300, 0.0
        for k in range(users):
            spent += lam[k] * interference[k]
        for m in range(len(mu)):
            unrest += mu[m] * abs(1 - load[m])

        for _ in range(3 if iteration <= 20 else 2):
            fill_yields(coupling, harm, toll, mu, yields, reach)
            _demand(goal, signal, interference, reach, spent, wanted, exponent)
            for c in range(clusters):
                for k in range(users):
                    direction = yields[c, k] / reach[k]
                    target[c, k] = wanted[k] * direction * direction
                    stiffness[c, k] = 2 + direction * coupling.amplitude[c, k] * (exponent[k] - 2)
            _reprice_power(coupling, target, stiffness, toll, 1e-8 * spent / len(mu), mu)

        step = 0.85 if iteration < 200 else 0.4  # what has not settled by then is usually oscillating
        for k in range(users):
            worth = min(_marginal(goal, k, wanted[k], interference[k]), 1 / reach[k])
            unrest += worth * (wanted[k] - signal[k]) ** 2 / (wanted[k] + signal[k] + 1e-300)
            lam[k] += step * (worth * wanted[k] / interference[k] - lam[k])
        for c in range(clusters):
            for k in range(users):
                eta[c, k] += step * (target[c, k] - eta[c, k])

        # A small step proves nothing; it only tells when the residual is worth working out.
        if unrest < 3 * tolerance * spent or iteration == limit:
            feasible = copy_point(point)
            limit_power(coupling, feasible.eta)
            residual = kkt_residual(coupling, goal, feasible)
            if residual <= tolerance:
                break
    return feasible, residual, iteration


@inlined
def _marginal(goal: Goal, user: int, signal: float, interference: float) -> float:
    """What the objective gains from one more unit of the user's signal."""
    worth = goal.weights[user] / (interference + signal)
    return worth / (np.log1p(signal / interference) + 1e-300) if goal.kind == FAIR else worth


@inlined
def _demand(
    goal: Goal, signal: Floats, interference: Floats, reach: Floats, spent: float, wanted: Floats, exponent: Floats
) -> None:
    """Each user's next signal: a bounded multiplicative step towards marginal gain = marginal cost. Jumping
    straight there oscillates at low SNR. A user that is off keeps a negligible signal, so that it can come back."""
    for k in range(len(signal)):
        noise = interference[k]
        now = max(signal[k], 1e-8 * min(noise, spent * reach[k]), 1e-200)
        if goal.kind == FAIR:
            rate = np.log1p(now / noise)
            exponent[k] = (1 + noise / now) * rate / (1 + rate)
        else:
            exponent[k] = min(2.0, 1 + noise / now)
        ratio = _marginal(goal, k, now, noise) * reach[k]
        wanted[k] = now * _power(min(max(ratio, 0.3), 3.0), exponent[k] / 2) ** 2
        if wanted[k] > goal.cap * noise:
            wanted[k], exponent[k] = goal.cap * noise, 1.0


@inlined
def _reprice_power(coupling: Coupling, eta: Floats, stiffness: Floats, toll: Floats, floor: float, mu: Floats) -> None:
    """Move each μ by as much as should bring its AP's load to 1, given how the load responds to it."""
    cluster, delta = coupling.cluster, coupling.delta
    for m in range(len(mu)):
        c, load, response = cluster[m], 1e-300, 0.0
        for k in range(eta.shape[1]):
            part = delta[m, k] * eta[c, k]
            load += part
            response += part * stiffness[c, k]
        response *= mu[m] / (toll[m] + mu[m])
        mu[m] = max(mu[m] * _power(min(max(load, 0.05), 20.0), load / max(response, load)), floor)


@inlined
def _power(ratio: float, exponent: float) -> float:
    """ratio^exponent for exponents up to 1, by a Padé form: monotone, exact at 1 with its slope, and cheap."""
    bend = exponent * (ratio - 1)
    return (ratio + 1 + bend) / (ratio + 1 - bend)
