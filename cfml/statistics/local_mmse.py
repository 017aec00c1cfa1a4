"""Sampled MMSE at a lone AP with single-antenna users under correlated fading, as in the cell-free book.

It gives what `cluster_moments` does. With a few antennas, a library spends its time on calling and not on arithmetic,
so here every loop ends in one over the draws, on real and imaginary parts that are kept apart.
"""

import numpy as np

from cfml.statistics.moments import Moments, averaged
from cfml.support.arrays import Complexes, Floats, Ints
from cfml.support.compiling import compiled, step, summing
from cfml.system.beams import Former

_MOST_ANTENNAS = 12
_CHUNK, _CHUNKS_AT_ONCE = 64, 32


def is_local_mmse(former: Former) -> bool:
    system, fading = former.system, former.system.fading_model
    small = len(former.links) == 1 and system.user_antennas == 1 and system.ap_antennas <= _MOST_ANTENNAS
    return (
        small and fading.correlation is not None and not fading.line_of_sight and former.plain_regulariser is not None
    )


def local_moments(former: Former, draws: int, rng: np.random.Generator) -> Moments:
    pilot, users, antennas = former.network.pilot, former.users, former.system.ap_antennas
    regulariser, estimation = former.plain_regulariser, former.channels.estimation
    assert regulariser is not None and estimation is not None
    drawn = np.flatnonzero(np.isin(pilot, pilot[users]))
    pilots, sent = np.unique(pilot[drawn], return_inverse=True)
    regulariser = regulariser * np.eye(antennas, dtype=complex) if regulariser.ndim == 0 else regulariser
    mean, power = np.zeros((len(drawn), len(users)), complex), np.zeros((len(drawn), len(users)))
    covariance = np.zeros((len(users), antennas, antennas), complex)
    root, chunks = estimation.root[0, drawn] * np.sqrt(0.5), -(-draws // _CHUNK)
    for start in range(0, chunks, _CHUNKS_AT_ONCE):
        white = rng.standard_normal((min(_CHUNKS_AT_ONCE, chunks - start), len(pilots), antennas, 2, _CHUNK))
        _accumulate(white, root, sent, np.searchsorted(drawn, users), regulariser, mean, power, covariance)
    return averaged(former.channels, drawn, mean, power, covariance[None], chunks * _CHUNK)


@compiled
def _accumulate(
    white: Floats,
    root: Complexes,
    sent: Ints,
    own: Ints,
    regulariser: Complexes,
    mean: Complexes,
    power: Floats,
    covariance: Complexes,
) -> None:
    """Add up ĥ_kᴴ w_j, its square and w_j w_jᴴ, for w_j = (Σ_i ĥ_i ĥ_iᴴ + regulariser)⁻¹ ĥ_j over the `own` users."""
    heard, size = root.shape[:2]
    estimates, beam = np.zeros((heard, size, 2, _CHUNK)), np.zeros((size, 2, _CHUNK))
    lower, gain = np.zeros((size, size, 2, _CHUNK)), np.zeros((2, _CHUNK))
    for chunk in range(len(white)):
        for k in range(heard):
            for a in range(size):
                _fill(estimates[k, a], 0j)
                for b in range(size):
                    _add_scaled(estimates[k, a], root[k, a, b], white[chunk, sent[k], b])
        _factorise(estimates, own, regulariser, lower)
        for j in range(len(own)):
            _solve(lower, estimates[own[j]], beam)
            for a in range(size):
                for b in range(size):
                    covariance[j, a, b] += _dot(beam[a], beam[b])
            for k in range(heard):
                _fill(gain, 0j)
                for a in range(size):
                    _add_product(gain, 1.0, beam[a], estimates[k, a], -1.0)
                total, square = _sum_and_square(gain)
                mean[k, j] += total
                power[k, j] += square


@summing
def _sum_and_square(gain: Floats) -> tuple[complex, float]:
    real, imaginary, square = 0.0, 0.0, 0.0
    for t in range(_CHUNK):
        real, imaginary = real + gain[0, t], imaginary + gain[1, t]
        square += gain[0, t] * gain[0, t] + gain[1, t] * gain[1, t]
    return complex(real, imaginary), square


@step
def _factorise(estimates: Floats, own: Ints, regulariser: Complexes, lower: Floats) -> None:
    """Cholesky's factor, with its diagonal inverted."""
    for a in range(len(lower)):
        for b in range(a + 1):
            entry = lower[a, b]
            _fill(entry, regulariser[a, b])
            for j in range(len(own)):
                _add_product(entry, 1.0, estimates[own[j], a], estimates[own[j], b], -1.0)
            for c in range(b):
                _add_product(entry, -1.0, lower[a, c], lower[b, c], -1.0)
            if a > b:
                _times_real(entry, lower[b, b])
            else:
                for t in range(_CHUNK):
                    entry[0, t] = 1 / np.sqrt(entry[0, t])


@step
def _solve(lower: Floats, wanted: Floats, beam: Floats) -> None:
    for a in range(len(lower)):
        _fill(beam[a], 0j)
        _add_scaled(beam[a], 1 + 0j, wanted[a])
        for b in range(a):
            _add_product(beam[a], -1.0, beam[b], lower[a, b], 1.0)
        _times_real(beam[a], lower[a, a])
    for a in range(len(lower) - 1, -1, -1):
        for b in range(a + 1, len(lower)):
            _add_product(beam[a], -1.0, beam[b], lower[b, a], -1.0)
        _times_real(beam[a], lower[a, a])


@step
def _fill(target: Floats, value: complex) -> None:
    for t in range(_CHUNK):
        target[0, t], target[1, t] = value.real, value.imag


@step
def _add_scaled(target: Floats, factor: complex, x: Floats) -> None:
    for t in range(_CHUNK):
        real, imaginary = x[0, t], x[1, t]
        target[0, t] += factor.real * real - factor.imag * imaginary
        target[1, t] += factor.real * imaginary + factor.imag * real


@step
def _add_product(target: Floats, sign: float, x: Floats, y: Floats, turn: float) -> None:
    """target += sign·x·y, with y conjugated if `turn` is −1."""
    for t in range(_CHUNK):
        a, b, c, d = x[0, t], x[1, t], y[0, t], turn * y[1, t]
        target[0, t] += sign * (a * c - b * d)
        target[1, t] += sign * (a * d + b * c)


@step
def _times_real(target: Floats, factor: Floats) -> None:
    for t in range(_CHUNK):
        scale = factor[0, t]
        target[0, t] *= scale
        target[1, t] *= scale


@summing
def _dot(x: Floats, y: Floats) -> complex:
    """Σ x·conj(y) over the draws."""
    real, imaginary = 0.0, 0.0
    for t in range(_CHUNK):
        real += x[0, t] * y[0, t] + x[1, t] * y[1, t]
        imaginary += x[1, t] * y[0, t] - x[0, t] * y[1, t]
    return complex(real, imaginary)
