"""Many episodes in step, for Gymnasium."""

from collections.abc import Sequence
from typing import Unpack

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from cfml.config import ConfigSource
from cfml.envs.batch import METADATA, Batch, Info, Options, action_space, seeds_of
from cfml.episodes.spaces import Observation, row_of
from cfml.support.errors import InputError


class CellFreeVectorEnv(VectorEnv):
    """What `gymnasium.make_vec("cfml/CellFree-v1", num_envs, config=...)` gives: so many of `CellFreeEnv` on one
    simulator. All its episodes begin and end together.

    Args:
        num_envs: Their number, up to 50,000 if they fit in the memory.
        config: The settings, as for `cfml.load_config`.
        render_mode: `rgb_array`, or None.
        autoreset_mode: Gymnasium's `AutoresetMode`, or its name: `NextStep`, `SameStep` or `Disabled`.
        **options: As for `CellFreeEnv`.

    Examples:
        >>> envs = gymnasium.make_vec("cfml/CellFree-v1", 4, config={"episode.steps": 200})
        >>> observation, info = envs.reset(seed=0)
        >>> envs.step(envs.action_space.sample())[1].shape
        (4,)
    """

    def __init__(
        self,
        num_envs: int = 1,
        config: ConfigSource = None,
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        **options: Unpack[Options],
    ) -> None:
        self._batch, self.render_mode = Batch(num_envs, config, render_mode, options), render_mode
        try:
            self.metadata = {**METADATA, "autoreset_mode": AutoresetMode(autoreset_mode)}
        except ValueError:
            raise InputError(
                f"autoreset_mode cannot be {autoreset_mode!r}; use NextStep, SameStep or Disabled"
            ) from None
        self.num_envs, self.config = num_envs, self._batch.config
        self.single_observation_space = self._batch.observation_space()
        self.single_action_space = action_space(self._batch.actions.size)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Info | None = None
    ) -> tuple[Observation, Info]:
        """One seed s gives the episodes s, s + 1 and so on. A list has one for each, and may repeat them."""
        if not np.all((options or {}).get("reset_mask", True)):
            raise InputError("a reset_mask is not supported, since all the episodes begin together")
        seeds = seeds_of(seed, self.num_envs)
        observation, info = self._batch.reset(seeds, options)
        super().reset(seed=None if seeds[0] is None else int(seeds[0]))
        return observation, self._marked(info)

    def step(self, actions: ArrayLike) -> tuple[Observation, np.ndarray, np.ndarray, np.ndarray, Info]:
        """Environments × the single action's numbers."""
        batch, mode, never = self._batch, self.metadata["autoreset_mode"], np.zeros(self.num_envs, bool)
        checked = batch.actions.checked(actions, self.num_envs)
        if batch.episodes.is_over and mode == AutoresetMode.NEXT_STEP:
            observation, info = self.reset()
            return observation, np.zeros(self.num_envs), never, never.copy(), info
        observation, reward, info = batch.step(checked)
        truncated, info = np.full(self.num_envs, batch.episodes.is_over), self._marked(info)
        if batch.episodes.is_over and mode == AutoresetMode.SAME_STEP:
            last = np.array([row_of(observation, row) for row in range(self.num_envs)], object)
            observation, first = self.reset()
            info = first | self._marked({"final_obs": last, "final_info": info})
        return observation, reward, never, truncated, info

    def render(self) -> tuple[np.ndarray, ...] | None:
        """A frame for each environment."""
        return None if self.render_mode is None else tuple(map(self._batch.frame, range(self.num_envs)))

    def _marked(self, info: Info) -> Info:
        """Gymnasium says beside each entry which environments have it."""
        return info | {f"_{name}": np.ones(self.num_envs, bool) for name in info}
