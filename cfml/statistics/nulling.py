"""The deterministic equivalent of one cluster's ZF or MMSE beams.

u_m is the share of AP m's antennas that is not spent on nulls, and T_m = u_m/α_m. With c̃_mk = √(L T_m γ_mk), let C_p
hold the columns c̃ of the cluster's users on pilot p, and let R be I for MMSE and 0 for ZF. Then

    W_p = C_p (R + C_pᵀC_p)⁻¹,   P_p = W_p C_pᵀ,   u_m + (N/L) Σ_p P_p[m, m] = 1
    Y   = H⁻¹ (W∘W),   H = I − (N/L) Σ_p P_p∘P_p
    δ_mj    = N̄ T_m Y_mj S_mj
    m_kj    = Σ_m S_mj c̃_mk W_mj,   a_j = m_jj
    leak_kj = (N̄/L) Σ_m Y_mj [(I − P_p(k)) (S_j∘c̃_k)]_m²

The equations for u are the gradient of a convex function of log u, whose Hessian is H at the solution. Newton's method
is quick even when nearly every antenna is spent, where plain iteration crawls.
"""

from typing import NamedTuple

import numpy as np

from cfml.catalogue.precoders import LOADING
from cfml.statistics.cholesky import factorise, substitute
from cfml.statistics.coupling import Block
from cfml.support.arrays import Floats, Ints
from cfml.support.compiling import routine, step, summing

_NEWTON_STEPS = 200


class Cluster(NamedTuple):
    """What the equivalent depends on. The listeners begin with the cluster's own users."""

    whitened: Floats
    """γ/α, APs × listeners."""
    served: Floats
    """S, APs × users."""
    regulariser: Floats
    """α, which is 1 under ZF."""
    ridge: float
    """R: 1 for MMSE and 0 for ZF."""
    ap_antennas: int
    user_antennas: int
    streams: int


@routine
def orthogonal_pilots(cluster: Cluster, block: Block) -> float:
    """Fill in the block, and return the least u. Each P_p has rank one here, which leaves

    t_k = 1/(R + L Σ_m T_m γ_mk),  r_mk = L T_m γ_mk t_k,  Y = (I − (N/L) r rᵀ)⁻¹ (r∘t),  ρ = rᵀS
    a_k = ρ_kk,  leak_kj = N̄ Σ_m (S_mj − ρ_kj)² γ_mk T_m Y_mj
    """
    whitened, served, regulariser, ridge, ap_antennas, user_antennas, streams = cluster
    (aps, users), ratio = served.shape, user_antennas / ap_antennas
    free, spent, scale, through = np.zeros(aps), np.zeros((aps, 1)), np.zeros(users), np.zeros(users)
    share, power, hessian = np.zeros((aps, users)), block.delta, np.zeros((aps, aps))
    for m in range(aps):
        free[m] = 1.0
    for iteration in range(_NEWTON_STEPS):
        for k in range(users):
            total = ridge / ap_antennas
            for m in range(aps):
                total += free[m] * whitened[m, k]
            scale[k] = 1 / total
        for m in range(aps):
            total = 0.0
            for k in range(users):
                share[m, k] = free[m] * whitened[m, k] * scale[k]
                total += share[m, k]
            spent[m, 0] = ratio * total
            for n in range(m + 1):
                total = 0.0
                for k in range(users):
                    total += share[m, k] * share[n, k]
                hessian[m, n] = -ratio * total
        if _newton_step(free, spent, hessian, iteration):
            break
    for m in range(aps):
        for k in range(users):
            power[m, k] = streams * share[m, k] * scale[k] / ap_antennas
    substitute(hessian, power)
    for k in range(users):
        for j in range(users):
            through[j] = 0.0
        for m in range(aps):
            for j in range(users):
                through[j] += share[m, k] * served[m, j]
        block.amplitude[k] = through[k]
        for m in range(aps):
            heard = free[m] * whitened[m, k]
            for j in range(users):
                missed = served[m, j] - through[j]
                block.leak[k, j] += missed * missed * heard * power[m, j]
    least = 1.0
    for m in range(aps):
        least = min(least, free[m])
        for k in range(users):
            power[m, k] *= served[m, k] * free[m] / regulariser[m]
    return least


