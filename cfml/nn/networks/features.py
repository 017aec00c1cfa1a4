"""Features of each link, drops × APs × users × features. None depends on the order or the number of APs or users.

Stored models depend on every value here, so a change needs a new `REVISION`.
"""

import math

import torch
from torch import Tensor

from cfml.nn import uplink
from cfml.nn.layers import even_power
from cfml.nn.statistics import TINY, Statistics

REVISION = 2
"""Of the graph network. From 2, it counts shared pilots and the weakest users, and levels the SINRs for max-min."""
LOG_SCALE = 0.25
"""Features are natural logarithms times this. Every model file records it."""
_LARGEST = math.exp(20)

GAIN_FEATURES = 9
ASSOCIATION_FEATURES = 21
POWER_FEATURES = 18
FEEDBACK_FEATURES = 11
LINK_FEATURES = POWER_FEATURES + FEEDBACK_FEATURES


def gain_features(statistics: Statistics) -> Tensor:
    """From the gains, the clusters, the links and the users' weights alone."""
    gains, serves = statistics.gains, statistics.share.sign()
    pooled = statistics.at_aps(statistics.membership @ (gains * serves))
    logs = [*_gain_ratios(gains), pooled, pooled / (gains.sum(1, keepdim=True) + TINY), statistics.weights[:, None]]
    return stacked(logs, [serves, *_gain_shares(gains)], gains)


def association_features(gains: Tensor, membership: Tensor, system: Tensor, rank: Tensor) -> Tensor:
    ap_antennas, user_antennas, _, most = system[:, :4, None, None].unbind(1)
    pooled = membership.mT @ (membership @ gains) + TINY
    first = (most - rank).clamp(min=0).sign()
    candidates = membership.mT @ (membership @ first).clamp(max=1).sum(-1, keepdim=True)
    crowding = user_antennas * candidates / (ap_antennas * _cluster_size(membership))
    logs = [*_gain_ratios(gains), rank + 1, (rank + 1) / most, pooled, pooled / (gains.sum(1, keepdim=True) + TINY)]
    plain = [first, gains / pooled, *_gain_shares(gains), crowding]
    return stacked([*logs, *_context(gains, membership, system), crowding], plain, gains)


def power_features(statistics: Statistics) -> Tensor:
    gains, share = statistics.gains, statistics.share
    logs = [*_gain_ratios(gains), statistics.at_aps(statistics.amplitude.square()), statistics.weights[:, None]]
    plain = [share, share.sign(), *_gain_shares(gains), 1 / (1 + gains)]
    return stacked([*logs, *_context(gains, statistics.membership, statistics.system)], plain, gains)


def feedback_features(
    statistics: Statistics, power: Tensor, objective: str, revision: int = 1, floors: bool = False
) -> Tensor:
    """How these powers fare: SINRs, loads, and what more of each power would gain and cost."""
    cap, radiated = statistics.system[:, 4, None, None], statistics.radiated(power)
    signal, disturbance = statistics.signal(power), statistics.disturbance(power)
    served, sinr, load = statistics.served, signal / disturbance + TINY, radiated.sum(-1, keepdim=True)
    if objective == "max-min" and revision > 1:
        worth = _balanced_prices(statistics, power, served, disturbance) / sinr
    else:
        worth = _worth(statistics, sinr, objective, floors, 1e-9 * (revision == 1)) / (disturbance + signal)
    if objective == "energy":  # the prices of Dinkelbach's method
        nats, links = torch.log1p(sinr.minimum(cap)), statistics.share.sign()
        prices = (
            statistics.watts[..., None] * nats.sum(-1, keepdim=True) / (statistics.drawn_w(load, nats, links) + TINY)
        )
        worth = worth * (1 - prices[:, 3:] * links.sum(1, keepdim=True)).clamp(min=0.01)
    benefit = worth * (signal + TINY).sqrt() * (statistics.amplitude / (power + TINY).sqrt())
    harm = _harm(statistics, worth * sinr, power) if revision > 1 else statistics.harm(worth * sinr)
    harm = harm + prices[:, 2:3] if objective == "energy" else harm
    surplus = (radiated * statistics.at_aps(benefit - harm)).sum(-1, keepdim=True).clamp(min=0)
    price = harm + statistics.membership @ (statistics.share * surplus) + TINY
    ratio, spare = statistics.at_aps(benefit / price), statistics.at_aps(harm / price)
    logs = [*_sinr_ratios(statistics, sinr), disturbance, statistics.at_aps(power), ratio]
    return stacked(logs, [2 * load - 2, radiated, spare, 2 * (ratio.clamp(max=2) - 1), surplus.clamp(max=3)], radiated)


