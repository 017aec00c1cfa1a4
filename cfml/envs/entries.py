"""The rules as functions, and the record of any entry's play: for imitation, residual and offline learning."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypedDict, Unpack

import numpy as np

from cfml.api.resolving import Job
from cfml.config import Config, ConfigSource, load_config
from cfml.envs.batch import Batch, Options
from cfml.envs.slot_batch import SlotBatch
from cfml.episodes.agents import Agent
from cfml.episodes.functions import AgentFunction
from cfml.episodes.playing import batch_size
from cfml.episodes.rules import EPISODE_RULES, Parameters
from cfml.evaluation.episode_entries import build_entrants, check_rule
from cfml.evaluation.tasks import tuned_for
from cfml.pipeline.pipeline import batches
from cfml.pipeline.workers import one_thread
from cfml.support.errors import InputError, suggest
from cfml.support.memory import check_memory
from cfml.support.progress import Activity

_BYTES_FOR_A_LINK = 150
"""In a step of a record, while its parts are joined."""


class Record(TypedDict):
    observations: dict[str, np.ndarray] | np.ndarray
    actions: np.ndarray
    rewards: np.ndarray
    infos: dict[str, np.ndarray]


def rule(name: str, config: ConfigSource = None, parameters: Parameters | None = None) -> AgentFunction:
    """A built-in rule as a function from an observation to an action of the kind `episode.action`.

    It takes a vector environment's observations too. It remembers what it has seen, and starts afresh after a whole
    episode; call its `reset()` if you cut one short.

    Args:
        name: Any rule of `cfml.play`.
        config: The environment's settings. If they are a task's, the rule has the parameters that were tuned for that.
        parameters: Any others, such as those that `cfml.play` gives under `tuned`.

    Examples:
        >>> env = gymnasium.make("cfml/CellFree-v1", config="tasks/sleep-v1")
        >>> act = cfml.envs.rule("worth-waking", "tasks/sleep-v1")
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, *_ = env.step(act(observation))
    """
    if not isinstance(name, str) or name not in EPISODE_RULES:
        raise InputError(f"there is no rule {name}; {suggest(str(name), EPISODE_RULES)}")
    settings, kind = load_config(config), EPISODE_RULES[name]
    check_rule(name, settings)
    for key, value in (parameters or {}).items():
        if key not in kind.grid:
            raise InputError(f"{name} has no parameter {key}; {suggest(key, kind.grid)}")
        if not (isinstance(value, int | float | np.number) and np.isfinite(value)):
            raise InputError(f"the parameter {key} must be a finite number, not {value!r}")
    return AgentFunction(partial(kind, parameters={**tuned_for(settings, name), **(parameters or {})}), settings)


def record(
    entry: object, config: ConfigSource = None, episodes: int = 1, slots: str | None = None, **options: Unpack[Options]
) -> Record:
    """Play an entry in an environment, and keep all that an agent would see, do and earn.

    Args:
        entry: One entry of `cfml.play`. A rule is tuned as by `rule`.
        config: The settings, as for `cfml.load_config`.
        episodes: Their number. They have the seeds 0, 1 and so on.
        slots: `aps` or `links`, to record those of `shared_env`. The entry then only says which are awake or held.
        **options: As for `CellFreeEnv`.

    Returns:
        `observations`, `actions`, `rewards` and `infos`, with the episode and the step as each array's first axes. The
        observations have one step more. The same actions give the same rewards in an environment with the same seed.

    Examples:
        >>> played = cfml.envs.record("hysteresis", {"episode.steps": 5}, episodes=2)
        >>> played["observations"]["gains"].shape, played["actions"].shape, played["rewards"].shape
        ((2, 6, 10, 15), (2, 5, 160), (2, 5))
    """
    if not isinstance(episodes, int | np.integer) or episodes < 1:
        raise InputError(f"episodes must be a whole number from 1, not {episodes!r}")
    batch = Batch(1, config, None, options)
    settings, steps = batch.config, batch.config.episode.steps
    check_memory(_BYTES_FOR_A_LINK * episodes * steps * batch.actions.size, "this record", "play fewer episodes")
    agent, parts = _agent(entry, settings), []
    with Activity("recording episodes", episodes * steps) as activity, one_thread():
        for seeds in batches(range(episodes), batch_size(agent, settings)):
            batch.count = len(seeds)
            parts.append(_played(agent, batch, slots, list(seeds)))
            activity.advance(len(seeds) * steps)
    return _joined(parts, np.concatenate)


def _agent(entry: Any, config: Config) -> Agent:
    ((_, entrant),) = build_entrants({"entry": entry}, Job(config), partial(tuned_for, config)).values()
    if len(agents := entrant()) > 1:
        raise InputError(f"this entry has {len(agents)} seeds; record one at a time")
    return agents[0]


def _played(agent: Agent, batch: Batch, slots: str | None, seeds: list[int]) -> dict[str, Any]:
    env = batch if slots is None else SlotBatch(batch, slots)
    observations, rows = [env.reset(seeds, None)[0]], []
    while not batch.episodes.is_over:
        situation = batch.episodes.situation
        if isinstance(env, SlotBatch):
            action = env.slots.choices(agent.decide(situation)).astype(np.int64)
        else:
            action = agent.action(situation, batch.actions)
        observation, reward, info = env.step(action.astype(np.float64))
        observations.append(observation)
        rows.append({"actions": action, "rewards": reward, "infos": info})
    along_steps = partial(np.stack, axis=1)
    return {"observations": _joined(observations, along_steps), **_joined(rows, along_steps)}


def _joined(parts: list[Any], join: Callable[[list[Any]], np.ndarray]) -> Any:
    """Arrays, or dicts of those at any depth."""
    if not isinstance(parts[0], dict):
        return join(parts)
    return {key: _joined([part[key] for part in parts], join) for key in parts[0]}
