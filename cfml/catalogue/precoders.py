"""The precoders: how one cluster forms its beams from its channel estimates, and what its statistics need to know."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from cfml.catalogue.user_functions import function_behind, is_own
from cfml.support.arrays import Complexes, Ints, adjoint
from cfml.support.errors import InputError

LOADING = 1e-11
"""Added to a unit-diagonal Gram matrix, it lets a projection ignore estimates that are parallel."""
_WORST_CONDITION = 1e9
"""Past this, the inverse of a Gram matrix has too few digits left."""
_SINGULAR = (
    "a missing link's estimates are 0, those of users on one pilot are parallel, and users can outnumber the antennas"
)


class Estimates(NamedTuple):
    """What one cluster knows."""

    channels: Complexes
    """Over the noise, draws × antennas × (N · its users)."""
    streams: np.ndarray
    """Whether each column is one that carries a stream."""
    pilot: Ints
    """Each user's."""
    regulariser: np.ndarray
    """MMSE's α for each AP: a number, or a matrix over its antennas."""


class Precoder(NamedTuple):
    name: str
    beams: Callable[[Estimates], Complexes] | str
    """A function that gives unnormalised beams, draws × antennas × (N̄ · its users); or `module:Class` of a `Former`."""
    eta_exponent: int
    """The paper's η is the noise-normalised one times (P/σ²) to this power: −1 if beams shrink with the channel."""
    equivalent: str | None
    """The precoder whose deterministic equivalent the next two describe. If that is another, the statistics are
    sampled, and the equivalent only stands in where candidates are ranked. The user's own has none."""
    inverts: bool
    """Whether it inverts the users' channels. If not, its deterministic equivalent is MRT's closed form."""
    nulls_exactly: bool = False
    """Whether it does so with no regulariser, and so needs more antennas than its users have."""
    is_centralised: bool = False
    """Whether all the APs are one cluster, whatever `system.clusters` is."""

    @property
    def regularises(self) -> bool:
        return self.inverts and not self.nulls_exactly

    @property
    def has_equivalent(self) -> bool:
        return self.equivalent == self.name

    @property
    def is_built_in(self) -> bool:
        return self.equivalent is not None


def _maximum_ratio(estimates: Estimates) -> Complexes:
    return estimates.channels[..., estimates.streams]


def _mmse(estimates: Estimates) -> Complexes:
    channels, streams, regulariser = estimates.channels, estimates.streams, estimates.regulariser
    draws, antennas, columns = channels.shape
    if regulariser.ndim == 1:
        weighted = channels / np.repeat(regulariser, antennas // len(regulariser))[:, None]
    else:
        by_ap = channels.reshape(draws, len(regulariser), -1, columns)
        weighted = (np.linalg.inv(regulariser) @ by_ap).reshape(channels.shape)
    identity = np.eye(columns)
    return weighted @ np.linalg.solve(adjoint(channels) @ weighted + identity, identity[:, streams])


def _zero_forcing(estimates: Estimates) -> Complexes:
    channels, streams, pilot = estimates.channels, estimates.streams, estimates.pilot
    if len(set(pilot)) == len(pilot):
        return duals(channels, streams)
    antennas = len(streams) // len(pilot)
    return _force_other_pilots(channels, np.repeat(pilot, antennas), antennas)[..., streams]


def _force_other_pilots(stacked: Complexes, pilot: Ints, antennas: int) -> Complexes:
    """ZF under pilot reuse: null everyone on another pilot, and the user's own other antennas, but not the users
    on its own pilot, whose estimates are parallel to its own at each AP."""
    unit = stacked / np.linalg.norm(stacked, axis=1, keepdims=True)
    gram = adjoint(unit) @ unit + LOADING * np.eye(len(pilot))
    projected = np.empty_like(stacked)
    for block in np.unique(pilot):
        own, others = np.flatnonzero(pilot == block), np.flatnonzero(pilot != block)
        basis = unit[..., others]
        weights = np.linalg.solve(gram[:, others[:, None], others], adjoint(basis) @ stacked[..., own])
        projected[..., own] = stacked[..., own] - basis @ weights
    by_user = projected.reshape(*stacked.shape[:2], -1, antennas).swapaxes(1, 2)
    return duals(by_user, slice(None)).swapaxes(1, 2).reshape(stacked.shape)


def duals(channels: Complexes, wanted: np.ndarray | slice) -> Complexes:
    """Some columns of Ĝ(ĜᴴĜ)⁻¹. Where a few antennas hear all but everything, ĜᴴĜ is singular but for rounding. They
    then come from Ĝ's QR factors, which keep what the weak antennas add if the strong ones come first."""
    gram = adjoint(channels) @ channels
    with suppress(np.linalg.LinAlgError):
        inverse = np.linalg.inv(gram)
        condition = np.einsum("...ii,...ii->...i", gram, inverse).real
        if condition.min() > 0 and condition.max() < _WORST_CONDITION:
            return channels @ inverse[..., wanted]
    order = np.argsort(-np.linalg.norm(channels, axis=-1, keepdims=True), axis=-2)
    unitary, triangle = np.linalg.qr(np.take_along_axis(channels, order, axis=-2))
    return np.take_along_axis(unitary @ adjoint(np.linalg.inv(triangle))[..., wanted], order.argsort(axis=-2), axis=-2)


def _own_beams(name: str, estimates: Estimates) -> Complexes:
    given = estimates.channels.copy()
    try:
        beams = function_behind(name, "precoder")(given)
    except np.linalg.LinAlgError as error:
        raise InputError(
            f"the precoder {name} failed ({error}) on estimates of shape {given.shape}; {_SINGULAR}"
        ) from None
    if not isinstance(beams, np.ndarray) or beams.shape != given.shape:
        found = f"{type(beams).__name__} of shape {tuple(getattr(beams, 'shape', ()))}"
        raise InputError(
            f"the precoder {name} must return a NumPy array like its estimates, of shape {given.shape}; "
            f"it returned a {found}"
        )
    if not np.isfinite(beams).all():
        raise InputError(f"the precoder {name} returned NaN or infinity; {_SINGULAR}")
    return beams[..., estimates.streams].astype(complex)


def _like_mmse(name: str, former: str, is_centralised: bool = False) -> Precoder:
    return Precoder(name, f"cfml.system.{former}", -1, "mmse", inverts=True, is_centralised=is_centralised)


PRECODERS = {
    each.name: each
    for each in (
        Precoder("zf", _zero_forcing, eta_exponent=-1, equivalent="zf", inverts=True, nulls_exactly=True),
        Precoder("mmse", _mmse, eta_exponent=-1, equivalent="mmse", inverts=True),
        Precoder("mrt", _maximum_ratio, eta_exponent=1, equivalent="mrt", inverts=False),
        _like_mmse("lp-mmse", "regularised_beams:PartialMmse"),
        _like_mmse("l-mmse", "regularised_beams:FullMmse"),
        _like_mmse("partial-zf", "partial_zf:PartialZf"),
        _like_mmse("p-rzf", "regularised_beams:PartialRzf", is_centralised=True),
        _like_mmse("p-mmse", "regularised_beams:PartialMmse", is_centralised=True),
        _like_mmse("c-mmse", "regularised_beams:FullMmse", is_centralised=True),
    )
}


def precoder_called(name: str) -> Precoder:
    if is_own(name):
        return Precoder(name, partial(_own_beams, name), eta_exponent=0, equivalent=None, inverts=False)
    return PRECODERS[name]
