"""Features of each link, drops × APs × users × features. None depends on the order or the number of APs or users.

Stored models depend on every value here, so a change needs a new revision.
"""

import math

import torch
from torch import Tensor

from cfml.nn.physics.served import TINY
from cfml.nn.physics.settings import Sizes, columns
from cfml.nn.physics.statistics import Statistics
from cfml.nn.torch_support import full_precision

LOG_SCALE = 0.25
"""Features are natural logarithms times this. Every model file records it."""
_LARGEST = math.exp(20)

GAIN_FEATURES = 9
ASSOCIATION_FEATURES = 21
POWER_FEATURES = 18
_PAPERS_SIZES = (22, 2, 1, 9, 500, 30)


@full_precision
def gain_features(statistics: Statistics) -> Tensor:
    """From the gains, the clusters, the links and the users' weights alone."""
    gains, serves = statistics.gains, statistics.share.sign()
    pooled = statistics.at_aps(statistics.membership @ (gains * serves))
    logs = [*_gain_ratios(gains), pooled, pooled / (gains.sum(1, keepdim=True) + TINY), statistics.weights[:, None]]
    return stacked(logs, [serves, *_gain_shares(gains)], gains)


@full_precision
def association_features(gains: Tensor, membership: Tensor, system: Tensor, rank: Tensor) -> Tensor:
    ap_antennas, user_antennas, _, most, _, _ = Sizes(*columns(system))
    pooled = membership.mT @ (membership @ gains) + TINY
    first = (most - rank).clamp(min=0).sign()
    candidates = membership.mT @ (membership @ first).clamp(max=1).sum(-1, keepdim=True)
    crowding = user_antennas * candidates / (ap_antennas * _cluster_size(membership))
    logs = [*_gain_ratios(gains), rank + 1, (rank + 1) / most, pooled, pooled / (gains.sum(1, keepdim=True) + TINY)]
    plain = [first, gains / pooled, *_gain_shares(gains), crowding]
    return stacked([*logs, *_context(gains, membership, system), crowding], plain, gains)


@full_precision
def power_features(statistics: Statistics) -> Tensor:
    gains, share = statistics.gains, statistics.share
    logs = [*_gain_ratios(gains), statistics.at_aps(statistics.amplitude.square()), statistics.weights[:, None]]
    plain = [share, share.sign(), *_gain_shares(gains), 1 / (1 + gains)]
    return stacked([*logs, *_context(gains, statistics.membership, statistics.system)], plain, gains)


def _gain_ratios(gains: Tensor) -> list[Tensor]:
    return [gains, gains / (gains.amax(2, keepdim=True) + TINY), gains / (gains.amax(1, keepdim=True) + TINY)]


def _gain_shares(gains: Tensor) -> list[Tensor]:
    return [gains / (gains.sum(2, keepdim=True) + TINY), gains / (gains.sum(1, keepdim=True) + TINY)]


def _cluster_size(membership: Tensor) -> Tensor:
    return membership.mT @ membership.sum(-1, keepdim=True)


def _context(gains: Tensor, membership: Tensor, system: Tensor) -> list[Tensor]:
    """The system, the cluster's size and how much each user hears in all, each near 1 on the paper's system."""
    return [*against_paper(system), _cluster_size(membership).square(), gains.sum(1, keepdim=True)]


def against_paper(system: Tensor) -> list[Tensor]:
    """The columns of `Statistics.system` over the paper's."""
    *sizes, cap, energy = columns(system / system.new_tensor(_PAPERS_SIZES))
    return [*(size.square() for size in sizes), cap, energy]


def stacked(logs: list[Tensor], plain: list[Tensor], like: Tensor) -> Tensor:
    """The scaled logarithms of some values and the others as they are, each spread to the shape of `like`."""
    shape = like.shape
    scaled = LOG_SCALE * torch.stack([value.expand(shape) for value in logs]).clamp(1 / _LARGEST, _LARGEST).log()
    return torch.cat([scaled, *(value.expand(1, *shape) for value in plain)]).movedim(0, -1)
