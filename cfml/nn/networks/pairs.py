"""The network behind the pilot assignment `learned`: a cost for each pair of users, if they were to share a pilot.

Max-k-cut then turns the costs into pilots, so it serves any number of users and of pilots. It is told the link, the
objective and the precoder. Stored models depend on every value here, so a change needs a new revision.
"""

import math

import torch
from torch import Tensor, nn

from cfml.config import Config
from cfml.nn.data.batch import Batch
from cfml.nn.networks.features import stacked
from cfml.nn.networks.parts import linear
from cfml.nn.networks.radio import over_noise
from cfml.nn.physics.served import TINY
from cfml.nn.torch_support import full_precision

_CONTEXT, _LINK_FEATURES, _USER_FEATURES, _PAIR_FEATURES = 12, 8, 5, 12
_KERNELS = 8
"""Learned measures of how alike two users' gains are."""
_NEAREST = 6
"""A rival is looked at closely at so many of a user's strongest APs."""
_BLOCKS, _WIDEST = 2, 12.0
BYTES_FOR_A_FEATURE = 24
"""Of a pair's state, at the peak of a forward pass."""


class PairCosts(nn.Module):
    def __init__(self, width: int = 32) -> None:
        super().__init__()
        self.link, self.link_context = linear(_LINK_FEATURES, width, 1.5), linear(_CONTEXT, width, bias=True)
        self.kernels = linear(width, 2 * _KERNELS)
        self.user = linear(_USER_FEATURES + _CONTEXT + width, 2 * width, 1, bias=True)
        self.pair = linear(2 * (_PAIR_FEATURES + _KERNELS), width, 1)
        self.blocks = nn.ModuleList(_Block(width) for _ in range(_BLOCKS))
        self.head = linear(width, 1, gain=0)

    def forward(self, drops: Batch, config: Config) -> Tensor:
        """Drops × users × users, symmetric, with 0 on the diagonal. Untrained, it is the cosine that `cut` uses."""
        gains = over_noise(drops["gains_db"], math.log(config.system.power_over_noise))
        serves = drops["serves"].to(drops["gains_db"])
        context = gains.new_tensor(_context(config))
        of_links, of_users, of_pairs = _features(gains, serves, drops["cluster"], config.system.pilot_energy)
        links = (self.link(of_links) + self.link_context(context)).relu()
        weight = (gains / (gains.sum(1, keepdim=True) + TINY))[..., None]
        likeness = _likeness(self.kernels(links).to(gains), weight)
        of_pairs = torch.cat([of_pairs, stacked(list(likeness.unbind(1)), [], likeness[:, 0])], -1)
        of_users = torch.cat([of_users, (weight * links).sum(1), context.expand(*of_users.shape[:2], -1)], -1)
        own, rival = self.user(of_users).chunk(2, -1)
        state = self.pair(torch.cat([of_pairs, of_pairs.transpose(1, 2)], -1)) + own[:, :, None] + rival[:, None]
        for block in self.blocks:
            state = block(state)
        losses = (4 * of_pairs[..., 0] + 2 * self.head(state)[..., 0]).clamp(-2 * _WIDEST, _WIDEST).exp()
        return (losses + losses.mT) * (1 - torch.eye(gains.shape[2]).to(gains))


class _Block(nn.Module):
    """Mixes each pair's state with averages over its user's rivals, and over all pairs."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.pair, self.own, self.rival, self.all, self.out = (linear(width, width, 0.7) for _ in range(5))

    def forward(self, state: Tensor) -> Tensor:
        active = state.relu()
        by_user = active.mean(2)
        own = self.own(by_user) + self.all(by_user.amax(1, keepdim=True))
        return state + self.out((self.pair(active) + own[:, :, None] + self.rival(by_user)[:, None]).relu())


def _context(config: Config) -> list[float]:
    system, objective = config.system, config.criterion
    precoder, size = system.beamformer, system.aps / system.cluster_count
    flags = system.is_uplink, objective.levels, objective.serves_everyone, precoder.inverts, precoder.nulls_exactly
    sizes = system.ap_antennas / 8, size, system.users / system.pilot_count / 3, system.pilot_count / 6
    more = system.users / system.aps, system.user_antennas * system.streams, min(system.se_cap, 20) / 9
    return [*map(float, flags), *(math.log(each) for each in (*sizes, *more))]


@full_precision
def _features(gains: Tensor, serves: Tensor, cluster: Tensor, pilot_energy: float) -> tuple[Tensor, Tensor, Tensor]:
    """Of each link, each user and each pair. A pair's first is the scaled logarithm of the cosine."""
    total, at_ap = gains.sum(1, keepdim=True) + TINY, gains.sum(2, keepdim=True) + TINY
    in_cluster = cluster[..., None].expand(gains.shape)
    pooled = torch.zeros_like(gains).scatter_add(1, in_cluster, gains).gather(1, in_cluster)
    logs = [gains, gains / total, gains / at_ap, pooled / total, gains * pilot_energy]
    of_links = stacked(logs, [serves, gains / total, gains / at_ap], gains)
    spread = (gains / total).square().sum(1)
    logs = [total[:, 0], total[:, 0] / total.amin(2), spread, (gains / at_ap).sum(1), (gains * serves / total).sum(1)]
    of_users = stacked(logs, [], spread)

    near, aps = (gains * (serves + 1e-3)).topk(min(_NEAREST, gains.shape[1]), dim=1)
    own = gains.gather(1, aps).mT[:, :, :, None]  # drops × users × their APs × rivals
    heard = gains[torch.arange(len(gains), device=gains.device)[:, None, None], aps.mT]
    kept = (own + 1 / pilot_energy) / (own + heard + 1 / pilot_energy)
    lost = heard / (own + heard + 1 / pilot_energy)
    weight, flat = (
        torch.nn.functional.normalize(each, 1, dim=1, eps=TINY).mT[..., None] for each in (near, near.sqrt())
    )
    logs = [_cosine(gains), _cosine(gains.sqrt()), _cosine(gains / at_ap), _cosine(gains * serves)]
    logs += [(each * part).sum(2) for each in (weight, flat) for part in (kept, lost)]
    logs += [lost[:, :, 0], kept[:, :, 0], (weight * kept * heard / (own + TINY)).sum(2)]
    return of_links, of_users, stacked(logs, [2 * (weight * lost).sum(2)], logs[0])


def _cosine(values: Tensor) -> Tensor:
    unit = torch.nn.functional.normalize(values, dim=1, eps=TINY)
    return unit.mT @ unit


@full_precision
def _likeness(tilts: Tensor, weight: Tensor) -> Tensor:
    """Drops × kernels × users × users: sums over the APs of products of the two users' tilted shares."""
    exponents = torch.linspace(0.25, 1, _KERNELS).to(weight).repeat(2)
    tilted = ((weight + TINY).log() * exponents + tilts.clamp(-_WIDEST, _WIDEST)).exp()
    own, rival = tilted.permute(0, 3, 1, 2).chunk(2, 1)
    return own.mT @ rival
