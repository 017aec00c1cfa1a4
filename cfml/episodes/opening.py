"""From a user's settings, gains and routes to the worlds of episodes, or to what is wrong with them."""

from dataclasses import replace
from typing import Any

import numpy as np

from cfml.api.inputs import gathered
from cfml.config import Config, ConfigSource, load_config, read_settings
from cfml.config.episode import Episode
from cfml.episodes.paths import MapWalk, stride_m
from cfml.episodes.routes import check_among_aps, routes_array
from cfml.episodes.stretches import FEWEST_EPISODES
from cfml.episodes.worlds import DrawnWorlds
from cfml.io.formats.points import Points
from cfml.pipeline.scenario import Scenario
from cfml.pipeline.sources import open_source
from cfml.support.arrays import Floats, as_array
from cfml.support.errors import InputError, warn
from cfml.support.memory import check_memory
from cfml.system.radio_map import RadioMap
from cfml.system.splits import SPLITS, Split
from cfml.system.timeline import gains_on_steps, routes_on_steps

_MOST_FILES = 1e6
"""That arrive for a user in a step, in the mean."""
_INDOOR_SIGHT_M = 10.0
"""TR 38.901's correlation distance for line of sight in an office."""
_LONG = 1000
"""The steps from which a trace is cut into episodes of the default length, without being asked."""


def open_worlds(config: ConfigSource, gains_db: Any = None, split: Split = "train", **beside: Any) -> DrawnWorlds:
    """`beside` has the rest of a `Scenario`, with steps in place of drops."""
    if split not in SPLITS:
        raise InputError(f"there is no split {split!r}; choose from {', '.join(SPLITS)}")
    if callable(gains_db):
        raise InputError("a channel model is not supported in episodes; pass gains_db as steps × APs × users")
    inputs = gathered(Scenario(gains_db, **beside), config)
    settings, scenario, routes = read_settings(inputs.config), inputs.scenario, None
    is_map = isinstance(scenario.gains, RadioMap)
    if scenario.gains is not None and not is_map:
        scenario = _fit_to_gains(settings, scenario, getattr(inputs.named, "times_s", None), split)
    elif scenario.routes is not None:
        routes = _fit_to_routes(settings, scenario)
    if settings.get("system.path_loss") == "indoor-hotspot":
        settings.setdefault("episode.sight_distance_m", _INDOOR_SIGHT_M)
    source = open_source(scenario, settings, hold_out=is_map and routes is None)
    for name in source.by_drop.keys() & {"cluster", "pilot", "ap_positions"}:
        raise InputError(f"{name} for each step is not supported: it stays the same throughout an episode")
    _check(source.config, is_simulated=scenario.gains is None, has_routes=routes is not None)
    walks = routes is not None or stride_m(source.config).any()
    walk = MapWalk(source.radio_map) if walks and source.radio_map else None
    worlds = DrawnWorlds(source, split, walk, scenario.routes if callable(scenario.routes) else routes)
    if routes is not None and walk is not None:
        walk.check_on_map(routes)
    elif routes is not None:
        check_among_aps(routes, source.config.system)
    if split != "train" and worlds.shares_steps:
        warn(
            "training, tuning and testing all have the same steps, so a result says nothing of other times; give at "
            f"least {FEWEST_EPISODES} times episode.steps, or lower that"
        )
    return worlds


