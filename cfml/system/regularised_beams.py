"""The book's precoders and combiners. Over the antennas of the cluster's APs that serve user k, its beam is

    (Σ_{i∈S} (ĥ_i ĥ_iᴴ + C_i) + I/p)⁻¹ ĥ_k

with C the covariance of an estimate's error and p the pilot power. They differ in S, and in whether C counts.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from cfml.support.arrays import Bools, Complexes, Ints, adjoint
from cfml.system.beams import Former
from cfml.system.channels import ChannelSource, at_each_ap

_LOUDEST_SINGLE = 3e5
"""Up to this mean diagonal of the whitened Gram matrix, single precision's rounding is under 2% of the regulariser."""
_LARGE = 16
"""From this size on, LAPACK on one draw at a time beats NumPy on all, which knows no Hermitian matrices."""


class _Group(NamedTuple):
    """The users that have the same APs, and so share an inverse."""

    aps: Ints
    users: Ints
    """Their places among the cluster's."""
    columns: Ints
    """Those of S, among the estimates'."""
    wanted: Ints
    """The places among those of the users' streams."""
    regulariser: np.ndarray
    """Z = Σ C + I/p at each AP."""
    whitener: np.ndarray
    """T with TᴴT = Z⁻¹, in the precision to work in."""


class PartialMmse(Former):
    """S has the users that any of those APs serves."""

    counts_errors = True

    def __init__(self, channels: ChannelSource, serves: Bools) -> None:
        super().__init__(channels, serves)
        assumed = self.network.assumed_shares
        self.shares = np.ones(self.system.users) if assumed is None else assumed
        sets, group = np.unique(self.links.T, axis=0, return_inverse=True)
        self.groups = [self._group(np.flatnonzero(aps), np.flatnonzero(group == n)) for n, aps in enumerate(sets)]

    def beams(self, estimates: Complexes) -> Complexes:
        draws, aps, antennas = estimates.shape[:3]
        if self.network.assumed_shares is not None:
            estimates = estimates * np.sqrt(self.shares[self.needed, None])
        by_ap = estimates.reshape(draws, aps, antennas, -1).transpose(1, 2, 0, 3)
        copies = {kind: by_ap.astype(kind, order="C") for kind in {group.whitener.dtype for group in self.groups}}
        beams = np.zeros((aps, len(self.users), antennas, draws, self.system.streams), complex)
        for group in self.groups:
            own, size = copies[group.whitener.dtype][group.aps], len(group.aps)
            if len(group.columns) < own.shape[-1]:
                own = own.take(group.columns, axis=-1)
            white = at_each_ap(group.whitener, own.reshape(size, antennas, -1)).reshape(size * antennas, draws, -1)
            found = _inverted(white.swapaxes(0, 1), group.wanted).swapaxes(0, 1).reshape(size, antennas, -1)
            found = at_each_ap(adjoint(group.whitener), found).reshape(size, antennas, draws, len(group.users), -1)
            beams[np.ix_(group.aps, group.users)] = found.transpose(0, 3, 1, 2, 4)
        return beams.transpose(3, 0, 2, 1, 4)

    @property
    def plain_regulariser(self) -> np.ndarray | None:
        return None if self.hears_all or self.network.assumed_shares is not None else self.groups[0].regulariser[0]

    def _group(self, aps: Ints, users: Ints) -> _Group:
        system, antennas = self.system, np.arange(self.system.user_antennas)
        heeded = np.arange(len(self.needed)) if self.hears_all else np.flatnonzero(self.links[aps].any(axis=0))
        members = self.needed[heeded]
        errors = np.tensordot(self.shares[members], self.channels.error[np.ix_(aps, members)], (0, 1))
        identity = np.eye(errors.shape[-1], dtype=complex)
        regulariser = (
            self.counts_errors * len(antennas) * errors + system.ap_power_mw / system.pilot_power_mw * identity
        )
        values, vectors = np.linalg.eigh(regulariser)
        values = np.maximum(values, system.ap_power_mw / system.pilot_power_mw)
        loudest = system.ap_antennas * (self.network.gains[np.ix_(self.channels.aps[aps], members)] / values[:, :1])
        kind = np.complex64 if loudest.sum(axis=0).max() < _LOUDEST_SINGLE else np.complex128
        columns = (len(antennas) * heeded[:, None] + antennas).ravel()
        wanted = (len(antennas) * members.searchsorted(self.users[users])[:, None] + antennas[: system.streams]).ravel()
        return _Group(
            aps, users, columns, wanted, regulariser, (adjoint(vectors) / np.sqrt(values)[..., None]).astype(kind)
        )


class PartialRzf(PartialMmse):
    counts_errors = False


class FullMmse(PartialMmse):
    """S has all the users."""

    hears_all = True


def _inverted(white: Complexes, wanted: Ints) -> Complexes:
    """Some columns of (GGᴴ + I)⁻¹G = G(GᴴG + I)⁻¹ for each draw, by whichever inverse is the smaller."""
    draws, rows, columns = white.shape
    if rows <= columns:
        return _solved(adjoint(white), white[..., wanted])
    picked = np.eye(columns, dtype=white.dtype)[:, wanted]
    return white @ _solved(white, np.broadcast_to(picked, (draws, *picked.shape)))


def _solved(factor: np.ndarray, known: np.ndarray) -> np.ndarray:
    """(FᴴF + I)⁻¹ times `known`, for each draw."""
    identity = np.eye(factor.shape[-1], dtype=factor.dtype)
    if len(identity) < _LARGE:
        return np.linalg.solve(adjoint(factor) @ factor + identity, known)
    product, solve = get_blas_funcs("herk", (factor,)), get_lapack_funcs("posv", (factor,))
    solutions = np.empty(known.shape, factor.dtype)
    for draw, (each, right) in enumerate(zip(factor, known.conj(), strict=True)):
        # Fortran sees the transpose, so this is the conjugate system.
        _, solutions[draw], failed = solve(product(1.0, each.T, 1.0, identity, lower=True), right, True, True)
        if failed:  # rounding has swamped the identity
            solutions[draw] = np.linalg.lstsq(each.T @ each.conj() + identity, right)[0]
    return solutions.conj()
