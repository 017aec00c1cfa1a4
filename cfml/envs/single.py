"""One episode at a time, for Gymnasium."""

from typing import Unpack

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from cfml.config import ConfigSource
from cfml.envs.batch import METADATA, Batch, Info, Options, action_space
from cfml.episodes.spaces import Observation, row_of


class CellFreeEnv(gymnasium.Env):
    """What `gymnasium.make("cfml/CellFree-v1", config=...)` gives. docs/episodes.md has its observations and actions.

    A seed fixes the users' paths, the reports and the files, whatever the agent does. An episode ends as `truncated`.

    Args:
        config: The settings, as for `cfml.load_config`. Those under `episode.` say what changes in time.
        render_mode: `rgb_array`, or None.
        **options: `gains_db` is your own gains as steps × APs × users, or a `RadioMap` to walk over. `seen_gains_db`,
            `positions`, `user_positions` and `clusters` go with those as for `cfml.allocate`. `split` is `train`,
            `validation` or `test`; no episode is in two. `reward` is your `function(info)`, which gives one number.
            `routes` is as for `cfml.play`. `task` names one whose stored test episodes to play, with the seeds 0, 1 and
            so on in the leaderboard's order.

    Attributes:
        config: The settings, fitted to the gains.

    Examples:
        >>> env = gymnasium.make("cfml/CellFree-v1", config="tasks/sleep-v1")
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step(env.action_space.sample())
        >>> observation["gains"].shape, info["se"].shape
        ((10, 15), (15,))
    """

    metadata = METADATA

    def __init__(self, config: ConfigSource = None, render_mode: str | None = None, **options: Unpack[Options]) -> None:
        self._batch, self.render_mode = Batch(1, config, render_mode, options), render_mode
        self.config = self._batch.config
        self.observation_space, self.action_space = (
            self._batch.observation_space(),
            action_space(self._batch.actions.size),
        )

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Observation, Info]:
        """Begin the episode that has this seed as its number; or with none, the next of its series."""
        observation, info = self._batch.reset([seed], options)
        super().reset(seed=None if seed is None else int(seed))
        return row_of(observation, 0), row_of(info, 0)

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, Info]:
        """Any numbers of the right shape will do, but for NaN. A copy or a pickle goes on from the same step."""
        observation, reward, info = self._batch.step(self._batch.actions.checked(action))
        return row_of(observation, 0), float(reward[0]), False, self._batch.episodes.is_over, row_of(info, 0)

    def render(self) -> np.ndarray | None:
        """The users, the links that have just carried data, and the queues."""
        return None if self.render_mode is None else self._batch.frame(0)
