"""Uplink training: who sends which pilot, and the MMSE estimates that result."""

import numpy as np

from cfml.config import System
from cfml.support.arrays import Complexes, Floats, Ints, as_array
from cfml.support.compiling import compiled, step
from cfml.support.errors import InputError
from cfml.system.cutting import best_cut, likeness
from cfml.system.drop import Drop, Stream


def assign_pilots(gains: Floats, drop: Drop, system: System) -> Ints:
    """Each user's pilot: a block of N orthogonal sequences. `priced`, `search` and `learned` are steps of the
    pipeline, which set out from `greedy`."""
    if isinstance(system.pilot_assignment, tuple):
        return np.array(system.pilot_assignment)
    if not system.reuses_pilots:
        return np.arange(system.users)
    if drop.pilot is not None:
        return checked_pilots(drop.pilot, system, "the drop's pilot")
    blocks = system.pilot_count
    if system.pilot_assignment == "dcc":
        return _by_arrival(gains, blocks)
    if system.pilot_assignment == "random":
        return drop.random(Stream.PILOTS).permutation(system.users) % blocks
    if system.pilot_assignment == "cut":
        return best_cut(likeness(gains), blocks)
    return _greedy(gains, np.argsort(-gains.max(axis=0), kind="stable"), blocks)


def checked_pilots(given: object, system: System, origin: str) -> Ints:
    """One drop's pilots, from wherever a user hands them in."""
    pilot, wanted = (
        as_array(given, origin),
        f"each of the {system.users} users a pilot from 0 to {system.pilot_count - 1}",
    )
    if pilot.shape != (system.users,):
        raise InputError(f"{origin} must give {wanted}; it has the shape {pilot.shape}")
    for user in np.flatnonzero(~np.isin(pilot, range(system.pilot_count)))[:1]:
        raise InputError(f"{origin} must give {wanted}; user {user} (from 0) has {pilot[user]:g}")
    if not system.reuses_pilots and len(np.unique(pilot)) < system.users:
        raise InputError(f"{origin} lets users share pilots, and there is one for each; lower system.pilots")
    return pilot.astype(np.int64)


def _by_arrival(gains: Floats, blocks: int) -> Ints:
    """The first users get a pilot each, and each of the rest the one that is heard least at its strongest AP."""
    pilot = np.arange(gains.shape[1])
    for user in range(blocks, len(pilot)):
        pilot[user] = np.bincount(pilot[:user], gains[gains[:, user].argmax(), :user]).argmin()
    return pilot


@compiled
def _greedy(gains: Floats, order: Ints, blocks: int) -> Ints:
    """In this order, each user takes the least-used pilot whose users are heard least where it is heard."""
    aps, users = gains.shape
    pilot, taken, heard = np.zeros(users, np.int64), np.zeros(blocks, np.int64), np.zeros((blocks, aps))
    for place in range(users):
        user, total, least = order[place], 1e-300, np.inf
        for m in range(aps):
            total += gains[m, user]
        for block in range(blocks):
            overlap = 0.0
            for m in range(aps):
                overlap += heard[block, m] * gains[m, user]
            if taken[block] == place // blocks and overlap < least:
                pilot[user], least = block, overlap
        taken[pilot[user]] += 1
        for m in range(aps):
            heard[pilot[user], m] += gains[m, user] / total
    return pilot


def pilot_rivals(pilot: Ints, system: System) -> Ints:
    """The others on each user's pilot, slots × users; a user stands in its own spare slots."""
    if not system.reuses_pilots:
        return np.empty((0, len(pilot)), np.int64)
    order, counts = pilot.argsort(kind="stable"), np.bincount(pilot)
    first, place = (counts.cumsum() - counts)[pilot], order.argsort()
    other = first + np.arange(counts.max() - 1)[:, None]
    other += other >= place
    return order[np.where(other < first + counts[pilot], other, place)]


def pilot_matrices(pilot: Ints, system: System) -> Complexes:
    """Φ_k for each user, users × τ_u × N, cut from a DFT matrix."""
    length = system.pilot_length
    columns = pilot[:, None] * system.user_antennas + np.arange(system.user_antennas)
    return np.exp(-2j * np.pi * np.arange(length)[:, None] * columns[:, None, :] / length) / np.sqrt(length)


def estimators(gains: Floats, matrices: Complexes, energy: float, noise: float) -> Complexes:
    """A_mk for any pilot matrices with unit columns, APs × users × N × N: Ĝ_mk = Y_m Φ_k A_mk.

    A_mk = √E β_mk (E Σ_i β_mi Φ_ikᴴ Φ_ik + σ² Φ_kk)⁻¹ Φ_kk, with E = τ_u P_u and Φ_ik = Φ_iᴴ Φ_k. It is the
    paper's when a user's own columns are orthogonal, so that Φ_kk = I.
    """
    overlap = np.einsum("ita,ktb->ikab", matrices.conj(), matrices)
    covariance = energy * np.einsum("mi,ikbc->mkbc", gains, overlap.conj().swapaxes(-1, -2) @ overlap)
    own = np.einsum("kkab->kab", overlap)
    return np.sqrt(energy) * gains[..., None, None] * np.linalg.inv(covariance + noise * own) @ own


@compiled
def gains_by_pilot(gains: Floats, pilot: Ints, blocks: int) -> Floats:
    totals = np.zeros((len(gains), blocks))
    for ap in range(len(gains) if blocks else 0):
        for user in range(len(pilot)):
            totals[ap, pilot[user]] += gains[ap, user]
    return totals


@compiled
def estimate_variances(gains: Floats, pilot: Ints, pilot_gains: Floats, energy: float) -> tuple[Floats, Floats]:
    """`link_variances` for every link."""
    known, error = np.zeros(gains.shape), np.zeros(gains.shape)
    for ap in range(gains.shape[0]):
        for user in range(gains.shape[1]):
            known[ap, user], error[ap, user] = link_variances(gains, pilot, pilot_gains, energy, ap, user)
    return known, error


@step
def link_variances(
    gains: Floats, pilot: Ints, pilot_gains: Floats, energy: float, ap: int, user: int
) -> tuple[float, float]:
    """γ and b − γ: the variances of the estimate and of its error, for pilots that are equal or orthogonal."""
    gain = gains[ap, user]
    total = pilot_gains[ap, pilot[user]] if pilot_gains.shape[1] else gain
    scale = gain / (energy * total + 1)
    return scale * energy * gain, scale * (energy * max(total - gain, 0.0) + 1)
