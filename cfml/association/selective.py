"""A rule by which clusters pass over the users that they hardly reach."""

import numpy as np

from cfml.association.limits import fitted, limits_of
from cfml.config import Config
from cfml.support.arrays import Bools
from cfml.system.radio_network import WEAKEST_LINK, RadioNetwork


def selective(network: RadioNetwork, config: Config, share: float = 0.03, exponent: float = 1.5) -> Bools:
    """A cluster takes the users of whose total gain it has this share, or the most. Its APs rank them by the gain over
    a power of that total. `python -m eval.tools.rivals links` tunes the two constants."""
    gains, cluster = network.gains, network.drop.cluster
    total = gains.sum(axis=0).clip(min=WEAKEST_LINK)
    of_clusters = np.zeros((cluster.max() + 1, gains.shape[1]))
    np.add.at(of_clusters, cluster, gains)
    is_taken = of_clusters >= np.minimum(share * total, of_clusters.max(axis=0))
    wanted = is_taken[cluster] & (gains > 0)
    return fitted(limits_of(network), wanted, gains, gains / total**exponent, config.serves_all)
