"""Layers that keep powers within the limits. They have no weights."""

from typing import NamedTuple

import torch
from torch import Tensor

from cfml.errors import InputError
from cfml.nn import uplink
from cfml.nn.statistics import TINY, Statistics

_EASING_STEPS = 3
_CAP_STEPS = 4
_MAX_STEP = 15.0
_FAINTEST = 1e-12
"""Of a power limit."""


class Division(NamedTuple):
    """A guess at how clusters divide their power among their APs: all that the power limits need of `Statistics`."""

    membership: Tensor
    share: Tensor
    amplitude: Tensor
    """Above 0 where the cluster serves the user."""

    def radiated(self, power: Tensor) -> Tensor:
        return self.share * (self.membership.mT @ power)

    def ap_load(self, power: Tensor) -> Tensor:
        return self.radiated(power).sum(-1, keepdim=True)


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
    if statistics.is_uplink:
        return uplink.spread_mw(uplink.stepped(statistics.served / 2, steps, statistics), statistics)
    return in_milliwatts(adjusted(even_power(statistics), steps, statistics), statistics)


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
    if statistics.is_uplink:
        raise InputError("limit_cap is not supported with system.link=uplink; Simulator turns users down to the cap")
    power, cap = statistics.cluster_power(power_mw), statistics.system[:, 4, None, None]
    # A user is at the cap when its noise and interference are `bearable`. A signal may be 0, so it is no divisor.
    bearable, heard = statistics.signal(power) / cap, statistics.interference(power).mT
    scale = torch.ones_like(bearable)
    # Steps from above come close but stay over, so one common factor then makes all feasible. Steps from below keep
    # that, and give back what the factor took.
    for step in range(2 * _CAP_STEPS):
        if step == _CAP_STEPS:
            scale = scale / (scale * bearable - scale @ heard).amax(-1, keepdim=True).clamp(min=1)
        disturbance = 1 + scale @ heard
        scale = disturbance / disturbance.maximum(bearable)
    return in_milliwatts(scale * power, statistics)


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
    if statistics.is_uplink:
        shares = _switched_on(uplink.shares_of(power_mw, statistics), statistics.served)
        return uplink.spread_mw(uplink.levelled(shares, statistics, steps), statistics)
    power = _switched_on(statistics.cluster_power(power_mw), statistics.amplitude.sign())
    return in_milliwatts(levelled(power, statistics, steps), statistics)


def _switched_on(power: Tensor, members: Tensor) -> Tensor:
    """No factor raises a power of 0, and one that raises next to nothing has a gradient past single precision."""
    return torch.where(power.sum(1, keepdim=True) < _FAINTEST, _FAINTEST * members, power)


def levelled(power: Tensor, statistics: Statistics, steps: int) -> Tensor:
    served = statistics.served
    count = served.sum(-1, keepdim=True).clamp(min=1)
    for _ in range(steps):
        level = served * (statistics.signal(power) / statistics.disturbance(power) + TINY).log()
        power = power * (level.sum(-1, keepdim=True) / count - level).clamp(-_MAX_STEP, _MAX_STEP).exp()
        power = power / (statistics.ap_load(power).amax(1, keepdim=True) + TINY)
    return power


def in_milliwatts(power: Tensor, statistics: Statistics) -> Tensor:
    return statistics.radiated(power) * statistics.ap_power_mw


def even_power(statistics: Statistics | Division) -> Tensor:
    """Each cluster's power split evenly among its users, within the APs' limits."""
    members = statistics.amplitude.sign()
    even = members * statistics.membership.sum(-1, keepdim=True) / members.sum(-1, keepdim=True).clamp(min=1)
    return _eased(even, statistics)


def adjusted(power: Tensor, steps: Tensor, statistics: Statistics | Division) -> Tensor:
    """Multiply each power by the exponential of its links' steps, within the APs' limits."""
    step = (statistics.membership @ (statistics.share * steps)).clamp(-_MAX_STEP, _MAX_STEP)
    return _eased(power * step.exp(), statistics)


def scaled_down(power: Tensor, statistics: Statistics | Division) -> Tensor:
    """Scale down each cluster whose busiest AP is over its limit."""
    return power / (statistics.membership * statistics.ap_load(power).mT).amax(-1, keepdim=True).clamp(min=1)


def _eased(power: Tensor, statistics: Statistics | Division) -> Tensor:
    """Easing each user off in proportion to its use of overloaded APs first leaves several APs near their limit."""
    for _ in range(_EASING_STEPS):
        excess = (statistics.ap_load(power) - 1).clamp(min=0)
        power = power / (1 + statistics.membership @ (statistics.share * excess))
    return scaled_down(power, statistics)
