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

from cfml.arrays import Floats, Ints, compiled, inlined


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
    """m, slots × clusters × users: the mean gain of user j's beam at rival[slot, j]."""


@compiled
def empty_coupling(cluster: Ints, gains: Floats, room: Ints, rival: Ints) -> Coupling:
    """A network in which nobody is served, with room for `room[c]` leak terms in cluster c."""
    shape = (len(room), gains.shape[1])
    start = np.empty(shape, np.uint32)
    total = 0
    for c in range(len(room)):
        start[c] = total
        total += room[c]
    return Coupling(
        cluster,
        np.zeros(shape),
        np.zeros_like(gains),
        gains.copy(),
        np.zeros(total),
        np.zeros(total, np.uint32),
        start,
        start.copy(),
        rival,
        np.zeros((len(rival), *shape)),
    )


@compiled
def store_cluster(
    coupling: Coupling, aps: Ints, users: Ints, amplitude: Floats, delta: Floats, victims: Ints, leak: Floats
) -> None:
    """Replace one cluster's a (users), δ (APs × users) and leak (victims × users)."""
    c = coupling.cluster[aps[0]]
    place = np.int64(coupling.leak_start[c, 0])
    coupling.amplitude[c] = 0.0
    coupling.leak_start[c] = place
    coupling.leak_stop[c] = place
    for ap in aps:
        coupling.delta[ap] = 0.0
    for j, user in enumerate(users):
        coupling.amplitude[c, user] = amplitude[j]
        for i, ap in enumerate(aps):
            coupling.delta[ap, user] = delta[i, j]
        coupling.leak_start[c, user] = place
        for i, victim in enumerate(victims):
            if leak[i, j] > 0:
                coupling.leak[place] = leak[i, j]
                coupling.leak_user[place] = victim
                place += 1
        coupling.leak_stop[c, user] = place


@inlined
def fill_signal(coupling: Coupling, eta: Floats, signal: Floats) -> None:
    amplitude = coupling.amplitude
    signal[:] = 0.0
    for c in range(eta.shape[0]):
        for k in range(eta.shape[1]):
            signal[k] += amplitude[c, k] * np.sqrt(eta[c, k])
    for k in range(eta.shape[1]):
        signal[k] *= signal[k]


@inlined
def fill_load(coupling: Coupling, eta: Floats, load: Floats) -> None:
    cluster, delta = coupling.cluster, coupling.delta
    for m in range(len(load)):
        c, total = cluster[m], 0.0
        for k in range(eta.shape[1]):
            total += delta[m, k] * eta[c, k]
        load[m] = total


@inlined
def _coherent_amplitude(coherent: Floats, eta: Floats, slot: int, user: int) -> float:
    total = 0.0
    for c in range(eta.shape[0]):
        total += coherent[slot, c, user] * np.sqrt(eta[c, user])
    return total


@inlined
def fill_interference(coupling: Coupling, eta: Floats, load: Floats, interference: Floats) -> None:
    _, _, _, unknown, leak, leak_user, start, stop, rival, coherent = coupling
    interference[:] = 1.0
    for m in range(len(load)):
        ap_load = load[m]
        for k in range(eta.shape[1]):
            interference[k] += unknown[m, k] * ap_load
    if len(leak):
        for c in range(eta.shape[0]):
            for j in range(eta.shape[1]):
                source = eta[c, j]
                for i in range(start[c, j], stop[c, j]):
                    interference[leak_user[i]] += leak[i] * source
    for slot in range(len(rival)):
        for j in range(eta.shape[1]):
            interference[rival[slot, j]] += _coherent_amplitude(coherent, eta, slot, j) ** 2


@inlined
def fill_harm(coupling: Coupling, eta: Floats, weights: Floats, harm: Floats) -> None:
    """harm_cj = Σ_k weights_k ∂I_k/∂η_cj, without the part that goes through the APs' loads."""
    _, _, _, _, leak, leak_user, start, stop, rival, coherent = coupling
    harm[:] = 0.0
    if len(leak):
        for c in range(eta.shape[0]):
            for j in range(eta.shape[1]):
                total = 0.0
                for i in range(start[c, j], stop[c, j]):
                    total += leak[i] * weights[leak_user[i]]
                harm[c, j] = total
    for slot in range(len(rival)):
        for j in range(eta.shape[1]):
            total = weights[rival[slot, j]] * _coherent_amplitude(coherent, eta, slot, j)
            for c in range(eta.shape[0]):
                harm[c, j] += total * coherent[slot, c, j] / np.sqrt(max(eta[c, j], 1e-200))


@compiled
def respond(coupling: Coupling, eta: Floats) -> tuple[Floats, Floats, Floats]:
    """Each user's signal and interference (noise included), and each AP's load."""
    signal, interference, load = np.empty(eta.shape[1]), np.empty(eta.shape[1]), np.empty(len(coupling.cluster))
    fill_signal(coupling, eta, signal)
    fill_load(coupling, eta, load)
    fill_interference(coupling, eta, load, interference)
    return signal, interference, load
