"""The uplink, as the dual of the downlink on the same statistics.

Each cluster combines with its beams, and a user's outputs are added with the weights w that are best for the powers
(large-scale fading decoding). With q a stream's power in units of P, and spread_jck = leak_j,ck + Σ_{m∈c} e_mj δ_mk:

    D_ck   = Σ_j q_j spread_jck + Σ_{m∈c} δ_mk / N̄
    w_k    = (diag(D_k) + Σ_{j on k's pilot} q_j m_jk m_jkᴴ)⁻¹ a_k,   SINR_k = q_k a_kᵀ w_k

For fixed weights that is x_k / (noise_k + Σ_j heard_kj x_j), where x is the share of a user's power limit in use.
"""

from typing import NamedTuple

import numpy as np

from cfml.config import System
from cfml.statistics.coupling import Coupling, fill_leak_price, fill_load_price, fill_pair_price
from cfml.statistics.layout import between
from cfml.support.arrays import Complexes, Floats, Ints, Places
from cfml.support.compiling import Plain, compiled, routine, step, summing


class Uplink(NamedTuple):
    full: float
    """q at the user's limit."""
    noise: float
    """1/N̄."""
    paired: bool
    """Whether the second half of the slots holds imaginary parts."""


def uplink_of(system: System) -> Uplink:
    full = system.user_power_mw / system.ap_power_mw / system.streams
    return Uplink(full, 1 / system.streams, system.fading_model.mean_parts == 2)


@compiled
def uplink_sinr(arrays: Plain, link: Plain, shares: Floats) -> Floats:
    coupling, users = Coupling(*arrays), len(shares)
    heard, noise, sinr = np.zeros((users, users)), np.zeros(users), np.zeros(users)
    decode(coupling, Uplink(*link), shares, heard, noise)
    fill_sinr(heard, noise, shares, sinr)
    return sinr


@compiled
def turn_down(arrays: Plain, link: Plain, shares: Floats, cap: float) -> None:
    """Lower, in place, the users above the cap to it, until better weights lift nobody above it."""
    coupling, users = Coupling(*arrays), len(shares)
    heard, noise, sinr = np.zeros((users, users)), np.zeros(users), np.zeros(users)
    for _ in range(1000):
        decode(coupling, Uplink(*link), shares, heard, noise)
        for steps in range(1000):
            fill_sinr(heard, noise, shares, sinr)
            highest = cap
            for k in range(users):
                highest = max(highest, sinr[k])
                shares[k] *= cap / max(sinr[k], cap)
            if highest < cap * (1 + 1e-9):
                if steps == 0:
                    return
                break


@summing
def fill_sinr(heard: Floats, noise: Floats, shares: Floats, sinr: Floats) -> None:
    for k in range(len(shares)):
        total = noise[k]
        for j in range(len(shares)):
            total += heard[k, j] * shares[j]
        sinr[k] = shares[k] / total


@routine
def decode(coupling: Coupling, link: Uplink, shares: Floats, heard: Floats, noise: Floats) -> None:
    """Fill in `heard` and `noise` under the best weights for these shares. An unserved user's noise is infinite."""
    (aps, users), slots = coupling.unknown.shape, len(coupling.rival) // (2 if link.paired else 1)
    amplitude, unknown, clusters = coupling.amplitude, coupling.unknown, len(coupling.first_pair) - 1
    sent, spread, load_price, ap_noise = np.zeros(users), np.zeros(len(amplitude)), np.zeros(aps), np.zeros(aps)
    for k in range(users):
        sent[k] = link.full * shares[k]
    for m in range(aps):
        ap_noise[m] = link.noise
    leaked = np.zeros(len(amplitude))
    fill_leak_price(coupling, sent, leaked)
    fill_load_price(unknown, sent, load_price)
    fill_pair_price(coupling, leaked, load_price, ap_noise, spread)
    weights, mean = np.zeros(clusters, np.complex128), np.zeros((slots, clusters), np.complex128)
    system = np.zeros((slots, slots + 1), np.complex128)
    for k in range(users):
        pairs = coupling.user_pairs[coupling.first_of_user[k] : coupling.first_of_user[k + 1]]
        _best_weights(amplitude, coupling.coherent, coupling.rival[:, k], pairs, sent, spread, mean, system, weights)
        gain, noise[k] = 0.0, 0.0
        for j in range(users):
            heard[k, j] = 0.0
        for i in range(len(pairs)):
            gain += amplitude[pairs[i]] * weights[i].real
        if not gain > 0:
            noise[k] = np.inf
            continue
        for i in range(len(pairs)):
            weights[i] *= 1 / gain
            p, square = pairs[i], weights[i].real ** 2 + weights[i].imag ** 2
            for term in range(coupling.leak_start[p], coupling.leak_stop[p]):
                heard[k, coupling.leak_user[term]] += square * coupling.leak[term]
            for place in between(coupling.first_ap, coupling.pair_cluster[p]):
                m = coupling.cluster_aps[place]
                part = square * coupling.delta[coupling.offset[m] + p]
                noise[k] += part * link.noise / link.full
                for j in range(users if part > 0 else 0):
                    heard[k, j] += part * unknown[m, j]
        for slot in range(slots):
            crossed = 0j
            for i in range(len(pairs)):
                crossed += mean[slot, i].conjugate() * weights[i]
            heard[k, coupling.rival[slot, k]] += crossed.real**2 + crossed.imag**2


@step
def _best_weights(
    amplitude: Floats,
    coherent: Floats,
    rivals: Ints,
    pairs: Places,
    sent: Floats,
    spread: Floats,
    mean: Complexes,
    system: Complexes,
    weights: Complexes,
) -> None:
    """For one user's rivals and pairs. By Woodbury's identity, w = D⁻¹(a − M z) with (I + Q MᴴD⁻¹M) z = Q MᴴD⁻¹a.
    It leaves M in `mean`."""
    slots = len(mean)
    for s in range(slots):
        for i in range(len(pairs)):
            imaginary = coherent[slots + s, pairs[i]] if len(coherent) > slots else 0.0
            mean[s, i] = complex(coherent[s, pairs[i]], imaginary)
    for s in range(slots):
        for t in range(slots + 1):
            system[s, t] = 1.0 if s == t else 0.0
        for i in range(len(pairs)):
            if amplitude[pairs[i]] > 0:
                scaled = mean[s, i].conjugate() * (sent[rivals[s]] / spread[pairs[i]])
                system[s, slots] += scaled * amplitude[pairs[i]]
                for t in range(slots):
                    system[s, t] += scaled * mean[t, i]
    for s in range(slots):  # Gauss–Jordan; the pivots are real and at least 1
        inverse = 1 / max(system[s, s].real, 1.0)
        for t in range(slots + 1):
            system[s, t] *= inverse
        for r in range(slots):
            factor = system[r, s]
            for t in range(slots + 1 if r != s else 0):
                system[r, t] -= factor * system[s, t]
    for i in range(len(pairs)):
        weights[i] = amplitude[pairs[i]]
        for s in range(slots):
            weights[i] -= mean[s, i] * system[s, slots]
        weights[i] *= 1 / spread[pairs[i]] if amplitude[pairs[i]] > 0 else 0.0
