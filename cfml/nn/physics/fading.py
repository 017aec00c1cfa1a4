"""Draws of a batch's channels and estimates, with gradients in the gains. `system/channels.py` is the engine that
scores results, and a test ties the two together. In here a draw is APs × L × users × N."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from cfml.config import Config, System
from cfml.nn.data.batch import CORRELATION, OWN_CHANNELS, Batch
from cfml.nn.physics.batch_statistics import network_of
from cfml.support.errors import InputError
from cfml.system.fading import scattering_and_sight
from cfml.system.impairments import ageing
from cfml.system.radio_network import WEAKEST_LINK


class _Links(NamedTuple):
    """Each is drops × APs × users × L × L, or × 1 × 1 for a real multiple of the identity. They are in double
    precision, since an estimate's error can be a millionth of its channel."""

    root: Tensor | None
    """Of the scattered part's covariance. There is none if the draws are given."""
    uncertain: Tensor
    """The covariance of what the APs have to estimate."""
    whole: Tensor
    sight: Tensor | None = None
    """The line of sight at the phase 0, … × L × 1."""


def drawn(drops: Batch, config: Config, draws: int, generator: torch.Generator | None) -> dict[str, Tensor]:
    system, gains_db = config.system, drops["gains_db"]
    kind = torch.promote_types(gains_db.dtype, torch.complex64)
    links = _links(drops, config)
    sampler = _Sampler(drops, system, draws, kind, generator)
    scattered, in_sight = sampler.channels(links)
    channels = scattered if in_sight is None else scattered + in_sight
    estimator, error = _estimation(links.uncertain, drops["pilot"].long(), system)
    if in_sight is not None and system.fading_model.line_of_sight == "known":
        estimates = in_sight + _through(estimator, sampler.despread(scattered))
    else:
        estimates = _through(estimator, sampler.despread(channels))
    if system.csi_delay_s:
        kept = gains_db.new_tensor(ageing(system))[:, None]
        fresh = sum(part for part in sampler.channels(links) if part is not None)
        channels, estimates = kept * channels + (1 - kept**2).sqrt() * fresh, kept * estimates
        error = kept[..., None] ** 2 * error + (1 - kept[..., None] ** 2) * links.whole
    if error.shape[-1] == 1:
        error = error * torch.eye(system.ap_antennas).to(error)
    return {
        "estimates": estimates.flatten(-2),
        "error_covariance": error.to(kind),
        "true_channels": channels.flatten(-2),
    }


def gains_over_noise(gains_db: Tensor, system: System) -> Tensor:
    """β/σ² for a mW, and 0 where the engine takes a link to be absent."""
    gains = 10 ** ((gains_db - system.noise_dbm) / 10)
    return gains * (gains * system.ap_power_mw >= WEAKEST_LINK)


def _links(drops: Batch, config: Config) -> _Links:
    system, gains_db = config.system, drops["gains_db"]
    wide = gains_db if gains_db.is_mps else gains_db.double()
    gains = gains_over_noise(wide, system)[..., None, None]
    amplitudes = 10 ** ((wide[..., None, None] - system.noise_dbm) / 20) * (gains > 0)  # a root has no slope at 0
    if system.fading_model.is_white:
        return _Links(amplitudes, gains, gains)
    if system.fading_model.is_given and CORRELATION in drops:
        scattered = gains * drops[CORRELATION]
        return _Links(None, scattered, scattered)
    aps = np.arange(system.aps)
    found = [scattering_and_sight(network_of(drops, row, config).drop, system, aps) for row in range(len(gains))]
    scattering = torch.from_numpy(np.array([each[0] for each in found])).to(gains.device)
    scattered = gains * scattering
    if system.fading_model.is_given:
        return _Links(None, scattered, scattered)
    values, vectors = torch.linalg.eigh(scattering)
    root = amplitudes * vectors * values.clamp(min=0).sqrt()[..., None, :]
    if not (phase := system.fading_model.line_of_sight):
        return _Links(root, scattered, scattered)
    sight = amplitudes * torch.from_numpy(np.array([each[1] for each in found])).to(gains.device)[..., None]
    whole = scattered + sight @ sight.mH
    return _Links(root, scattered if phase == "known" else whole, whole, sight)


