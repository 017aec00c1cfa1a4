"""The strongest general solvers that we know for the same problem. Each takes `dense(...)`, so set-up is not timed."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from cfml.arrays import Floats
from cfml.config import Config
from cfml.power.convex import Pairs
from cfml.power.heuristics import equal_share
from cfml.statistics.audit import audit
from cfml.statistics.statistics import Statistics


class Dense(NamedTuple):
    """In x = √y: the signals are (signal @ x)², the interference is 1 + heard @ x² + crossing @ (coherent @ x)², and
    load @ x² ≤ 1."""

    pairs: Pairs
    signal: Floats
    heard: Floats
    load: Floats
    start: Floats
    coherent: Floats
    crossing: Floats

    def utility(self, x: Floats) -> float:
        return self.pairs.utility(self.pairs.y(audit(self.pairs.statistics, self.pairs.eta(x**2))[0]))


def dense(statistics: Statistics, config: Config) -> Dense:
    pairs = Pairs(statistics, config)
    load, start = pairs.load.toarray(), np.sqrt(pairs.y(equal_share(statistics, config)))
    by_user = pairs.by_user.toarray()
    coherent, crossing = (pairs.coherent[:, None] * by_user).reshape(-1, len(start)), pairs.rival.ravel()
    heard = pairs.unknown @ load + pairs.leak.toarray()
    return Dense(
        pairs, by_user * pairs.amplitude, heard, load, start, coherent, 1.0 * (pairs.served[:, None] == crossing)
    )


def slsqp(problem: Dense) -> Floats:
    """SciPy's SLSQP with exact gradients, for `sum` and `fair`."""
    pairs, signal, heard, load, start, coherent, crossing = problem
    fair, weights = pairs.config.objective == "fair", pairs.goal.weights[pairs.served]

    def loss(x: Floats) -> tuple[float, Floats]:
        amplitude, interference = signal @ x, 1 + heard @ x**2
        if len(coherent):
            mean = coherent @ x
            interference += crossing @ mean**2
        sinr = amplitude**2 / interference
        rate = np.log1p(np.minimum(sinr, pairs.goal.cap)) + 1e-30
        slope = (1 / rate if fair else weights) * (sinr < pairs.goal.cap) / (interference + amplitude**2)
        gradient = 2 * (slope * amplitude) @ signal - 2 * x * ((slope * sinr) @ heard)
        if len(coherent):
            gradient -= 2 * ((slope * sinr) @ crossing * mean) @ coherent
        return -(np.log(rate).sum() if fair else weights @ rate), -gradient

    limits = {"type": "ineq", "fun": lambda x: 1 - load @ x**2, "jac": lambda x: -2 * load * x}
    options = {"maxiter": 500, "ftol": 1e-4 * (1 if fair else min(1, -loss(start)[0] / 10))}
    return minimize(
        loss, start, jac=True, method="SLSQP", bounds=[(0, 1)] * len(start), constraints=limits, options=options
    ).x


def wmmse(problem: Dense) -> Floats:
    """Vectorised WMMSE for `sum` with orthogonal pilots, with multiplicative updates of the APs' multipliers."""
    pairs, signal, heard, load, x, *_ = problem
    gain, mu, last = pairs.amplitude, np.ones(len(load)), 0.0
    for _ in range(2000):
        amplitude, interference = signal @ x, 1 + heard @ x**2
        value = np.log1p(np.minimum(amplitude**2 / interference, pairs.goal.cap)).sum()
        if abs(value - last) < 1e-5 * value:
            break
        receiver, last = amplitude / (interference + amplitude**2), value
        weight = 1 + np.minimum(amplitude**2 / interference, pairs.goal.cap)
        harm = (weight * receiver**2) @ heard
        for _ in range(3):
            yields = gain / (harm + mu @ load)
            x = yields * (weight * receiver / (1 + weight * receiver**2 * (signal @ yields)))[pairs.user]
            mu = np.maximum(mu * np.clip(load @ x**2, 0.05, 20) ** 0.7, 1e-12)
    return x


def apg(statistics: Statistics, enough: float = np.inf, iterations: int = 100_000) -> float:
    """Accelerated projected gradient on Σ log(1 + SINR), for MRT with every AP its own cluster and no cap. It has
    an adaptive step and restarts, stops when it has `enough`, and returns the value reached."""
    coupling = statistics.coupling
    unit = np.sqrt(np.divide(1, coupling.delta, out=np.zeros_like(coupling.delta), where=coupling.delta > 0))
    gains, unknown, rival = (
        np.concatenate([coupling.amplitude[None], coupling.coherent]) * unit,
        coupling.unknown,
        coupling.rival,
    )

    def value(x: Floats) -> tuple[float, Floats, Floats]:
        means = np.einsum("smk,mk->sk", gains, x)
        crossed = np.bincount(rival.ravel(), means[1:].ravel() ** 2, x.shape[1])
        interference = 1 + np.einsum("mk,mk->m", x, x) @ unknown + crossed
        return np.log1p(means[0] ** 2 / interference).sum(), means, interference

    x = ahead = np.full(unit.shape, unit.shape[1] ** -0.5)
    best, step, momentum = 0.0, 0.1, 0
    for _ in range(iterations):
        there, means, interference = value(ahead)
        worth = 1 / (interference + means[0] ** 2)
        price = worth * means[0] ** 2 / interference
        pull = np.einsum("smk,sk->mk", gains, 2 * means * np.vstack([worth, -price[rival]]))
        gradient = pull - (2 * (unknown @ price))[:, None] * ahead
        step *= 1.15
        while True:
            new = np.maximum(ahead + step * gradient, 0)
            new /= np.sqrt(np.maximum(np.einsum("mk,mk->m", new, new), 1))[:, None]
            moved, reached = (new - ahead).ravel(), value(new)[0]
            if reached >= there + gradient.ravel() @ moved - moved @ moved / (2 * step) - 1e-12:
                break
            step /= 2
        if reached >= enough:
            break
        momentum = momentum + 1 if reached > best else 0
        x, ahead, best = new, new + momentum / (momentum + 3) * (new - x), reached
    return reached
