"""MRT under correlated or Rician fading, in closed form.

With Φ_mj the covariance of an estimate and S the association,

    δ_mj = N̄ S_mj tr Φ_mj        m_kj = Σ_m S_mj E[ĥ_mkᴴ ĥ_mj]        leak_kj = N̄ Σ_m S_mj tr(R_mk Φ_mj)

and a_j = m_jj. Ageing scales m and leaves the leak, which counts the whole channel. At another user on the pilot m is
complex, so each rival has two slots: its real and its imaginary part.

A line of sight has a constant size, and so fluctuates less than a Gaussian channel of the same covariance. That takes
|s_kᴴ A_mj s_k|² off the leak, where s_k is user k's line of sight, and A_mj what makes j's estimate of k's channel.
"""

import numpy as np

from cfml.statistics.coupling import MAX_TERMS, Coupling
from cfml.statistics.layout import layout_of
from cfml.statistics.statistics import Statistics
from cfml.support.arrays import Bools, Floats, Ints, adjoint
from cfml.support.errors import InputError
from cfml.system.channels import AT_ONCE
from cfml.system.estimation import Estimation, estimate, outer
from cfml.system.impairments import fidelity
from cfml.system.pilot_signals import pilot_rivals
from cfml.system.radio_network import RadioNetwork


def correlated_mrt(network: RadioNetwork, serves: Bools) -> Statistics:
    system, cluster, users = network.system, network.drop.cluster, network.system.users
    layout, rival = layout_of(cluster, serves), pilot_rivals(network.pilot, system)
    pairs, clusters = len(layout.pair_user), len(layout.first_pair) - 1
    if pairs * users > MAX_TERMS:
        raise InputError(
            f"correlated fading in this system needs {pairs * users:,} terms, over the maximum of "
            f"{MAX_TERMS:,}; serve fewer users, or use i.i.d. fading"
        )
    phase, kept = system.fading_model.line_of_sight, fidelity(system)
    keys = layout.pair_cluster * np.int64(users) + layout.pair_user
    listeners = np.vstack([np.arange(users), rival])
    mean, leak = np.zeros((len(listeners), pairs), complex), np.zeros((pairs, users))
    delta, size = np.zeros(layout.offset[-1]), max(1, AT_ONCE // (users * system.ap_antennas**2))
    for aps in np.split(np.arange(len(cluster)), range(size, len(cluster), size)):
        estimation = estimate(network, aps)
        channel, root = estimation.channel, estimation.root
        place, user = np.nonzero(serves[aps])
        own, ap = root[place, user], aps[place]
        pair = keys.searchsorted(cluster[ap] * users + user)
        gains = np.einsum("slab,lab->sl", root[place, listeners[:, user]].conj(), own)
        known = own @ adjoint(own)
        if phase == "known":
            known += outer(estimation.sight[place, user])
            gains[0] = np.einsum("laa->l", known)
        np.add.at(mean.T, pair, gains.T)
        delta[layout.offset[ap] + pair] = system.streams * gains[0].real
        known = _as_reals(known)
        for m, links in enumerate(np.split(np.arange(len(place)), np.searchsorted(place, range(1, len(aps))))):
            leak[pair[links]] += system.streams * known[links] @ _as_reals(channel[m]).T
        if phase:
            steady = _steadiness(network, estimation, place, listeners[:, user]) * kept[listeners[:, user]] ** 2
            np.subtract.at(leak, (pair, listeners[:, user]), steady)
    mean *= kept[listeners[:, layout.pair_user]]
    coherent = mean[1:] * (rival[:, layout.pair_user] != layout.pair_user)
    starts = np.arange(pairs + 1, dtype=np.uint32) * users
    coupling = Coupling(
        *layout,
        mean[0].real.copy(),
        delta,
        system.ap_evm**2 * network.gains,
        np.maximum(leak, 0).ravel(),
        np.tile(np.arange(users, dtype=np.uint32), len(leak)),
        starts[:-1],
        starts[1:],
        both_parts(rival),
        np.ascontiguousarray(np.concatenate([coherent.real, coherent.imag])),
    )
    return Statistics(network, serves, coupling, np.zeros(clusters, bool), np.full(clusters, np.inf))


def _steadiness(network: RadioNetwork, estimation: Estimation, place: Ints, listeners: Ints) -> Floats:
    """What the lines of sight take off each link's leak: at its own user, who listens first, and at the rivals."""
    sight, user = estimation.sight[place, listeners], listeners[0]
    is_own = np.arange(len(listeners))[:, None] == 0
    if network.system.fading_model.line_of_sight == "known":
        return is_own * np.linalg.norm(sight, axis=-1) ** 4
    through = np.einsum("sla,lab,slb->sl", sight.conj(), estimation.estimator[place, user], sight)
    return (is_own | (listeners != user)) * network.system.pilot_energy * abs(through) ** 2


def both_parts(rival: Ints) -> Ints:
    return np.concatenate([rival, rival])


def _as_reals(matrices: np.ndarray) -> np.ndarray:
    """For Hermitian A and B, tr(AB) is the dot product of these."""
    return np.ascontiguousarray(matrices).reshape(len(matrices), matrices.shape[-1] ** 2).view(np.float64)
