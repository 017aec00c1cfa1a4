"""Comparing rules and agents on episodes, and writing up the result."""

from collections.abc import Iterable
from functools import cache
from html import escape
from pathlib import Path
from typing import Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from cfml.api.controller import ModelSource
from cfml.api.resolving import Job
from cfml.config import ConfigSource, Settings
from cfml.episodes import playing
from cfml.episodes.agents import Agent
from cfml.episodes.core import Episodes
from cfml.episodes.opening import open_worlds
from cfml.episodes.own_reward import Reward, open_reward
from cfml.episodes.rendering import frame, save_animation
from cfml.episodes.routes import Routes
from cfml.episodes.rules import EPISODE_RULES, Parameters
from cfml.episodes.tuning import Tuned, trade_off, tune
from cfml.episodes.worlds import DrawnWorlds, Worlds
from cfml.evaluation.entries import Entries
from cfml.evaluation.episode_entries import build_entrants, play_all, scored, usual_entries
from cfml.evaluation.report import page
from cfml.evaluation.report.columns import episode_headings
from cfml.evaluation.report.description import Origin, aim_in_episodes, of_episodes
from cfml.evaluation.report.findings import finding
from cfml.evaluation.report.page import trade_off_picture
from cfml.evaluation.report.provenance import Run, call_of, write_provenance
from cfml.evaluation.report.tables import write_summary
from cfml.pipeline.scenario import Scenario
from cfml.support.arrays import Floats
from cfml.support.errors import InputError, in_singular
from cfml.support.files import claim_folder, plain, together
from cfml.support.plugins import NetworkSource
from cfml.support.progress import Activity, Progress
from cfml.system.radio_map import RadioMap

_MOST_FRAMES = 200
Curves = dict[str, list[dict[str, float]]]
"""For each rule, the figures of the points along its trade-off."""


class Comparison(TypedDict):
    description: str
    finding: str
    episodes: int
    reference: str
    policies: dict[str, dict[str, float | int | str | Settings | None]]
    tuned: dict[str, dict[str, float]]
    curves: Curves
    config: Settings


def play(
    out: str | Path,
    config: ConfigSource = None,
    *,
    policies: Entries | None = None,
    episodes: int = 20,
    tuning_episodes: int = 8,
    gains_db: ArrayLike | RadioMap | None = None,
    seen_gains_db: ArrayLike | RadioMap | None = None,
    positions: ArrayLike | None = None,
    user_positions: ArrayLike | None = None,
    clusters: ArrayLike | None = None,
    routes: Routes | None = None,
    reward: Reward | str | None = None,
    model: ModelSource | None = None,
    network: NetworkSource | None = None,
    seed: int | None = None,
    animate: bool = False,
    progress: Progress | None = None,
) -> Comparison:
    """Compare entries on the same test episodes, and write a report. Rules are first tuned on validation episodes.

    Args:
        out: The report's folder.
        config: The settings, as for `load_config`. Those under `episode.` say what changes in time.
        policies: As for `evaluate`. An entry may also be a rule's name, a trained model that has `predict`, or your
            `function(observation)` that gives an action. `(function, "links")` or `"module:function+links"` says
            which kind, in place of `episode.action`. By default, the rules that suit the settings, and `waterfill`.
        episodes: The test episodes.
        tuning_episodes: The validation episodes on which each rule is tuned.
        gains_db: Your own gains as steps × APs × users, or a `RadioMap` to walk over; or their file. The arguments
            that follow it are as for `allocate`.
        routes: The users' positions as steps × users × 2, with NaN for one that is absent; their file; or your
            `function(generator)` that gives an episode's.
        reward: Your `function(info)` of a step, or `package.module:function`. The rules are tuned for it too.
        animate: Also write the first entry's first episode as animation.gif.

    Returns:
        The content of summary.json.

    Examples:
        >>> cfml.play("report", {"episode.steps": 3}, policies="waterfill,epa", episodes=2)["reference"]
        'waterfill'
    """
    call = call_of(play, locals())
    if min(episodes, tuning_episodes) < 1:
        raise InputError("episodes and tuning_episodes must be at least 1")
    scenario = Scenario(
        gains_db, positions, user_positions, clusters, seen_gains_db=seen_gains_db, seed=seed, routes=routes
    )
    test = open_worlds(config, gains_db, "test", **scenario.arguments)
    settings, validation, own = test.config, test.of_split("validation"), open_reward(reward)
    episodes = playing.episodes_to_play(test, episodes)

    @cache
    def tuned(rule: str) -> Tuned:
        return tune(EPISODE_RULES[rule], validation, playing.episodes_to_play(validation, tuning_episodes), 1, own)

    entries = usual_entries(settings) if policies is None else policies
    entrants = build_entrants(entries, Job(settings, model=model, network=network), lambda rule: tuned(rule).best)
    with claim_folder(Path(out), "play"):
        played = play_all(entrants, test, episodes, progress, own)
        results = {label: each._replace(rewards=_by_stretch(each.rewards, test.size)) for label, each in played.items()}
        rules = {label: policy for label, (policy, _) in entrants.items() if policy in EPISODE_RULES}
        reference = max(rules, key=lambda label: tuned(rules[label]).reward, default=next(iter(entrants)))
        rows = plain(scored(results, results[reference].rewards.mean(axis=0))[0])
        episode, system = settings.episode, settings.system
        summary = Comparison(
            description=in_singular(
                f"The entries were compared on {episodes} test episodes, with {system.aps} APs and {system.users} "
                f"users. Each has {episode.steps} steps of {episode.step_s:g} s. The reference for the scores is "
                f"{reference}{', the rule that did best on the validation episodes' if rules else ''}."
                f"{' The reward is your own.' * (own is not None)}{_about_stretches(test, episodes)}"
            ),
            finding=finding(rows, reference),
            episodes=episodes,
            reference=reference,
            policies=rows,
            tuned={rule: dict(tuned(rule).best) for rule in rules.values()},
            curves=plain({rule: curve(rule, tuned(rule).front, test, episodes, own) for rule in rules.values()}),
            config=settings.model_dump(mode="json"),
        )
        with together(Path(out), ["animation.gif"]) as staging:
            write_summary(staging, summary, {label: each.user_se for label, each in played.items()})
            _write_report(staging, summary, trade_off(settings)[:2])
            tested_on = of_episodes(settings, episodes, routes is not None or test.stretch is not None)
            origin: Origin = "given" if gains_db is not None else "simulated" if routes is None else "routes"
            used = [row | {"name": name} for name, row in rows.items()]
            run = Run.of(call, settings, "", used, tested_on, origin, aim=aim_in_episodes(settings, own is not None))
            write_provenance(Path(out), staging, run)
            if animate:
                save_animation(_frames(next(iter(entrants.values()))[1]()[0], test), staging / "animation.gif")
    return summary


