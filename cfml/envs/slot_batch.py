"""A batch of episodes that takes and gives arrays of episodes × slots, for Stable-Baselines3 and PettingZoo alike."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from gymnasium import spaces

from cfml.envs.batch import Batch, Info
from cfml.episodes.functions import AgentFunction, predictor_of
from cfml.episodes.own_reward import own_rewards
from cfml.episodes.slots import slots_called
from cfml.episodes.slots.agent import SlotAgent, checked_choices
from cfml.episodes.slots.base import FEATURE_RANGE
from cfml.episodes.spaces import infos
from cfml.pipeline.workers import one_thread
from cfml.support.arrays import Bools, Floats
from cfml.support.errors import InputError


class SlotBatch:
    def __init__(self, batch: Batch, kind: str | None) -> None:
        self.batch, self.slots = batch, slots_called(kind, batch.config)(batch.config)
        self.names = self.slots.names
        self.observation_space = spaces.Box(*FEATURE_RANGE, (len(self.slots.features),), np.float32)

    def reset(self, seeds: Sequence[int | None], options: Info | None) -> tuple[np.ndarray, Info]:
        _, info = self.batch.reset(seeds, options)
        return self.slots.observe(self.batch.episodes.situation), info

    def step(self, choices: object) -> tuple[np.ndarray, Floats, Info]:
        """The slots' features after the steps for which the choices hold, and their mean rewards over those. The info
        is the last step's, with the sums of the `team_reward` and of the exact `slot_rewards`."""
        episodes = self.batch.episodes
        episodes.check_running()
        chosen = checked_choices(choices, (self.batch.count, len(self.names)))
        count = min(self.slots.steps, self.batch.config.episode.steps - episodes.time)
        with one_thread():
            features, rewards, each_info = zip(*(self._one_step(chosen) for _ in range(count)), strict=True)
        sums = {name: sum(info[name] for info in each_info) for name in ("team_reward", "slot_rewards")}
        return features[-1], np.mean(rewards, axis=0), each_info[-1] | sums

    def _one_step(self, chosen: Bools) -> tuple[np.ndarray, Floats, Info]:
        batch, episodes = self.batch, self.batch.episodes
        batch.latest = step = episodes.act(self.slots.decision(chosen, episodes.situation))
        shaped, exact = self.slots.rewards(episodes, step)
        info = infos(step, batch.config) | {"team_reward": step.reward, "slot_rewards": exact}
        rewards = shaped if batch.reward is None else own_rewards(batch.reward, info, self.names)
        return self.slots.observe(episodes.advance()), rewards, info

    def agent(self, model: Any) -> AgentFunction:
        predictor = predictor_of(model)
        if not callable(policy := predictor or model):
            raise InputError("give a model that has predict, or a function from slots × features to 0 or 1 for each")
        if (shape := getattr(predictor and predictor.space, "shape", None)) not in (None, self.observation_space.shape):
            raise InputError(f"this model takes {shape} features, and these slots have {len(self.slots.features)}")
        return AgentFunction(partial(SlotAgent, type(self.slots), policy), self.batch.config)
