"""Algorithm 2, in which each AP serves the users that it hears best; and the same on relative gains."""

import numpy as np

from cfml.association.limits import Limits, fitted, limits_of, respects
from cfml.config import Config
from cfml.support.arrays import Bools, Floats
from cfml.support.compiling import compiled
from cfml.support.errors import warn
from cfml.system.radio_network import WEAKEST_LINK, RadioNetwork

_NEARLY_ONE = 1 - 1e-6
"""A user's best gain counts to this power, so that of the users whose best AP it is, an AP prefers the stronger."""


def strongest(network: RadioNetwork, config: Config) -> Bools:
    return _highest(network, config, network.gains)


def relative(network: RadioNetwork, config: Config) -> Bools:
    """By each gain over its user's best."""
    return _highest(network, config, _over_the_best(network.gains))


def relative_few(network: RadioNetwork, config: Config, limits: Limits, count: int) -> Bools:
    """`relative` with `count` in place of K_max."""
    scores = _over_the_best(network.gains)
    return fitted(limits, top_links(scores, count), network.gains, scores, config.serves_all)


def _over_the_best(gains: Floats) -> Floats:
    return gains / gains.max(axis=0, initial=WEAKEST_LINK) ** _NEARLY_ONE


def _highest(network: RadioNetwork, config: Config, scores: Floats) -> Bools:
    """Each AP's K_max links with the highest scores, as far as they fit."""
    system = network.system
    wanted = top_links(scores, system.max_served)
    if not config.serves_all and system.ap_antennas > system.user_antennas * system.max_served:
        return wanted  # each AP can null its own users, so no cluster can be short of antennas
    limits = limits_of(network)
    if not respects(limits, wanted):
        warn(
            "there are too few antennas to zero-force K_max users at each AP, so the weakest links were shed; "
            "system.precoder=mmse keeps them"
        )
    return fitted(limits, wanted, network.gains, scores, config.serves_all)


def strongest_few(network: RadioNetwork, config: Config, limits: Limits, count: int) -> Bools:
    """Algorithm 2 with `count` in place of K_max."""
    return fitted(limits, top_links(network.gains, count), network.gains, network.gains, config.serves_all)


def top_links(gains: Floats, count: int) -> Bools:
    """Each AP's `count` strongest links, of those that exist. A tie goes to the first user."""
    if count >= gains.shape[1]:
        return gains > 0
    serves = np.zeros(gains.shape, bool)
    _mark_strongest(gains, count, serves)
    return serves


@compiled
def _mark_strongest(gains: Floats, count: int, serves: Bools) -> None:
    best, users = np.zeros(count), np.zeros(count, np.int64)  # so far, from the strongest down
    for ap in range(len(gains) if count else 0):
        taken, weakest = 0, 0.0
        for user in range(gains.shape[1]):
            gain = gains[ap, user]
            if gain > weakest:
                taken = min(taken + 1, count)
                place = taken - 1
                while place > 0 and best[place - 1] < gain:
                    best[place], users[place] = best[place - 1], users[place - 1]
                    place -= 1
                best[place], users[place] = gain, user
                weakest = best[count - 1] if taken == count else 0.0
        for place in range(taken):
            serves[ap, users[place]] = True
