"""How associations are ranked: by what optimal power makes of them."""

from collections.abc import Iterable

import numpy as np

from cfml.config import Config
from cfml.power.goal import floor_fraction, utility
from cfml.power.waterfill import compiled_solution
from cfml.statistics.choose import quick_statistics
from cfml.statistics.statistics import Statistics, is_served
from cfml.support.arrays import Bools
from cfml.support.progress import Activity
from cfml.system.radio_network import RadioNetwork

Score = tuple[int, float, float]


def best_of(candidates: Iterable[Bools], count: int, network: RadioNetwork, config: Config) -> Bools:
    """The first of the best; `count` is the number of candidates, or 0 if that is not known."""
    with Activity("trying associations", count, unit="trials") as activity:

        def rank(serves: Bools) -> Score:
            activity.advance()
            return score(quick_statistics(network, serves, config), config)

        return max(candidates, key=rank)


def score(statistics: Statistics, config: Config, restarts: bool = False) -> Score:
    """Where every user must be served, their number comes first; then the share of the floors that is met; and then
    the objective itself. Restarts seldom change a ranking, so they are for the last few candidates."""
    solution = compiled_solution(statistics, config, restarts)
    met = floor_fraction(statistics.direction.se(solution.eta), config) if solution.status == "infeasible" else 1.0
    return served_count(statistics, config), met, utility(statistics, solution.eta, config)


def served_count(statistics: Statistics, config: Config) -> int:
    """The first part of a score."""
    return int(np.count_nonzero(is_served(statistics))) if config.serves_all else 0


def scaled(given: Score, factor: float) -> Score:
    """With the part that is being worked on, the floors or else the objective, times the factor."""
    served, share, value = given
    return (served, share, value * factor) if share == 1 else (served, min(share * factor, 1.0), 0.0)
