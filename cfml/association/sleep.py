"""Switching APs off, for the objective `energy`."""

import numpy as np

from cfml.association.limits import fitted, limits_of
from cfml.association.scoring import Score, score
from cfml.association.strongest import top_links
from cfml.config import Config
from cfml.statistics.choose import quick_statistics
from cfml.support.arrays import Bools
from cfml.support.progress import Activity
from cfml.system.radio_network import RadioNetwork


def sleep(network: RadioNetwork, config: Config, serves: Bools) -> Bools:
    """Put APs to sleep one by one while that helps, trying first those that are the least part of the users' gains.
    The others keep their numbers of users, and a later sweep may wake one again."""
    limits, gains = limits_of(network), network.gains
    wanted = top_links(gains, int(serves.sum(axis=1).max()))

    def tried(awake: Bools) -> tuple[Score, Bools]:
        activity.advance()
        heard = gains * awake[:, None]
        links = fitted(limits, wanted & awake[:, None], heard, heard, config.serves_all)
        return score(quick_statistics(network, links, config), config), links

    with Activity("putting APs to sleep", unit="trials") as activity:
        awake, best = serves.any(axis=1), score(quick_statistics(network, serves, config), config)
        while True:
            before, part = best, (gains / (awake @ gains + 1e-300)).sum(axis=1)
            for ap in np.argsort(part):
                changed = awake ^ (np.arange(len(gains)) == ap)
                if changed.any() and (found := tried(changed))[0] > best:
                    awake, (best, serves) = changed, found
            if best == before:
                return serves
