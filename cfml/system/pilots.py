"""Uplink training: who sends which pilot, and the MMSE estimates that result."""

import numpy as np

from cfml.arrays import Complexes, Floats, Ints, compiled
from cfml.config import System
from cfml.system.drop import Drop, Stream


def assign_pilots(gains: Floats, drop: Drop, system: System) -> Ints:
    """Each user's pilot: a block of N orthogonal sequences. No block has two users more than another."""
    if not system.reuses_pilots:
        return np.arange(system.users)
    blocks = system.pilot_length // system.user_antennas
    if system.pilot_assignment == "random":
        return drop.random(Stream.PILOTS).permutation(system.users) % blocks
    return _greedy(gains, blocks)


def _greedy(gains: Floats, blocks: int) -> Ints:
    """Strongest user first, each takes the least-used pilot whose users are heard least where it is heard."""
    shares = gains / np.maximum(gains.sum(axis=0), 1e-300)
    pilot = np.empty(gains.shape[1], np.int64)
    heard, taken = np.zeros((blocks, len(gains))), np.zeros(blocks)
    for user in np.argsort(-gains.max(axis=0), kind="stable"):
        pilot[user] = np.where(taken == taken.min(), heard @ shares[:, user], np.inf).argmin()
        heard[pilot[user]] += shares[:, user]
        taken[pilot[user]] += 1
    return pilot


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
def estimate_variances(gains: Floats, pilot: Ints, energy: float) -> tuple[Floats, Floats]:
    """γ and b − γ: the variances of the estimate and of its error, for pilots that are equal or orthogonal."""
    known, error = np.empty_like(gains), np.empty_like(gains)
    received = np.empty(pilot.max() + 1)
    for ap in range(gains.shape[0]):
        received[:] = 0.0
        for user in range(gains.shape[1]):
            received[pilot[user]] += gains[ap, user]
        for user in range(gains.shape[1]):
            gain, total = gains[ap, user], received[pilot[user]]
            scale = gain / (energy * total + 1)
            known[ap, user] = scale * energy * gain
            error[ap, user] = scale * (energy * max(total - gain, 0.0) + 1)
    return known, error
