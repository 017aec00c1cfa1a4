"""All of an episode that no action can change: its gains, their reports and its files.

Episode i depends on the settings and i alone, and begins as drop i does. So any two agents meet the same episodes.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from cfml.api.inputs import gathered
from cfml.config import Config, ConfigSource, read_settings
from cfml.episodes.paths import MapWalk, paths_in_square, stride_m
from cfml.pipeline.scenario import Scenario
from cfml.pipeline.sources import Source, open_source
from cfml.support.arrays import Floats, Ints, as_array
from cfml.support.errors import InputError, warn
from cfml.support.memory import check_memory
from cfml.system.drop import Drop, Stream
from cfml.system.geometry import distances
from cfml.system.radio_map import RadioMap
from cfml.system.seen_gains import reported
from cfml.system.simulate import draw_scene, gains_at
from cfml.system.splits import SPLITS, Split, split_members

_CHUNK_LINKS = 20_000
"""The gains of so many links are worked out at a time."""
_NUMBERS = 2**59
"""Episodes in a split, so that every index fits 64 bits."""
_MOST_FILES = 1e6
"""That arrive for a user in a step, in the mean."""
_INDOOR_SIGHT_M = 10.0
"""TR 38.901's correlation distance for line of sight in an office."""


class Moment(NamedTuple):
    gains_db: Floats
    seen_db: Floats
    """The very same array if the controller knows the truth."""
    user_positions: Floats | None
    files: Ints
    """Those that arrive for each user as the step begins."""


class World(NamedTuple):
    start: Drop
    """It has the clusters and the APs' positions."""
    moments: Iterator[Moment]
    """One for each step, and one after the last."""


class Worlds(Protocol):
    @property
    def config(self) -> Config: ...

    @property
    def places(self) -> Floats | None:
        """All the points at which a user can be, unless that is anywhere in the simulator's square."""

    def world(self, number: int) -> World: ...


Chunk = tuple[Floats, Floats | None, Floats | None]
"""Some steps' gains, the user's own seen gains and the users' positions."""


