"""The policy `wmmse-beams`: the best beams for each draw, from all the estimates."""

import numpy as np

from cfml.beams.beamformer import Beamformer
from cfml.beams.iteration import Problem, solve
from cfml.config import Config
from cfml.power.goal import open_goal
from cfml.power.solution import Solution, Status
from cfml.statistics.statistics import Statistics
from cfml.support.arrays import Complexes
from cfml.support.errors import warn
from cfml.system.channels import channels_of
from cfml.system.drop import Stream

_SCATTER = 3.0
"""The standard deviation of the logarithm of a stream's first weight, in every start but the first."""


class Wmmse(Beamformer):
    def __init__(self, drop: Statistics, config: Config) -> None:
        super().__init__(drop, config)
        system, power, streams = config.system, config.power, config.system.streams
        sets, set_of = np.unique((self.serves | (self.network.gains == 0)).T, axis=0, return_inverse=True)
        weights = open_goal(config).weights * self.serves.any(axis=0)
        self.problem = Problem(
            np.ascontiguousarray(channels_of(self.network).error_when_sent, complex),
            np.ascontiguousarray(sets),
            set_of.ravel().repeat(streams),
            (weights / (weights.max() or 1)).repeat(streams),
            streams,
            system.sinr_cap,
            system.ap_evm**2 / system.ap_antennas,
            power.tolerance,
            power.iterations,
        )
        scatter = _SCATTER * self.network.drop.random(Stream.STARTS).standard_normal(
            (power.starts, system.users * streams)
        )
        scatter[0] = 0
        self.starts = np.exp(scatter) / np.sqrt(1 + self.network.gains.sum(axis=0)).repeat(streams)
        self.residual, self.iterations = 0.0, 0
        if system.se_bound == "hardening":
            warn("wmmse-beams optimises each draw, so its users should know their channel; set system.se_bound=known")

    def beams(self, estimates: Complexes) -> Complexes:
        draws, aps, antennas, users, _ = estimates.shape
        stacked = np.ascontiguousarray(estimates.reshape(draws, aps * antennas, -1), complex)
        beams = np.zeros((draws, aps * antennas, users * self.system.streams), complex)
        residuals, counts = np.full(draws, np.inf), np.zeros(draws, np.int64)
        solve(stacked, self.problem[:], self.starts, beams, residuals, counts)
        self.residual, self.iterations = max(self.residual, residuals.max()), max(self.iterations, int(counts.max()))
        return beams.reshape(draws, aps, antennas, users, -1)

    @property
    def solution(self) -> Solution:
        """The worst draw's."""
        has_converged = self.residual < self.config.power.tolerance
        status: Status = "converged" if has_converged else "unconverged"
        is_for_this_bound = self.system.se_bound != "hardening"
        return Solution(np.zeros(0), status if is_for_this_bound else "heuristic", self.residual, self.iterations)
