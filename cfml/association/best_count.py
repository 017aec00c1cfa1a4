"""The paper's sweep: Algorithm 2 with the best number of users at each AP, from 1 to K_max."""

from cfml.arrays import Bools
from cfml.association.limits import limits_of
from cfml.association.scoring import best_of
from cfml.association.strongest import strongest_few
from cfml.config import Config
from cfml.system.network import Network


def best_count(network: Network, config: Config) -> Bools:
    limits, counts = limits_of(network), range(1, config.system.places_per_ap + 1)
    candidates = (strongest_few(network, config, limits, count) for count in counts)
    return best_of(candidates, len(counts), network, config)