def _fit_to_gains(settings: dict[str, Any], scenario: Scenario, times_s: Floats | None, split: Split) -> Scenario:
    if scenario.routes is not None:
        raise InputError("routes go with the simulator or a radio map; with gains of your own, pass user_positions")
    gains = as_array(scenario.gains, "the gains")
    if settings.get("episode.mobility", "still") != "still" and (gains.ndim != 3 or len(gains) == 1):
        raise InputError(
            "episode.mobility is not supported with gains of your own that stay as they are; set it to still"
        )
    if gains.ndim != 3 or (len(gains) == 1 and "episode.steps" in settings):
        return scenario
    if times_s is not None and len(gains) > 1:
        recorded, (gains, step_s) = gains, gains_on_steps(gains, times_s, "the gains")
        if gains is not recorded and 3 in map(np.ndim, (scenario.seen_gains_db, scenario.user_positions)):
            raise InputError("gains at uneven times cannot have seen gains or positions for each; make the times even")
        if (asked := settings.setdefault("episode.step_s", step_s)) != step_s:
            warn(
                f"the gains come every {step_s:g} s, and are played at your episode.step_s of {asked} s; set it to that"
            )
        scenario = replace(scenario, gains=gains)
    if len(gains) == 1:
        warn(
            "these gains make an episode of one step; if one of their two axes is time, pass --axes aps,steps or "
            "steps,aps, and if they are to stay as they are, set episode.steps"
        )
    if "episode.steps" not in settings and len(gains) >= _LONG and split == "train":
        warn("an episode is all of these gains, with the steps that testing takes; set episode.steps to keep off those")
        settings["episode.steps"] = len(gains)
    _fit_steps(settings, len(gains), "gains")
    return scenario


def _fit_to_routes(settings: dict[str, Any], scenario: Scenario) -> Floats:
    """The routes as an array; or of a function, a sample."""
    given, times_s = scenario.routes, getattr(scenario.routes, "times_s", None)
    given = given.xy if isinstance(given, Points) else given
    routes = routes_array(given(np.random.default_rng(0)) if callable(given) else given)
    if times_s is not None and len(times_s) > 1:
        step_s = settings.get("episode.step_s")
        checked_s = None if step_s is None else load_config({"episode.step_s": step_s}).episode.step_s
        routes, settings["episode.step_s"] = routes_on_steps(routes, times_s, checked_s)
    if len(routes) < min(routes.shape[1], 10) and times_s is None:
        warn(f"the routes have {len(routes)} steps of {routes.shape[1]} users; if not, put the steps' axis first")
    if scenario.users not in (None, routes.shape[1]):
        raise InputError(f"the routes hold {routes.shape[1]} users, not {scenario.users}; leave out users")
    if callable(given):
        settings.setdefault("episode.steps", len(routes))
    _fit_steps(settings, len(routes), "routes")
    settings["system.users"] = routes.shape[1]
    settings.setdefault("system.wrap_around", False)
    return routes


def _fit_steps(settings: dict[str, Any], length: int, what: str) -> None:
    steps = settings.setdefault("episode.steps", Episode().steps if length >= _LONG else length)
    if isinstance(steps, int) and steps > length:
        raise InputError(f"episode.steps is {steps}, and the {what} hold only {length}; lower it")


def _check(config: Config, is_simulated: bool, has_routes: bool) -> None:
    system, episode = config.system, config.episode
    unsupported = {
        "min_se": config.highest_floor > 0,
        f"the objective {config.objective}; pass reward= instead": not config.criterion.is_built_in,
        f"episode.energy_weight on the {system.link}, which has no power model": episode.energy_weight > 0
        and not system.direction.has_power_model,
        f"system.se_bound={system.se_bound}": system.se_bound != "hardening",
        "episode.delay_weight under episode.traffic=full": episode.delay_weight > 0 and not episode.has_files,
    }
    for what in (what for what, applies in unsupported.items() if applies):
        raise InputError(f"episodes do not support {what}")
    if episode.has_files and (files := np.max(episode.files_per_s) * episode.step_s) > _MOST_FILES:
        raise InputError(
            f"episode.files_per_s brings each user {files:.3g} files in a step, over the maximum of "
            f"{_MOST_FILES:,.0f}; use fewer and larger files"
        )
    moves = has_routes or episode.mobility != "still"
    if moves and not has_routes and not system.top_speed_kmh:
        raise InputError(
            f"episode.mobility is {episode.mobility}, and the users have no speed; set system.user_speed_kmh"
        )
    if is_simulated and moves and not system.shadowing_distance_m and system.shadowing_db != 0:
        warn("system.shadowing_distance_m is 0, so a moving user's shadowing is drawn anew at every step")
    if moves:
        check_memory(64 * episode.steps * system.users, "the users' paths", "lower episode.steps")
