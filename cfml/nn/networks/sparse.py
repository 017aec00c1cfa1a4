"""The default network. It keeps a state only for each pair of a cluster and a user that it serves.

The rest of the system reaches a pair through interference and prices. In each round the network

1. works out how the present powers fare, and what more of each would gain and cost;
2. updates each pair's state from those numbers;
3. reads from the state a step for the power, how readily the power gives way, and a correction to its user's worth;
4. takes the step, and lets each AP's price of power find the level at which the AP is within its limit.

Stored models depend on every value here, so a change needs a new revision.
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from cfml.config import Config, ConfigSource
from cfml.nn.data.batch import ERROR, Batch, system_entries
from cfml.nn.network import Network
from cfml.nn.networks.error_correction import Beliefs, Doubt
from cfml.nn.networks.features import LOG_SCALE
from cfml.nn.networks.parts import levelling_of, weights
from cfml.nn.physics.direction import MAX_STEP, Outcome, Slopes
from cfml.nn.physics.directions import Direction, Uplink, direction_of
from cfml.nn.physics.downlink import eased_once
from cfml.nn.physics.served import TINY, Served, summed
from cfml.nn.torch_support import full_precision

_NUMBERS = 10
"""What a pair sees in a round. Each gives two features: its logarithm, and that squashed."""
_WIDEST = 5e8
"""A number counts as at most this, and at least its inverse."""
_LEAST_SINR, _LEAST_SPENT = 1e-16, 1e-26
"""Below these, the gradient of a quotient would be past single precision."""
_LONGEST_OWN_STEP, _WIDEST_YIELD, _WIDEST_TILT = 3.0, 2.0, 5.0
"""Limits on logarithms: of benefit over price as a step, of a power's yield, and of the factor on a user's worth."""
_BIDS = 2
"""How often the APs' prices move in a round."""
_FELT_PRICE = 0.6
"""What an AP's users pay anyway is their harm, and this part of the APs' prices."""
_DEEPEST_FALL = 1e-4
"""The least part of a power that one round leaves. No factor could bring it back from 0."""
_DEEPEST_CUT = 0.1
"""The least part of an AP's price that one move leaves."""


class _Advice(NamedTuple):
    """What a round reads from each pair's state."""

    step: Tensor
    """In the logarithm of its power."""
    yields: Tensor
    """Its power goes with price^−yields."""
    tilt: Tensor
    """In the logarithm of its user's worth. So the network finds the dual variables of the cap and of `max-min`."""


class Sparse(Network):
    """Corrects the powers in rounds, from what more of each would gain and cost. Its time and memory grow with the
    links that are served. It takes any number of APs and users, in any order. Under `max-min` on the downlink it ends
    with `level_sinr`.

    Args:
        config: The system.
        width: Features of a pair of a cluster and a user.
        depth: Rounds.
        cautious: Whether it has the layers that allow for error in the gains. By default, if `config` has any.

    Examples:
        >>> nn.Sparse(width=8, depth=1)(nn.RandomDrops().batch(range(8))).shape
        torch.Size([8, 10, 15])
    """

    def __init__(
        self, config: ConfigSource = None, width: int = 32, depth: int = 3, *, cautious: bool | None = None
    ) -> None:
        super().__init__(config)
        self.rounds = nn.ModuleList(_Round(width, is_first=number == 0) for number in range(depth))
        self.cautious = self.config.reports.spread_db > 0 if cautious is None else cautious
        self.doubts = nn.ModuleList(Doubt(width, is_first=number == 0) for number in range(depth * self.cautious))

    def forward(self, drops: Batch) -> Tensor:
        direction = direction_of(self._served(drops))
        # Drops that know their system state their error. For any others, it is the network's own.
        error_db = drops.get(ERROR, 0.0 if system_entries(drops) else self.config.reports.spread_db)
        return direction.to_mw(self._power(direction, self.config, error_db))

    @full_precision
    def _power(self, direction: Direction, config: Config, error_db: Tensor | float) -> Tensor:
        levelling = levelling_of(config.criterion, direction)
        limits = _UserLimits(direction, config) if isinstance(direction, Uplink) else _ApPrices(direction.served)
        power, state, tilt = limits.start(), None, torch.zeros_like(direction.is_served)
        beliefs = Beliefs(direction.served, error_db) if self.cautious else None
        layers: Any
        for number, layers in enumerate(self.rounds):
            direction = direction if beliefs is None else self.doubts[number](beliefs, direction, power, state)
            outcome = direction.outcome(direction.levelled(power, 1) if levelling.in_a_round else power)
            worth, slopes = _margins(direction, outcome, tilt, config)
            price = limits.price(outcome, slopes)
            state, advice = layers(state, _logs(direction, outcome, worth, slopes, price, config))
            power = limits.stepped(outcome, slopes.harm, price, advice, layers.bids)
            tilt = tilt + direction.served.by_user(outcome.part * advice.tilt)
        steps = levelling.in_training if self.training else levelling.in_use
        return direction.levelled(limits.kept(power), steps)


