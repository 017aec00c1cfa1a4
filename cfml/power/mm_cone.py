"""Minorisation–maximisation with the lifted variables' bound as a cone, which needs no penalty."""

from collections.abc import Iterator

import cvxpy as cp
import numpy as np

from cfml.config import Config
from cfml.power.convex import Pairs, Step, ascend, rotated_cones, solve
from cfml.power.solution import Solution
from cfml.statistics.statistics import Statistics
from cfml.support.arrays import Floats


def mm_cone(statistics: Statistics, config: Config) -> Solution:
    return ascend(cone_steps, statistics, config)


def cone_steps(pairs: Pairs, y: Floats, config: Config) -> Iterator[Step]:
    """Each step maximises Σ min(log(I + s) − log I⁰ − I/I⁰ + 1, cap), which touches the objective from below.

    With η̃² ≤ η·η the best lifted signal is s = (Σ_c a_c √η_c)². That bound is written with one cone for each η, not
    for each pair of them: s ≤ Σ_c u_c with u_c² ≤ s·a_c²·η_c.
    """
    count = len(pairs.served)
    inverse_total, inverse_interference, offset = (cp.Parameter(count) for _ in range(3))
    # The solver's variables are relative to a point that is scaled like the answer.
    signal_unit, interference_unit = pairs.respond(y)
    shrink = np.minimum(1, pairs.goal.cap * interference_unit / signal_unit)
    signal_unit = np.minimum(pairs.respond(np.ones_like(y))[0], signal_unit * shrink * 100)
    y_unit = np.minimum(1, signal_unit[pairs.user] / pairs.amplitude**2)
    relative, part = cp.Variable(len(y), nonneg=True), cp.Variable(len(y))
    signal, interference, load = cp.Variable(count), cp.Variable(count), cp.Variable(pairs.load.shape[0])
    shares = cp.multiply(y_unit, relative)
    total = cp.multiply(signal_unit, signal) + cp.multiply(interference_unit, interference)
    bound = cp.log(cp.multiply(inverse_total, total)) - cp.multiply(inverse_interference, interference) + offset
    objective = cp.Maximize(pairs.combine(cp.minimum(bound, np.log1p(pairs.goal.cap))))
    strength = pairs.amplitude**2 * y_unit / signal_unit[pairs.user]
    power = load <= 1
    fixed = [
        power,
        load == pairs.load @ shares,
        signal <= pairs.by_user @ cp.multiply(np.sqrt(strength), part),
        rotated_cones(part, signal[pairs.user], relative),
    ]
    problem = None
    while True:
        if problem is None or len(pairs.rival):
            heard = interference >= (1 + pairs.unknown @ load + pairs.tangent_leak(y) @ shares) / interference_unit
            problem = cp.Problem(objective, [*fixed, heard])
        signal_now, interference_now = pairs.respond(y)
        inverse_total.value = 1 / (signal_now + interference_now)
        inverse_interference.value = interference_unit / interference_now
        offset.value = 1 + np.log1p(signal_now / interference_now)
        if not solve(problem):
            return
        y = np.maximum(np.asarray(shares.value), 0)
        yield Step(y, pairs.utility(y), np.asarray(heard.dual_value) / interference_unit, np.asarray(power.dual_value))
