"""The statistics in the form that compiled loops read, and the SINR's equations.

Here η is clusters × users, so that it lines up with the APs × users arrays; outside compiled code it is users ×
clusters. Everything is normalised by the noise:

    s_k    = (Σ_c a_ck √η_ck)²
    load_m = Σ_k δ_mk η_c(m)k
    I_k    = 1 + Σ_m e_mk load_m + Σ_cj leak_k,cj η_cj + Σ_{j on k's pilot} (Σ_c m_k,cj √η_cj)²
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfml.support.arrays import NEAR_ZERO, Floats, Ints
from cfml.support.compiling import Plain, compiled, routine, step, summing

MAX_TERMS = 50_000_000
"""The most numbers in one draw of a cluster's channel, or in a table of the statistics."""


class Coupling(NamedTuple):
    cluster: Ints
    amplitude: Floats
    """a, clusters × users."""
    delta: Floats
    """δ, APs × users."""
    unknown: Floats
    """e, APs × users."""
    leak: Floats
    """The leak terms, packed by source: those of η_cj lie from leak_start[c, j] up to leak_stop[c, j]."""
    leak_user: NDArray[np.uint32]
    """The user that each leak term reaches."""
    leak_start: NDArray[np.uint32]
    leak_stop: NDArray[np.uint32]
    rival: Ints
    """The others on each user's pilot, slots × users. Without pilot reuse there are no slots."""
    coherent: Floats
    """m, slots × clusters × users: the mean gain of user j's beam at rival[slot, j]. Under correlated fading it is
    complex, so each rival has a second slot for the imaginary part, and both may be negative."""


def empty_coupling(cluster: Ints, gains: Floats, room: Ints, rival: Ints) -> Coupling:
    """A network in which nobody is served, with room for `room[c]` leak terms in cluster c."""
    shape, ends = (len(room), gains.shape[1]), room.cumsum()
    start = np.empty(shape, np.uint32)
    start[:] = (ends - room)[:, None]
    return Coupling(
        cluster,
        np.zeros(shape),
        np.zeros(gains.shape),
        gains.copy(),
        np.zeros(ends[-1]),
        np.zeros(ends[-1], np.uint32),
        start,
        start.copy(),
        rival,
        np.zeros((len(rival), *shape)),
    )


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
def store_cluster(
    coupling: Coupling, gains: Floats, aps: Ints, users: Ints, listeners: Ints, block: Block, kept: Floats, evm: float
) -> None:
    """Replace one cluster's statistics. Of the users that are not listeners, it knows nothing: e = b.

    A listener keeps the share `kept` (ρ) of its mean gains and ρ² of its interference, and hears 1 − ρ² of each AP as
    if it were unknown. Distortion adds `evm`² of each AP.
    """
    _, amplitude, delta, unknown, leak, leak_user, start, stop, rival, coherent = coupling
    c = coupling.cluster[aps[0]]
    place = np.int64(start[c, 0])
    for k in range(gains.shape[1]):
        amplitude[c, k], start[c, k], stop[c, k] = 0.0, place, place
        for slot in range(len(coherent)):
            coherent[slot, c, k] = 0.0
    for i in range(len(aps)):
        m = aps[i]
        for k in range(gains.shape[1]):
            delta[m, k], unknown[m, k] = 0.0, gains[m, k] * (1 + evm * evm)
        for j in range(len(users)):
            delta[m, users[j]] = block.delta[i, j]
        for j in range(len(listeners)):
            k = listeners[j]
            unknown[m, k] = kept[k] ** 2 * block.unknown[i, j] + (1 - kept[k] ** 2 + evm * evm) * gains[m, k]
    for j in range(len(users)):
        k = users[j]
        amplitude[c, k], start[c, k] = kept[k] * block.amplitude[j], place
        for i in range(len(listeners)):
            if block.leak[i, j] > 0:
                leak[place], leak_user[place] = kept[listeners[i]] ** 2 * block.leak[i, j], listeners[i]
                place += 1
        stop[c, k] = place
        for slot in range(len(coherent)):
            coherent[slot, c, k] = kept[rival[slot, k]] * block.coherent[slot, j]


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


@routine
def blank_response(coupling: Coupling) -> Response:
    shape, aps = coupling.amplitude.shape, len(coupling.cluster)
    signal, interference = np.zeros(shape[1]), np.zeros(shape[1])
    return Response(signal, interference, np.zeros(aps), np.zeros(shape), np.zeros(coupling.rival.shape))


@summing
def fill_load(coupling: Coupling, eta: Floats, load: Floats) -> None:
    cluster, delta = coupling.cluster, coupling.delta
    for m in range(len(load)):
        c, total = cluster[m], 0.0
        for k in range(eta.shape[1]):
            total += delta[m, k] * eta[c, k]
        load[m] = total


@step
def fill_response(coupling: Coupling, eta: Floats, response: Response) -> None:
    _, amplitude, _, unknown, leak, leak_user, start, stop, rival, coherent = coupling
    (signal, interference, load, root, crossed), (clusters, users) = response, eta.shape
    fill_load(coupling, eta, load)
    for k in range(users):
        signal[k], interference[k] = 0.0, 1.0
    for c in range(clusters):
        for k in range(users):
            root[c, k] = np.sqrt(eta[c, k])
            signal[k] += amplitude[c, k] * root[c, k]
    for k in range(users):
        signal[k] *= signal[k]
    for m in range(len(load)):
        ap_load = load[m]
        for k in range(users):
            interference[k] += unknown[m, k] * ap_load
    for c in range(clusters if len(leak) else 0):
        for j in range(users):
            source = eta[c, j]
            for i in range(start[c, j], stop[c, j]):
                interference[leak_user[i]] += leak[i] * source
    for slot in range(len(rival)):
        for j in range(users):
            crossed[slot, j] = 0.0
        for c in range(clusters):
            for j in range(users):
                crossed[slot, j] += coherent[slot, c, j] * root[c, j]
        for j in range(users):
            interference[rival[slot, j]] += crossed[slot, j] * crossed[slot, j]


@summing
def fill_prices(coupling: Coupling, weights: Floats, leak_price: Floats, load_price: Floats) -> None:
    """Σ_k weights_k·I_k's slope in each η through its leaks (clusters × users), and in each AP's load."""
    _, _, _, unknown, leak, leak_user, start, stop, _, _ = coupling
    clusters, users = leak_price.shape
    for m in range(len(load_price)):
        total = 0.0
        for k in range(users):
            total += unknown[m, k] * weights[k]
        load_price[m] = total
    for c in range(clusters):
        for j in range(users):
            leak_price[c, j] = NEAR_ZERO
    for c in range(clusters if len(leak) else 0):
        for j in range(users):
            total = 0.0
            for i in range(start[c, j], stop[c, j]):
                total += leak[i] * weights[leak_user[i]]
            leak_price[c, j] += total


def respond(coupling: Coupling, eta: Floats) -> tuple[Floats, Floats, Floats]:
    """Each user's signal and interference (noise included), and each AP's load."""
    return _respond(coupling[:], eta)


@compiled
def _respond(arrays: Plain, eta: Floats) -> tuple[Floats, Floats, Floats]:
    coupling = Coupling(*arrays)
    response = blank_response(coupling)
    fill_response(coupling, eta, response)
    return response.signal, response.interference, response.load
