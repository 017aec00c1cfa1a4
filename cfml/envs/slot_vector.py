"""The slots of some episodes as the environments of a Stable-Baselines3 `VecEnv`. Only `shared_env` imports this."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from cfml.envs.batch import seeds_of
from cfml.envs.slot_batch import SlotBatch
from cfml.episodes.functions import AgentFunction
from cfml.episodes.spaces import row_of


class SharedEnv(VecEnv):
    def __init__(self, slots: SlotBatch, render_mode: str | None) -> None:
        self._slots, self._batch, self.render_mode = slots, slots.batch, render_mode
        self.config, self.features = slots.batch.config, slots.slots.features
        super().__init__(self._batch.count * len(slots.names), slots.observation_space, spaces.Discrete(2))
        self._next_seeds = seeds_of(None, self._batch.count)

    def agent(self, model: Any) -> AgentFunction:
        return self._slots.agent(model)

    def seed(self, seed: int | Sequence[int | None] | None = None) -> list[int | None]:
        """The next `reset` begins these episodes, as for `CellFreeVectorEnv`."""
        self._next_seeds = seeds_of(seed, self._batch.count)
        return [each for each in self._next_seeds for _ in self._slots.names]

    def reset(self) -> np.ndarray:
        seeds, options = self._next_seeds, self._options[0]
        self.seed(None)
        self._reset_options()
        self._returns = np.zeros(self._batch.count)
        return self._slots.reset(seeds, options)[0].reshape(self.num_envs, -1)

    def step_async(self, actions: np.ndarray) -> None:
        self._choices = actions

    def step_wait(self) -> VecEnvStepReturn:
        features, rewards, info = self._slots.step(self._choices)
        self._returns += info["team_reward"]
        rows = [row_of(info, row) for row in range(self._batch.count)]
        infos = [row.copy() for row in rows for _ in self._slots.names]
        features, is_over = features.reshape(self.num_envs, -1), self._batch.episodes.is_over
        if is_over:
            for own, last in zip(infos, features, strict=True):
                own |= {"terminal_observation": last, "TimeLimit.truncated": True}
            for first, total in zip(infos[:: len(self._slots.names)], self._returns, strict=True):
                first["episode"] = {"r": total, "l": self.config.episode.steps}  # what it logs as ep_rew_mean
            features = self.reset()
        return features, rewards.ravel().astype(np.float32), np.full(self.num_envs, is_over), infos

    def get_images(self) -> list[np.ndarray]:
        return [self._batch.frame(row) for row in range(self._batch.count)]

    def close(self) -> None:
        """It holds nothing open."""

    # The slots are no objects of their own, so this answers for each of them.

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        setattr(self, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        answer = getattr(self, method_name)(*args, **kwargs)
        return [answer for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
