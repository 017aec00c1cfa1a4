"""Layers that keep powers within the limits. They have no weights."""

import torch
from torch import Tensor

from cfml.nn.physics.directions import Direction, direction_of
from cfml.nn.physics.statistics import Statistics, as_lists
from cfml.nn.torch_support import full_precision

_FAINTEST = 1e-12
"""Of a power limit. No factor raises a power of 0, and one that raises less than this has a gradient past single
precision."""


@full_precision
def share_power(logits: Tensor, serves: Tensor, ap_power_mw: float) -> Tensor:
    """Share each AP's power among the users that it serves, by a softmax with one more place for power left unused.

    It needs no statistics, so it suits a network that sees gains alone. In a cluster of several APs the precoder
    divides the power anew, which can leave an AP somewhat over its limit; `Simulator` then scales that cluster down.

    Args:
        logits: Any real numbers, drops × APs × users.
        serves: Who serves whom, of the same shape.
        ap_power_mw: Each AP's limit.

    Returns:
        `power_mw`, drops × APs × users.

    Examples:
        >>> nn.share_power(torch.zeros(1, 1, 3), torch.tensor([[[True, False, False]]]), 100.0)
        tensor([[[50.,  0.,  0.]]])
    """
    padded = torch.nn.functional.pad(logits.masked_fill(~serves.bool(), -torch.inf), (0, 1))
    return ap_power_mw * padded.softmax(-1)[..., :-1]


@full_precision
def feasible_power(steps: Tensor, statistics: Statistics) -> Tensor:
    """The last layer of cfml's own networks: an even split of each cluster's power, times exp(steps), then turned down
    until no AP is over its limit. On the uplink: half of each user's power, times the exponential of its links' mean
    step, up to its limit.

    Args:
        steps: Any real numbers, drops × APs × users; 0 keeps the even split.
        statistics: The drops' statistics.

    Returns:
        `power_mw`, drops × APs × users, divided as the precoder divides it.

    Examples:
        >>> statistics = nn.Simulator().statistics(nn.RandomDrops().batch(range(8)))
        >>> bool(nn.feasible_power(torch.randn(8, 10, 15), statistics).sum(-1).max() < 100.001)
        True
    """
    direction, steps = _in_one_type(statistics, steps)
    return direction.to_mw(direction.stepped(direction.start(), steps.expand(statistics.gains.shape).flatten(1)))


@full_precision
def limit_cap(power_mw: Tensor, statistics: Statistics) -> Tensor:
    """Turn users above the cap down to it, in a fixed number of steps that always ends at or below it. `Simulator` and
    the audit do so exactly; this is for a network that has to do it itself, as in ONNX.

    Args:
        power_mw: Drops × APs × users.
        statistics: The drops' statistics.

    Returns:
        `power_mw`, nowhere higher than before.

    Examples:
        >>> statistics = nn.Simulator().statistics(nn.RandomDrops().batch(range(8)))
        >>> nn.limit_cap(torch.ones(8, 10, 15), statistics).shape
        torch.Size([8, 10, 15])
    """
    direction, power_mw = _in_one_type(statistics, power_mw)
    return direction.capped_mw(power_mw)


@full_precision
def level_sinr(power_mw: Tensor, statistics: Statistics, steps: int = 20) -> Tensor:
    """The last layer for `max-min`: move power from the users above the typical SINR to those below, and scale all to
    the limit of the busiest AP or uplink user, again and again. It keeps each user's division among the clusters. A
    served user with no power joins in, with an even division.

    Args:
        power_mw: Drops × APs × users.
        statistics: The drops' statistics.
        steps: Four are enough in training.

    Returns:
        `power_mw`, within the power limits.

    Examples:
        >>> simulator, drops = nn.Simulator({"objective": "max-min"}), nn.RandomDrops().batch(range(8))
        >>> se = simulator(drops, nn.level_sinr(torch.ones(8, 10, 15), simulator.statistics(drops))).se
        >>> bool((se.amax(-1) < 1.01 * se.amin(-1)).all())
        True
    """
    direction, power_mw = _in_one_type(statistics, power_mw)
    power = direction.from_mw(power_mw)
    power = torch.where(direction.user_totals(power) < _FAINTEST, _FAINTEST * direction.members, power)
    return direction.to_mw(direction.levelled(power, steps))


def _in_one_type(statistics: Statistics, values: Tensor) -> tuple[Direction, Tensor]:
    """The wider of the two."""
    dtype = torch.promote_types(statistics.gains.dtype, values.dtype)
    return direction_of(as_lists(statistics).to(dtype)), values.to(dtype)
