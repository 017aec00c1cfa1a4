"""What the rules share. Each has a grid of parameters, which begins with its defaults, for `tuning` to search."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from cfml.config import Config
from cfml.episodes.agents import Agent
from cfml.episodes.filtering import GainFilter
from cfml.episodes.radio import Waterfill
from cfml.episodes.state import PowerRule
from cfml.support.arrays import Bools, Floats

Parameters = Mapping[str, float]
NEEDED_DB = 1000.0
"""What puts a link before all others."""


class Rule(Agent):
    description: ClassVar[str]
    grid: ClassVar[Mapping[str, tuple[float, ...]]]
    needs_files: ClassVar[bool] = False

    def __init__(self, config: Config, parameters: Parameters) -> None:
        self.config, self.waterfill = config, Waterfill(config)
        self.given = {name: values[0] for name, values in self.grid.items()} | dict(parameters)

    @classmethod
    def lacks(cls, config: Config) -> str | None:
        """The setting that it does not support, if there is one."""
        return "episode.traffic=full" if cls.needs_files and not config.episode.has_files else None

    @classmethod
    def is_usual(cls, config: Config) -> bool:
        """Whether it plays without being named, where it is supported."""
        return True

    @classmethod
    def idle_parameters(cls, config: Config) -> set[str]:
        """Those that can change nothing under these settings."""
        system, episode = config.system, config.episode
        idle = {"pooled": system.cluster_count == system.aps, "idle_db": not episode.has_files}
        return {name for name, applies in idle.items() if applies}


class FilteringRule(Rule):
    """Its grid must have `memory`, for its filter."""

    def __init__(self, config: Config, parameters: Parameters) -> None:
        super().__init__(config, parameters)
        self.filter = GainFilter(config, self.given["memory"])

    def filtered_power(self, weights: Floats | None = None) -> PowerRule:
        """Gains that are seen exactly need no filter."""
        rule = self.waterfill.rule(weights)
        return self.filter.power(rule) if self.config.reports.spread_db else rule


def are_best(values: Floats, count: float, axis: int) -> Bools:
    """The highest few along an axis. A tie goes to the first."""
    return np.argsort(-values, axis, kind="stable").argsort(axis) < count
