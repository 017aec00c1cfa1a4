"""One cluster's best reply under `sum` to what it knows of the others, from its own statistics alone.

At the optimum, user k buys its signal s_k from the clusters in proportion to their offers t_ck = a_ck²/price_ck, with
the prices of `cfml.power.prices`. With T_k = Σ_c t_ck, it buys s_k = T_k − I_k, between 0 and the cap. So a cluster
needs only two numbers for each user: the others' offers, and their interference. It holds those still, and iterates on
its own prices. It leaves out the coherent interference between users who share a pilot.
"""

from typing import NamedTuple

import numpy as np

from cfml.statistics.statistics import Statistics, linear_maps
from cfml.support.arrays import NEAR_ZERO, Floats, Ints
from cfml.support.compiling import Plain, compiled, step

_ITERATIONS = 40
_STRIDE = 0.7
"""λ moves this part of the way, and μ is multiplied by its AP's load to this power."""
_LOAD_RANGE = 10.0
"""μ answers a load of at most this, and at least its inverse."""
_LEAST_PART = 1e-6
"""Of T, which a user buys at the least, since a product cannot come back from 0."""


class Own(NamedTuple):
    """All that one cluster knows of a drop."""

    amplitude: Floats
    delta: Floats
    """Its APs × users, and so is `unknown`."""
    unknown: Floats
    victim: Ints
    """With `source` and `leak`, a list of its leak terms."""
    source: Ints
    leak: Floats
    cap: float
    """On the SINR."""


class Message(NamedTuple):
    """Two numbers for each user: one cluster's, or the sums over several."""

    offer: Floats
    interference: Floats


class Reply(NamedTuple):
    eta: Floats
    message: Message
    value: float
    """The users' rates in nats, less what the other clusters charge for their signals."""


def own_statistics(statistics: Statistics) -> list[Own]:
    """For each cluster."""
    amplitudes, delta, unknown = statistics.amplitude.T, statistics.delta, statistics.coupling.unknown
    leaks, cap = linear_maps(statistics.coupling)[1].tocsc(), float(statistics.network.system.sinr_cap)
    first_pair, pair_user, views = statistics.coupling.first_pair, statistics.coupling.pair_user.astype(np.int64), []
    for c, amplitude in enumerate(amplitudes):
        aps, starts = statistics.cluster == c, leaks.indptr[first_pair[c] : first_pair[c + 1] + 1]
        terms, source = (
            slice(starts[0], starts[-1]),
            pair_user[first_pair[c] : first_pair[c + 1]].repeat(np.diff(starts)),
        )
        victim = leaks.indices[terms].astype(np.int64)
        views.append(Own(amplitude.copy(), delta[aps], unknown[aps], victim, source, leaks.data[terms], cap))
    return views


def best_reply(own: Own, others: Message) -> Reply:
    eta, offer, interference, value = _iterate(own[:], others[:])
    return Reply(eta, Message(offer, interference), value)


@compiled
def _iterate(known: Plain, heard: Plain) -> tuple[Floats, Floats, Floats, float]:
    own, others = Own(*known), Message(*heard)
    aps, users = own.delta.shape
    eta, sent = np.zeros(users), Message(np.zeros(users), np.zeros(users))
    interference_price, power_price, price, load = np.zeros(users), np.zeros(aps), np.zeros(users), np.zeros(aps)
    part = np.zeros(users)  # s/T
    for m in range(aps):
        power_price[m] = 1.0
    for k in range(users):
        part[k] = 1.0
    for _ in range(_ITERATIONS):
        _fill_prices(own, interference_price, power_price, price)
        for k in range(users):
            sent.offer[k] = own.amplitude[k] ** 2 / price[k]
            total = sent.offer[k] + others.offer[k] + NEAR_ZERO
            interference = 1 + sent.interference[k] + others.interference[k]
            balanced = max(part[k] * total / (part[k] * total + interference), _LEAST_PART)
            part[k] = min(balanced, own.cap * interference / total)
            interference_price[k] += _STRIDE * (part[k] / interference - interference_price[k])
            eta[k] = part[k] * (sent.offer[k] / total) / price[k]
        _radiate(own, eta, load, sent.interference)
        for m in range(aps):
            power_price[m] *= min(max(load[m], 1 / _LOAD_RANGE), _LOAD_RANGE) ** _STRIDE
    value = 0.0
    for k in range(users):
        charge = part[k] * others.offer[k] / (sent.offer[k] + others.offer[k] + NEAR_ZERO)
        signal = (own.amplitude[k] * np.sqrt(eta[k]) + np.sqrt(charge * others.offer[k])) ** 2
        value += np.log1p(min(signal / (1 + sent.interference[k] + others.interference[k]), own.cap)) - charge
    return eta, sent.offer, sent.interference, value


@step
def _fill_prices(own: Own, interference_price: Floats, power_price: Floats, price: Floats) -> None:
    for k in range(len(price)):
        price[k] = NEAR_ZERO
    for i in range(len(own.leak)):
        price[own.source[i]] += interference_price[own.victim[i]] * own.leak[i]
    for m in range(len(power_price)):
        load_price = power_price[m]
        for k in range(len(price)):
            load_price += interference_price[k] * own.unknown[m, k]
        for k in range(len(price)):
            price[k] += load_price * own.delta[m, k]


@step
def _radiate(own: Own, eta: Floats, load: Floats, interference: Floats) -> None:
    """Fill in the loads that η asks for. Then scale it down to the power limits, and fill in its interference."""
    busiest = 1.0
    for m in range(len(load)):
        load[m] = 0.0
        for k in range(len(eta)):
            load[m] += own.delta[m, k] * eta[k]
        busiest = max(busiest, load[m])
    for k in range(len(eta)):
        eta[k], interference[k] = eta[k] / busiest, 0.0
    for m in range(len(load)):
        for k in range(len(eta)):
            interference[k] += own.unknown[m, k] * (load[m] / busiest)
    for i in range(len(own.leak)):
        interference[own.victim[i]] += own.leak[i] * eta[own.source[i]]
