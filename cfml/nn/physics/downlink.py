"""The downlink. Its `power` is each pair's: what a cluster radiates for a user."""

import torch
from torch import Tensor

from cfml.nn.physics.direction import MAX_STEP, Direction, Outcome, Sent, Slopes, heard_from, turned_down
from cfml.nn.physics.served import TINY, Layout, summed
from cfml.nn.torch_support import full_precision

_EASING_STEPS = 3
_CAP_STEPS = 4
_LEAST_HARM = 0.1
"""Of the harm without pilot contamination. More power can cancel some of that at a rival, but a price is positive."""


class Downlink(Direction):
    name, learns_after_levelling = "downlink", True

    @property
    def members(self) -> Tensor:
        return self.served.members

    def by_pair(self, power: Tensor) -> Tensor:
        return power

    def user_totals(self, power: Tensor) -> Tensor:
        return self.served.at_pairs(self.served.by_user(power))

    def start(self) -> Tensor:
        return even_power(self.served)

    def stepped(self, power: Tensor, steps: Tensor, fill: bool = False) -> Tensor:
        return adjusted(power, steps, self.served)

    @full_precision
    def levelled(self, power: Tensor, steps: int) -> Tensor:
        served = self.served
        for _ in range(steps):
            sinr = served.signal(power) / served.disturbance(power, served.ap_load(power))
            power = power * served.at_pairs(self.evening(sinr))
            power = power / (served.ap_load(power).amax(1, keepdim=True) + TINY)
        return power

    def from_mw(self, power_mw: Tensor) -> Tensor:
        served = self.served
        sent = torch.where(served.share > 0, served.on_links(power_mw), 0.0)
        return summed(sent, served.link_pair, served.members) / served.ap_power_mw[:, 0]

    def to_mw(self, power: Tensor) -> Tensor:
        served = self.served
        return served.as_matrix(served.radiated(power) * served.ap_power_mw[:, 0], served.gains)

    def outcome(self, power: Tensor) -> Outcome:
        served = self.served
        amplitude, load = served.amplitude * (power + TINY).sqrt(), served.ap_load(power)
        gain, disturbance = served.by_user(amplitude), served.disturbance(power, load)
        signal, part = gain * gain, amplitude / served.at_pairs(gain).clamp_min(TINY)
        return Outcome(power, load, signal, disturbance, signal / disturbance, part)

    def slopes(self, outcome: Outcome, worth: Tensor) -> Slopes:
        served, worth_of_signal = self.served, worth / (outcome.disturbance + outcome.signal)
        earned, prices = served.at_pairs(worth_of_signal * outcome.signal), worth_of_signal * outcome.sinr
        harm = scattered = served.harm(prices)
        if served.shares_pilots:
            harm = (scattered + served.coherent_harm(prices, outcome.power)).maximum(_LEAST_HARM * scattered)
        return Slopes(earned * outcome.part, harm, scattered)

    def send(self, power_mw: Tensor, turn_down: bool) -> Sent:
        served, wanted = self.served, self.from_mw(power_mw)
        power = scaled_down(wanted, served)
        if turn_down:
            scale, sinr = turned_down(served.signal(power), served.interference(power), self.cap)
            power = served.at_pairs(scale) * power
        else:
            sinr = self.outcome(power).sinr.minimum(self.cap)
        load = served.ap_load(power)
        return Sent(sinr, self.to_mw(power), load, served.ap_load(wanted), served.drawn_w(load, torch.log1p(sinr)))

    def capped_mw(self, power_mw: Tensor) -> Tensor:
        served, power = self.served, self.from_mw(power_mw)
        # A user is at the cap when its noise and interference are `bearable`. A signal may be 0, so it is no divisor.
        bearable, heard = served.signal(power) / self.cap, served.interference(power)
        scale = torch.ones_like(bearable)
        # Steps from above come close but stay over, so one common factor then makes all feasible. Steps from below keep
        # that, and give back what the factor took.
        for step in range(2 * _CAP_STEPS):
            if step == _CAP_STEPS:
                scale = scale / (scale * bearable - heard_from(heard, scale)).amax(-1, keepdim=True).clamp(min=1)
            disturbance = 1 + heard_from(heard, scale)
            scale = disturbance / disturbance.maximum(bearable)
        return self.to_mw(served.at_pairs(scale) * power)


def even_power(layout: Layout) -> Tensor:
    """Each cluster's power split evenly among its users, within the APs' limits."""
    users = summed(layout.members, layout.pair_cluster, layout.cluster_size)
    return _eased(layout.members * (layout.cluster_size / users.clamp(min=1)).gather(1, layout.pair_cluster), layout)


@full_precision
def adjusted(power: Tensor, steps: Tensor, layout: Layout) -> Tensor:
    """Multiply each power by the exponential of its links' steps, within the APs' limits."""
    return _eased(power * layout.over_links(steps).clamp(-MAX_STEP, MAX_STEP).exp(), layout)


def scaled_down(power: Tensor, layout: Layout) -> Tensor:
    """Scale down each cluster whose busiest AP is over its limit."""
    return power / layout.busiest(layout.ap_load(power)).clamp(min=1)


def eased_once(power: Tensor, layout: Layout) -> Tensor:
    """Each power divided by the mean overload of its APs. Unlike scaling, this leaves several APs near their limit."""
    return power / (1 + layout.over_aps((layout.ap_load(power) - 1).clamp(min=0)))


def _eased(power: Tensor, layout: Layout) -> Tensor:
    for _ in range(_EASING_STEPS):
        power = eased_once(power, layout)
    return scaled_down(power, layout)
