"""What `Direct`, `Local` and `Exchange` share: from gains alone to links, and from links to power.

Blocks of `graph` look at the gains; the clusters may confer; more blocks score the links; and a last few, which see the
links, give the powers. The three differ only in what a cluster learns of the others.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from cfml.config import ConfigSource
from cfml.nn.data.batch import Batch, links_of, system_entries
from cfml.nn.network import Network
from cfml.nn.networks.features import stacked
from cfml.nn.networks.graph import Block
from cfml.nn.networks.parts import linear
from cfml.nn.networks.radio import Radio, chosen_links, radio_of, radio_row
from cfml.nn.physics.downlink import adjusted, even_power
from cfml.nn.physics.served import TINY
from cfml.nn.physics.statistics import whole_layout
from cfml.nn.torch_support import full_precision, is_readable

_OWN_FEATURES, _LINK_FEATURES, _OVERALL_FEATURES = 23, 10, 4


class Decision(NamedTuple):
    """Each is drops × APs × users."""

    serves: Tensor
    power_mw: Tensor
    scores: Tensor
    """The log-odds that `search` would use the link."""


class GainsOnly(Network):
    sees_all = False
    """Whether every block may look at the other clusters."""
    exchanged: int | None = None
    """The numbers that a cluster sends for each user; None if all gains must be in one place."""

    def __init__(self, config: ConfigSource = None, width: int = 32, depth: int = 3) -> None:
        super().__init__(config)
        overall = _OVERALL_FEATURES * self.sees_all
        self.embed, self.embed_links = linear(_OWN_FEATURES + overall, width), linear(_LINK_FEATURES + overall, width)
        self.first, self.second, self.third = (
            nn.ModuleList(Block(width, self.sees_all) for _ in range(count))
            for count in ((depth + 1) // 2, (depth + 2) // 2, (depth + 1) // 2)
        )
        self.score, self.head = linear(width, 1, gain=0), linear(width, 2, gain=0)

    def forward(self, drops: Batch) -> Tensor:
        return self.decide(drops).power_mw

    def decide(self, drops: Batch) -> Decision:
        """From `gains_db` and `cluster`. If the drops hold `serves`, those links are kept."""
        radio = self.radio(drops)
        return self.finish(self.confer(self.begin(radio), radio), radio, links_of(drops) if "serves" in drops else None)

    def radio(self, drops: Batch, clusters: int | None = None) -> Radio:
        gains_db, cluster = drops["gains_db"], drops["cluster"]
        if clusters is None:
            clusters = int(cluster.max()) + 1 if is_readable(cluster) else cluster.shape[1]
        config = self._config_for(drops) if system_entries(drops) else self.config
        return radio_of(gains_db, cluster, clusters, gains_db.new_tensor([radio_row(config)]))

    def begin(self, radio: Radio) -> Tensor:
        """Each link's state, drops × APs × users × width."""
        state = self.embed(self._with_overall(_own_features(radio), radio.gains, radio))
        for block in self.first:
            state = block(state, radio.pools)
        return state

    def confer(self, state: Tensor, radio: Radio) -> Tensor:
        return state

    def choose(self, state: Tensor, radio: Radio) -> tuple[Tensor, Tensor]:
        """The next state, and the links' scores."""
        for block in self.second:
            state = block(state, radio.pools)
        return state, 4 * self.score(state)[..., 0].to(radio.gains)

    def choose_links(self, drops: Batch) -> Tensor:
        """The links that `decide` would choose, without the work for the powers."""
        radio = self.radio(drops)
        return chosen_links(self.choose(self.confer(self.begin(radio), radio), radio)[1], radio)

    links = choose_links

    def finish(self, state: Tensor, radio: Radio, serves: Tensor | None = None) -> Decision:
        state, scores = self.choose(state, radio)
        serves = chosen_links(scores.detach(), radio) if serves is None else serves.bool() & (radio.gains > 0)
        served = serves.to(radio.gains)
        features, guess = _link_features(radio, served)
        state = state + self.embed_links(self._with_overall(features, radio.gains * served, radio))
        pools = radio.pools._replace(over_users=served / served.sum(-1, keepdim=True).clamp(min=1))
        for block in self.third:
            state = block(state, pools)
        steps, tilts = self.head(state).to(served).unbind(-1)
        parts = (guess + 1e-12) * tilts.clamp(-8, 8).exp() * served
        layout = whole_layout(radio.membership, radio.membership @ served, parts / (radio.pooled(parts) + TINY))
        power = adjusted(even_power(layout), 4 * steps.flatten(1), layout)
        return Decision(serves, layout.radiated(power).reshape(served.shape) * radio.ap_power_mw, scores)

    def _with_overall(self, features: Tensor, gains: Tensor, radio: Radio) -> Tensor:
        if not self.sees_all:
            return features
        total = gains.sum(1, keepdim=True) + TINY
        share = radio.pooled(gains) / total
        return torch.cat([features, stacked([total, share, gains / total], [share], gains)], -1)


@full_precision
def _own_features(radio: Radio) -> Tensor:
    gains, size = radio.gains, radio.cluster_size
    pooled, first = radio.pooled(gains) + TINY, (radio.places - radio.rank).clamp(0, 1)
    crowding = radio.user_antennas * radio.pooled(first).clamp(max=1).sum(-1, keepdim=True) / (radio.ap_antennas * size)
    of_ap = gains / (gains.sum(-1, keepdim=True) + TINY)
    ratios = [gains, gains / (gains.amax(-1, keepdim=True) + TINY), pooled, pooled / pooled.amax(-1, keepdim=True)]
    sizes = [radio.ap_antennas / 22, radio.user_antennas / 2, radio.streams, radio.places / 9, radio.cap / 9, size]
    logs = [*ratios, radio.rank + 1, (radio.rank + 1) / radio.places, radio.pilot_energy / 30, crowding]
    heard = (gains.sum(-1, keepdim=True) + 1e-3).sqrt()
    plain = [first, gains / pooled, of_ap, 1 / (1 + gains), radio.zf - 1, radio.mmse, radio.pilot_share - 1]
    return stacked([*logs, heard, *(each.square() for each in sizes), gains / pooled], plain, gains)


@full_precision
def _link_features(radio: Radio, served: Tensor) -> tuple[Tensor, Tensor]:
    """And a guess at how a cluster's beam divides among its APs: by the estimates, and the antennas left free."""
    gains, members = radio.gains, radio.pooled(served).sign()
    known = gains * (radio.pilot_energy * gains / (radio.pilot_energy * gains + 1)) * members
    ratio, free = (radio.zf + radio.mmse) * radio.user_antennas / radio.ap_antennas, torch.ones_like(gains[..., :1])
    for _ in range(4):
        free = 1 / (1 + ratio * (known / (radio.pooled(free * known) + TINY)).sum(-1, keepdim=True))
    guess = free * free.sqrt() * known * served
    strength, count = radio.pooled(guess), served.sum(-1, keepdim=True)
    guess = guess / (strength + TINY)
    spare = (1 - ratio * members.sum(-1, keepdim=True) / radio.cluster_size).clamp(min=0.02)
    logs = [
        served * strength + 1 - served,
        free.square(),
        spare.square(),
        (count + 0.5).square(),
        guess.sum(-1, True) + 0.05,
    ]
    return stacked(logs, [2 * served, members, guess, count / radio.places, served / (1 + strength)], gains), guess
