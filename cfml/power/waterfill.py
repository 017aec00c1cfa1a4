"""The fast optimum for every objective, with CVXPY behind it."""

from typing import Any

import numpy as np

from cfml.arrays import Floats, compiled
from cfml.config import Config
from cfml.errors import warn
from cfml.power.balancing import balance
from cfml.power.kkt import Point
from cfml.power.objective import MAX_MIN, Goal, open_goal, served_goal, utility
from cfml.power.pricing import cold_start, iterate_prices
from cfml.power.solution import Solution
from cfml.statistics.coupling import Coupling
from cfml.statistics.statistics import Statistics


def waterfill(statistics: Statistics, config: Config) -> Solution:
    solution = compiled_solution(statistics, config)
    return solution if solution.status == "converged" else _fall_back(solution, statistics, config)


def compiled_solution(statistics: Statistics, config: Config) -> Solution:
    """What the compiled iteration reaches by itself."""
    settings = config.power
    eta, residual, iterations = _solve(
        *open_goal(config), settings.tolerance, settings.iterations, *statistics.coupling
    )
    return Solution(eta.T, "converged" if residual <= settings.tolerance else "unconverged", residual, iterations)


@compiled
def _solve(
    kind: int, weights: Floats, cap: float, tolerance: float, limit: int, *arrays: Any
) -> tuple[Floats, float, int]:
    """Plain arrays in and out: carrying named tuples across from Python costs as much as several iterations."""
    coupling = Coupling(*arrays)
    point, residual, iterations = solve_cold(
        coupling, served_goal(coupling, Goal(kind, weights, cap)), tolerance, limit
    )
    return point.eta, residual, iterations


@compiled
def solve_cold(coupling: Coupling, goal: Goal, tolerance: float, limit: int) -> tuple[Point, float, int]:
    return solve_from(coupling, goal, cold_start(coupling, goal), tolerance, limit)


@compiled
def solve_from(coupling: Coupling, goal: Goal, start: Point, tolerance: float, limit: int) -> tuple[Point, float, int]:
    if goal.kind == MAX_MIN:
        return balance(coupling, goal, start, tolerance, limit)
    return iterate_prices(coupling, goal, start, tolerance, limit)


def _fall_back(stalled: Solution, statistics: Statistics, config: Config) -> Solution:
    from cfml.power.bisection import bisection
    from cfml.power.convex import ascend
    from cfml.power.mm_cone import cone_steps

    if config.objective == "max-min":
        name, solution = "bisection", bisection(statistics, config)
    else:
        start = stalled.eta if np.isfinite(stalled.eta).all() else None
        name, solution = "mm-cone", ascend(cone_steps, statistics, config, start)
    iterations = stalled.iterations + solution.iterations
    if solution.status == "converged":
        warn(f"waterfill did not reach its tolerance on some drops, and {name} finished them (status: fallback)")
        return solution._replace(status="fallback", iterations=iterations)
    warn(f"neither waterfill nor {name} reached the tolerance on some drops (status: unconverged)")
    better = (
        stalled if utility(statistics, stalled.eta, config) > utility(statistics, solution.eta, config) else solution
    )
    return better._replace(status="unconverged", iterations=iterations)
