"""`priced` pilots: a few cuts of the pairs' costs, of which optimal power picks the best.

The first cut rests on a guess at the dual variables, and needs no solve. Each solve then adds the costs at its own dual
variables. The sum keeps the cuts from swinging between two assignments, each of which mends the other's worst pair.
"""

from typing import NamedTuple

import numpy as np

from cfml.association.rating import WORST
from cfml.config import Config
from cfml.pilots.max_k_cut import best_cut, check_pairs
from cfml.pilots.prices import Market, nulled, sharing_costs
from cfml.pilots.rating import Found, PilotRater, division
from cfml.pilots.rules import Associate
from cfml.power.solvers import Duals
from cfml.support.arrays import NEAR_ZERO, Bools, Floats, Ints
from cfml.system.radio_network import RadioNetwork

CUTS = 3
"""So many take about as long as the shipped network on `pilots-v1`."""
_STARTS = 4
"""Of each cut."""


class Pricing(NamedTuple):
    """`eval/tools/rivals.py` tunes these."""

    exponent: float
    """For `sharing_costs`."""
    worth_floor: float
    """This part of the mean is added to each user's worth, since other pilots would make other users matter."""
    power_floor: float
    """The same for each AP's μ."""
    weakness_exponent: float
    """The guess at a user's λ falls with this power of the estimates on its links."""


PRICINGS = {"sums": Pricing(0.3, 0.08, 0.2, -0.15), "levels": Pricing(1.5, 0.12, 0.14, 1.0)}
"""For `max-min` and for floors that are missed, the users are levelled."""


def priced_pilots(network: RadioNetwork, config: Config, associate: Associate) -> Ints:
    check_pairs(config.system.users)
    rater = PilotRater(network, config, associate)
    market = _guessed_market(network, rater.serves, config.criterion.levels)
    costs = np.zeros((config.system.users,) * 2)
    tried: dict[bytes, Found] = {}
    for _ in range(CUTS):
        costs += _costs(market)
        pilot = best_cut(costs, config.system.pilot_count, _STARTS)
        if (key := division(pilot)) not in tried:
            tried[key] = rater.rate(pilot, to_beat=_best(tried).rated.score if tried else WORST)
        market = rater.market(tried[key])
    return _best(tried).pilot


def _best(tried: dict[bytes, Found]) -> Found:
    return max(tried.values(), key=lambda found: found.rated.score)


def _pricing(levels: bool) -> Pricing:
    return PRICINGS["levels" if levels else "sums"]


def _costs(market: Market) -> Floats:
    """For worths that average 1, so that every market has the same say."""
    pricing, (of_interference, of_power, worth) = _pricing(market.levels), market.duals
    duals = Duals(
        of_interference,
        of_power + pricing.power_floor * of_power.mean(),
        worth / (worth.mean() + NEAR_ZERO) + pricing.worth_floor,
    )
    return sharing_costs(market._replace(duals=duals), pricing.exponent, is_signed=True)


def _guessed_market(network: RadioNetwork, serves: Bools, levels: bool) -> Market:
    """From the gains alone. On the downlink Σμ = Σλ, as at any optimum, and an AP's μ follows its users' λ. On the
    uplink λ is a user's power, of which the highest is at its limit, and μ is the noise."""
    system, gains = network.system, network.gains
    known = serves * gains * system.pilot_energy * gains / (system.pilot_energy * gains + 1)
    strength = known.sum(axis=0)
    of_interference = np.power(
        strength, -_pricing(levels).weakness_exponent, out=np.zeros_like(strength), where=strength > 0
    )
    of_interference /= of_interference.max() + NEAR_ZERO
    if system.is_uplink:
        of_power = np.full(system.aps, system.ap_power_mw / system.user_power_mw)
    else:
        of_power = np.sqrt(known / (strength + NEAR_ZERO) @ of_interference)
        of_power *= of_interference.sum() / (of_power.sum() + NEAR_ZERO)
    unknown = np.where(nulled(network, serves), network.variances()[1], gains)
    worth = of_interference * (1 + unknown.sum(axis=0))
    return Market(network, serves, unknown, Duals(of_interference, of_power, worth), levels)
