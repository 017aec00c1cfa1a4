"""The paper's sweep: Algorithm 2 with the best number of users at each AP, from 1 to K_max."""

from collections.abc import Iterator

import numpy as np

from cfml.association.limits import limits_of
from cfml.association.scoring import best_of
from cfml.association.strongest import strongest_few, top_links
from cfml.config import Config
from cfml.support.arrays import Bools
from cfml.system.radio_network import RadioNetwork


def best_count(network: RadioNetwork, config: Config) -> Bools:
    candidates = list(_candidates(network, config))
    return best_of(candidates, len(candidates), network, config)


def _candidates(network: RadioNetwork, config: Config) -> Iterator[Bools]:
    """Where a user left out must get a link, it can take a spare place or another user's. So each count is tried with
    each number of places, and the candidates include all those of a narrower fronthaul."""
    limits, most = limits_of(network), config.system.places_per_ap
    for count in range(1, most + 1):
        covers_all = (top_links(network.gains, count).any(axis=0) == network.gains.any(axis=0)).all()
        for places in range(count, most + 1):
            serves = strongest_few(network, config, limits._replace(per_ap=np.minimum(limits.per_ap, places)), count)
            yield serves
            if not config.serves_all or covers_all or serves.sum(axis=1).max() < places:
                break
