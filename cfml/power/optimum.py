"""The best powers for a goal, by the compiled iterations."""

from typing import NamedTuple

from cfml.arrays import Floats
from cfml.config import Config
from cfml.power.balancing import Aim, gap
from cfml.power.iteration import solver_of
from cfml.power.objective import MAX_MIN, Goal
from cfml.power.restarts import best_of_starts
from cfml.power.solution import Solution, Status
from cfml.power.steps import Effort
from cfml.progress import Stage
from cfml.statistics.statistics import Statistics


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
    with Stage("solving", counter=solver.counter):
        if goal.kind == MAX_MIN:
            point = solver.blank_point()
            residual = gap(*solver.level(Aim(goal.weights, goal.cap, 0.0), point, effort.tolerance, effort.limit))
            iterations = int(solver.counter[0])
        else:
            point, residual, _, iterations = best_of_starts(solver, goal, effort, restarts, feasible and feasible.start)
    status: Status = "converged" if residual <= effort.tolerance else "unconverged"
    return Solution(solver.eta(point), status, residual, iterations)


def levelled(statistics: Statistics, config: Config, targets: Floats, most: float, tolerance: float) -> Level:
    """The η with the highest least SINR/target, up to `most`."""
    solver = solver_of(statistics)
    point = solver.blank_point()
    with Stage("solving", counter=solver.counter):
        lower, upper = solver.level(Aim(targets, most, 0.0), point, tolerance, config.power.iterations)
    blame = solver.blame(point) * (targets > 0)
    return Level(solver.eta(point), lower, upper, blame / (blame.sum() or 1), int(solver.counter[0]), point.eta)
