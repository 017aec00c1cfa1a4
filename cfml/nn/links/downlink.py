"""The downlink. Its `power` is each cluster's total for each user, drops × clusters × users."""

from typing import NamedTuple

import torch
from torch import Tensor

from cfml.nn.links.link import MAX_STEP, Link, Sent, turned_down
from cfml.nn.modes import full_precision
from cfml.nn.statistics import TINY, Statistics

_EASING_STEPS = 3
_CAP_STEPS = 4


class Downlink(Link):
    name, learns_after_levelling = "downlink", True

    @property
    def members(self) -> Tensor:
        return self.statistics.amplitude.sign()

    def start(self) -> Tensor:
        return even_power(self.statistics)

    def stepped(self, power: Tensor, steps: Tensor, fill: bool = False) -> Tensor:
        return adjusted(power, steps, self.statistics)

    def levelled(self, power: Tensor, steps: int) -> Tensor:
        for _ in range(steps):
            power = self.evened(power, self.sinr(power))
            power = power / (self.statistics.ap_load(power).amax(1, keepdim=True) + TINY)
        return power

    def from_mw(self, power_mw: Tensor) -> Tensor:
        return self.statistics.cluster_power(power_mw)

    def to_mw(self, power: Tensor) -> Tensor:
        return self.statistics.radiated(power) * self.statistics.ap_power_mw

    def sinr(self, power: Tensor) -> Tensor:
        return self.statistics.signal(power) / self.statistics.disturbance(power)

    def send(self, power_mw: Tensor, links: Tensor, turn_down: bool) -> Sent:
        statistics, wanted = self.statistics, self.from_mw(power_mw * links)
        power = _scaled_down(wanted, statistics)
        if turn_down:
            scale, sinr = turned_down(statistics.signal(power), statistics.interference(power), statistics.sinr_cap)
            power = scale * power
        else:
            sinr = self.sinr(power).minimum(statistics.sinr_cap)
        load = statistics.ap_load(power)
        drawn_w = statistics.drawn_w(load, torch.log1p(sinr), links)
        return Sent(sinr, self.to_mw(power), load, statistics.ap_load(wanted), drawn_w)

    def capped_mw(self, power_mw: Tensor) -> Tensor:
        statistics, power = self.statistics, self.from_mw(power_mw)
        # A user is at the cap when its noise and interference are `bearable`. A signal may be 0, so it is no divisor.
        bearable, heard = statistics.signal(power) / statistics.sinr_cap, statistics.interference(power).mT
        scale = torch.ones_like(bearable)
        # Steps from above come close but stay over, so one common factor then makes all feasible. Steps from below keep
        # that, and give back what the factor took.
        for step in range(2 * _CAP_STEPS):
            if step == _CAP_STEPS:
                scale = scale / (scale * bearable - scale @ heard).amax(-1, keepdim=True).clamp(min=1)
            disturbance = 1 + scale @ heard
            scale = disturbance / disturbance.maximum(bearable)
        return self.to_mw(scale * power)


class Division(NamedTuple):
    """A guess at how clusters divide their power among their APs: all that the power limits need of `Statistics`."""

    membership: Tensor
    share: Tensor
    amplitude: Tensor
    """Above 0 where the cluster serves the user."""

    @full_precision
    def radiated(self, power: Tensor) -> Tensor:
        return self.share * (self.membership.mT @ power)

    def ap_load(self, power: Tensor) -> Tensor:
        return self.radiated(power).sum(-1, keepdim=True)


@full_precision
def even_power(statistics: Statistics | Division) -> Tensor:
    """Each cluster's power split evenly among its users, within the APs' limits."""
    members = statistics.amplitude.sign()
    even = members * statistics.membership.sum(-1, keepdim=True) / members.sum(-1, keepdim=True).clamp(min=1)
    return _eased(even, statistics)


@full_precision
def adjusted(power: Tensor, steps: Tensor, statistics: Statistics | Division) -> Tensor:
    """Multiply each power by the exponential of its links' steps, within the APs' limits."""
    step = (statistics.membership @ (statistics.share * steps)).clamp(-MAX_STEP, MAX_STEP)
    return _eased(power * step.exp(), statistics)


def _scaled_down(power: Tensor, statistics: Statistics | Division) -> Tensor:
    """Scale down each cluster whose busiest AP is over its limit."""
    return power / (statistics.membership * statistics.ap_load(power).mT).amax(-1, keepdim=True).clamp(min=1)


def _eased(power: Tensor, statistics: Statistics | Division) -> Tensor:
    """Easing each user off in proportion to its use of overloaded APs first leaves several APs near their limit."""
    for _ in range(_EASING_STEPS):
        excess = (statistics.ap_load(power) - 1).clamp(min=0)
        power = power / (1 + statistics.membership @ (statistics.share * excess))
    return _scaled_down(power, statistics)
