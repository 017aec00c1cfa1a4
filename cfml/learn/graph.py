"""The permutation-equivariant networks, as functions of their weights.

Each link has a state. A block mixes it with weighted averages over its AP, its AP's cluster, its user, and its user
within that cluster. The averages favour strong links, so far parts of a large network do not dilute them.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cfml.learn import features, kernels, physics
from cfml.learn.inputs import TINY, Array, Inputs, at_least, at_most, namespace, present

Weights = Mapping[str, Array]
Shapes = dict[str, tuple[int, ...]]

_MAX_STEP = 15.0
_MIXERS = ("link", "ap", "cluster", "user", "pair", "out")


class _Pools(NamedTuple):
    membership: Array
    cluster_mean: Array
    over_users: Array
    over_aps: Array
    within_cluster: Array


def power_shapes(width: int, depth: int) -> Shapes:
    shapes: Shapes = {"embed": (features.POWER_FEATURES, width), **_block_shapes(0, width)}
    for n in range(1, depth + 1):
        shapes |= {f"{n}_feedback": (features.FEEDBACK_FEATURES, width), **_block_shapes(n, width)}
        shapes |= {f"{n}_head": (width, 1), f"{n}_direct": (features.FEEDBACK_FEATURES, 1)}
    return shapes


def association_shapes(width: int, depth: int) -> Shapes:
    width += width // 2
    shapes: Shapes = {"embed": (features.ASSOCIATION_FEATURES, width), "head": (width, 1)}
    for n in range(2 * depth):
        shapes |= _block_shapes(n, width)
    return shapes


def graph_power(weights: Weights, inputs: Inputs, depth: int, fair: bool) -> Array:
    """Radiated powers within the APs' limits. Each round sees how the last one's powers fare, and corrects them."""
    served = present(inputs["share"])
    served = served / at_least(served.sum(-1)[..., None], 1)
    pools = _pools(inputs, served)
    state = _block(weights, 0, _linear(features.power_features(inputs), weights["embed"]), pools)
    power = physics.within_power(inputs, even_power(inputs))
    for n in range(1, depth + 1):
        seen = power if isinstance(power, np.ndarray) else power.detach()
        feedback, radiated = features.feedback_features(inputs, seen, fair)
        pools = pools._replace(over_users=(served + radiated) / 2)
        state = _block(weights, n, state + _linear(feedback, weights[f"{n}_feedback"]), pools)
        steps = _linear(state, weights[f"{n}_head"]) + _linear(feedback, weights[f"{n}_direct"])
        power = adjusted(inputs, power, 4 * steps[..., 0])
    return power


def graph_association(weights: Weights, inputs: Inputs, depth: int) -> Array:
    """A score for each link: the log-odds that `search` would use it."""
    closeness = namespace(inputs["rank"]).exp(-inputs["rank"] / inputs["system"][:, 3, None, None])
    pools = _pools(inputs, closeness / closeness.sum(-1)[..., None])
    state = _linear(features.association_features(inputs), weights["embed"])
    for n in range(2 * depth):
        state = _block(weights, n, state, pools)
    return 4 * _linear(state, weights["head"])[..., 0]


def even_power(inputs: Inputs) -> Array:
    """Where every network starts: a cluster's power split evenly among its users."""
    members = present(inputs["strength"])
    return members * inputs["membership"].sum(-1)[..., None] / at_least(members.sum(-1)[..., None], 1)


def adjusted(inputs: Inputs, power: Array, steps: Array) -> Array:
    """Multiply each power by the exponential of its links' steps (drops × APs × users), within the APs' limits."""
    step = at_most(at_least(inputs["membership"] @ (inputs["share"] * steps), -_MAX_STEP), _MAX_STEP)
    return physics.within_power(inputs, power * namespace(power).exp(step))


def _pools(inputs: Inputs, over_users: Array) -> _Pools:
    membership, heard = inputs["membership"], inputs["gains"] ** 0.75
    return _Pools(
        membership,
        membership / membership.sum(-1)[..., None],
        over_users,
        (membership @ heard) / (heard.sum(1)[:, None] + TINY),
        heard / (physics.at_aps(inputs, membership @ heard) + TINY),
    )


def _block_shapes(n: int, width: int) -> Shapes:
    mixers = {f"{n}_{name}": (width, width) for name in _MIXERS}
    return mixers | {f"{n}_bias": (width,)}


def _block(weights: Weights, n: int, state: Array, pools: _Pools) -> Array:
    if isinstance(state, np.ndarray):
        mixers, averages = tuple(weights[f"{n}_{name}"] for name in _MIXERS), tuple(pool[0] for pool in pools[1:])
        return kernels.block(state[0], pools.membership[0].argmax(0), averages, mixers, weights[f"{n}_bias"])[None]
    drops, aps, users, width = state.shape
    ap = (pools.over_users[:, :, None] @ state)[:, :, 0]
    weighted = (pools.within_cluster[..., None] * state).reshape(drops, aps, -1)
    pair = (pools.membership @ weighted).reshape(drops, -1, users, width)
    user = (pools.over_aps[..., None] * pair).sum(1)
    cluster = (pools.cluster_mean @ ap) @ weights[f"{n}_cluster"] + weights[f"{n}_bias"]
    shared = _linear(pair, weights[f"{n}_pair"]) + (user @ weights[f"{n}_user"])[:, None] + cluster[:, :, None]
    mixed = (pools.membership.mT @ shared.reshape(drops, -1, users * width)).reshape(state.shape)
    mixed = mixed + _linear(state, weights[f"{n}_link"]) + (ap @ weights[f"{n}_ap"])[:, :, None]
    return state + _linear(mixed.relu(), weights[f"{n}_out"])


def _linear(values: Array, weight: Array) -> Array:
    """values @ weight as one matrix product, which NumPy would otherwise make AP by AP."""
    return (values.reshape(-1, values.shape[-1]) @ weight).reshape(*values.shape[:-1], weight.shape[1])
