"""Each cluster, AP or link as an agent, for PettingZoo."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from copy import copy
from typing import Any, Unpack

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike
from pettingzoo import ParallelEnv

from cfml.config import ConfigSource
from cfml.envs.batch import METADATA, Batch, Info, Options, action_space
from cfml.envs.slot_batch import SlotBatch
from cfml.episodes.functions import AgentFunction
from cfml.episodes.slots.base import FEATURE_RANGE
from cfml.episodes.spaces import BY_AP, observation_bounds, row_of
from cfml.support.arrays import Floats
from cfml.support.errors import InputError

_INFO_BY_AP = ("true_gains_db", "serves", "power_mw", "awake")
ByAgent = dict[str, Any]
Outcome = tuple[ByAgent, dict[str, float], dict[str, bool], dict[str, bool], ByAgent]


def parallel_env(
    config: ConfigSource = None, render_mode: str | None = None, slots: str | None = None, **options: Unpack[Options]
) -> ParallelEnv:
    """A PettingZoo environment whose agents are the clusters: `cluster_0`, `cluster_1` and so on.

    Each sees the rows of its own APs, and acts for those alone. All see the queues and get the same reward. `state()`
    has every observation in one vector, for a central critic. The arguments are those of `CellFreeEnv`, but your own
    `reward` may also give a number for each agent, as an array or a dict.

    With `slots="aps"` or `"links"`, the agents are the slots of `shared_env`: `ap_0` and so on, or `link_0_0` by AP and
    user. All then have the same spaces and rewards of their own, and `agent(model)` makes an entry.

    Examples:
        >>> env = cfml.envs.parallel_env()
        >>> observations, infos = env.reset(seed=0)
        >>> observations["cluster_0"]["gains"].shape
        (3, 15)
    """
    batch = Batch(1, config, render_mode, options)
    return ClusterEnv(batch, render_mode) if slots is None else SlotEnv(SlotBatch(batch, slots), render_mode)


class AgentsEnv(ParallelEnv, ABC):
    """All its agents are there throughout an episode."""

    metadata = {**METADATA, "name": "cfml_cell_free_v1"}  # noqa: RUF012

    def __init__(self, batch: Batch, render_mode: str | None, agents: list[str]) -> None:
        self._batch, self.render_mode, self.config = batch, render_mode, batch.config
        self.possible_agents, self.agents = agents, list[str]()

    def observation_space(self, agent: str) -> spaces.Space:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: Info | None = None) -> tuple[ByAgent, ByAgent]:
        self.agents = self.possible_agents.copy()
        return self._begun(seed, options)

    def step(self, actions: Mapping[str, ArrayLike]) -> Outcome:
        self._batch.episodes.check_running()
        agents = self.agents
        if not isinstance(actions, Mapping) or actions.keys() != set(agents):
            raise InputError(f"give a dict with an action for each of {', '.join(agents):.200}, and no other")
        observations, rewards, infos = self._stepped(actions)
        is_over = self._batch.episodes.is_over
        self.agents = [] if is_over else agents
        ends = dict.fromkeys(agents, False), dict.fromkeys(agents, is_over)
        return observations, dict(zip(agents, rewards.tolist(), strict=True)), *ends, infos

    def state(self) -> np.ndarray:
        if not self._batch.episodes.radios:
            raise InputError("there is no state yet; call reset first")
        return self._state()

    def render(self) -> np.ndarray | None:
        return None if self.render_mode is None else self._batch.frame(0)

    @abstractmethod
    def _begun(self, seed: int | None, options: Info | None) -> tuple[ByAgent, ByAgent]:
        """The observations and the infos."""

    @abstractmethod
    def _stepped(self, actions: Mapping[str, ArrayLike]) -> tuple[ByAgent, Floats, ByAgent]:
        """With the rewards between those."""

    @abstractmethod
    def _state(self) -> np.ndarray: ...


class ClusterEnv(AgentsEnv):
    def __init__(self, batch: Batch, render_mode: str | None) -> None:
        if batch.config.episode.action == "weights":
            raise InputError("episode.action=weights is not supported with several agents; use power or links")
        sizes = np.bincount(batch.episodes.worlds.world(0).start.cluster).tolist()  # they are alike in every episode
        super().__init__(batch, render_mode, [f"cluster_{number}" for number in range(len(sizes))])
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

    def _begun(self, seed: int | None, options: Info | None) -> tuple[ByAgent, ByAgent]:
        self._whole, info = (row_of(each, 0) for each in self._batch.reset([seed], options))
        self._aps = {agent: np.flatnonzero(info["cluster"] == number) for number, agent in enumerate(self.agents)}
        return self._shared_out(self._whole, BY_AP), self._infos(info)

    def _stepped(self, actions: Mapping[str, ArrayLike]) -> tuple[ByAgent, Floats, ByAgent]:
        system = self.config.system
        links, awake = np.zeros((system.aps, system.users)), np.zeros(system.aps)
        for agent, aps in self._aps.items():
            own = self._batch.actions.checked(actions[agent], size=len(aps) * (system.users + 1), owner=agent)[0]
            links[aps], awake[aps] = own[: -len(aps)].reshape(len(aps), -1), own[-len(aps) :]
        observation, rewards, info = self._batch.step(np.concatenate([links.ravel(), awake])[None], self.agents)
        self._whole = row_of(observation, 0)
        return self._shared_out(self._whole, BY_AP), rewards[0], self._infos(row_of(info, 0))

    def _state(self) -> np.ndarray:
        return np.asarray(spaces.flatten(self._whole_space, self._whole))

    def _infos(self, info: Info) -> dict[str, Info]:
        return {
            agent: own | {"aps": self._aps[agent].copy()} for agent, own in self._shared_out(info, _INFO_BY_AP).items()
        }

    def _shared_out(self, arrays: Info, by_ap: tuple[str, ...]) -> dict[str, Info]:
        return {
            agent: {name: values[aps] if name in by_ap else values.copy() for name, values in arrays.items()}
            for agent, aps in self._aps.items()
        }


class SlotEnv(AgentsEnv):
    def __init__(self, slots: SlotBatch, render_mode: str | None) -> None:
        super().__init__(slots.batch, render_mode, slots.names)
        self._slots, self.features = slots, slots.slots.features
        self.observation_spaces = {agent: copy(slots.observation_space) for agent in slots.names}
        self.action_spaces = {agent: spaces.Discrete(2) for agent in slots.names}
        self.state_space = spaces.Box(*FEATURE_RANGE, (len(slots.names) * len(self.features),), np.float32)

    def agent(self, model: Any) -> AgentFunction:
        return self._slots.agent(model)

    def _begun(self, seed: int | None, options: Info | None) -> tuple[ByAgent, ByAgent]:
        return self._shared_out(*self._slots.reset([seed], options))

    def _stepped(self, actions: Mapping[str, ArrayLike]) -> tuple[ByAgent, Floats, ByAgent]:
        features, rewards, info = self._slots.step([actions[agent] for agent in self.agents])
        observations, infos = self._shared_out(features, info)
        return observations, rewards[0], infos

    def _state(self) -> np.ndarray:
        return self._features.flatten()

    def _shared_out(self, features: np.ndarray, info: Info) -> tuple[ByAgent, ByAgent]:
        self._features, own = features[0], row_of(info, 0)
        return dict(zip(self.agents, features[0].copy(), strict=True)), {agent: own.copy() for agent in self.agents}
