"""Links that each cluster chooses for itself, by the value of its best reply to the others.

A cluster starts with as many users as it may serve, and sheds them one by one, always the one that gains least from it.
It keeps the best links that it met. The clusters go in step only so that one call works out all their statistics.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cfml.association.limits import fitted, limits_of
from cfml.config import Config
from cfml.power.messages import exchange, forecasts, guessed, kind_of
from cfml.power.replying import Message, Own, Reply, best_reply, own_statistics
from cfml.statistics.fixed_point import fixed_point
from cfml.support.arrays import NEAR_ZERO, Bools, Floats
from cfml.system.clusters import membership_of
from cfml.system.radio_network import RadioNetwork

_PATIENCE = 3
"""A cluster stops when so many steps in a row have brought it nothing better."""
_LEAST_POWER = 0.02
"""Of an AP's. It is added to each user's, so that the gains still rank the links of those who get none."""


class Taste(NamedTuple):
    """`eval/tools/rivals.py` tunes these."""

    bonus: float
    """In nats, for each user that a cluster serves."""
    power_exponent: float
    """An AP with too few places ranks its links by gain, times this power of their user's power over its gain."""


LOCAL_TASTES = {"several": Taste(-0.022, 0.3), "lone": Taste(0.007, 0.0)}
JOINT_TASTES = {"several": Taste(0.022, 0.3), "lone": Taste(0.028, 0.0)}


def local_reply(network: RadioNetwork, config: Config) -> Bools:
    return _best_links(network, config, guessed(network), LOCAL_TASTES)


def joint_reply(network: RadioNetwork, config: Config) -> Bools:
    return _best_links(network, config, exchange(forecasts(network)), JOINT_TASTES)


def _best_links(network: RadioNetwork, config: Config, heard: Sequence[Message], tastes: dict[str, Taste]) -> Bools:
    gains, limits, members = network.gains, limits_of(network), membership_of(network.drop.cluster)
    clusters = [_Shedding(gains[aps], others, tastes[kind_of(aps)]) for aps, others in zip(members, heard, strict=True)]
    wanted, priority = gains > 0, gains.copy()
    while not all(cluster.is_done for cluster in clusters):
        serves = fitted(limits, wanted, gains, priority, cover=False)
        for aps, cluster, own in zip(members, clusters, own_statistics(fixed_point(network, serves)), strict=True):
            if not cluster.is_done:
                wanted[aps], priority[aps] = cluster.step(serves[aps], own)
    for aps, cluster in zip(members, clusters, strict=True):
        wanted[aps] = cluster.best
    return fitted(limits, wanted, gains, gains, config.serves_all)


class _Shedding:
    """One cluster's search. Its arrays have a row for each of its own APs."""

    def __init__(self, gains: Floats, others: Message, taste: Taste) -> None:
        self.gains, self.others, self.taste = gains, others, taste
        self.best, self.highest = np.zeros(gains.shape, bool), -np.inf
        self.steps, self.failures, self.is_done = 0, 0, False

    def step(self, serves: Bools, own: Own) -> tuple[Bools, Floats]:
        """Judge these links. Returns those that it wants next, and their priorities. The first step sheds nobody: it
        ranks the links anew, now that the powers are known."""
        reply, users = best_reply(own, self.others), serves.sum(axis=0) > 0
        value = reply.value + self.taste.bonus * users.sum()
        self.failures += 1
        if value > self.highest:
            self.best, self.highest, self.failures = serves, value, 0
        self.is_done = self.failures == _PATIENCE or users.sum() <= 1
        if self.steps:
            users[np.where(users, self._benefits(own, reply), np.inf).argmin()] = False
        self.steps += 1
        power, heard = own.delta.sum(axis=0) * reply.eta + _LEAST_POWER, self.gains.sum(axis=0)
        ratio = np.divide(power, heard, out=np.zeros_like(power), where=heard > 0)
        return users & (self.gains > 0), self.gains * ratio**self.taste.power_exponent

    def _benefits(self, own: Own, reply: Reply) -> Floats:
        """What each user would lose without this cluster's offer and its nulls, in nats."""
        others, nulled = self.others, (own.delta @ reply.eta) @ (self.gains - own.unknown)
        interference = 1 + others.interference + reply.message.interference
        served = _surplus(others.offer + reply.message.offer, interference, own.cap)
        return served - _surplus(others.offer, interference + nulled, own.cap)


def _surplus(offer: Floats, interference: Floats, cap: float) -> Floats:
    """A user's rate, less what it pays for its signal."""
    signal = np.clip(offer - interference, 0, cap * interference)
    return np.log1p(signal / interference) - signal / (offer + NEAR_ZERO)
