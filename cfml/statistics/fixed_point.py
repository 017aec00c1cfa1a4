"""ZF statistics from a large-system limit, with no channel draws. They are exact for a cluster of one AP."""

import numpy as np

from cfml.arrays import Bools, Floats, Ints, compiled
from cfml.config import System
from cfml.statistics.coupling import Coupling, empty_coupling, store_cluster
from cfml.statistics.statistics import Statistics
from cfml.system.network import Network

FINITE_SIZE = 18.0
"""κ of the finite-size correction, a least-squares fit to sampled δ on simulated drops; 0 is the plain limit."""

Antennas = tuple[int, int, int, float]
"""L, N, N̄ and κ."""
Variances = tuple[Floats, Floats, Floats]
"""b, γ and b − γ."""


def has_fixed_point(system: System) -> bool:
    return system.precoder == "zf" and system.fading == "iid" and not system.reuses_pilots


def fixed_point(network: Network, serves: Bools, correction: float = FINITE_SIZE) -> Statistics:
    return Statistics(
        network, serves, _all_clusters(network.drop.cluster, serves, *kernel_arguments(network, correction))
    )


def kernel_arguments(network: Network, correction: float = FINITE_SIZE) -> tuple[Variances, Antennas]:
    system = network.system
    return (network.gains, network.known, network.error), (
        system.ap_antennas,
        system.user_antennas,
        system.streams,
        correction,
    )


@compiled
def members_of(serves: Bools, aps: Ints) -> Ints:
    """The users that at least one of the APs serves."""
    users = np.empty(serves.shape[1], np.int64)
    count = 0
    for user in range(serves.shape[1]):
        for ap in aps:
            if serves[ap, user]:
                users[count] = user
                count += 1
                break
    return users[:count]


@compiled
def _all_clusters(cluster: Ints, serves: Bools, variances: Variances, antennas: Antennas) -> Coupling:
    groups = [np.flatnonzero(cluster == c) for c in range(cluster.max() + 1)]
    room = np.array([len(members_of(serves, aps)) ** 2 if len(aps) > 1 else 0 for aps in groups])
    coupling = empty_coupling(cluster, variances[0], room, np.empty((0, serves.shape[1]), np.int64))
    for aps in groups:
        update_cluster(coupling, aps, serves, variances, antennas)
    return coupling


@compiled
def update_cluster(coupling: Coupling, aps: Ints, serves: Bools, variances: Variances, antennas: Antennas) -> None:
    """Work out the statistics of the cluster that `aps` form, and store them in place."""
    gains, known, error = variances
    ap_antennas, user_antennas, streams, _ = antennas
    users = members_of(serves, aps)
    block, served = np.empty((len(aps), len(users))), np.empty((len(aps), len(users)))
    for i, ap in enumerate(aps):
        for user in range(serves.shape[1]):
            coupling.unknown[ap, user] = gains[ap, user]
        for j, user in enumerate(users):
            coupling.unknown[ap, user] = error[ap, user]
            block[i, j], served[i, j] = known[ap, user], serves[ap, user]
    if len(aps) == 1:
        delta = streams / ((ap_antennas - user_antennas * len(users)) * block)
        store_cluster(coupling, aps, users, served[0], delta, users[:0], block[:0])
    else:
        amplitude, delta, leak = _large_system(block, served, antennas)
        store_cluster(coupling, aps, users, amplitude, delta, users, leak)