class _Round(nn.Module):
    """Two layers, the same for every pair. The pairs lie along the last axis, so a layer is weights @ values."""

    def __init__(self, width: int, is_first: bool) -> None:
        super().__init__()
        self.see, self.see_bias = weights(width, 2 * _NUMBERS, gain=1), weights(width, 1)
        self.recall = None if is_first else weights(width, width, gain=0.7)
        self.mix, self.mix_bias = weights(width, width, gain=1), weights(width, 1)
        self.head, self.head_bias = weights(len(_Advice._fields), width), weights(len(_Advice._fields), 1)
        self.bids = nn.Parameter(torch.full((_BIDS,), -0.3))
        """For each move of the APs' prices, the logarithm of the exponent on their loads."""

    def forward(self, state: Tensor | None, logs: Tensor) -> tuple[Tensor, _Advice]:
        """The state is features × all the drops' pairs. Untrained, the step is the logarithm of benefit over price."""
        seen = torch.addmm(self.see_bias, self.see, torch.cat([LOG_SCALE * logs, logs.tanh()]).flatten(1))
        if self.recall is not None and state is not None:
            seen = seen.addmm_(self.recall, state)
        state = torch.addmm(self.mix_bias, self.mix, seen.relu_()).relu_()
        step, log_yield, tilt = torch.addmm(self.head_bias, self.head, state).unflatten(1, logs.shape[1:]).unbind()
        return state, _Advice(
            step=(step + logs[0].clamp(-_LONGEST_OWN_STEP, _LONGEST_OWN_STEP)).clamp(-MAX_STEP, MAX_STEP),
            yields=log_yield.clamp(-_WIDEST_YIELD, _WIDEST_YIELD).exp(),
            tilt=tilt.clamp(-_WIDEST_TILT, _WIDEST_TILT),
        )


def _margins(direction: Direction, outcome: Outcome, tilt: Tensor, config: Config) -> tuple[Tensor, Slopes]:
    """What each user's rate is worth to the objective, and the slopes that follow. The worth fades above the cap, and
    grows below a floor."""
    served, objective, sinr = direction.served, config.criterion, outcome.sinr.clamp_min(_LEAST_SINR)
    rates = torch.log1p(sinr)
    over_cap = (sinr / direction.cap).clamp_min(1)
    worth = objective.worth(rates, direction.is_served, served.weights) * tilt.exp() / over_cap.square()
    if objective.levels:  # only the ratios of its dual variables matter
        mean = (worth * sinr / (1 + sinr)).sum(1, keepdim=True) / direction.is_served.sum(1, keepdim=True).clamp(min=1)
        worth = worth / (mean + TINY)
    if config.highest_floor:
        worth = worth * (1 + (served.floor / sinr.maximum(served.floor / 1.5)) ** 6)
    if not objective.prices_energy:
        return worth, direction.slopes(outcome, worth)
    # The prices of Dinkelbach's method.
    nats, watts = rates.minimum(torch.log1p(direction.cap)), served.power_model
    efficiency = nats.sum(1, keepdim=True) / (served.drawn_w(outcome.load, nats) + TINY)
    worth = worth * (1 - efficiency * watts.traffic * summed(served.serves, served.link_user, worth)).clamp(min=0.01)
    slopes = direction.slopes(outcome, worth)
    return worth, slopes._replace(harm=slopes.harm + efficiency * watts.amplifier)


