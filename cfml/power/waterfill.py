"""The fast optimum for every objective, with CVXPY behind it."""

import numpy as np

from cfml.config import Config
from cfml.errors import warn
from cfml.power.balancing import balance
from cfml.power.kkt import Point
from cfml.power.objective import open_goal, utility
from cfml.power.pricing import iterate_prices
from cfml.power.solution import Solution
from cfml.progress import Stage
from cfml.statistics.statistics import Statistics


def waterfill(statistics: Statistics, config: Config) -> Solution:
    solution = compiled_solution(statistics, config)
    return solution if solution.status == "converged" else _fall_back(solution, statistics, config)


def compiled_solution(statistics: Statistics, config: Config) -> Solution:
    """What the compiled iteration reaches by itself."""
    settings = config.power
    point, residual, iterations = compiled_point(statistics, config, settings.tolerance, settings.iterations)
    return Solution(point.eta.T, "converged" if residual <= settings.tolerance else "unconverged", residual, iterations)


def compiled_point(statistics: Statistics, config: Config, tolerance: float, limit: int) -> tuple[Point, float, int]:
    """Powers with their prices, the residual, and the iterations made."""
    solve, counter = balance if config.objective == "max-min" else iterate_prices, np.zeros(1, np.int64)
    with Stage("solving", counter=counter):
        point, residual = solve(statistics.coupling[:], open_goal(config)[:], None, tolerance, limit, counter)
    return Point(*point), residual, int(counter[0])


def _fall_back(stalled: Solution, statistics: Statistics, config: Config) -> Solution:
    from cfml.power.bisection import bisection
    from cfml.power.convex import ascend
    from cfml.power.mm_cone import cone_steps

    if config.objective == "max-min":
        name, solution = "bisection", bisection(statistics, config)
    else:
        start = stalled.eta if np.isfinite(stalled.residual) else None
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
