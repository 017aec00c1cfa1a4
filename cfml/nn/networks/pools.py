"""The averages that the graph networks take. They favour strong links, so far parts of a network do not dilute them."""

from typing import NamedTuple

import torch
from torch import Tensor

from cfml.nn.physics.served import TINY
from cfml.nn.torch_support import full_precision, is_readable


class Pools(NamedTuple):
    """The weights of a block's averages."""

    membership: Tensor | None
    """None if every AP is alone, which saves the work of pooling."""
    cluster_mean: Tensor
    over_users: Tensor
    over_clusters: Tensor
    within_cluster: Tensor


@full_precision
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


@full_precision
def simplified(pools: Pools) -> Pools:
    """Without the clusters, if every AP is alone. Missing links then get other states, so they must have no weight."""
    assert pools.membership is not None
    clusters, aps = pools.membership.shape[1:]
    if not is_readable(pools.membership) or clusters < aps or pools.membership.sum(-1).max() > 1:
        return pools
    return pools._replace(membership=None, over_clusters=pools.membership.mT @ pools.over_clusters)


def rank_of(values: Tensor) -> Tensor:
    """Each value's place along the last axis, from 0 for the highest. A tie goes to the first.

    ONNX has no stable sort, but its TopK, which a plain sort becomes, breaks ties in just that way.
    """
    order = values.sort(descending=True) if torch.compiler.is_exporting() else values.sort(descending=True, stable=True)
    places = torch.arange(values.shape[-1], device=values.device).to(values).expand(values.shape)
    return torch.zeros_like(values).scatter(-1, order.indices, places)
