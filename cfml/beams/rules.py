"""Beams in closed form, and those that were decided elsewhere."""

import numpy as np

from cfml.beams.beamformer import Beamformer
from cfml.config import Config
from cfml.power.solution import Solution
from cfml.statistics.bounds import link_factors
from cfml.statistics.statistics import Statistics
from cfml.statistics.transmissions import Precoding
from cfml.support.arrays import NEAR_ZERO, Complexes, Floats, adjoint
from cfml.support.errors import warn
from cfml.system.channels import channels_of
from cfml.system.impairments import ageing


class LocalMmse(Beamformer):
    """The book's L-MMSE at each AP, scaled in every draw to powers that go with a power of the gain."""

    def __init__(self, drop: Statistics, config: Config) -> None:
        super().__init__(drop, config)
        system, gains = config.system, self.network.gains
        shares = np.power(gains, config.power.beam_exponent, out=np.zeros_like(gains), where=self.serves)
        self.shares = shares / (shares.sum(axis=1, keepdims=True) + NEAR_ZERO) / system.streams
        errors = system.streams * channels_of(self.network).error_matrices.sum(axis=1)
        self.regulariser = errors + system.ap_power_mw / system.pilot_power_mw * np.eye(system.ap_antennas)

    def beams(self, estimates: Complexes) -> Complexes:
        used = estimates[..., : self.system.streams]
        columns = used.reshape(*used.shape[:3], -1)
        directions = np.linalg.solve(columns @ adjoint(columns) + self.regulariser, columns).reshape(used.shape)
        lengths = np.linalg.norm(directions, axis=2, keepdims=True)
        return directions / np.where(lengths > 0, lengths, 1) * np.sqrt(self.shares)[:, None, :, None]


class Precoded(Beamformer):
    """The system's precoder with a power policy's η, which keeps the limits in the mean."""

    def __init__(self, drop: Statistics, config: Config, eta: Floats, has_failed: bool) -> None:
        super().__init__(drop, config)
        self.precoding, self.factors = Precoding(channels_of(self.network), self.serves), link_factors(drop, eta)
        self.user_shares = drop.direction.load(eta) if config.system.is_uplink else None
        self.has_failed = has_failed

    def beams(self, estimates: Complexes) -> Complexes:
        kept = ageing(self.system)[:, None]
        return self.precoding.beams(estimates / np.where(kept != 0, kept, 1)) * self.factors

    @property
    def solution(self) -> Solution:
        return Solution(np.zeros(0), "failed" if self.has_failed else "heuristic")


class Stored(Beamformer):
    """Beams in √mW for each of a drop's fixed draws, draws × APs × L × (N̄ · users)."""

    def __init__(self, drop: Statistics, config: Config, beams: np.ndarray) -> None:
        super().__init__(drop, config)
        self.left = beams

    def beams(self, estimates: Complexes) -> Complexes:
        part, self.left = self.left[: len(estimates)], self.left[len(estimates) :]
        return part.reshape(*estimates.shape[:4], -1).astype(complex) / np.sqrt(self.system.ap_power_mw)

    def check_is_local(self, estimates: Complexes) -> None:
        warn("cfml cannot check that beams from an array use only each cluster's own estimates; a network's it can")
