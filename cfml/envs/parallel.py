"""Each cluster as an agent, for PettingZoo."""

from collections.abc import Mapping
from typing import Unpack

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike
from pettingzoo import ParallelEnv

from cfml.config import ConfigSource
from cfml.envs.batch import METADATA, Batch, Info, Options, action_space, row_of
from cfml.episodes.spaces import BY_AP, Observation, observation_bounds
from cfml.support.errors import InputError

_INFO_BY_AP = ("true_gains_db", "serves", "power_mw", "awake")
Outcome = tuple[dict[str, Observation], dict[str, float], dict[str, bool], dict[str, bool], dict[str, Info]]


def parallel_env(
    config: ConfigSource = None, render_mode: str | None = None, **options: Unpack[Options]
) -> ParallelEnv:
    """A PettingZoo environment whose agents are the clusters: `cluster_0`, `cluster_1` and so on.

    Each sees the rows of its own APs, and acts for those alone. All see the queues and get the same reward. `state()`
    has every observation in one vector, for a central critic. The arguments are those of `CellFreeEnv`.

    Examples:
        >>> env = cfml.envs.parallel_env()
        >>> observations, infos = env.reset(seed=0)
        >>> observations["cluster_0"]["gains"].shape
        (3, 15)
    """
    return ClusterEnv(Batch(1, config, render_mode, options), render_mode)


class ClusterEnv(ParallelEnv):
    metadata = {**METADATA, "name": "cfml_cell_free_v1"}  # noqa: RUF012

    def __init__(self, batch: Batch, render_mode: str | None) -> None:
        self._batch, self.render_mode, self.config = batch, render_mode, batch.config
        if self.config.episode.action == "weights":
            raise InputError("episode.action=weights is not supported with several agents; use power or links")
        sizes = np.bincount(batch.episodes.worlds.world(0).start.cluster).tolist()  # they are alike in every episode
        self.possible_agents = [f"cluster_{number}" for number in range(len(sizes))]
        self.agents: list[str] = []
        self.observation_spaces, self.action_spaces = {}, {}
        for agent, size in zip(self.possible_agents, sizes, strict=True):
            boxes: dict[str, spaces.Space] = {
                name: spaces.Box(low, high, (size, *shape[1:]) if name in BY_AP else shape, np.float32)
                for name, (low, high, shape) in observation_bounds(self.config).items()
            }
            self.observation_spaces[agent] = spaces.Dict(boxes)
            self.action_spaces[agent] = action_space(size * (self.config.system.users + 1))
        self._whole_space = batch.observation_space()
        self.state_space = spaces.flatten_space(self._whole_space)

    def observation_space(self, agent: str) -> spaces.Space:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: Info | None = None
    ) -> tuple[dict[str, Observation], dict[str, Info]]:
        observation, info = (row_of(each, 0) for each in self._batch.reset([seed], options))
        self.agents, self._whole = self.possible_agents.copy(), observation
        self._aps = {agent: np.flatnonzero(info["cluster"] == number) for number, agent in enumerate(self.agents)}
        return self._shared_out(observation, BY_AP), self._infos(info)

    def step(self, actions: Mapping[str, ArrayLike]) -> Outcome:
        self._batch.episodes.check_running()
        if not isinstance(actions, Mapping) or actions.keys() != set(self.agents):
            raise InputError(f"give a dict with an action for each of {', '.join(self.agents)}, and no other")
        system = self.config.system
        links, awake = np.zeros((system.aps, system.users)), np.zeros(system.aps)
        for agent, aps in self._aps.items():
            own = self._batch.actions.checked(actions[agent], size=len(aps) * (system.users + 1), owner=agent)[0]
            links[aps], awake[aps] = own[: -len(aps)].reshape(len(aps), -1), own[-len(aps) :]
        observation, reward, info = self._batch.step(np.concatenate([links.ravel(), awake])[None])
        agents, is_over, self._whole = self.agents, self._batch.episodes.is_over, row_of(observation, 0)
        self.agents = [] if is_over else agents
        ends = dict.fromkeys(agents, False), dict.fromkeys(agents, is_over)
        return (
            self._shared_out(self._whole, BY_AP),
            dict.fromkeys(agents, float(reward[0])),
            *ends,
            self._infos(row_of(info, 0)),
        )

    def state(self) -> np.ndarray:
        if not self._batch.episodes.radios:
            raise InputError("there is no state yet; call reset first")
        return np.asarray(spaces.flatten(self._whole_space, self._whole))

    def render(self) -> np.ndarray | None:
        return None if self.render_mode is None else self._batch.frame(0)

    def _infos(self, info: Info) -> dict[str, Info]:
        return {
            agent: own | {"aps": self._aps[agent].copy()} for agent, own in self._shared_out(info, _INFO_BY_AP).items()
        }

    def _shared_out(self, arrays: Info, by_ap: tuple[str, ...]) -> dict[str, Info]:
        return {
            agent: {name: values[aps] if name in by_ap else values.copy() for name, values in arrays.items()}
            for agent, aps in self._aps.items()
        }