def _by_stretch(rewards: Floats, size: int | None) -> Floats:
    """Episodes on the same steps of a trace are not independent, so an interval counts their mean once."""
    if size is None or not 1 < size < rewards.shape[1]:
        return rewards
    return np.transpose([rewards[:, first::size].mean(axis=1) for first in range(size)])


def _about_stretches(test: DrawnWorlds, count: int) -> str:
    if test.shares_steps:
        return " Tuning and testing had the same steps, so the scores say nothing of other times."
    if test.stretch is None or test.stretch.is_shared:
        return ""
    first, used = test.stretch.first, min(count, test.stretch.episodes) * test.config.episode.steps
    return f" Testing takes the steps {first:,} to {first + used - 1:,}, counting from 0, and tuning earlier ones."


def curve(
    rule: str, front: Iterable[Parameters], worlds: Worlds, count: int, own: Reward | None = None
) -> list[dict[str, float]]:
    agents = (EPISODE_RULES[rule](worlds.config, parameters) for parameters in front)
    points = (playing.figures(playing.play(agent, worlds, count, own), worlds.config) for agent in agents)
    return [{key: point[key] for key in (*trade_off(worlds.config)[:2], "reward")} for point in points]


def _frames(agent: Agent, worlds: Worlds) -> list[Any]:
    episodes, frames = Episodes(worlds), []
    with Activity("drawing", min(worlds.config.episode.steps, _MOST_FRAMES), unit="frames") as activity:
        for _, step in zip(range(activity.total), playing.steps_of(agent, episodes, [0]), strict=False):
            frames.append(frame(episodes, step))
            activity.advance()
    return frames


def _write_report(folder: Path, summary: Comparison, axes: tuple[str, str]) -> None:
    rows = summary["policies"]
    headings = episode_headings(rows.values())
    picture = page.picture(folder, "trade-off", *trade_off_picture(rows, summary["curves"], axes))
    body = (
        f"<p class=finding>{escape(summary['finding'])}</p><p>{escape(summary['description'])} {page.AN_EPISODE}</p>"
        f"{page.table(headings, rows)}{picture}"
        f"{page.methods(rows.values())}{page.settings(summary['config'])}"
    )
    page.write_page(folder / "report.html", "Episodes compared", body)
