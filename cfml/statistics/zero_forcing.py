"""The same averages as `moments`, several times sooner, for the usual case: ZF, orthogonal pilots, i.i.d. fading."""

from math import gcd

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from cfml.config import System
from cfml.statistics.moments import Moments
from cfml.support.arrays import Bools, Floats
from cfml.support.compiling import compiled, step
from cfml.support.progress import Activity

Singles = NDArray[np.float32]

_CHUNK = 2**21
_LANES = 64
_REUSE = 4
_WORST_CONDITION = 2e3
"""Past this mean diagonal of the inverse Gram matrix, single precision is not trusted."""


def zf_moments(
    known: Floats, served: Bools, system: System, draws: int, rng: np.random.Generator, activity: Activity
) -> Moments | None:
    """From γ and the association on one cluster's APs and users; None if it is too ill-conditioned.

    It works in single precision on estimates of unit norm. Successive draws are overlapping windows on one stream of
    Gaussians, shifted so that a number returns as another user's at another antenna: each draw has the right
    distribution, and a quarter as many numbers are needed.
    """
    (aps, users), antennas, streams = known.shape, system.user_antennas, system.streams
    rows, columns, beams = aps * system.ap_antennas, users * antennas, users * streams
    norm = system.ap_antennas * known.sum(axis=0)
    # Columns go by antenna, then by user; the last `beams` of them carry streams.
    deviation = (
        np.tile(np.sqrt(known / norm / 2).repeat(system.ap_antennas, 0), antennas).repeat(2, 1).astype(np.float32)
    )
    mask = np.tile(served.repeat(system.ap_antennas, 0), streams).repeat(2, 1).astype(np.float32)
    hop = rows * columns // (_REUSE if users >= 2 * _REUSE else 1)
    while gcd(hop, users) > 1:
        hop += 1
    radiated, gain, heard = np.zeros((rows, 2 * beams)), np.zeros(beams), np.zeros((beams, 2 * beams))
    condition, chunk = np.zeros(beams), min(max(_CHUNK // (rows * columns), 1), _LANES)
    for start in range(0, draws, chunk):
        count = min(chunk, draws - start)
        stream = rng.standard_normal(2 * (rows * columns + (count - 1) * hop), np.float32)
        windows = sliding_window_view(stream, 2 * rows * columns)[:: 2 * hop].reshape(count, rows, -1)
        estimates = (windows * deviation).view(np.complex64)
        adjoint = estimates.conj().swapaxes(1, 2)
        inverse = _inverse_columns((adjoint @ estimates).view(np.float32), beams).view(np.complex64)
        sent = (estimates @ inverse).view(np.float32)
        sent *= mask
        links = adjoint[:, -beams:] @ sent.view(np.complex64)
        radiated += np.einsum("drb,drb->rb", sent, sent)
        heard += np.einsum("dkb,dkb->kb", links.view(np.float32), links.view(np.float32))
        gain += np.einsum("dbb->b", links).real
        condition += np.einsum("dbb->b", inverse[:, -beams:]).real
        activity.advance(count)
    if not (np.isfinite(heard).all() and condition.min() > 0 and condition.max() < _WORST_CONDITION * draws):
        return None
    delta = radiated.reshape(aps, -1, streams, users, 2).sum(axis=(1, 2, 4)) / norm
    power = heard.reshape(streams, users, streams, users, 2).sum(axis=(0, 2, 4)) / streams * norm[:, None] / norm
    # Where no AP is masked, ZF is exact, and what was measured is rounding error that strong users would magnify.
    whole = served.all(axis=0)
    mean = np.diag(np.where(whole, 1.0, gain.reshape(streams, users).mean(axis=0) / draws))
    return Moments(delta / draws, mean, np.where(whole, mean, power / draws))


@compiled
def _inverse_columns(grams: Singles, wanted: int) -> Singles:
    """The last columns of the inverses of Hermitian matrices (real and imaginary parts interleaved), by Cholesky.

    The draw is the innermost index, so that the arithmetic of many small matrices runs in vector registers.
    """
    count, size = grams.shape[:2]
    first = size - wanted
    factor, columns = np.empty((size, size, 2, count), np.float32), np.zeros((size, wanted, 2, count), np.float32)
    scale = np.empty((size, count), np.float32)
    for i in range(size):
        for j in range(i + 1):
            for d in range(count):
                factor[i, j, 0, d], factor[i, j, 1, d] = grams[d, i, 2 * j], grams[d, i, 2 * j + 1]
            for k in range(j):
                _subtract_product(factor, i, j, factor, j, k, np.float32(-1), factor, i, k)
            if i == j:
                for d in range(count):
                    scale[i, d] = np.float32(1) / np.sqrt(factor[i, i, 0, d])
            _scale(factor, i, j, scale, j)
    for c in range(wanted):
        for d in range(count):
            columns[first + c, c, 0, d] = 1
        for i in range(first + c, size):
            for k in range(first + c, i):
                _subtract_product(columns, i, c, factor, i, k, np.float32(1), columns, k, c)
            _scale(columns, i, c, scale, i)
        for i in range(size - 1, -1, -1):
            for k in range(i + 1, size):
                _subtract_product(columns, i, c, factor, k, i, np.float32(-1), columns, k, c)
            _scale(columns, i, c, scale, i)
    result = np.empty((count, size, 2 * wanted), np.float32)
    for i in range(size):
        for c in range(wanted):
            for d in range(count):
                result[d, i, 2 * c], result[d, i, 2 * c + 1] = columns[i, c, 0, d], columns[i, c, 1, d]
    return result


@step
def _subtract_product(
    out: Singles, i: int, j: int, left: Singles, p: int, q: int, sign: np.float32, right: Singles, r: int, s: int
) -> None:
    """out[i, j] −= left[p, q]·right[r, s] for every draw; a sign of −1 conjugates the left."""
    for d in range(out.shape[3]):
        real, imaginary = left[p, q, 0, d], sign * left[p, q, 1, d]
        other_real, other_imaginary = right[r, s, 0, d], right[r, s, 1, d]
        out[i, j, 0, d] -= real * other_real - imaginary * other_imaginary
        out[i, j, 1, d] -= real * other_imaginary + imaginary * other_real


@step
def _scale(out: Singles, i: int, j: int, scale: Singles, row: int) -> None:
    for part in range(2):
        for d in range(out.shape[3]):
            out[i, j, part, d] *= scale[row, d]
