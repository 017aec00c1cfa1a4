"""The permutation-equivariant networks.

Each link has a state. A block mixes it with weighted averages over its AP, its AP's cluster, its user, and its user
within that cluster.
"""

from torch import Tensor, nn

from cfml.config import ConfigSource
from cfml.nn.data.batch import Batch
from cfml.nn.model.revisions import NEWEST, REVISIONS
from cfml.nn.network import Network
from cfml.nn.networks import features
from cfml.nn.networks.feedback import FEEDBACK_FEATURES, Aim, even_attention, feedback
from cfml.nn.networks.parts import Levelling, levelling_of, linear
from cfml.nn.networks.pools import Pools, pools_of, rank_of, simplified
from cfml.nn.physics.directions import direction_of
from cfml.nn.physics.settings import Sizes, columns
from cfml.nn.physics.statistics import as_matrices


class Block(nn.Module):
    def __init__(self, width: int, across_clusters: bool = True) -> None:
        super().__init__()
        self.link, self.ap = linear(width, width), linear(width, width)
        self.user = linear(width, width) if across_clusters else None
        self.pair, self.out, self.cluster = linear(width, width), linear(width, width), linear(width, width, bias=True)

    def forward(self, state: Tensor, pools: Pools) -> Tensor:
        """Sums are made in place, since moving the states through memory takes as long as multiplying them."""
        (drops, _, users, width), membership = state.shape, pools.membership
        ap = (pools.over_users[:, :, None] @ state)[:, :, 0]
        if membership is None:
            pair, mixed = state, nn.functional.linear(state, self.link.weight + self.pair.weight)
            mixed += (self.cluster(ap) + self.ap(ap))[:, :, None]
        else:
            pair = (membership @ (pools.within_cluster[..., None] * state).flatten(2)).reshape(drops, -1, users, width)
            mixed = self.pair(pair)
            mixed += self.cluster(pools.cluster_mean @ ap)[:, :, None]
        if self.user is not None:
            mixed += self.user((pools.over_clusters[..., None] * pair).sum(1, keepdim=True))
        if membership is not None:
            shared, mixed = (membership.mT @ mixed.flatten(2)).reshape(state.shape), self.link(state)
            mixed += shared
            mixed += self.ap(ap)[:, :, None]
        return self.out(mixed.relu_()).add_(state)


class Graph(Network):
    """Starts from an even split, and corrects it in rounds. Each round sees the statistics and how the last powers
    fare. It takes any number of APs and users, in any order. Under `max-min` on the downlink it ends with
    `level_sinr`; on the uplink that layer would solve the problem alone, and leave nothing to learn.

    Args:
        config: The system.
        width: Features of a link.
        depth: Rounds.
        revision: What a stored model's card says; leave it otherwise.
        cautious: Whether it leaves out the levelling, which harms rough gains. By default, if `config` has error.

    Examples:
        >>> nn.Graph(width=8, depth=1)(nn.RandomDrops().batch(range(8))).shape
        torch.Size([8, 10, 15])
    """

    def __init__(
        self,
        config: ConfigSource = None,
        width: int = 32,
        depth: int = 3,
        *,
        revision: int = NEWEST,
        cautious: bool | None = None,
    ) -> None:
        super().__init__(config)
        self.revision, self.cautious = revision, self.config.reports.spread_db > 0 if cautious is None else cautious
        self.embed = linear(features.POWER_FEATURES, width)
        self.blocks = nn.ModuleList(Block(width) for _ in range(depth + 1))
        self.feedback = nn.ModuleList(linear(FEEDBACK_FEATURES, width) for _ in range(depth))
        self.head = nn.ModuleList(linear(width, 1, gain=0) for _ in range(depth))
        self.direct = nn.ModuleList(linear(FEEDBACK_FEATURES, 1, gain=0) for _ in range(depth))

    def forward(self, drops: Batch) -> Tensor:
        served, config = self._served(drops), self.config
        statistics = as_matrices(served)
        direction, aim = direction_of(served), Aim(config.criterion, config.highest_floor > 0, REVISIONS[self.revision])
        levelling = levelling_of(aim.objective, direction) if aim.revision.levels and not self.cautious else Levelling()
        pools = simplified(pools_of(statistics.gains, statistics.membership, even_attention(statistics)))
        state = self.blocks[0](self.embed(features.power_features(statistics)), pools)
        power = direction.start()
        for n in range(len(self.head)):
            power = direction.levelled(power, levelling.in_a_round)
            seen, attention = feedback(direction, statistics, power.detach(), aim)
            state = self.blocks[n + 1](state + self.feedback[n](seen), pools._replace(over_users=attention))
            steps = 4 * (self.head[n](state) + self.direct[n](seen))[..., 0]
            power = direction.stepped(power, served.on_links(steps), fill=aim.objective.levels)
        return direction.to_mw(direction.levelled(power, levelling.in_training if self.training else levelling.in_use))


class Association(nn.Module):
    """A score for each link, from the gains and the clusters alone: the log-odds that `search` would use it."""

    def __init__(self, width: int = 32, depth: int = 3) -> None:
        super().__init__()
        width += width // 2
        self.embed = linear(features.ASSOCIATION_FEATURES, width)
        self.blocks = nn.ModuleList(Block(width) for _ in range(2 * depth))
        self.head = linear(width, 1, gain=0)

    def forward(
        self, gains: Tensor, membership: Tensor, system: Tensor, rank: Tensor | None = None, **unseen: object
    ) -> Tensor:
        """As for `PlausibleLinks`, but it sees neither the pilots nor the precoder."""
        rank = rank_of(gains) if rank is None else rank
        pools = pools_of(gains, membership, (-rank / Sizes(*columns(system)).places).softmax(-1))
        state = self.embed(features.association_features(gains, membership, system, rank))
        for block in self.blocks:
            state = block(state, pools)
        return 4 * self.head(state)[..., 0]
