"""Agents as functions of an observation, and trained models as such functions."""

import inspect
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from cfml.config import Config, load_config
from cfml.config.episode import AN_AGENTS_OWN, ActionKind
from cfml.episodes.agents import Agent, OwnAgent
from cfml.episodes.slots import SLOTS
from cfml.episodes.slots.agent import SlotAgent
from cfml.episodes.spaces import Actions, Observation, observation_bounds, situation_of
from cfml.support.errors import InputError, warn


class AgentFunction:
    """One of cfml's agents as a function from an environment's observation, or a vector's, to its action.

    It remembers what it has seen, and starts afresh after `reset()` or after a whole episode. As an entry it is the
    agent itself, which `make` gives for any settings.
    """

    def __init__(self, make: Callable[[Config], Agent], config: Config) -> None:
        self.make, self.config, self.step = make, config, 0
        self.agent, self.actions = make(config), Actions(config, config.episode.action)

    def reset(self) -> None:
        self.step = 0

    def __call__(self, observation: Observation) -> np.ndarray:
        if self.config.system.fading_model.positions:
            raise InputError("an observation lacks the positions that this fading needs; use cfml.envs.record")
        bounds = observation_bounds(self.config)
        if not isinstance(observation, dict) or not bounds.keys() <= observation.keys():
            raise InputError(f"give the observation of cfml/CellFree-v1, which is a dict with {', '.join(bounds)}")
        if (shape := np.shape(observation["gains"]))[-2:] != (wanted := bounds["gains"][2]):
            raise InputError(f"this agent is for gains of {wanted}, not {shape}; make it with the environment's config")
        batch = {name: np.reshape(observation[name], (-1, *each)) for name, (_, _, each) in bounds.items()}
        action = self.agent.action(situation_of(batch, self.step, self.config), self.actions)
        self.step = (self.step + 1) % self.config.episode.steps
        return action.reshape(*shape[:-2], -1)


class Predictor:
    """The likeliest action of a model that has Stable-Baselines3's `predict`, with the state of a recurrent one."""

    def __init__(self, model: Any) -> None:
        self.model, self.state = model, None
        self.takes = set(inspect.signature(model.predict).parameters)
        self.space = getattr(model, "observation_space", None)
        self.normaliser = model.get_vec_normalize_env() if hasattr(model, "get_vec_normalize_env") else None
        network = getattr(model, "policy", model)
        self.parameters: Callable[[], Iterator[Any]] | None = getattr(network, "parameters", None)

    def reset(self) -> None:
        self.state = None

    def __call__(self, observation: Any) -> Any:
        if isinstance(observation, dict) and getattr(self.space, "shape", None):  # as FlattenObservation has it
            observation = np.concatenate([observation[name].ravel() for name in sorted(observation)])
        if self.normaliser is not None:
            observation = self.normaliser.normalize_obs(observation)
        options = {"state": self.state, "deterministic": True}
        answer = self.model.predict(observation, **{name: options[name] for name in options.keys() & self.takes})
        action, self.state = answer if isinstance(answer, tuple) else (answer, None)
        return action


def predictor_of(given: Any) -> Predictor | None:
    """If it is a model that has `predict`, or that method."""
    model = getattr(given, "__self__", given) if getattr(given, "__name__", "") == "predict" else given
    return Predictor(model) if callable(getattr(model, "predict", None)) and not inspect.isclass(model) else None


def agent_of_model(predictor: Predictor, config: Config, kind: ActionKind | None) -> Agent:
    """A model that still has its environment acts as it did there, unless `kind` says otherwise."""
    if (trained := _settings_in_training(predictor.model)) is not None:
        config = acting_as(trained, config)
    shape = getattr(predictor.space, "shape", None)
    for slots in (each for each in SLOTS.values() if shape == (len(each.features),)):
        return SlotAgent(slots, predictor, config)
    agent = OwnAgent(predictor, config, kind or config.episode.action)
    own = getattr(getattr(predictor.model, "action_space", None), "shape", None)
    if own not in (None, (agent.actions.size,)):
        raise InputError(
            f"this model's actions have the shape {own}, and these episodes take ({agent.actions.size},); train it on "
            "the same numbers of APs and users, and with the same episode.action"
        )
    if trained is None and kind is None and hasattr(predictor.model, "get_env") and agent.actions.kind == "power":
        warn('a model with no environment is taken to choose powers; if it chooses links, pass (model, "links")')
    return agent


def acting_as(trained: Config, config: Config) -> Config:
    """With the settings of `trained` that say what an agent's answers mean."""
    return load_config(config, {f"episode.{key}": getattr(trained.episode, key) for key in AN_AGENTS_OWN})


def _settings_in_training(model: Any) -> Config | None:
    try:
        config = model.get_env().get_attr("config", [0])[0]
    except (AttributeError, EOFError, OSError):  # it has no environment, or that has been closed
        return None
    return config if isinstance(config, Config) else None