def _estimation(covariance: Tensor, pilot: Tensor, system: System) -> tuple[Tensor, Tensor]:
    """√E·R·Ψ⁻¹ and R − E·R·Ψ⁻¹·R, the second in a form that does not cancel; as in `system/estimation.py`."""
    energy = system.pilot_length * system.pilot_power_mw
    rest = torch.eye(covariance.shape[-1]).to(covariance).expand_as(covariance)
    if system.reuses_pilots:
        others = (pilot[:, :, None] == pilot[:, None]) & ~torch.eye(system.users, dtype=torch.bool, device=pilot.device)
        rest = rest + energy * torch.einsum("bkj,bmjxy->bmkxy", others.to(covariance), covariance)
    if covariance.shape[-1] == 1:
        weighted = covariance / (rest + energy * covariance)
        return energy**0.5 * weighted, weighted * rest
    weighted = torch.linalg.solve(rest + energy * covariance, covariance).mH
    error = weighted @ rest
    return energy**0.5 * weighted, (error + error.mH) / 2


class _Sampler:
    def __init__(
        self, drops: Batch, system: System, draws: int, kind: torch.dtype, generator: torch.Generator | None
    ) -> None:
        self.drops, self.system, self.kind, self.generator = drops, system, kind, generator
        self.shape = len(drops["gains_db"]), draws, system.aps, system.ap_antennas
        self.device = drops["gains_db"].device

    def channels(self, links: _Links) -> tuple[Tensor, Tensor | None]:
        """The scattered part, and any line of sight."""
        if links.root is None:
            return self._given() * links.whole.flatten(-2).ne(0).any(-1)[:, None, :, None, :, None], None
        scattered = _through(links.root, self._white(self.system.users))
        if links.sight is None:
            return scattered, None
        turns = self._white(self.system.users)[:, :, :, :1].sgn()
        return scattered, links.sight.to(self.kind).transpose(2, 3)[:, None] * turns

    def despread(self, channels: Tensor) -> Tensor:
        """What each AP receives on each user's pilot."""
        system = self.system
        sent = (system.pilot_length * system.pilot_power_mw) ** 0.5 * channels
        if not system.reuses_pilots:
            return sent + self._white(system.users)
        pilot = self.drops["pilot"].long()[:, None, None, None, :, None].expand(sent.shape)
        return self._white(system.pilot_count).scatter_add(4, pilot, sent).gather(4, pilot)

    def _white(self, columns: int) -> Tensor:
        shape = *self.shape, columns, self.system.user_antennas
        return torch.randn(shape, dtype=self.kind, device=self.device, generator=self.generator)

    def _given(self) -> Tensor:
        """At random, and none twice before all have come."""
        if OWN_CHANNELS not in self.drops:
            raise InputError("system.fading=own needs drops that bring their channels; use nn.RandomDrops(gains=…)")
        pool, draws = self.drops[OWN_CHANNELS], self.shape[1]
        order = torch.randperm(pool.shape[1], device=self.device, generator=self.generator)
        taken = pool[:, order.repeat(-(-draws // len(order)))[:draws]].to(self.kind)
        return (taken * 10 ** (-self.system.noise_dbm / 20)).unflatten(-1, (self.system.users, -1))


def _through(matrices: Tensor, draws: Tensor) -> Tensor:
    """Each link's matrix times its draws."""
    if matrices.shape[-1] == 1:
        return draws * matrices.to(draws.dtype).transpose(2, 3)[:, None]
    return torch.einsum("bmkxy,bdmykn->bdmxkn", matrices.to(draws.dtype), draws)
