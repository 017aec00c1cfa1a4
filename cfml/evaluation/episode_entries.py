"""Entries on the same episodes: from what names them to agents, and from their play to a table's rows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, get_args

import numpy as np

from cfml.api.controller import Controller
from cfml.api.resolving import Job, is_model
from cfml.config import Config
from cfml.config.episode import ActionKind
from cfml.episodes.agents import Agent, OwnAgent, StaticAgent
from cfml.episodes.functions import AgentFunction, acting_as, agent_of_model, predictor_of
from cfml.episodes.own_reward import Reward
from cfml.episodes.playing import Files, Played, figures, play
from cfml.episodes.rules import EPISODE_RULES, Parameters
from cfml.episodes.worlds import Worlds
from cfml.evaluation.entries import Entries, build_pipelines, labelled, setting_aside
from cfml.evaluation.metrics import paired_differences, share_metrics
from cfml.pipeline.stages import name_of
from cfml.support.arrays import Floats
from cfml.support.errors import InputError, UnsuitedError
from cfml.support.plugins import is_reference, load_plugin, needs_one_argument
from cfml.support.progress import Activity, Progress

Entrant = Callable[[], list[Agent]]
"""It gives an agent for each of an entry's seeds. A rule is tuned only then."""


class Result(NamedTuple):
    row: dict[str, Any]
    rewards: Floats
    """Seeds × episodes."""
    user_se: Floats
    """Seeds × episodes × users."""


def supported_rules(config: Config) -> list[str]:
    return [name for name, rule in EPISODE_RULES.items() if rule.lacks(config) is None]


def usual_entries(config: Config) -> list[str]:
    return [*(name for name in supported_rules(config) if EPISODE_RULES[name].is_usual(config)), "waterfill"]


def build_entrants(
    policies: Entries, job: Job, tuned: Callable[[str], Parameters], unsuited: dict[str, str] | None = None
) -> dict[str, tuple[str, Entrant]]:
    """By label, the name of what runs and its entrant. With `unsuited`, those that cannot serve go there."""
    entrants, config = dict[str, tuple[str, Entrant]](), job.config
    for label, entry in labelled(policies, _stem):
        with setting_aside(label, unsuited):
            if isinstance(entry, str) and entry in EPISODE_RULES:
                check_rule(entry, config)
                entrants[label] = entry, partial(_rule, entry, config, tuned)
            else:
                agents = _own_agents(entry, config) or _static_agents(label, entry, job)
                policy = agents[0].pipeline.stages.powers.name if isinstance(agents[0], StaticAgent) else label
                entrants[label] = policy, partial(list, agents)
    return entrants


def check_rule(name: str, config: Config) -> None:
    if setting := EPISODE_RULES[name].lacks(config):
        raise UnsuitedError(f"the rule {name} is not supported with {setting}")


def _stem(entry: Any) -> str:
    entry = entry.policy if isinstance(entry, Controller) else entry
    return name_of(entry[0] if isinstance(entry, tuple | list) else entry)


def _rule(name: str, config: Config, tuned: Callable[[str], Parameters]) -> list[Agent]:
    return [EPISODE_RULES[name](config, tuned(name))]


def _own_agents(entry: Any, config: Config) -> list[Agent]:
    """None, unless it is a function of one argument or a trained model, or a list of those, or is paired with a kind
    of action."""
    parts: Any = entry.rpartition("+")[::2] if isinstance(entry, str) else entry
    has_kind = (
        isinstance(parts, tuple) and len(parts) == 2 and isinstance(parts[1], str) and parts[1] in get_args(ActionKind)
    )
    given, kind = parts if has_kind else (entry, None)
    seeds = list(given) if isinstance(given, list | tuple) else [given]
    loaded = (load_plugin(each) if isinstance(each, str) and is_reference(each) else each for each in seeds)
    agents = [_own_agent(each, config, kind) for each in loaded]
    return [each for each in agents if each] if all(agents) else []


def _own_agent(given: Any, config: Config, kind: ActionKind | None) -> Agent | None:
    if isinstance(given, AgentFunction) and kind is None:
        return given.make(acting_as(given.config, config))
    is_function = callable(given) and (kind is not None or _is_agent(given))
    predictor = None if is_model(given) else predictor_of(given)
    # An agent that can be called may have some other use for the name predict.
    if predictor and not (is_function and predictor.model is given and predictor.space is None):
        return agent_of_model(predictor, config, kind)
    return OwnAgent(given, config, kind or config.episode.action) if is_function else None


def _is_agent(function: Callable[..., Any]) -> bool:
    """A network of drops takes one argument too, and is static."""
    return not is_model(function) and needs_one_argument(getattr(function, "forward", function))


def _static_agents(label: str, entry: Any, job: Job) -> list[Agent]:
    if isinstance(entry, str | Path) and str(entry).endswith(".zip"):
        raise InputError(f"{entry} can run code as it loads, so load it yourself, as with PPO.load, and pass the model")
    if isinstance(entry, np.ndarray):
        raise UnsuitedError("an array of powers is not supported in episodes")
    seeds = build_pipelines({label: entry}, replace(job, about_links=True), fixed=["system"])[label]
    pilots, _, powers = seeds[0].stages
    if not powers.reads_gains:
        raise UnsuitedError("given powers are not supported in episodes")
    if seeds[0].replaces_pilots or (pilots.model and job.config.system.pilot_assignment != "learned"):
        raise UnsuitedError("an entry's own pilots are not supported in episodes; set system.pilot_assignment")
    return [StaticAgent(pipeline) for pipeline in seeds]


def play_all(
    entrants: Mapping[str, tuple[str, Entrant]],
    worlds: Worlds,
    count: int,
    progress: Progress | None,
    own: Reward | None = None,
) -> dict[str, Result]:
    results = {}
    with Activity("comparing", len(entrants), progress, unit="entries") as activity:
        for label, (policy, entrant) in entrants.items():
            agents = entrant()
            seeds = [play(agent, worlds, count, own) for agent in agents]
            row: dict[str, Any] = figures(_joined(seeds), worlds.config)
            row |= {"policy": policy, "parameters": agents[0].parameters}
            row["settings"] = (agents[0].pipeline.changes or None) if isinstance(agents[0], StaticAgent) else None
            results[label] = Result(
                row, np.array([each.reward for each in seeds]), np.array([each.user_se for each in seeds])
            )
            activity.advance()
    return results


def _joined(seeds: Sequence[Played]) -> Played:
    *means, files, seconds = zip(*seeds, strict=True)
    fields: list[Any] = [*map(np.concatenate, means), Files(*map(np.concatenate, zip(*files, strict=True)))]
    return Played(*fields, seconds=float(np.mean(seconds)))  # type: ignore[misc]


def scored(results: Mapping[str, Result], reference: Floats) -> tuple[dict[str, dict[str, Any]], dict[str, Floats]]:
    """The rows, and each entry's shares. A share is 1, plus the reward's lead over the reference's in that episode,
    over the size of the reference's mean. So 1.05 is 5% more reward, or 5% less cost."""
    size = abs(reference.mean()) or 1.0
    shares, rows = {label: 1 + (rewards - reference) / size for label, (_, rewards, _) in results.items()}, {}
    for label, (row, _, _) in results.items():
        found = share_metrics(shares[label])
        rows[label] = row | {key: found[key] for key in ("share", "share_ci95", "seeds", "share_std")}
    return paired_differences(rows, shares), shares
