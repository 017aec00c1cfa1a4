"""Rules in closed form for a cluster to choose its own users; `eval/tools/rivals.py` tunes them."""

import numpy as np

from cfml.association.limits import fitted, limits_of
from cfml.config import Config
from cfml.support.arrays import Bools, Floats
from cfml.system.clusters import membership_of
from cfml.system.radio_network import RadioNetwork

RULES = {"local": np.array([[3.0, 0.0], [3.5, 0.0]]), "exchange": np.array([[3.0, 0.3], [3.5, 0.3]])}
"""Users for each AP, and the exponent of the sum of all gains to a user, which divides the cluster's own gain to it;
for several APs, and for a lone one. A threshold on the gain added nothing."""


def local_rule(network: RadioNetwork, config: Config) -> Bools:
    return _best_few(network, config, RULES["local"])


def exchange_rule(network: RadioNetwork, config: Config) -> Bools:
    return _best_few(network, config, RULES["exchange"])


def _best_few(network: RadioNetwork, config: Config, rule: Floats) -> Bools:
    gains, cluster = network.gains, network.drop.cluster
    members = membership_of(cluster)
    size = members.sum(axis=1)
    count, exponent = rule[(size == 1).astype(int)].T[..., None]
    score = members @ gains / (gains.sum(axis=0) + 1e-300) ** exponent
    taken = (-score).argsort(axis=1).argsort(axis=1) < count * size[:, None]
    return fitted(limits_of(network), taken[cluster] & (gains > 0), gains, gains, config.serves_all)
