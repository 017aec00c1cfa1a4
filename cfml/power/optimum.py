"""The best powers for a goal, by the compiled iterations."""

from typing import NamedTuple

from cfml.config import Config
from cfml.power.balancing import gap
from cfml.power.goal import Goal, open_goal
from cfml.power.restarts import best_of_starts
from cfml.power.solution import Solution, Status
from cfml.power.solvers import solver_of
from cfml.power.steps import Effort
from cfml.statistics.statistics import Statistics
from cfml.support.arrays import Floats
from cfml.support.progress import Activity


class Level(NamedTuple):
    eta: Floats
    lower: float
    """The least SINR/target that it gives."""
    upper: float
    """A bound on any other's."""
    blame: Floats
    """Each user's part in holding that down: how its logarithm moves with that of the user's target. They sum to 1."""
    iterations: int
    start: Floats
    """`eta` as a `Point` holds it."""


def optimised(
    statistics: Statistics, goal: Goal, effort: Effort, restarts: bool, feasible: Level | None = None
) -> Solution:
    """Without `restarts`, it stays with the first KKT point. `feasible` meets the goal's floors."""
    solver = solver_of(statistics)
    with Activity("solving", counter=solver.counter):
        if goal.levels:
            point = solver.blank_point()
            residual = gap(*solver.level(goal, point, effort))
            iterations = int(solver.counter[0])
        else:
            point, residual, _, iterations = best_of_starts(solver, goal, effort, restarts, feasible and feasible.start)
    status: Status = "converged" if residual <= effort.tolerance else "unconverged"
    return Solution(solver.eta(point), status, residual, iterations)


def levelled(statistics: Statistics, config: Config, targets: Floats, most: float, tolerance: float) -> Level:
    """The η with the highest least SINR/target, up to `most`."""
    solver, goal = solver_of(statistics), open_goal(config)._replace(weights=targets, cap=most)
    point = solver.blank_point()
    with Activity("solving", counter=solver.counter):
        lower, upper = solver.level(goal, point, Effort(tolerance, config.power.iterations))
    blame = solver.blame(point) * (targets > 0)
    return Level(solver.eta(point), lower, upper, blame / (blame.sum() or 1), int(solver.counter[0]), point.eta)