@routine
def shared_pilots(cluster: Cluster, pilot: Ints, rival: Ints, block: Block) -> float:
    """Fill in the block, and return the least u. `pilot` is each listener's, and `rival` (slots × users) lists the
    listeners that share each user's pilot.

    A ZF beam does not null the others on its own pilot, so each beam has its own fixed point, without those users.
    Under MMSE a mean gain is now and then slightly negative, which the solvers cannot take; it counts as leak instead.
    """
    (aps, users), listeners = cluster.served.shape, len(pilot)
    free, spent, hessian = np.zeros(aps), np.zeros((aps, 1)), np.zeros((aps, aps))
    columns, basis = np.zeros((listeners, aps)), np.zeros((users, aps + users))
    beam, power, rest = np.zeros(aps), np.zeros((aps, 1)), np.zeros(aps)
    group, least = np.zeros(users, np.int64), 1.0
    for m in range(aps):
        free[m] = 1.0
    for j in range(users):
        changed = j == 0
        for i in range(users):
            nulled = pilot[i] if cluster.ridge > 0 or i == j or pilot[i] != pilot[j] else -1
            changed |= group[i] != nulled
            group[i] = nulled
        for iteration in range(_NEWTON_STEPS if changed else 0):
            _project(cluster, free, group, columns, basis, spent, hessian)
            if _newton_step(free, spent, hessian, iteration):
                break
        for m in range(aps):
            least, beam[m] = min(least, free[m]), 0.0
            for i in range(j, users):
                if group[i] == group[j]:
                    beam[m] += basis[i, m] * basis[i, aps + j]
            beam[m] /= _padding(cluster, j)
            power[m, 0] = cluster.streams * beam[m] * beam[m]
        substitute(hessian, power)
        for m in range(aps):
            block.delta[m, j] = power[m, 0] * cluster.served[m, j] * free[m] / cluster.regulariser[m]
        for k in range(listeners):
            mean = 0.0
            for m in range(aps):
                rest[m] = cluster.served[m, j] * columns[k, m]
                mean += rest[m] * beam[m]
            for i in range(users):
                if group[i] == pilot[k]:
                    along = 0.0
                    for m in range(aps):
                        along += basis[i, m] * cluster.served[m, j] * columns[k, m]
                    for m in range(aps):
                        rest[m] -= along * basis[i, m]
            for m in range(aps):
                block.leak[k, j] += power[m, 0] * rest[m] * rest[m] / cluster.ap_antennas
            if pilot[k] == pilot[j] and mean < 0:
                block.leak[k, j] += mean * mean
                continue
            if k == j:
                block.amplitude[j] = mean
                continue
            for slot in range(len(rival)):
                if rival[slot, j] == k:
                    block.coherent[slot, j] = mean
    return least


@summing
def _project(
    cluster: Cluster, free: Floats, group: Ints, columns: Floats, basis: Floats, spent: Floats, hessian: Floats
) -> None:
    """c̃, and for each pilot an orthonormal basis of the columns of [C_p; √R], by modified Gram–Schmidt. Its upper
    part G gives P_p = G Gᵀ, and with the lower part, W_p. Users whose group is −1 are left out."""
    (aps, users), ratio = cluster.served.shape, cluster.user_antennas / cluster.ap_antennas
    for k in range(len(columns)):
        for m in range(aps):
            columns[k, m] = np.sqrt(cluster.ap_antennas * free[m] * cluster.whitened[m, k])
    for m in range(aps):
        spent[m, 0] = 0.0
        for n in range(m + 1):
            hessian[m, n] = 0.0
    for j in range(users):
        if group[j] < 0:
            continue
        size = aps + j + 1
        for m in range(aps + users):
            basis[j, m] = columns[j, m] if m < aps else 0.0
        basis[j, aps + j] = _padding(cluster, j)
        for i in range(j + 1):
            if group[i] != group[j]:
                continue
            along = 0.0
            for m in range(size):
                along += basis[i, m] * basis[j, m]
            keep, remove = (1 / np.sqrt(along), 0.0) if i == j else (1.0, along)
            for m in range(size):
                basis[j, m] = keep * basis[j, m] - remove * basis[i, m]
        for i in range(j + 1):  # P∘P = Σ_ij (g_i∘g_j)(g_i∘g_j)ᵀ
            if group[i] == group[j]:
                for m in range(aps):
                    weight = ratio * (1 if i == j else 2) * basis[i, m] * basis[j, m]
                    for n in range(m + 1):
                        hessian[m, n] -= weight * basis[i, n] * basis[j, n]
        for m in range(aps):
            spent[m, 0] += ratio * basis[j, m] * basis[j, m]


@step
def _padding(cluster: Cluster, user: int) -> float:
    """√R. Under ZF it is the precoder's own tiny loading, which settles what parallel estimates cost."""
    total = 0.0
    for m in range(len(cluster.whitened)):
        total += cluster.whitened[m, user]
    return 1.0 if cluster.ridge > 0 else np.sqrt(LOADING * cluster.ap_antennas * total)


@step
def _newton_step(free: Floats, spent: Floats, hessian: Floats, iteration: int) -> bool:
    """Move u, unless it has settled. `hessian` comes as H − I and leaves as H's factor; `spent` is used up."""
    for m in range(len(free)):
        hessian[m, m] += free[m] + spent[m, 0]
        spent[m, 0] = 1 - free[m] - spent[m, 0]
    factorise(hessian)
    substitute(hessian, spent)
    largest = 0.0
    for m in range(len(free)):
        largest = max(largest, abs(spent[m, 0]))
    if largest < 1e-7 or iteration == _NEWTON_STEPS - 1:
        return True
    damping = 1 / max(1.0, largest / (1.5 if iteration < 30 else 0.5))
    for m in range(len(free)):
        free[m] *= np.exp(damping * spent[m, 0])
    return False