def uplink_feedback(statistics: Statistics, shares: Tensor, objective: str, floors: bool = False) -> Tensor:
    """The same for the uplink, where it is each user's."""
    signal, heard = uplink.decoded(shares, statistics)
    disturbance, sinr = 1 + shares @ heard.mT, uplink.sinr_of(shares, signal, heard) + TINY
    gain = _worth(statistics, sinr, objective, floors) * sinr / (1 + sinr)
    ratio = gain / (shares * ((gain / disturbance) @ heard) + TINY)
    own = shares * heard.diagonal(dim1=1, dim2=2)[:, None] / disturbance
    plain = [2 * shares - 1, own, 1 / disturbance, 2 * (ratio.clamp(max=2) - 1), statistics.share]
    return stacked([*_sinr_ratios(statistics, sinr), disturbance, shares, ratio], plain, statistics.share)


def link_features(statistics: Statistics, objective: str) -> Tensor:
    """The power features, and the feedback on an even split."""
    feedback = (
        uplink_feedback(statistics, statistics.served / 2, objective)
        if statistics.is_uplink
        else feedback_features(statistics, even_power(statistics), objective)
    )
    return torch.cat([power_features(statistics), feedback], -1)


def _worth(statistics: Statistics, sinr: Tensor, objective: str, floors: bool, least: float = 0.0) -> Tensor:
    """Of a user's rate to the objective. It fades above the cap, and grows below a floor."""
    cap, fair = statistics.system[:, 4, None, None], objective in ("fair", "max-min")
    worth = statistics.served / torch.log1p(sinr + least) if fair else statistics.weights[:, None]
    worth = worth * (cap / sinr.maximum(cap)).square().square()
    floor = statistics.floor[:, None]
    return worth * (1 + (floor / sinr.maximum(floor / 1.5)) ** 6) if floors else worth


def _sinr_ratios(statistics: Statistics, sinr: Tensor) -> list[Tensor]:
    served, cap = statistics.served, statistics.system[:, 4, None, None]
    typical = ((served * sinr.log()).sum(-1, keepdim=True) / served.sum(-1, keepdim=True).clamp(min=1)).exp()
    return [sinr, sinr / typical, (sinr / cap).clamp(min=0.1).square()]


def _harm(statistics: Statistics, prices: Tensor, power: Tensor) -> Tensor:
    harm = statistics.harm(prices)
    return harm + statistics.coherent_harm(prices, power).maximum(-0.9 * harm) if statistics.rival.shape[1] else harm


def _balanced_prices(statistics: Statistics, power: Tensor, served: Tensor, disturbance: Tensor) -> Tensor:
    """A guess at max-min's λ: each user pays for what its power costs, with the busiest APs' power the dearest."""
    load = statistics.ap_load(power)
    scarcity = statistics.membership @ (statistics.share * (12 * load).softmax(1))
    prices, count = served / disturbance, served.sum(-1, keepdim=True)
    for _ in range(3):
        spent = (power * (_harm(statistics, prices, power) + scarcity * prices.sum(-1, keepdim=True))).sum(1, True)
        prices = count * spent / (spent.sum(-1, keepdim=True) + TINY) / disturbance
    return prices


def _gain_ratios(gains: Tensor) -> list[Tensor]:
    return [gains, gains / (gains.amax(2, keepdim=True) + TINY), gains / (gains.amax(1, keepdim=True) + TINY)]


def _gain_shares(gains: Tensor) -> list[Tensor]:
    return [gains / (gains.sum(2, keepdim=True) + TINY), gains / (gains.sum(1, keepdim=True) + TINY)]


def _cluster_size(membership: Tensor) -> Tensor:
    return membership.mT @ membership.sum(-1, keepdim=True)


def _context(gains: Tensor, membership: Tensor, system: Tensor) -> list[Tensor]:
    """The system, the cluster's size and how much each user hears in all, each near 1 on the paper's system."""
    *sizes, cap, energy = (system / system.new_tensor([22, 2, 1, 9, 500, 30]))[..., None, None].unbind(1)
    return [
        *(size.square() for size in sizes),
        cap,
        energy,
        _cluster_size(membership).square(),
        gains.sum(1, keepdim=True),
    ]


def stacked(logs: list[Tensor], plain: list[Tensor], like: Tensor) -> Tensor:
    """The scaled logarithms of some values and the others as they are, each spread to the shape of `like`."""
    shape = like.shape
    scaled = LOG_SCALE * torch.stack([value.expand(shape) for value in logs]).clamp(1 / _LARGEST, _LARGEST).log()
    return torch.cat([scaled, torch.stack([value.expand(shape) for value in plain])]).permute(1, 2, 3, 0)
