"""What every policy for beams is. As in the engine, estimates are draws × APs × L × users × N over the noise, and
beams are the same with N̄ streams, in the root of an AP's power limit."""

from abc import ABC, abstractmethod

import numpy as np

from cfml.config import Config
from cfml.power.solution import Solution
from cfml.statistics.statistics import Statistics
from cfml.support.arrays import Complexes, Floats
from cfml.support.errors import UnsuitedError


class Beamformer(ABC):
    """It is made for one drop, and is then given the draws a chunk at a time."""

    title: str | None = None
    """For messages, if its policy's name would not say which it is."""
    user_shares: Floats | None = None
    """On the uplink, the share of its limit that each user sends, if that is not all of it."""

    def __init__(self, drop: Statistics, config: Config) -> None:
        self.network, self.serves, self.config, self.system = drop.network, drop.serves, config, config.system

    @abstractmethod
    def beams(self, estimates: Complexes) -> Complexes: ...

    def check_is_local(self, estimates: Complexes) -> None:  # noqa: B027
        """Refuse beams for which a cluster uses others' estimates. The catalogue says which of cfml's own rules do."""

    @property
    def solution(self) -> Solution:
        """What it claims for the draws so far. It has no η."""
        return Solution(np.zeros(0))


def check_beams_are_free(config: Config, is_rough: bool) -> None:
    if is_rough or config.reports.are_rough:
        raise UnsuitedError(
            "beams are not supported with rough gains, since the estimates tell the truth; unset reports"
        )
    if config.system.weight_noise:
        raise UnsuitedError("beams of one's own choice are not supported with system.weight_noise; unset it")
