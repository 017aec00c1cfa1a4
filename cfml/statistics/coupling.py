"""The statistics in the form that compiled loops read, and the SINR's equations.

All but e are lists of what is served, as `layout` lays them out. So is η, which has an entry for each pair of a
cluster c and a user k. Everything is normalised by the noise:

    s_k    = (Σ_c a_ck √η_ck)²
    load_m = Σ_k δ_mk η_c(m)k
    I_k    = 1 + Σ_m e_mk load_m + Σ_cj leak_k,cj η_cj + Σ_{j on k's pilot} (Σ_c m_k,cj √η_cj)²
"""

from typing import Any, NamedTuple

import numpy as np

from cfml.statistics.layout import Layout, between, sum_by_user
from cfml.support.arrays import NEAR_ZERO, Floats, Ints, Places
from cfml.support.compiling import Plain, compiled, routine, step, summing

MAX_TERMS = 50_000_000
"""The most numbers in one draw of a cluster's channel, or in a table of the statistics."""


class Coupling(NamedTuple):
    """It begins with the fields of a `Layout`."""

    cluster: Ints
    first_ap: Places
    cluster_aps: Places
    first_pair: Places
    pair_cluster: Places
    pair_user: Places
    first_of_user: Places
    user_pairs: Places
    offset: Places
    amplitude: Floats
    """a, for each pair."""
    delta: Floats
    """δ, a list for the APs."""
    unknown: Floats
    """e, APs × users."""
    leak: Floats
    """The leak terms, packed by source: those of pair p lie from leak_start[p] up to leak_stop[p]."""
    leak_user: Places
    """The user that each leak term reaches."""
    leak_start: Places
    leak_stop: Places
    rival: Ints
    """The others on each user's pilot, slots × users. Without pilot reuse there are no slots."""
    coherent: Floats
    """m, slots × pairs: the mean gain of the beam for a pair's user j at rival[slot, j]. Under correlated fading it is
    complex, so each rival has a second slot for the imaginary part, and both may be negative."""


def empty_coupling(layout: Layout, unknown: Floats, room: Ints, rival: Ints) -> Coupling:
    """Nobody is served yet, and there is room for `room[c]` leak terms in cluster c."""
    pairs = len(layout.pair_user)
    start, terms = _first_terms(layout.first_pair, room)
    leaks = np.zeros(terms), np.zeros(terms, np.uint32), start, start.copy()
    amplitude, delta, coherent = np.zeros(pairs), np.zeros(layout.offset[-1]), np.zeros((len(rival), pairs))
    return Coupling(*layout, amplitude, delta, unknown, *leaks, rival, coherent)


@compiled
def _first_terms(first_pair: Places, room: Ints) -> tuple[Places, int]:
    """For each pair, where its cluster's leak terms begin; and the room in all."""
    start, terms = np.zeros(first_pair[-1], np.uint32), 0
    for c in range(len(room)):
        for p in between(first_pair, c):
            start[p] = terms
        terms += room[c]
    return start, terms


class Block(NamedTuple):
    """One cluster's statistics, on its own APs and users."""

    amplitude: Floats
    delta: Floats
    """APs × users."""
    unknown: Floats
    """APs × listeners."""
    leak: Floats
    """Listeners × users."""
    coherent: Floats
    """Slots × users."""


@compiled
def store_block(arrays: Plain, *rest: Any) -> None:
    """`store_cluster`, from Python."""
    store_cluster(Coupling(*arrays), *rest)


@step
def store_cluster(
    coupling: Coupling, gains: Floats, aps: Ints, users: Ints, listeners: Ints, block: Block, kept: Floats, evm: float
) -> None:
    """Replace one cluster's statistics. Its users ascend, and each must have a pair. Of the users that
    are not listeners, it knows nothing: e = b.

    A listener keeps the share `kept` (ρ) of its mean gains and ρ² of its interference, and hears 1 − ρ² of each AP as
    if it were unknown. Distortion adds `evm`² of each AP.
    """
    c, unknown = coupling.cluster[aps[0]], coupling.unknown
    for i in range(len(aps)):
        m = aps[i]
        for k in range(gains.shape[1]):
            unknown[m, k] = gains[m, k] * (1 + evm * evm)
        for j in range(len(listeners)):
            k = listeners[j]
            unknown[m, k] = kept[k] ** 2 * block.unknown[i, j] + (1 - kept[k] ** 2 + evm * evm) * gains[m, k]
    j, place = 0, 0
    for p in between(coupling.first_pair, c):
        k = coupling.pair_user[p]
        is_served = j < len(users) and users[j] == k
        if p == coupling.first_pair[c]:
            place = coupling.leak_start[p]
        coupling.amplitude[p], coupling.leak_start[p] = kept[k] * block.amplitude[j] if is_served else 0.0, place
        for i in range(len(aps)):
            coupling.delta[coupling.offset[aps[i]] + p] = block.delta[i, j] if is_served else 0.0
        for i in range(len(listeners) if is_served else 0):
            if block.leak[i, j] > 0:
                coupling.leak[place] = kept[listeners[i]] ** 2 * block.leak[i, j]
                coupling.leak_user[place] = listeners[i]
                place += 1
        coupling.leak_stop[p] = place
        for slot in range(len(coupling.rival)):
            coupling.coherent[slot, p] = kept[coupling.rival[slot, k]] * block.coherent[slot, j] if is_served else 0.0
        j += is_served


