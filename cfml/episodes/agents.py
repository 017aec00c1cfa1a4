"""What acts in an episode, apart from the rules: a function of the observation, or any static entry."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cfml.config import Config
from cfml.config.episode import ActionKind
from cfml.episodes.radio import Memory
from cfml.episodes.spaces import Actions, Observation, among, observed, row_of
from cfml.episodes.state import Decision, Situation
from cfml.pipeline.pipeline import Pipeline, Problem
from cfml.statistics.choose import policy_statistics
from cfml.support.arrays import Bools, Floats
from cfml.system.radio_network import RadioNetwork


class Agent(ABC):
    batch_size = 64
    """The most episodes that it can follow at once."""
    parameters: int | None = None
    """The weights of its networks."""

    @abstractmethod
    def decide(self, situation: Situation) -> Decision:
        """Step 0 begins new episodes."""

    def action(self, situation: Situation, actions: Actions) -> np.ndarray:
        """In place of `decide`: the decision as an environment's action."""
        return actions.action(self.decide(situation), situation)


class OwnAgent(Agent):
    """A user's function may remember what it has seen, so it meets one episode at a time."""

    batch_size = 1

    def __init__(self, function: Callable[[Observation], ArrayLike], config: Config, kind: ActionKind) -> None:
        self.function, self.config, self.actions = function, config, Actions(config, kind)
        self.parameters = weights_in(function)

    def decide(self, situation: Situation) -> Decision:
        return self.actions.decision(self.action(situation, self.actions), situation)

    def action(self, situation: Situation, actions: Actions) -> np.ndarray:
        if actions.kind != self.actions.kind:
            return super().action(situation, actions)
        begin(self.function, situation)
        return actions.checked(self.function(row_of(observed(situation, self.config), 0)))


def begin(function: Callable[..., Any], situation: Situation) -> None:
    """A function with a `reset` is told of each new episode."""
    if situation.step == 0 and callable(reset := getattr(function, "reset", None)):
        reset()


def weights_in(function: Callable[..., Any]) -> int | None:
    weights = getattr(function, "parameters", None)
    return sum(each.numel() for each in weights()) if callable(weights) else None


class StaticAgent(Agent):
    """It chooses links for the users that have data, and powers for the links that are ready, as if each step were a
    drop. An AP with no link sleeps."""

    batch_size = 1

    def __init__(self, pipeline: Pipeline) -> None:
        self.pipeline, self.links, self.powers = pipeline, Memory(), Memory()
        self.parameters = pipeline.stages.parameters

    def decide(self, situation: Situation) -> Decision:
        (network,), (has_data,) = situation.networks, situation.queue_bits > 0
        links = self.links.recalled(network, has_data.tobytes(), lambda: self._links(among(network, has_data)))
        return Decision(links[None].astype(float), np.zeros_like(situation.awake), self._power)

    def _links(self, network: RadioNetwork) -> Bools:
        return self.pipeline.associate(network) if network.gains.any() else network.gains > 0

    def _power(self, networks: list[RadioNetwork], ready: Bools) -> Floats:
        (network,), (serves,), config = networks, ready, self.pipeline.config

        def solved() -> Floats:
            # The seen gains are all that there is to go by, as for a user whose own gains are the rough ones.
            known = replace(network, drop=replace(network.drop, seen_gains_db=network.drop.gains_db))
            statistics = policy_statistics(known if config.reports.error_db else network, serves, config)
            return self.pipeline.allocate(Problem(statistics, 0, 0), statistics).power_mw

        return self.powers.recalled(network, serves.tobytes(), solved)[None] if serves.any() else np.zeros(ready.shape)
