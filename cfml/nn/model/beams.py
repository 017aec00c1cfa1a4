"""Beams from PyTorch for the pipeline and for training, with the check that local ones are local."""

from abc import abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from itertools import product

import numpy as np
import torch
from torch import Tensor

from cfml.beams.beamformer import Beamformer
from cfml.config import Config, System
from cfml.nn.data.batch import Batch, links_of, prepared, without_truth
from cfml.nn.data.datasets import as_batch, item_of
from cfml.nn.network import overrides
from cfml.nn.physics.transmission import by_stream
from cfml.statistics.statistics import Statistics
from cfml.support.arrays import Complexes
from cfml.support.errors import InputError
from cfml.system.channels import channels_of

_PROBED_DRAWS, _SAME = 2, 1e-3
"""The second is a share of the AP's largest weight."""


class TorchBeamformer(Beamformer):
    def __init__(self, drop: Statistics, config: Config, like: Tensor) -> None:
        super().__init__(drop, config)
        batch = as_batch([item_of(self.network, self.serves, with_truth=False)], config, like.dtype)
        self.drops = prepared({name: value.to(like.device) for name, value in batch.items()}, config, None)
        self.kind, self.device = torch.promote_types(like.dtype, torch.complex64), like.device
        self.error = self._tensor(channels_of(self.network).error_matrices / config.system.ap_power_mw)

    @abstractmethod
    def choose(self, drops: Batch) -> Tensor:
        """In √mW, by stream."""

    def beams(self, estimates: Complexes) -> Complexes:
        found = self.choose(self.known(estimates))[0].detach().cpu().resolve_conj().numpy()
        return found.astype(complex) / np.sqrt(self.system.ap_power_mw)

    def known(self, estimates: Complexes) -> dict[str, Tensor]:
        in_mw = estimates.reshape(*estimates.shape[:3], -1) / np.sqrt(self.system.ap_power_mw)
        return without_truth(self.drops) | {"estimates": self._tensor(in_mw), "error_covariance": self.error}

    def _tensor(self, values: np.ndarray) -> Tensor:
        return torch.from_numpy(values)[None].to(self.device, self.kind)


class NetworkBeamformer(TorchBeamformer):
    """`running` puts the network into the mode for use."""

    def __init__(
        self,
        drop: Statistics,
        config: Config,
        module: torch.nn.Module,
        running: Callable[[], AbstractContextManager[Tensor]],
    ) -> None:
        self.module, self.running, self.title = module, running, type(module).__name__
        with running() as like:
            super().__init__(drop, config, like)
            if (power_mw := user_powers(module, self.drops, config.system)) is not None:
                self.user_shares = power_mw[0].cpu().double().numpy() / config.system.user_power_mw
        if self.user_shares is not None and not (self.user_shares >= 0).all():
            raise InputError(f"{type(module).__name__} gives a user a power that is negative or NaN")

    def choose(self, drops: Batch) -> Tensor:
        with self.running():
            return chosen_beams(self.module, drops, self.system)

    def check_is_local(self, estimates: Complexes) -> None:
        with self.running():
            check_is_local(self.module, self.known(estimates[:_PROBED_DRAWS]), self.system)


def chosen_beams(module: torch.nn.Module, drops: Batch, system: System) -> Tensor:
    """By stream."""
    found = module.choose_beams(without_truth(drops))  # type: ignore[operator]
    return by_stream(found, drops["estimates"], system, f"the beams from {type(module).__name__}.choose_beams")


def user_powers(module: torch.nn.Module, drops: Batch, system: System) -> Tensor | None:
    """On the uplink, a network that has a `forward` too sets the users' powers, which hold for all the draws."""
    if not (system.is_uplink and overrides(module, "forward")):
        return None
    power_mw = module({name: each for name, each in without_truth(drops).items() if name != "estimates"})
    if not isinstance(power_mw, Tensor) or power_mw.shape not in (drops["serves"].shape, drops["pilot"].shape):
        raise InputError(f"{type(module).__name__}.forward must return power_mw, drops × APs × users or drops × users")
    return (power_mw * links_of(drops)).sum(1) if power_mw.ndim == 3 else power_mw


def check_is_local(module: torch.nn.Module, drops: Batch, system: System) -> None:
    """Half of the clusters get other estimates, and the others' beams must stay. With the halves taken by each binary
    digit of a cluster's number, every cluster is once held while any other changes."""
    estimates, generator = drops["estimates"][:, :_PROBED_DRAWS], torch.Generator().manual_seed(0)

    def beams_for(given: Tensor) -> Tensor:
        with torch.random.fork_rng([]), torch.no_grad():
            torch.default_generator.manual_seed(0)
            beams = chosen_beams(module, {**drops, "estimates": given}, system)
        return (beams * links_of(drops)[:, None, :, None, :, None]).transpose(1, 2).flatten(2)

    usual = beams_for(estimates.clone())
    for digit, side in product(range(int(drops["cluster"].max()).bit_length()), (0, 1)):
        is_held = (drops["cluster"] >> digit) & 1 == side
        factors = torch.randn(estimates.shape, dtype=estimates.dtype, generator=generator)
        other = estimates * factors.to(estimates.device)
        moved = (beams_for(torch.where(is_held[:, None, :, None, None], estimates, other)) - usual).abs().amax(-1)
        for _, ap in (is_held & (moved > _SAME * usual.abs().amax(-1))).nonzero()[:1].tolist():
            raise InputError(
                f"the beams from {type(module).__name__} at AP {ap} (from 0) change with another cluster's estimates, "
                "which system.beams=local rules out; use only the cluster's own, or set system.beams=central"
            )