@compiled
def _large_system(known: Floats, served: Floats, antennas: Antennas) -> tuple[Floats, Floats, Floats]:
    """a, δ and leak of one cluster, from γ and the association S on its APs and users:

    t_k = 1/(L Σ_m u_m γ_mk),  r_mk = L u_m γ_mk t_k,  u_m + (N/L) Σ_k r_mk = 1
    Z = (I − (N/L) r rᵀ)⁻¹ [u_m r_mk t_k],  ρ = rᵀS
    a_k = ρ_kk,  δ = N̄ Z∘S,  leak_kj = N̄ Σ_m (S_mj − ρ_kj)² γ_mk Z_mj
    """
    ap_antennas, user_antennas, streams, correction = antennas
    aps, users = known.shape
    free, share, scale, factor = _free_dimensions(known, user_antennas / ap_antennas)
    power = np.empty((aps, users))
    for m in range(aps):
        for k in range(users):
            power[m, k] = streams * free[m] * share[m, k] * scale[k] / ap_antennas
    _substitute(factor, power)
    _correct(power, share, 1 + correction / (ap_antennas * free))
    amplitude, leak, through = np.empty(users), np.zeros((users, users)), np.empty(users)
    for k in range(users):
        through[:] = 0.0
        for m in range(aps):
            for j in range(users):
                through[j] += share[m, k] * served[m, j]
        amplitude[k] = through[k]
        for m in range(aps):
            for j in range(users):
                leak[k, j] += (served[m, j] - through[j]) ** 2 * known[m, k] * power[m, j]
    return amplitude, power * served, leak


@compiled
def _correct(power: Floats, share: Floats, crowding: Floats) -> None:
    """Z_mk ← Z_mk (Σ_n r_nk x_n / x_m)^(1 − r_mk), with x_m = 1 + κ/(L u_m).

    With few antennas left, a beam's power moves from crowded APs to freer ones more than the limit says. The
    factor stops at 20: beyond that it overstates the power, and only the audit can tell the truth.
    """
    for k in range(power.shape[1]):
        mean = 0.0
        for m in range(len(power)):
            mean += share[m, k] * crowding[m]
        for m in range(len(power)):
            power[m, k] *= min((mean / crowding[m]) ** (1 - share[m, k]), 20.0)


@compiled
def _free_dimensions(known: Floats, ratio: float) -> tuple[Floats, Floats, Floats, Floats]:
    """u, r, L·t, and the factors of I − (N/L) r rᵀ. u_m is the share of AP m's antennas not spent on nulls.

    The equations for u are the gradient of a convex function of log u, whose Hessian is that same matrix at the
    solution. Newton's method is quick even when nearly every antenna is spent, where plain iteration crawls.
    """
    aps, users = known.shape
    free, share, scale = np.ones(aps), np.empty((aps, users)), np.empty(users)
    hessian, step = np.empty((aps, aps)), np.empty((aps, 1))
    for iteration in range(200):
        for k in range(users):
            total = 0.0
            for m in range(aps):
                total += free[m] * known[m, k]
            scale[k] = 1 / total
        for m in range(aps):
            spent = 0.0
            for k in range(users):
                share[m, k] = free[m] * known[m, k] * scale[k]
                spent += ratio * share[m, k]
            step[m, 0] = 1 - free[m] - spent
            for n in range(m + 1):
                total = 0.0
                for k in range(users):
                    total += share[m, k] * share[n, k]
                hessian[m, n] = -ratio * total
            hessian[m, m] += free[m] + spent
        _factorise(hessian)
        _substitute(hessian, step)
        largest = 0.0
        for m in range(aps):
            largest = max(largest, abs(step[m, 0]))
        if largest < 1e-6:
            break
        damping = 1 / max(1.0, largest / (1.5 if iteration < 30 else 0.5))
        for m in range(aps):
            free[m] *= np.exp(damping * step[m, 0])
    return free, share, scale, hessian


@compiled
def _factorise(matrix: Floats) -> None:
    """Cholesky in place, on the lower triangle. For a few APs, calling LAPACK costs more than the arithmetic."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = np.sqrt(max(total, 1e-300)) if i == j else total / matrix[j, j]


@compiled
def _substitute(factor: Floats, columns: Floats) -> None:
    """Solve in place with a Cholesky factor."""
    size, count = columns.shape
    for i in range(size):
        for j in range(i):
            for k in range(count):
                columns[i, k] -= factor[i, j] * columns[j, k]
        for k in range(count):
            columns[i, k] /= factor[i, i]
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            for k in range(count):
                columns[i, k] -= factor[j, i] * columns[j, k]
        for k in range(count):
            columns[i, k] /= factor[i, i]
