"""Algorithm 1 as the paper prints it: lifted variables η̃ = √(η·η), held there by a penalty."""

from collections.abc import Iterator

import cvxpy as cp
import numpy as np
from scipy.sparse import csr_array

from cfml.config import Config
from cfml.power.convex import Pairs, Step, ascend, solve
from cfml.power.solution import Solution
from cfml.statistics.statistics import Statistics
from cfml.support.arrays import Bools, Floats, Ints
from cfml.support.memory import check_memory
from cfml.system.clusters import membership_of

_SECONDS, _BYTES = 1e-5, 225
"""For the square of the number of lifted variables: a fit on systems of 90 to 1,700, on a 2.6 GHz processor."""


def mm(statistics: Statistics, config: Config) -> Solution:
    mm_cost(statistics.serves, statistics.cluster)
    return ascend(_printed_steps, statistics, config)


def mm_cost(serves: Bools, cluster: Ints) -> float:
    """About the seconds for one drop. It refuses one that cannot fit in the memory."""
    clusters_of_user = (membership_of(cluster) @ serves.astype(float) > 0).sum(axis=0)
    squared = float((clusters_of_user * (clusters_of_user + 1) / 2).sum()) ** 2
    check_memory(_BYTES * squared, "mm on {:,} APs × {:,} users".format(*serves.shape), "use waterfill or mm-cone")
    return _SECONDS * squared


def _printed_steps(pairs: Pairs, y: Floats, config: Config) -> Iterator[Step]:
    """Maximise Σ R^L − λ·T^U under R^U ≤ cap, the power limits and the convex bound on η̃² ≤ η·η.

    η̃ is symmetric and its diagonal is η, so there is one lifted variable for each unordered pair of a user's clusters.
    """
    count, bits, penalty = len(pairs.served), config.system.prelog / np.log(2), config.power.mm_penalty
    first, second = (pairs.by_user.T @ pairs.by_user).nonzero()
    first, second = first[first < second], second[first < second]
    cross = csr_array(
        (2 * pairs.amplitude[first] * pairs.amplitude[second], (pairs.user[first], np.arange(len(first)))),
        (count, len(first)),
    )
    own = pairs.by_user.multiply(pairs.amplitude**2).tocsr()
    lifted_now = np.sqrt(y[first] * y[second])
    signal_now, interference_unit = pairs.respond(y)
    total_unit = signal_now + interference_unit

    shares, load = cp.Variable(len(y), nonneg=True), cp.Variable(pairs.load.shape[0])
    total, interference = cp.Variable(count), cp.Variable(count)
    inverse_total, inverse_interference, offset = (cp.Parameter(count) for _ in range(3))
    upper_offset = cp.Parameter(count)
    lower = cp.log(total) - cp.multiply(inverse_interference, interference) + offset
    upper = cp.multiply(inverse_total, total) - cp.log(interference) + upper_offset
    objective, signal, power = pairs.combine(bits * lower), own @ shares, load <= 1
    fixed = [power, load == pairs.load @ shares, upper <= np.log1p(pairs.goal.cap)]
    if len(first):
        lifted = cp.Variable(len(first), nonneg=True)
        sum_now, square_now, difference_now, lifted_slope = (cp.Parameter(len(first)) for _ in range(4))
        added, difference = shares[first] + shares[second], shares[first] - shares[second]
        signal = signal + cross @ lifted
        # T counts each pair in both orders. Its constant terms do not move the optimum.
        objective -= 2 * penalty * (cp.sum_squares(added) / 4 - difference_now @ difference / 2 - lifted_slope @ lifted)
        room = cp.multiply(sum_now, added) / 2 - square_now / 4
        fixed.append(cp.SOC(room + 1, cp.vstack([2 * lifted, difference, room - 1]), axis=0))
    fixed.append(total == (signal + cp.multiply(interference_unit, interference)) / total_unit)

    problem = None
    while True:
        if problem is None or len(pairs.rival):
            heard = interference == (1 + pairs.unknown @ load + pairs.tangent_leak(y) @ shares) / interference_unit
            problem = cp.Problem(cp.Maximize(objective), [*fixed, heard])
        interference_now = pairs.respond(y)[1]
        total_now = signal_now + interference_now
        inverse_total.value, inverse_interference.value = total_unit / total_now, interference_unit / interference_now
        offset.value = 1 + np.log(total_unit / interference_now)
        upper_offset.value = np.log(total_now / interference_unit) - 1
        if len(first):
            sum_now.value, square_now.value = y[first] + y[second], (y[first] + y[second]) ** 2
            difference_now.value, lifted_slope.value = y[first] - y[second], 2 * lifted_now
        if not solve(problem):
            return
        y = np.maximum(np.asarray(shares.value), 0)
        if len(first):
            lifted_now = np.maximum(np.asarray(lifted.value), 0)
        signal_now = own @ y + cross @ lifted_now
        rates = bits * np.log1p(signal_now / pairs.respond(y)[1])
        value = pairs.combine(cp.Constant(rates)).value - 2 * penalty * np.sum(y[first] * y[second] - lifted_now**2)
        yield Step(y, pairs.on_se_scale(float(value)))
