"""The association network of `sparse`: a score for each link, which is the log-odds that `search` would use it.

It keeps a state only for the plausible links: each AP's strongest users, twice as many as it has places, and each
user's strongest AP. Stored models depend on every value here, so a change needs a new revision.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from cfml.config import System
from cfml.nn.networks.features import against_paper, stacked
from cfml.nn.networks.parts import linear
from cfml.nn.networks.pools import rank_of
from cfml.nn.physics.served import TINY, Layout, layout_of, summed, true_entries
from cfml.nn.physics.settings import Sizes
from cfml.nn.torch_support import full_precision

_FEATURES = 26
_PLAUSIBLE = 2
"""Users for each of an AP's places."""
_IMPLAUSIBLE = -20.0
"""The highest score of any other link. They follow in the order of their gains."""


class _Edges(NamedTuple):
    """Which node of one kind each node of another belongs to, numbered through the batch; and its weight there."""

    target: Tensor
    weight: Tensor
    targets: int

    def pooled(self, state: Tensor) -> Tensor:
        """With `index_add`, PyTorch 2.8 exports a graph that ONNX Runtime optimises wrongly."""
        totals, target = state.new_zeros(self.targets, state.shape[1]), self.target[:, None].expand(state.shape)
        return totals.scatter_add(0, target, (state * self.weight).to(state))

    def spread(self, state: Tensor) -> Tensor:
        return state.index_select(0, self.target)


class _Graph(NamedTuple):
    link_ap: _Edges
    link_pair: _Edges
    pair_user: _Edges
    pair_cluster: _Edges
    ap_cluster: _Edges


class PlausibleLinks(nn.Module):
    def __init__(self, width: int = 32, depth: int = 3) -> None:
        super().__init__()
        width += width // 2
        self.embed = linear(_FEATURES, width, bias=True)
        self.blocks = nn.ModuleList(_Block(width) for _ in range(2 * depth))
        self.head = linear(width, 1, gain=0)

    def forward(
        self,
        gains: Tensor,
        membership: Tensor,
        system: Tensor,
        rank: Tensor | None = None,
        pilot: Tensor | None = None,
        precoder: tuple[bool, bool] = (True, False),
    ) -> Tensor:
        """The first three are as in `Statistics`, and `rank` is each user's place at its AP, from 0. With no `pilot`,
        each user has its own. `precoder` says whether it is ZF, and whether it is MMSE."""
        rank, sizes = rank_of(gains) if rank is None else rank, Sizes(*system[..., None].unbind(1))
        links = _plausible(gains, membership, rank, sizes)
        features, graph = _described(links, gains, rank, system, pilot, precoder)
        state = self.embed(features)
        for block in self.blocks:
            state = block(state, graph)
        scores = links.as_matrix(4 * self.head(state).reshape(links.serves.shape) * links.serves, gains)
        return torch.where(links.as_matrix(links.serves, gains) > 0, scores, _IMPLAUSIBLE - rank / gains.shape[2])


def beams_and_pilots(system: System, pilot: Tensor | None) -> dict[str, object]:
    """An association network's last two arguments."""
    precoder = system.beamformer.nulls_exactly, system.beamformer.regularises
    return {"pilot": pilot if system.reuses_pilots else None, "precoder": precoder}


