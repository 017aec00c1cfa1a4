"""The strongest general solver that we know for the same problem. It takes `dense(...)`, so set-up is not timed."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from cfml.config import Config
from cfml.power.convex import Pairs
from cfml.power.heuristics import equal_shares
from cfml.statistics.statistics import Statistics, audit
from cfml.support.arrays import Floats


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
    load, start = pairs.load.toarray(), np.sqrt(pairs.y(equal_shares(statistics.coupling[:])))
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
