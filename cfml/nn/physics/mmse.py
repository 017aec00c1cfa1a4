"""MMSE beams with free weights, which networks and tuned rules steer. Powers are in units of an AP's limit here."""

from typing import NamedTuple

import torch
from torch import Tensor

from cfml.config import System
from cfml.nn.data.batch import Batch, links_of
from cfml.nn.physics.fading import gains_over_noise
from cfml.nn.physics.transmission import squared

TINY = 1e-20


class Streams(NamedTuple):
    """What the APs know, with each stream as a user of one antenna."""

    estimates: Tensor
    """Drops × draws × APs × L × streams."""
    error: Tensor
    """Drops × APs × streams × L × L."""
    gains: Tensor
    """Drops × APs × streams."""
    serves: Tensor
    """The same, as 0 or 1."""

    @property
    def error_variance(self) -> Tensor:
        """At one antenna, drops × APs × streams."""
        return self.error.diagonal(dim1=-2, dim2=-1).real.mean(-1)


def streams_of(drops: Batch, system: System) -> Streams:
    estimates = drops["estimates"].unflatten(-1, (-1, system.user_antennas))[..., : system.streams].flatten(-2)
    gains = gains_over_noise(drops["gains_db"], system) * system.ap_power_mw
    by_link = drops["error_covariance"] * system.ap_power_mw, gains, (links_of(drops) & (gains > 0)).to(gains)
    return Streams(
        estimates * system.ap_power_mw**0.5, *(each.repeat_interleave(system.streams, 2) for each in by_link)
    )


def local_mmse(known: Streams, weights: Tensor, ridge: Tensor) -> Tensor:
    """(Σ q·(ĥĥᴴ + C) + ridge·I)⁻¹ĥ at each AP. The weights q are drops × draws × APs × streams, the ridge lacks the
    last axis, and either may have one draw for all."""
    estimates, antennas = known.estimates, known.estimates.shape[3]
    weights = weights.to(estimates.dtype)
    errors = torch.einsum("bdmk,bmkxy->bdmxy", weights, known.error)
    heard = (estimates * weights[..., None, :]) @ estimates.mH + errors
    # The ridge never falls below what rounding leaves of the rest.
    rounding = 8 * torch.finfo(ridge.dtype).eps * heard.detach().diagonal(dim1=-2, dim2=-1).real.sum(-1)
    return (
        torch.linalg.inv_ex(heard + (ridge + rounding)[..., None, None] * torch.eye(antennas).to(ridge))[0] @ estimates
    )


def with_powers(directions: Tensor, powers: Tensor) -> Tensor:
    """Each link's beam scaled to its power."""
    return directions * ((powers + TINY).sqrt() * (squared(directions).sum(3) + TINY).rsqrt())[..., None, :]


def shared_out(scores: Tensor, serves: Tensor) -> Tensor:
    """A softmax over each AP's served streams."""
    return (scores - 1e4 * (1 - serves)).softmax(-1) * serves