class Response(NamedTuple):
    """What one η brings about."""

    signal: Floats
    interference: Floats
    """Noise included."""
    load: Floats
    root: Floats
    """√η."""
    crossed: Floats
    """Σ_c m √η, slots × users."""
    background: Floats
    """1 + Σ_m e·load, for each user."""


@routine
def blank_response(coupling: Coupling) -> Response:
    aps, users = coupling.unknown.shape
    root, crossed = np.zeros(len(coupling.amplitude)), np.zeros(coupling.rival.shape)
    return Response(np.zeros(users), np.zeros(users), np.zeros(aps), root, crossed, np.zeros(users))


@summing
def fill_load(coupling: Coupling, eta: Floats, load: Floats) -> None:
    for m in range(len(load)):
        row, total = coupling.offset[m], 0.0
        for p in between(coupling.first_pair, coupling.cluster[m]):
            total += coupling.delta[row + p] * eta[p]
        load[m] = total


@step
def fill_root(eta: Floats, root: Floats) -> None:
    for p in range(len(eta)):
        root[p] = np.sqrt(eta[p])


@step
def fill_response(coupling: Coupling, eta: Floats, response: Response) -> None:
    fill_load(coupling, eta, response.load)
    fill_root(eta, response.root)
    fill_background(coupling.unknown, response.load, response.background)
    fill_signals(coupling, eta, response)


@step
def fill_background(unknown: Floats, load: Floats, background: Floats) -> None:
    """This and `fill_load_price` are all the work that grows with APs × users."""
    for k in range(len(background)):
        background[k] = 1.0
    for m in range(len(load)):
        ap_load = load[m]
        for k in range(len(background)):
            background[k] += unknown[m, k] * ap_load


@step
def fill_signals(coupling: Coupling, eta: Floats, response: Response) -> None:
    """The rest of the response, from the roots and the background that it has."""
    signal, interference, _, root, crossed, background = response
    sum_by_user(coupling.first_pair, coupling.pair_user, coupling.amplitude, root, signal)
    for k in range(len(signal)):
        signal[k], interference[k] = signal[k] * signal[k], background[k]
    for p in range(len(eta) if len(coupling.leak) else 0):
        source = eta[p]
        for i in range(coupling.leak_start[p], coupling.leak_stop[p]):
            interference[coupling.leak_user[i]] += coupling.leak[i] * source
    for slot in range(len(crossed)):
        sum_by_user(coupling.first_pair, coupling.pair_user, coupling.coherent[slot], root, crossed[slot])
        for j in range(len(signal)):
            interference[coupling.rival[slot, j]] += crossed[slot, j] * crossed[slot, j]


@summing
def fill_load_price(unknown: Floats, weights: Floats, load_price: Floats) -> None:
    """The slope of Σ_k weights_k·I_k in each AP's load."""
    for m in range(len(load_price)):
        total = 0.0
        for k in range(len(weights)):
            total += unknown[m, k] * weights[k]
        load_price[m] = total


@summing
def fill_leak_price(coupling: Coupling, weights: Floats, leak_price: Floats) -> None:
    """Its slope in each pair's η, through the leaks."""
    for p in range(len(leak_price)):
        leak_price[p] = NEAR_ZERO
    for p in range(len(leak_price) if len(coupling.leak) else 0):
        total = 0.0
        for i in range(coupling.leak_start[p], coupling.leak_stop[p]):
            total += coupling.leak[i] * weights[coupling.leak_user[i]]
        leak_price[p] += total


@step
def fill_pair_price(
    coupling: Coupling, leak_price: Floats, load_price: Floats, extra_price: Floats, price: Floats
) -> None:
    """What a unit of each pair's η costs in leaks, and in load at the sum of two prices for each AP."""
    for c in range(len(coupling.first_pair) - 1):
        for i in between(coupling.first_ap, c):
            m = coupling.cluster_aps[i]
            row, whole = coupling.offset[m], load_price[m] + extra_price[m]
            if i == coupling.first_ap[c]:
                for p in between(coupling.first_pair, c):
                    price[p] = leak_price[p] + whole * coupling.delta[row + p]
            else:
                for p in between(coupling.first_pair, c):
                    price[p] += whole * coupling.delta[row + p]


def respond(coupling: Coupling, eta: Floats) -> tuple[Floats, Floats, Floats]:
    """Each user's signal and interference (noise included), and each AP's load."""
    return _respond(coupling[:], eta)


@compiled
def _respond(arrays: Plain, eta: Floats) -> tuple[Floats, Floats, Floats]:
    coupling = Coupling(*arrays)
    response = blank_response(coupling)
    fill_response(coupling, eta, response)
    return response.signal, response.interference, response.load
