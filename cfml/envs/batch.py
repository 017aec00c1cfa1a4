"""What the three kinds of environment share: seeds, spaces, and a batch of episodes that takes and gives arrays."""

import secrets
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypedDict

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from cfml.config import ConfigSource
from cfml.episodes.core import Episodes
from cfml.episodes.rendering import FRAMES_PER_S, frame
from cfml.episodes.spaces import Actions, Observation, infos, observation_bounds, observed
from cfml.episodes.state import Step
from cfml.episodes.worlds import bytes_for_an_episode, open_worlds
from cfml.pipeline.workers import one_thread
from cfml.support.arrays import Floats
from cfml.support.errors import InputError
from cfml.support.memory import check_memory
from cfml.system.radio_map import RadioMap
from cfml.system.splits import Split

Info = dict[str, Any]
METADATA = {"render_modes": ["rgb_array"], "render_fps": FRAMES_PER_S}
_MOST_ENVIRONMENTS = 50_000
_SEEDS = 2**32
"""An episode with no seed has the number of the last plus this, so that neighbouring seeds never meet."""


class Options(TypedDict, total=False):
    gains_db: ArrayLike | RadioMap | None
    seen_gains_db: ArrayLike | RadioMap | None
    positions: ArrayLike | None
    user_positions: ArrayLike | None
    clusters: ArrayLike | None
    split: Split
    reward: Callable[[Mapping[str, np.ndarray]], float] | None


class Batch:
    def __init__(self, count: int, config: ConfigSource, render_mode: str | None, options: Options) -> None:
        given: dict[str, Any] = dict(options)
        for name in given.keys() - Options.__annotations__.keys():
            raise InputError(f"an environment takes no {name}; it takes config, {', '.join(Options.__annotations__)}")
        if render_mode not in (None, "rgb_array"):
            raise InputError(f"render_mode={render_mode!r} is not supported; use rgb_array")
        if not isinstance(count, int | np.integer) or not 1 <= count <= _MOST_ENVIRONMENTS:
            raise InputError(f"num_envs must be a whole number from 1 to {_MOST_ENVIRONMENTS:,}, not {count!r}")
        self.count, self.reward, self.split = count, given.pop("reward", None), given.get("split", "train")
        if not (self.reward is None or callable(self.reward)):
            raise InputError("reward must be a function of a step's info")
        self.episodes = Episodes(open_worlds(config, **given))
        self.config = self.episodes.config
        check_memory(count * bytes_for_an_episode(self.config), f"a vector of {count:,} environments", "use fewer")
        self.actions = Actions(self.config, self.config.episode.action)
        self.numbers = [secrets.randbelow(_SEEDS) for _ in range(count)]
        self.latest: Step | None = None

    def observation_space(self) -> spaces.Dict:
        bounds = observation_bounds(self.config)
        return spaces.Dict({name: spaces.Box(*each, np.float32) for name, each in bounds.items()})

    def reset(self, seeds: Sequence[int | None], options: Info | None) -> tuple[Observation, Info]:
        if (split := (options or {}).get("split", self.split)) != self.split:
            raise InputError(f"reset cannot change the split from {self.split}; make an environment with {split=}")
        for seed in (
            seed for seed in seeds if not (seed is None or (isinstance(seed, int | np.integer) and seed >= 0))
        ):
            raise InputError(f"a seed is a whole number from 0, not {seed!r}")
        self.numbers = [
            last + _SEEDS if seed is None else int(seed) for seed, last in zip(seeds, self.numbers, strict=True)
        ]
        self.situation, self.latest = self.episodes.reset(self.numbers), None
        index = np.array([radio.world.start.index for radio in self.episodes.radios])
        info = {"index": index, "cluster": self.situation.cluster.copy(), "pilot": self.situation.pilot.copy()}
        return observed(self.situation, self.config), info

    def step(self, actions: Floats) -> tuple[Observation, Floats, Info]:
        """The actions have been checked."""
        self.episodes.check_running()
        with one_thread():
            self.latest, self.situation = self.episodes.step(self.actions.decision(actions, self.situation))
        info = infos(self.latest, self.config)
        reward = (
            self.latest.reward
            if self.reward is None
            else np.array([self._own(row_of(info, row)) for row in range(self.count)])
        )
        return observed(self.situation, self.config), reward, info

    def frame(self, row: int) -> np.ndarray:
        if not self.episodes.radios:
            raise InputError("there is nothing to draw yet; call reset first")
        return frame(self.episodes, self.latest, row)

    def _own(self, info: Info) -> float:
        value = np.asarray(self.reward(info))
        if value.shape != () or value.dtype.kind not in "biuf" or not np.isfinite(value):
            raise InputError(f"the reward function must return one finite number; it returned {value!r:.60}")
        return float(value)


def action_space(size: int) -> spaces.Box:
    return spaces.Box(-1, 1, (size,), np.float32)


def row_of(arrays: Mapping[str, np.ndarray], row: int) -> Info:
    return {name: values[row] for name, values in arrays.items()}
