"""How associations are ranked: by what optimal power makes of them."""

from collections.abc import Iterable

from cfml.arrays import Bools
from cfml.config import Config
from cfml.power.objective import utility
from cfml.power.waterfill import compiled_solution
from cfml.progress import Stage
from cfml.statistics.choose import quick_statistics
from cfml.statistics.statistics import Statistics
from cfml.system.network import Network


def best_of(candidates: Iterable[Bools], count: int, network: Network, config: Config) -> Bools:
    """The first of the best; `count` is the number of candidates, or 0 if that is not known."""
    with Stage("trying associations", count) as stage:

        def rank(serves: Bools) -> tuple[int, float]:
            stage.advance()
            return score(quick_statistics(network, serves, config), config)

        return max(candidates, key=rank)


def score(statistics: Statistics, config: Config) -> tuple[int, float]:
    """For the fairness objectives the number of users served comes first; then the objective itself."""
    served = 0 if config.objective == "sum" else int(statistics.serves.any(axis=0).sum())
    return served, utility(statistics, compiled_solution(statistics, config).eta, config)
