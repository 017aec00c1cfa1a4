"""Each cluster's own APs and users, cut out of a batch, so that work on them grows with the clusters' sizes alone."""

from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from cfml.nn.physics.served import true_entries

_SIZE_RATIO = 8
"""Clusters are padded to one size, and so worked on together, if their sizes are within about this factor."""


class Blocks(NamedTuple):
    """Some clusters of some drops, one to a row. A cluster's *members* are the users that it serves. Its *listeners*
    are its members, and after them the others on their pilots."""

    drop: Tensor
    cluster: Tensor
    aps: Tensor
    is_ap: Tensor
    listeners: Tensor
    is_listener: Tensor
    is_member: Tensor
    """For the first listeners, as many as any of the clusters has members."""

    @property
    def members(self) -> Tensor:
        return self.listeners[:, : self.is_member.shape[1]]

    def places(self, shape: torch.Size) -> Tensor:
        """Clusters × listeners × APs: where each stands in a flat tensor of drops × APs × users."""
        return ((self.drop[:, None] * shape[1] + self.aps) * shape[2])[:, None] + self.listeners[..., None]

    def cut(self, values: Tensor) -> Tensor:
        """Clusters × listeners × APs, from drops × APs × users, with 0 for padding."""
        places = self.places(values.shape)
        inside = self.is_listener[..., None] & self.is_ap[:, None]
        return values.flatten().gather(0, places.flatten()).reshape(places.shape) * inside


def cluster_sizes(cluster: Tensor, count: int) -> Tensor:
    return cluster.new_zeros(len(cluster), count).scatter_add_(1, cluster, torch.ones_like(cluster))


def cluster_members(serves: Tensor, cluster: Tensor, count: int) -> Tensor:
    """Drops × clusters × users: whether any AP of the cluster serves the user."""
    drop, ap, user = serves.nonzero(as_tuple=True)
    members = serves.new_zeros(len(serves), count, serves.shape[2])
    members[drop, cluster[drop, ap], user] = True
    return members


def blocks_of(cluster: Tensor, sizes: Tensor, members: Tensor, listens: Tensor) -> Iterator[Blocks]:
    """Every cluster that serves someone, once. `members` and `listens` are drops × clusters × users."""
    by_cluster, first = cluster.argsort(dim=1, stable=True), sizes.cumsum(1) - sizes
    waiting, largest = members.any(-1), 1
    while waiting.any():
        largest *= _SIZE_RATIO
        drop, own = (waiting & (sizes <= largest)).nonzero(as_tuple=True)
        waiting = waiting & (sizes > largest)
        if len(drop) == 0:
            continue
        numbers = torch.arange(int(sizes[drop, own].max()), device=drop.device)
        is_ap = numbers < sizes[drop, own, None]
        aps = by_cluster[drop[:, None], first[drop, own, None] + numbers * is_ap]
        is_member = members[drop, own]
        listeners = true_entries(torch.cat([is_member, listens[drop, own] & ~is_member], 1))
        counts = is_member.sum(1, keepdim=True)
        are_members = torch.arange(int(counts.max()), device=drop.device) < counts
        yield Blocks(drop, own, aps, is_ap, listeners.places % members.shape[2], listeners.is_true, are_members)
