"""How associations are ranked: by what optimal power makes of them."""

from cfml.arrays import Bools
from cfml.config import Config
from cfml.power.objective import utility
from cfml.power.waterfill import compiled_solution
from cfml.statistics.choose import policy_statistics
from cfml.system.network import Network


def score(network: Network, serves: Bools, config: Config) -> tuple[int, float]:
    """For the fairness objectives the number of users served comes first; then the objective itself."""
    statistics = policy_statistics(network, serves, config)
    served = 0 if config.objective == "sum" else int(serves.any(axis=0).sum())
    return served, utility(statistics, compiled_solution(statistics, config).eta, config)
