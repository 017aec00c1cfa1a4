"""A network with its APs and users from the strongest down.

A long search magnifies rounding, so its answer is the same in any order only if its arithmetic is.
"""

from typing import NamedTuple

import numpy as np

from cfml.config import Config, load_config
from cfml.support.arrays import Bools, Ints
from cfml.system.drop import Drop
from cfml.system.radio_network import RadioNetwork, build_network


class Ordered(NamedTuple):
    network: RadioNetwork
    config: Config
    aps: Ints
    """Where each of its APs stands in the given network."""
    users: Ints

    def links(self, given: Bools) -> Bools:
        return given[np.ix_(self.aps, self.users)].copy()

    def given_links(self, links: Bools) -> Bools:
        return links[np.ix_(self.aps.argsort(), self.users.argsort())].copy()


def ordered(network: RadioNetwork, config: Config) -> Ordered:
    aps, users = (np.argsort(-network.gains.sum(axis=axis), kind="stable") for axis in (1, 0))
    by_user = {
        "user_weights": config.user_weights,
        "min_se": config.min_se,
        "system.user_speed_kmh": config.system.user_speed_kmh,
    }
    moved = {name: np.array(values)[users] for name, values in by_user.items() if isinstance(values, tuple)}
    config = load_config(config, moved) if moved else config
    drop = Drop(network.drop.gains_db[np.ix_(aps, users)].copy(), _by_first_use(network.drop.cluster[aps]))
    return Ordered(build_network(drop, config.system, _by_first_use(network.pilot[users])), config, aps, users)


def _by_first_use(labels: Ints) -> Ints:
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return first.argsort().argsort()[inverse]