@dataclass(frozen=True)
class DrawnWorlds:
    """From the simulator, a radio map or the user's own gains, which are the same in every episode."""

    source: Source
    split: Split
    walk: MapWalk | None = None

    @property
    def config(self) -> Config:
        return self.source.config

    @property
    def places(self) -> Floats | None:
        given = {**self.source.common, **self.source.by_drop}.get("user_positions")
        if self.source.radio_map is not None:
            return self.source.radio_map.positions
        return None if given is None else given.reshape(-1, 2)

    def of_split(self, split: Split) -> "DrawnWorlds":
        return replace(self, split=split)

    def world(self, number: int) -> World:
        index = int(split_members(self.split, np.array(number % _NUMBERS)))
        if self.source.size is not None:
            start = replace(next(iter(self.source.take([0]))), index=index)
            chunks = self._given()
        else:
            start = next(iter(self.source.take([index])))
            chunks = self._simulated(start) if self.source.radio_map is None else self._on_map(start)
        return World(start, self._moments(start, chunks))

    def _moments(self, start: Drop, chunks: Iterator[Chunk]) -> Iterator[Moment]:
        episode, reports = self.config.episode, self.config.reports
        errors, arrivals = start.random(Stream.REPORTS), start.random(Stream.FILES)
        for gains_db, seen_db, positions in chunks:
            if seen_db is None and reports.are_rough:
                seen_db = reported(gains_db, reports, errors)
            mean = episode.files_per_s * episode.step_s * episode.has_files
            files = arrivals.poisson(mean, (len(gains_db), gains_db.shape[2]))
            for step, true in enumerate(gains_db):
                seen = true if seen_db is None else seen_db[step]
                yield Moment(true, seen, None if positions is None else positions[step], files[step])

    def _spans(self) -> Iterator[np.ndarray]:
        system, moments = self.config.system, self.config.episode.steps + 1
        length = max(_CHUNK_LINKS // (system.aps * system.users), 1)
        return (np.arange(first, min(first + length, moments)) for first in range(0, moments, length))

    def _given(self) -> Iterator[Chunk]:
        """After their last step, the gains stay as they are."""
        for steps in self._spans():
            arrays = self.source.take(np.minimum(steps, (self.source.size or 1) - 1).tolist()).arrays
            yield arrays["gains_db"], arrays.get("seen_gains_db"), arrays.get("user_positions")

    def _on_map(self, start: Drop) -> Iterator[Chunk]:
        radio_map = self.source.radio_map
        assert start.places is not None and radio_map is not None
        places = np.broadcast_to(start.places, (self.config.episode.steps + 1, len(start.places)))
        places = (
            places if self.walk is None else self.walk.places(start.places, self.config, start.random(Stream.PATHS))
        )
        for here in (places[steps] for steps in self._spans()):
            seen_db = None if self.source.seen_map is None else self.source.seen_map.db[:, here].swapaxes(0, 1)
            positions = None if radio_map.positions is None else radio_map.positions[here]
            yield radio_map.db[:, here].swapaxes(0, 1), seen_db, positions

    def _simulated(self, start: Drop) -> Iterator[Chunk]:
        """Each link's shadowing, and the luck that decides its line of sight, follow an autoregression of order one
        over the distance that its user has gone."""
        from scipy.special import ndtr, ndtri

        config, system = self.config, self.config.system
        if not stride_m(config).any():
            assert start.user_positions is not None
            for steps in self._spans():
                yield start.gains_db[None].repeat(len(steps), 0), None, start.user_positions[None].repeat(len(steps), 0)
            return
        scene, rng = draw_scene(system, start.seed, start.index), start.random(Stream.SHADOWING)
        paths = paths_in_square(scene.users, config, start.random(Stream.PATHS))
        reach = [system.shadowing_distance_m, *([] if scene.luck is None else [config.episode.sight_distance_m])]
        kept = np.exp(-stride_m(config) / np.maximum(reach, 1e-300)[:, None, None])
        state = np.array([scene.shadowing, *([] if scene.luck is None else [ndtri(scene.luck)])])
        for steps in self._spans():
            states = np.sqrt(1 - kept**2) * rng.standard_normal((len(steps), *state.shape))
            for row in range(len(steps)):
                states[row], state = state, kept * state + states[row]
            apart = distances(scene.aps, paths[steps], system)
            yield (
                gains_at(apart, states[:, 0], None if scene.luck is None else ndtr(states[:, 1]), system),
                None,
                paths[steps],
            )


def bytes_for_an_episode(config: Config) -> int:
    """About what a running one holds: some steps' gains in three forms, the state of its links, and its generators."""
    links = config.system.aps * config.system.users
    return 24 * min(links * (config.episode.steps + 1), max(_CHUNK_LINKS, links)) + 100 * links + 20_000


def open_worlds(config: ConfigSource, gains_db: Any = None, split: Split = "train", **beside: Any) -> DrawnWorlds:
    """`beside` has the rest of a `Scenario`, with steps in place of drops."""
    if split not in SPLITS:
        raise InputError(f"there is no split {split!r}; choose from {', '.join(SPLITS)}")
    if callable(gains_db):
        raise InputError("a channel model is not supported in episodes; pass gains_db as steps × APs × users")
    inputs = gathered(Scenario(gains_db, **beside), config)
    settings, given = read_settings(inputs.config), inputs.scenario.gains
    is_map = isinstance(given, RadioMap)
    if given is not None and not is_map:
        steps = len(gains) if (gains := as_array(given, "the gains")).ndim == 3 else None
        settings |= {"episode.steps": settings.get("episode.steps", steps)} if steps else {}
        if steps and isinstance(settings["episode.steps"], int) and settings["episode.steps"] > steps:
            raise InputError(f"episode.steps is {settings['episode.steps']}, and the gains hold only {steps}; lower it")
        if settings.get("episode.mobility", "still") != "still":
            raise InputError(
                "episode.mobility is not supported with gains of your own, which hold the movement; unset it"
            )
    if settings.get("system.path_loss") == "indoor-hotspot":
        settings.setdefault("episode.sight_distance_m", _INDOOR_SIGHT_M)
    source = open_source(inputs.scenario, settings, hold_out=is_map)
    for name in source.by_drop.keys() & {"cluster", "pilot", "ap_positions"}:
        raise InputError(f"{name} for each step is not supported: it stays the same throughout an episode")
    _check(source.config, is_simulated=given is None)
    walks = source.radio_map is not None and stride_m(source.config).any()
    return DrawnWorlds(source, split, MapWalk(source.radio_map) if walks and source.radio_map else None)


def _check(config: Config, is_simulated: bool) -> None:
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
    if episode.has_files and (files := episode.files_per_s * episode.step_s) > _MOST_FILES:
        raise InputError(
            f"episode.files_per_s brings each user {files:.3g} files in a step, over the maximum of "
            f"{_MOST_FILES:,.0f}; use fewer and larger files"
        )
    if episode.mobility != "still" and not system.top_speed_kmh:
        raise InputError(
            f"episode.mobility is {episode.mobility}, and the users have no speed; set system.user_speed_kmh"
        )
    if is_simulated and episode.mobility != "still" and not system.shadowing_distance_m and system.shadowing_db != 0:
        warn("system.shadowing_distance_m is 0, so a moving user's shadowing is drawn anew at every step")
    if episode.mobility != "still":
        check_memory(64 * episode.steps * system.users, "the users' paths", "lower episode.steps")
