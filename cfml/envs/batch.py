"""What the three kinds of environment share: seeds, spaces, and a batch of episodes that takes and gives arrays."""

import secrets
from collections.abc import Sequence
from typing import Any, TypedDict

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from cfml.config import ConfigSource, read_settings
from cfml.episodes.core import Episodes
from cfml.episodes.opening import open_worlds
from cfml.episodes.own_reward import Reward, open_reward, own_rewards
from cfml.episodes.rendering import FRAMES_PER_S, frame
from cfml.episodes.routes import Routes
from cfml.episodes.spaces import Actions, Observation, infos, observation_bounds, observed
from cfml.episodes.state import Step
from cfml.episodes.stored import read_worlds
from cfml.episodes.worlds import Worlds, bytes_for_an_episode
from cfml.evaluation.tasks import EPISODIC, drops_file, open_task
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
    reward: Reward | None
    routes: Routes | None
    task: str | None


class Batch:
    def __init__(self, count: int, config: ConfigSource, render_mode: str | None, options: Options) -> None:
        given: dict[str, Any] = dict(options)
        for name in given.keys() - Options.__annotations__.keys():
            raise InputError(f"an environment takes no {name}; it takes config, {', '.join(Options.__annotations__)}")
        if render_mode not in (None, "rgb_array"):
            raise InputError(f"render_mode={render_mode!r} is not supported; use rgb_array")
        if not isinstance(count, int | np.integer) or not 1 <= count <= _MOST_ENVIRONMENTS:
            raise InputError(f"num_envs must be a whole number from 1 to {_MOST_ENVIRONMENTS:,}, not {count!r}")
        self.count, self.reward = count, open_reward(given.pop("reward", None))
        task = given.pop("task", None)
        self.episodes = Episodes(open_worlds(config, **given) if task is None else _of_task(task, config, given))
        self.config = self.episodes.config
        check_memory(count * bytes_for_an_episode(self.config), f"a vector of {count:,} environments", "use fewer")
        self.actions = Actions(self.config, self.config.episode.action)
        self.numbers: list[int] = []
        self.latest: Step | None = None

    def observation_space(self) -> spaces.Dict:
        bounds = observation_bounds(self.config)
        return spaces.Dict({name: spaces.Box(*each, np.float32) for name, each in bounds.items()})

    def reset(self, seeds: Sequence[int | None], options: Info | None) -> tuple[Observation, Info]:
        worlds = self.episodes.worlds
        if (split := (options or {}).get("split", worlds.split)) != worlds.split:
            raise InputError(f"reset cannot change the split from {worlds.split}; make an environment with {split=}")
        for seed in (
            seed for seed in seeds if not (seed is None or (isinstance(seed, int | np.integer) and seed >= 0))
        ):
            raise InputError(f"a seed is a whole number from 0, not {seed!r}")
        pairs = zip(seeds, self._following(), strict=True)
        numbers = [following if seed is None else int(seed) for seed, following in pairs]
        situation, self.numbers, self.latest = self.episodes.reset(numbers), numbers, None
        index = np.array([radio.start.index for radio in self.episodes.radios])
        info = {"index": index, "cluster": situation.cluster.copy(), "pilot": situation.pilot.copy()}
        return observed(situation, self.config), info

    def step(self, actions: Floats, agents: Sequence[str] = ()) -> tuple[Observation, Floats, Info]:
        """The actions have been checked. With `agents`, the rewards are episodes × agents."""
        self.episodes.check_running()
        with one_thread():
            self.latest, situation = self.episodes.step(self.actions.decision(actions, self.episodes.situation))
        info = infos(self.latest, self.config)
        if self.reward is not None:
            return observed(situation, self.config), own_rewards(self.reward, info, agents), info
        reward = self.latest.reward
        return observed(situation, self.config), reward[:, None].repeat(len(agents), 1) if agents else reward, info

    def frame(self, row: int) -> np.ndarray:
        if not self.episodes.radios:
            raise InputError("there is nothing to draw yet; call reset first")
        return frame(self.episodes, self.latest, row)

    def _following(self) -> list[int]:
        """The numbers of the episodes that come with no seed. Where a split has only so many, they come in order."""
        worlds = self.episodes.worlds
        if worlds.size is not None:
            following = [last + self.count for last in self.numbers or range(-self.count, 0)]
            return following if worlds.varies else [number % worlds.size for number in following]
        return [last + _SEEDS for last in self.numbers or (secrets.randbelow(_SEEDS) for _ in range(self.count))]


def seeds_of(seed: int | Sequence[int | None] | None, count: int) -> Sequence[int | None]:
    """One seed s gives the episodes s, s + 1 and so on. A list has one for each, and may repeat them."""
    seeds = [None] * count if seed is None else seed
    seeds = range(seeds, seeds + count) if isinstance(seeds, int | np.integer) else seeds
    if np.shape(seeds) != (count,):  # type: ignore[arg-type]
        raise InputError(f"give one seed, or one for each of the {count} environments")
    return seeds


def _of_task(name: str, config: ConfigSource, others: Info) -> Worlds:
    for key in (key for key, each in others.items() if each is not None and not (key == "split" and each == "test")):
        raise InputError(f"a task brings its own test episodes; leave out {key}, or pass config= in place of task=")
    task = open_task(name)
    if task.rivals is None:
        raise InputError(f"{task.name} has drops, and no episodes; choose from {', '.join(EPISODIC)}")
    return read_worlds(drops_file(task.subject), task.with_settings(read_settings(config)))


def action_space(size: int) -> spaces.Box:
    return spaces.Box(-1, 1, (size,), np.float32)
