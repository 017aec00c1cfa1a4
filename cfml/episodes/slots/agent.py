"""One policy that chooses for every slot, as an agent of whole episodes."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from cfml.config import Config
from cfml.episodes.agents import Agent, begin, weights_in
from cfml.episodes.slots.base import Slots
from cfml.episodes.state import Decision, Situation
from cfml.support.arrays import Bools, as_array
from cfml.support.errors import InputError

SlotPolicy = Callable[[np.ndarray], ArrayLike]
"""From slots × features to a choice for each. The slots of several episodes come one after another."""


class SlotAgent(Agent):
    def __init__(self, kind: type[Slots], policy: SlotPolicy, config: Config) -> None:
        self.slots, self.policy, self.parameters = kind(config), policy, weights_in(policy)

    def decide(self, situation: Situation) -> Decision:
        begin(self.policy, situation)
        features = self.slots.observe(situation)
        if situation.step % self.slots.steps == 0:
            self.chosen = checked_choices(self.policy(features.reshape(-1, features.shape[-1])), features.shape[:2])
        return self.slots.decision(self.chosen, situation)


def checked_choices(given: object, shape: tuple[int, ...]) -> Bools:
    """Episodes × slots. A probability would be taken for a yes, so only 0 and 1 will do."""
    values = as_array(given, "the choices")
    if values.size != np.prod(shape):
        raise InputError(f"give a choice for each of the {np.prod(shape)} slots; these have the shape {values.shape}")
    if len(others := values[(values != 0) & (values != 1)]):
        raise InputError(f"a slot's choice is 0 or 1, not {others[0]}")
    return values.reshape(shape) == 1
