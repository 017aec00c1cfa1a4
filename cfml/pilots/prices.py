"""What it would cost two users to share a pilot, at a drop's dual variables.

It only proposes what is then judged, so a rough model will do: every AP beams alone, with a fixed array gain g. A user
then buys a unit of signal for 1/(aᵀQ⁻¹a) as in `cfml.power.prices`, with a = √(g·γ) over its links. A rival on its
pilot lowers γ, adds a term of rank one to Q, and leaves more of the user's channel unknown to the APs that null it.
"""

from typing import NamedTuple

import numpy as np

from cfml.power.solvers import Duals
from cfml.support.arrays import NEAR_ZERO, Bools, Floats
from cfml.support.compiling import Plain, compiled, summing
from cfml.system.clusters import membership_of
from cfml.system.radio_network import RadioNetwork

_LEAST_FREE = 0.25
"""The part of an AP's antennas that is taken to be left after nulling, at the least."""
_LEAST_WORTH = 1e-4
"""Of the mean. A user at the cap is worth nothing at the margin, but does not bear any rival."""


class Market(NamedTuple):
    """A drop at some dual variables."""

    network: RadioNetwork
    serves: Bools
    unknown: Floats
    """e, APs × users."""
    duals: Duals
    levels: bool
    """Whether they are those of levelling the users."""


def nulled(network: RadioNetwork, serves: Bools) -> Bools:
    """Whether each AP's cluster nulls each user."""
    cluster = network.drop.cluster
    return (membership_of(cluster) @ serves)[cluster] & network.system.beamformer.inverts


def sharing_costs(market: Market, exponent: float, is_signed: bool) -> Floats:
    """Users × users, and symmetric. A user minds the rise in its cost to the power of `exponent`. With `is_signed`, an
    AP may weight a user negatively to cancel its rival."""
    (network, serves, unknown, duals, _), system = market, market.network.system
    worth = duals.worth + _LEAST_WORTH * duals.worth.mean()
    price = unknown @ duals.of_interference + duals.of_power + NEAR_ZERO
    part = network.known * serves / price[:, None]
    load = (part / (part.sum(axis=0) + NEAR_ZERO)) @ worth / price
    spent = system.beamformer.inverts * system.pilot_count * system.user_antennas * system.cluster_count / system.aps
    gain = max(system.ap_antennas - spent, _LEAST_FREE * system.ap_antennas) / system.streams
    radio = gain, system.pilot_energy, is_signed, exponent
    by_user = network.gains.T.copy(), serves.T.copy(), nulled(network, serves).T.copy()
    costs = _costs(*by_user, (duals.of_interference, price, worth, load), radio)
    return np.nan_to_num(costs + costs.T, posinf=1e100)


@compiled
def _costs(gains: Floats, serves: Bools, nulls: Bools, prices: Plain, radio: Plain) -> Floats:
    """What each user (a row) loses to each rival. The arrays are users × APs."""
    (users, aps), (of_interference, price, worth, load) = gains.shape, prices
    gain, energy, is_signed, exponent = radio
    costs, links = np.zeros((users, users)), np.zeros(aps, np.int64)
    own, crossed, silence = np.zeros(aps), np.zeros(aps), np.zeros(aps)
    for user in range(users):
        count = 0
        for m in range(aps):
            links[count] = m
            count += nulls[user, m] or serves[user, m]
        alone = 1.0
        for rival in range(-1, users if count else -1):  # first with none
            heard, unknown = silence if rival < 0 else gains[rival], 0.0
            for i in range(count):
                m = links[i]
                received = energy * (gains[user, m] + heard[m]) + 1
                scale = np.sqrt(gain * energy / (received * price[m])) * serves[user, m]
                own[i], crossed[i] = scale * gains[user, m], scale * heard[m] * np.sqrt(of_interference[rival])
                lost = energy * gains[user, m] ** 2 * (1 / (energy * gains[user, m] + 1) - 1 / received)
                unknown += nulls[user, m] * load[m] * lost
            cost = _signal_cost(own, crossed, count, is_signed)
            if rival < 0:
                alone = cost
            elif rival != user:
                rise = (max(cost / alone, 1.0) ** exponent - 1) / exponent
                costs[user, rival] = worth[user] * rise + of_interference[user] * max(unknown, 0.0)
    return costs


@summing
def _signal_cost(own: Floats, crossed: Floats, count: int, is_signed: bool) -> float:
    """Of x = a − z·u, which is the best direction for Q = I + uuᵀ. Unless signed, it is cut off at 0."""
    along, size = 0.0, 1.0
    for i in range(count):
        along, size = along + own[i] * crossed[i], size + crossed[i] * crossed[i]
    signal, leaked, power = NEAR_ZERO, 0.0, NEAR_ZERO
    for i in range(count):
        root = own[i] - along / size * crossed[i]
        root = root if is_signed else max(root, 0.0)
        signal, leaked, power = signal + own[i] * root, leaked + crossed[i] * root, power + root * root
    return (power + leaked * leaked) / signal / signal