def _logs(
    direction: Direction, outcome: Outcome, worth: Tensor, slopes: Slopes, price: Tensor, config: Config
) -> Tensor:
    """The logarithms of what each pair sees, numbers × drops × pairs. The first is of benefit over price."""
    served, power = direction.served, direction.by_pair(outcome.power)
    ratio = slopes.earned / (power * price).maximum((slopes.earned / _WIDEST).clamp_min(_LEAST_SPENT))
    of_pair = [ratio, power, outcome.part, slopes.harm / price, slopes.scattered_harm / price]
    over_target = (
        direction.over_typical(outcome.sinr).exp() if config.criterion.levels else outcome.sinr / direction.cap
    )
    of_user = [served.by_user(outcome.part * ratio), over_target, outcome.sinr, outcome.disturbance, worth]
    at_pairs = torch.stack(of_user).gather(2, served.pair_user.expand(len(of_user), -1, -1))
    return torch.cat([torch.stack(of_pair), at_pairs]).clamp(1 / _WIDEST, _WIDEST).log()


class _ApPrices:
    """The downlink's power limits, kept by a price on each AP's load: the limit's dual variable."""

    def __init__(self, served: Served) -> None:
        self.served = served
        self.by_ap: Tensor | None = None
        self.by_pair = served.members

    def start(self) -> Tensor:
        """About an even split."""
        served = self.served
        return served.members / served.over_aps(served.ap_load(served.members)).clamp_min(TINY)

    def price(self, outcome: Outcome, slopes: Slopes) -> Tensor:
        """Of a unit of each pair's power. At first an AP asks what its users gain beyond their harm."""
        if self.by_ap is None:
            self._ask(self.served.ap_load(slopes.earned - outcome.power * slopes.harm).relu())
        return (slopes.harm + self.by_pair).clamp_min(TINY)

    def stepped(self, outcome: Outcome, harm: Tensor, price: Tensor, advice: _Advice, bids: Tensor) -> Tensor:
        """An AP's price moves with a power of its load, and its users give way. The move is in proportion to the price
        plus what those users pay anyway, so that a price of 0 can rise."""
        assert self.by_ap is not None
        served, harm = self.served, harm.clamp_min(TINY)
        power = wanted = outcome.power * advice.step.exp()
        paid = served.ap_load(outcome.power * harm.lerp(price, _FELT_PRICE)) / outcome.load.clamp_min(1 / _WIDEST)
        for exponent in bids.exp().unbind():
            rise = served.ap_load(power).clamp(1 / _WIDEST, _WIDEST).pow(exponent)
            self._ask(((self.by_ap + paid) * rise - paid).maximum(_DEEPEST_CUT * self.by_ap))
            power = wanted * (price / (harm + self.by_pair)).pow(advice.yields)
        return power.maximum(_DEEPEST_FALL * outcome.power)

    def kept(self, power: Tensor) -> Tensor:
        """What the prices leave over a limit is eased off; then each pair is scaled to the busiest of its APs."""
        served = self.served
        power = eased_once(power, served)
        load = served.ap_load(power).gather(1, served.link_ap) * served.share.sign()
        return power / torch.zeros_like(power).scatter_reduce(1, served.link_pair, load, "amax").clamp_min(1)

    def _ask(self, by_ap: Tensor) -> None:
        self.by_ap, self.by_pair = by_ap, self.served.over_aps(by_ap)


class _UserLimits:
    """The uplink's power limits, which each user keeps alone."""

    def __init__(self, direction: Uplink, config: Config) -> None:
        self.direction, self.fill = direction, config.criterion.levels

    def start(self) -> Tensor:
        return self.direction.start()

    def price(self, outcome: Outcome, slopes: Slopes) -> Tensor:
        return slopes.harm.clamp_min(TINY)

    def stepped(self, outcome: Outcome, harm: Tensor, price: Tensor, advice: _Advice, bids: Tensor) -> Tensor:
        return self.direction.moved(outcome.power, self.direction.served.by_user(outcome.part * advice.step), self.fill)

    def kept(self, power: Tensor) -> Tensor:
        return power