class _Block(nn.Module):
    """Mixes each link's state with averages over its AP, its cluster, its user, and its user within that cluster."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.link, self.ap, self.pair, self.user, self.out = (linear(width, width) for _ in range(5))
        self.cluster = linear(width, width, bias=True)

    def forward(self, state: Tensor, graph: _Graph) -> Tensor:
        ap, pair = graph.link_ap.pooled(state), graph.link_pair.pooled(state)
        user, cluster = self.user(graph.pair_user.pooled(pair)), self.cluster(graph.ap_cluster.pooled(ap))
        pair = self.pair(pair) + graph.pair_user.spread(user) + graph.pair_cluster.spread(cluster)
        mixed = self.link(state) + graph.link_pair.spread(pair) + graph.link_ap.spread(self.ap(ap))
        return state + self.out(mixed.relu())


@full_precision
def _plausible(gains: Tensor, membership: Tensor, rank: Tensor, sizes: Sizes) -> Layout:
    """In place of a share, each link has its gain."""
    is_best = gains >= gains.amax(1, keepdim=True)
    is_plausible = ((rank < _PLAUSIBLE * sizes.places[..., None]) | is_best) & (gains > 0)
    cluster = membership.argmax(1)
    pairs = true_entries(_by_cluster(is_plausible.to(gains), cluster, membership.shape[1]).flatten(1) > 0)
    return layout_of(cluster, membership.sum(-1), pairs, true_entries(is_plausible.flatten(1)), gains)


def _by_cluster(values: Tensor, cluster: Tensor, clusters: int) -> Tensor:
    totals = values.new_zeros(values.shape[0], clusters, values.shape[2])
    return totals.scatter_add(1, cluster[..., None].expand(values.shape), values)


@full_precision
def _described(
    links: Layout, gains: Tensor, rank: Tensor, system: Tensor, pilot: Tensor | None, precoder: tuple[bool, bool]
) -> tuple[Tensor, _Graph]:
    """All the drops' links × features, and how they hang together."""
    sizes, gain, place = Sizes(*system[..., None].unbind(1)), links.share, links.on_links(rank)
    ap, user, pair = links.link_ap, links.link_user, links.link_pair
    ap_best, ap_total = (each.gather(1, ap) + TINY for each in (gains.amax(2), gains.sum(2)))
    user_best, user_total = (each.gather(1, user) + TINY for each in (gains.amax(1), gains.sum(1)))
    cluster = links.cluster.gather(1, ap)
    size, pooled = links.cluster_size.gather(1, cluster), summed(gain, pair, links.members).gather(1, pair) + TINY
    first = (sizes.places - place).clamp(min=0).sign() * links.serves
    candidates = summed(summed(first, pair, links.members).sign(), links.pair_cluster, links.cluster_size)
    crowding = sizes.user_antennas * candidates.gather(1, cluster) / (sizes.ap_antennas * size)
    on_pilot = gain
    if pilot is not None:
        on_pilot = summed(gains, pilot[:, None].expand(gains.shape), gains)
        on_pilot = on_pilot.flatten(1).gather(1, ap * gains.shape[2] + pilot.gather(1, user))
    known, alone = sizes.pilot_energy * gain / (sizes.pilot_energy * on_pilot + 1), gain / (on_pilot + TINY)
    logs = [gain, gain / ap_best, gain / user_best, place + 1, (place + 1) / sizes.places, pooled, pooled / user_total]
    logs += [*(each[..., 0] for each in against_paper(system)), size.square(), user_total, crowding, known]
    plain = [first, gain / pooled, gain / ap_total, gain / user_total, crowding, known, 4 * (1 - alone)]
    plain += [torch.full_like(gain, float(flag)) for flag in (not precoder[0], precoder[1])]

    heard, attention = (gain + 1e-30) ** 0.75 * links.serves, (-place / sizes.places).exp() * links.serves
    heard_by_pair = summed(heard, pair, links.members)
    graph = _Graph(
        link_ap=_edges(ap, attention, links.cluster),
        link_pair=_edges(pair, heard, links.members),
        pair_user=_edges(links.pair_user, heard_by_pair, gains[:, 0]),
        pair_cluster=_edges(links.pair_cluster, links.members, links.cluster_size),
        ap_cluster=_edges(links.cluster, torch.ones_like(gains[..., 0]), links.cluster_size),
    )
    return stacked(logs, plain, gain).flatten(0, 1), graph


def _edges(target: Tensor, weight: Tensor, like: Tensor) -> _Edges:
    """With the weights at each target scaled to a sum of 1. `like` is drops × targets."""
    drops, count = like.shape
    share = weight / (summed(weight, target, like).gather(1, target) + TINY)
    first = count * torch.arange(drops, device=target.device)[:, None]
    return _Edges((first + target).flatten(), share.reshape(-1, 1), drops * count)
