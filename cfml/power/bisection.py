"""The global optimum of `max-min`, by bisection over second-order cone programs."""

import cvxpy as cp
import numpy as np

from cfml.config import Config
from cfml.power.convex import Pairs, solve
from cfml.power.heuristics import equal_shares
from cfml.power.solution import Solution
from cfml.statistics.statistics import Statistics, audit
from cfml.support.progress import Activity


def bisection(statistics: Statistics, config: Config) -> Solution:
    """In x = √η, "every SINR is at least t" is a set of cones, a·x ≥ √t·‖(1, √W x)‖. Each program finds the widest
    margin in them; a negative margin rules t out, and any answer's true least SINR is a lower bound."""
    best = equal_shares(statistics.coupling[:])
    if not statistics.serves.any():
        return Solution(best, "converged", 0.0)
    pairs = Pairs(statistics, config)
    size = len(pairs.flat)
    lower = statistics.direction.sinr(best)[pairs.served].min()
    upper = min(pairs.respond(np.ones(size))[0].min(), pairs.goal.cap)
    # Strong users need a tiny part of an AP's power, so each variable is scaled to what its user could need.
    scale = np.sqrt(np.minimum(1, upper * pairs.respond(np.ones(size))[1][pairs.user] / pairs.amplitude**2))
    relative, margin, root_target = cp.Variable(size, nonneg=True), cp.Variable(), cp.Parameter(nonneg=True)
    root, norm = cp.multiply(scale, relative), cp.Variable(len(pairs.served))
    radiated = cp.Variable(pairs.load.shape[0])  # at least √load
    leak = pairs.leak.sqrt().tocsr()
    loads = pairs.load.sqrt().tocsr()
    coherent = [pairs.by_user @ cp.multiply(mean, root) for mean in pairs.coherent]
    constraints = [
        radiated <= 1,
        pairs.by_user @ cp.multiply(pairs.amplitude / np.sqrt(upper), root) >= root_target * norm + margin,
    ]
    for ap in np.flatnonzero(np.diff(loads.indptr)):
        row = loads[[ap]]
        constraints.append(cp.SOC(radiated[ap], cp.multiply(row.data, root[row.indices])))
    for k, user in enumerate(pairs.served):
        row = leak[[k]]
        terms = [np.ones(1), cp.multiply(np.sqrt(pairs.unknown[k]), radiated)]
        terms += [cp.multiply(row.data, root[row.indices])] if row.nnz else []
        terms += [gain[rival == user] for gain, rival in zip(coherent, pairs.rival, strict=True) if user in rival]
        constraints.append(cp.SOC(norm[k], cp.hstack(terms)))
    problem, unit = cp.Problem(cp.Maximize(margin), constraints), upper

    gap = 1 - np.log1p(lower) / np.log1p(upper)
    with Activity("solving by bisection") as activity:
        while gap > config.power.tolerance and activity.done < config.power.mm_iterations:
            activity.advance()
            target = np.sqrt(lower * upper)
            root_target.value = np.sqrt(target / unit)
            if not solve(problem):
                break
            eta = audit(statistics, pairs.eta(np.maximum(np.asarray(root.value), 0) ** 2))[0]
            least = statistics.direction.sinr(eta)[pairs.served].min()
            if np.asarray(margin.value) < 0:
                upper = target
            elif least <= lower:
                break  # the solver has run out of precision
            if least > lower:
                lower, best = least, eta
            gap = 1 - np.log1p(lower) / np.log1p(upper)
    return Solution(best, "converged" if gap <= config.power.tolerance else "unconverged", max(gap, 0.0), activity.done)
