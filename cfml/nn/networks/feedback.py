"""Features of how some powers fare: SINRs, loads, and what more of each power would gain and cost.

Stored models depend on every value here, so a change needs a new revision.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from cfml.catalogue.objectives import Objective
from cfml.config import Config
from cfml.nn.model.revisions import FIRST, REVISIONS, Revision
from cfml.nn.networks.features import POWER_FEATURES, power_features, stacked
from cfml.nn.physics.direction import Direction
from cfml.nn.physics.directions import direction_of
from cfml.nn.physics.served import TINY
from cfml.nn.physics.statistics import Statistics, as_lists
from cfml.nn.physics.uplink import Uplink
from cfml.nn.torch_support import full_precision

FEEDBACK_FEATURES = 11
LINK_FEATURES = POWER_FEATURES + FEEDBACK_FEATURES


class Aim(NamedTuple):
    objective: Objective
    has_floors: bool
    revision: Revision


class Feedback(NamedTuple):
    features: Tensor
    """Drops × APs × users × features."""
    attention: Tensor
    """How much each AP's averages should weigh its users."""


@full_precision
def feedback(direction: Direction, statistics: Statistics, power: Tensor, aim: Aim) -> Feedback:
    return _BY_DIRECTION[direction.name](direction, statistics, power, aim)


def link_features(statistics: Statistics, config: Config) -> Tensor:
    """The power features, and the first revision's feedback on the link's start."""
    direction, aim = direction_of(as_lists(statistics)), Aim(config.criterion, False, REVISIONS[FIRST])
    return torch.cat([power_features(statistics), feedback(direction, statistics, direction.start(), aim).features], -1)


def even_attention(statistics: Statistics) -> Tensor:
    served = statistics.share.sign()
    return served / served.sum(-1, keepdim=True).clamp(min=1)


def _downlink(direction: Direction, statistics: Statistics, by_pair: Tensor, aim: Aim) -> Feedback:
    power = direction.served.pair_matrix(by_pair)
    signal, disturbance, radiated = statistics.signal(power), statistics.disturbance(power), statistics.radiated(power)
    sinr, load = signal / disturbance + TINY, radiated.sum(-1, keepdim=True)
    if aim.objective.levels and aim.revision.levels:
        worth = _balanced_prices(statistics, power, disturbance, aim) / sinr
    else:
        worth = _worth(statistics, sinr, aim, aim.revision.least_sinr) / (disturbance + signal)
    energy_price: Tensor | float = 0.0
    if aim.objective.prices_energy:  # the prices of Dinkelbach's method
        nats, links, watts = (
            torch.log1p(sinr.minimum(statistics.sinr_cap)),
            statistics.share.sign(),
            statistics.power_model,
        )
        efficiency = nats.sum(-1, keepdim=True) / (statistics.drawn_w(load, nats, links) + TINY)
        worth = worth * (1 - efficiency * watts.traffic * links.sum(1, keepdim=True)).clamp(min=0.01)
        energy_price = efficiency * watts.amplifier
    benefit = worth * (signal + TINY).sqrt() * (statistics.amplitude / (power + TINY).sqrt())
    harm = _harm(statistics, worth * sinr, power, aim) + energy_price
    surplus = (radiated * statistics.at_aps(benefit - harm)).sum(-1, keepdim=True).clamp(min=0)
    price = harm + statistics.membership @ (statistics.share * surplus) + TINY
    ratio, spare = statistics.at_aps(benefit / price), statistics.at_aps(harm / price)
    logs = [*_sinr_ratios(statistics, sinr), disturbance, statistics.at_aps(power), ratio]
    plain = [2 * load - 2, radiated, spare, 2 * (ratio.clamp(max=2) - 1), surplus.clamp(max=3)]
    return Feedback(stacked(logs, plain, radiated), (even_attention(statistics) + radiated) / 2)


def _uplink(direction: Uplink, statistics: Statistics, by_user: Tensor, aim: Aim) -> Feedback:
    shares, (signal, heard) = by_user[:, None], direction.decoded(by_user)
    disturbance = 1 + shares @ heard.mT
    sinr = signal[:, None] * shares / disturbance + TINY
    gain = _worth(statistics, sinr, aim) * sinr / (1 + sinr)
    ratio = gain / (shares * ((gain / disturbance) @ heard) + TINY)
    own = shares * heard.diagonal(dim1=1, dim2=2)[:, None] / disturbance
    logs = [*_sinr_ratios(statistics, sinr), disturbance, shares, ratio]
    plain = [2 * shares - 1, own, 1 / disturbance, 2 * (ratio.clamp(max=2) - 1), statistics.share]
    return Feedback(stacked(logs, plain, statistics.share), even_attention(statistics))


_BY_DIRECTION: dict[str, Callable[[Any, Statistics, Tensor, Aim], Feedback]] = {
    "downlink": _downlink,
    "uplink": _uplink,
}


def _worth(statistics: Statistics, sinr: Tensor, aim: Aim, least_sinr: float = 0.0) -> Tensor:
    """Of a user's rate to the objective. It fades above the cap, and grows below a floor."""
    cap, floor = statistics.sinr_cap, statistics.floor[:, None]
    worth = aim.objective.worth(torch.log1p(sinr + least_sinr), statistics.served, statistics.weights[:, None])
    worth = worth * (cap / sinr.maximum(cap)).square().square()
    return worth * (1 + (floor / sinr.maximum(floor / 1.5)) ** 6) if aim.has_floors else worth


def _sinr_ratios(statistics: Statistics, sinr: Tensor) -> list[Tensor]:
    served = statistics.served
    typical = ((served * sinr.log()).sum(-1, keepdim=True) / served.sum(-1, keepdim=True).clamp(min=1)).exp()
    return [sinr, sinr / typical, (sinr / statistics.sinr_cap).clamp(min=0.1).square()]


def _harm(statistics: Statistics, prices: Tensor, power: Tensor, aim: Aim) -> Tensor:
    harm = statistics.harm(prices)
    if aim.revision.counts_shared_pilots and statistics.rival.shape[1]:
        return harm + statistics.coherent_harm(prices, power).maximum(-0.9 * harm)
    return harm


def _balanced_prices(statistics: Statistics, power: Tensor, disturbance: Tensor, aim: Aim) -> Tensor:
    """A guess at max-min's λ: each user pays for what its power costs, with the busiest APs' power the dearest."""
    load, served = statistics.ap_load(power), statistics.served
    scarcity = statistics.membership @ (statistics.share * (12 * load).softmax(1))
    prices, count = served / disturbance, served.sum(-1, keepdim=True)
    for _ in range(3):
        price = _harm(statistics, prices, power, aim) + scarcity * prices.sum(-1, keepdim=True)
        spent = (power * price).sum(1, keepdim=True)
        prices = count * spent / (spent.sum(-1, keepdim=True) + TINY) / disturbance
    return prices
