"""The permutation-equivariant networks.

Each link has a state. A block mixes it with weighted averages over its AP, its AP's cluster, its user, and its user
within that cluster. The averages favour strong links, so far parts of a large network do not dilute them.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from cfml.config import ConfigSource
from cfml.nn.layers import adjusted, even_power, in_milliwatts
from cfml.nn.network import Network
from cfml.nn.networks import features
from cfml.nn.simulator import Batch
from cfml.nn.statistics import TINY


class Pools(NamedTuple):
    """The weights of a block's averages."""

    membership: Tensor | None
    """None if every AP is alone, which saves the work of pooling."""
    cluster_mean: Tensor
    over_users: Tensor
    over_clusters: Tensor
    within_cluster: Tensor


def pools_of(gains: Tensor, membership: Tensor, over_users: Tensor) -> Pools:
    heard = (gains + 1e-30) ** 0.75 * gains.sign()
    by_cluster = membership @ heard
    over_clusters = by_cluster / (heard.sum(1, keepdim=True) + TINY)
    within_cluster = heard / (membership.mT @ by_cluster + TINY)
    return Pools(
        membership,
        membership / membership.sum(-1, keepdim=True).clamp(min=1),
        over_users,
        over_clusters,
        within_cluster,
    )


class Block(nn.Module):
    def __init__(self, width: int, across_clusters: bool = True) -> None:
        super().__init__()
        self.link, self.ap = linear(width, width), linear(width, width)
        self.user = linear(width, width) if across_clusters else None
        self.pair, self.out, self.cluster = linear(width, width), linear(width, width), linear(width, width, bias=True)

    def forward(self, state: Tensor, pools: Pools) -> Tensor:
        (drops, _, users, width), membership = state.shape, pools.membership
        ap = (pools.over_users[:, :, None] @ state)[:, :, 0]
        pair, cluster = pools.within_cluster[..., None] * state, ap
        if membership is not None:
            pair, cluster = (membership @ pair.flatten(2)).reshape(drops, -1, users, width), pools.cluster_mean @ ap
        shared = self.pair(pair) + self.cluster(cluster)[:, :, None]
        if self.user is not None:
            shared = shared + self.user((pools.over_clusters[..., None] * pair).sum(1, keepdim=True))
        if membership is not None:
            shared = (membership.mT @ shared.flatten(2)).reshape(state.shape)
        return state + self.out((shared + self.link(state) + self.ap(ap)[:, :, None]).relu())


class Graph(Network):
    """Starts from an even split, and corrects it in rounds. Each round sees the statistics and how the last powers
    fare. It takes any number of APs and users, in any order.

    Args:
        config: The system.
        width: Features of a link.
        depth: Rounds.

    Examples:
        >>> nn.Graph(width=8, depth=1)(nn.RandomDrops().batch(range(8))).shape
        torch.Size([8, 10, 15])
    """

    def __init__(self, config: ConfigSource = None, width: int = 32, depth: int = 3) -> None:
        super().__init__(config)
        self.embed = linear(features.POWER_FEATURES, width)
        self.blocks = nn.ModuleList(Block(width) for _ in range(depth + 1))
        self.feedback = nn.ModuleList(linear(features.FEEDBACK_FEATURES, width) for _ in range(depth))
        self.head = nn.ModuleList(linear(width, 1, gain=0) for _ in range(depth))
        self.direct = nn.ModuleList(linear(features.FEEDBACK_FEATURES, 1, gain=0) for _ in range(depth))

    def forward(self, drops: Batch) -> Tensor:
        statistics = self.statistics(drops)
        served = statistics.share.sign()
        served = served / served.sum(-1, keepdim=True).clamp(min=1)
        pools = pools_of(statistics.gains, statistics.membership, served)
        state = self.blocks[0](self.embed(features.power_features(statistics)), pools)
        power = even_power(statistics)
        for n in range(len(self.head)):
            seen = features.feedback_features(statistics, power.detach(), self.config.objective != "sum")
            pools = pools._replace(over_users=(served + statistics.radiated(power.detach())) / 2)
            state = self.blocks[n + 1](state + self.feedback[n](seen), pools)
            power = adjusted(power, 4 * (self.head[n](state) + self.direct[n](seen))[..., 0], statistics)
        return in_milliwatts(power, statistics)


class Association(nn.Module):
    """A score for each link, from the gains and the clusters alone: the log-odds that `search` would use it."""

    def __init__(self, width: int = 32, depth: int = 3) -> None:
        super().__init__()
        width += width // 2
        self.embed = linear(features.ASSOCIATION_FEATURES, width)
        self.blocks = nn.ModuleList(Block(width) for _ in range(2 * depth))
        self.head = linear(width, 1, gain=0)

    def forward(self, gains: Tensor, membership: Tensor, system: Tensor, rank: Tensor | None = None) -> Tensor:
        """The first three are as in `Statistics`; `rank` is each user's place at its AP, from 0."""
        rank = rank_of(gains) if rank is None else rank
        pools = pools_of(gains, membership, (-rank / system[:, 3, None, None]).softmax(-1))
        state = self.embed(features.association_features(gains, membership, system, rank))
        for block in self.blocks:
            state = block(state, pools)
        return 4 * self.head(state)[..., 0]


def rank_of(gains: Tensor) -> Tensor:
    return gains.argsort(dim=-1, descending=True, stable=True).argsort(-1).to(gains)


def linear(inputs: int, outputs: int, gain: float = 0.5, bias: bool = False) -> nn.Linear:
    """Outputs have no gain at first, so that an untrained network gives even powers."""
    layer = nn.Linear(inputs, outputs, bias)
    with torch.no_grad():
        layer.weight.normal_().mul_(gain / inputs**0.5)
        if bias:
            layer.bias.zero_()
    return layer
