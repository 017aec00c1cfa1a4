"""The fast optimum for every objective, with CVXPY behind it."""

import numpy as np

from cfml.config import Config
from cfml.power.floors import solve_with_floors
from cfml.power.goal import open_goal, utility
from cfml.power.optimum import optimised
from cfml.power.solution import Solution
from cfml.power.steps import Effort
from cfml.statistics.statistics import Statistics
from cfml.support.errors import warn


def waterfill(statistics: Statistics, config: Config) -> Solution:
    solution = compiled_solution(statistics, config)
    if solution.status == "infeasible":
        where = "(status: infeasible)" if config.system.se_bound == "hardening" else "under the hardening bound"
        warn(f"on some drops min_se cannot be met {where}; see floor_fraction and limiting")
    if solution.status != "unconverged":
        return solution
    if config.waterfill_only:
        warn("waterfill did not reach its tolerance on some drops (status: unconverged); raise power.iterations")
        return solution
    return _fall_back(solution, statistics, config)


def compiled_solution(statistics: Statistics, config: Config, restarts: bool = True) -> Solution:
    """What the compiled iterations reach by themselves; without `restarts`, from one start."""
    if config.highest_floor:
        return solve_with_floors(statistics, config, restarts)
    return optimised(statistics, open_goal(config), Effort(config.power.tolerance, config.power.iterations), restarts)


def _fall_back(stalled: Solution, statistics: Statistics, config: Config) -> Solution:
    from cfml.power.bisection import bisection
    from cfml.power.convex import ascend
    from cfml.power.mm_cone import cone_steps

    if config.criterion.levels:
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
