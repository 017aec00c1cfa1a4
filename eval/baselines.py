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
    """In x = √y: the signals are (signal @ x)², the interference is 1 + heard @ x², and load @ x² ≤ 1."""

    pairs: Pairs
    signal: Floats
    heard: Floats
    load: Floats
    start: Floats

    def utility(self, x: Floats) -> float:
        return self.pairs.utility(self.pairs.y(audit(self.pairs.statistics, self.pairs.eta(x**2))[0]))


def dense(statistics: Statistics, config: Config) -> Dense:
    pairs = Pairs(statistics, config)
    load, start = pairs.load.toarray(), np.sqrt(pairs.y(equal_share(statistics, config)))
    return Dense(
        pairs, pairs.by_user.toarray() * pairs.amplitude, pairs.unknown @ load + pairs.leak.toarray(), load, start
    )


def slsqp(problem: Dense) -> Floats:
    """SciPy's SLSQP with exact gradients, for `sum` and `fair`."""
    pairs, signal, heard, load, start = problem
    fair, weights = pairs.config.objective == "fair", pairs.goal.weights[pairs.served]

    def loss(x: Floats) -> tuple[float, Floats]:
        amplitude, interference = signal @ x, 1 + heard @ x**2
        sinr = amplitude**2 / interference
        rate = np.log1p(np.minimum(sinr, pairs.goal.cap)) + 1e-30
        slope = (1 / rate if fair else weights) * (sinr < pairs.goal.cap) / (interference + amplitude**2)
        gradient = 2 * (slope * amplitude) @ signal - 2 * x * ((slope * sinr) @ heard)
        return -(np.log(rate).sum() if fair else weights @ rate), -gradient

    limits = {"type": "ineq", "fun": lambda x: 1 - load @ x**2, "jac": lambda x: -2 * load * x}
    options = {"maxiter": 500, "ftol": 1e-4 * (1 if fair else min(1, -loss(start)[0] / 10))}
    return minimize(
        loss, start, jac=True, method="SLSQP", bounds=[(0, 1)] * len(start), constraints=limits, options=options
    ).x


def wmmse(problem: Dense) -> Floats:
    """Vectorised WMMSE for `sum`, with multiplicative updates of the APs' multipliers inside each iteration."""
    pairs, signal, heard, load, x = problem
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
