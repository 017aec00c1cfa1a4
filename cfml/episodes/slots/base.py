"""What the two kinds of slot share. Every array is episodes × slots, and the features have one axis more."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from cfml.config import Config
from cfml.episodes.core import Episodes, delay_costs
from cfml.episodes.filtering import GainFilter
from cfml.episodes.radio import Waterfill
from cfml.episodes.state import Decision, PowerRule, Situation, Step
from cfml.power.goal import open_goal
from cfml.support.arrays import Bools, Floats

FEATURE_RANGE = (-5.0, 5.0)
_ROUGH_MEMORY = 0.7


class Rewards(NamedTuple):
    shaped: Floats
    """Scaled, and suited to a policy that still explores."""
    exact: Floats
    """In the unit of the team's reward."""


class Slots(ABC):
    features: ClassVar[tuple[str, ...]]
    """Their names, in order."""

    def __init__(self, config: Config) -> None:
        self.config, self.waterfill = config, Waterfill(config)
        usual_memory = _ROUGH_MEMORY if config.reports.spread_db else 0.0
        memory = config.episode.power_memory
        self.filter = GainFilter(config, usual_memory if memory is None else memory)
        self.steps = config.episode.slot_steps or self._usual_steps()
        self.reward_unit = _sum_of_prices(config) or 1

    @staticmethod
    def waking_has_a_price(config: Config) -> bool:
        return config.episode.energy_weight > 0 or config.criterion.prices_energy

    def observe(self, situation: Situation) -> np.ndarray:
        """The features. Call it once in each step, before `decision`."""
        self.filter.follow(situation)
        described = self._described(situation)
        columns = np.stack(np.broadcast_arrays(*(described[name] for name in self.features)), -1, dtype=np.float32)
        return columns.reshape(len(columns), -1, len(self.features)).clip(*FEATURE_RANGE)

    @abstractmethod
    def rewards(self, episodes: Episodes, step: Step) -> Rewards:
        """Between `Episodes.act` and `advance`."""

    @property
    @abstractmethod
    def names(self) -> list[str]:
        """One for each slot."""

    @abstractmethod
    def decision(self, chosen: Bools, situation: Situation) -> Decision: ...

    @abstractmethod
    def choices(self, decision: Decision) -> Bools:
        """What another agent's decision says of each slot."""

    @abstractmethod
    def _described(self, situation: Situation) -> dict[str, Floats]: ...

    def _usual_steps(self) -> int:
        """For which a choice holds."""
        return 1

    def _power(self) -> PowerRule:
        return self.filter.power(self.waterfill.rule())


def _sum_of_prices(config: Config) -> float:
    """Of a bit/s/Hz, a new link, a waking, an AP that is awake, and a file that waits."""
    episode, awake_w = config.episode, open_goal(config).watts[1]
    all_awake_w = max(config.system.aps * awake_w, 1e-3)
    for_a_unit_of_se = config.energy.bandwidth_hz / all_awake_w if config.criterion.prices_energy else 1.0
    for_a_file = delay_costs(np.array([episode.file_bits]), config)[0]
    costs = episode.link_cost + episode.wake_cost + episode.energy_weight * awake_w + for_a_file
    return episode.rate_weight * for_a_unit_of_se + costs
