"""A reward of the user's own, which is a function of a step's `info`."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from cfml.episodes.spaces import row_of
from cfml.support.arrays import Floats
from cfml.support.errors import InputError
from cfml.support.plugins import load_plugin

Reward = Callable[[Mapping[str, np.ndarray]], Any]


def open_reward(given: Reward | str | None) -> Reward | None:
    if not (given is None or callable(given) or isinstance(given, str)):
        raise InputError("reward must be a function of a step's info")
    return load_plugin(given) if isinstance(given, str) else given


def own_rewards(reward: Reward, info: Mapping[str, np.ndarray], agents: Sequence[str] = ()) -> Floats:
    """One for each episode of a batch; or with `agents`, episodes × agents."""
    return np.array([_checked(reward(row_of(info, row)), agents) for row in range(len(info["se"]))], np.float64)


def _checked(given: Any, agents: Sequence[str]) -> np.ndarray:
    is_by_name = isinstance(given, Mapping) and agents and given.keys() == set(agents)
    values = np.asarray([given[agent] for agent in agents] if is_by_name else given)
    fits = values.shape == () or (agents and values.size == len(agents))
    if not fits or values.dtype.kind not in "biuf" or not np.isfinite(values).all():
        each = f", or one for each of the {len(agents)} agents" if agents else ""
        raise InputError(f"the reward function must return one finite number{each}; it returned {given!r:.60}")
    return np.broadcast_to(values.ravel(), len(agents)) if agents else values
