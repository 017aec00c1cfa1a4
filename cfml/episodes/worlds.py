"""All of an episode that no action can change: its gains, their reports and its files.

Episode i depends on the settings and i alone, and begins as drop i does. So any two agents meet the same episodes.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from cfml.config import Config
from cfml.episodes.paths import MapWalk, paths_in_square, stride_m
from cfml.episodes.routes import filled, routes_array
from cfml.episodes.stretches import Stretch, stretch_of
from cfml.pipeline.sources import Source
from cfml.support.arrays import Bools, Floats, Ints
from cfml.support.errors import InputError
from cfml.system.drop import Drop, Stream, random_stream
from cfml.system.geometry import distances
from cfml.system.radio_map import RadioMap
from cfml.system.seen_gains import reported
from cfml.system.simulate import draw_scene, gains_at
from cfml.system.splits import Split, split_members

_CHUNK_LINKS = 20_000
"""The gains of so many links are worked out at a time."""
_NUMBERS = 2**59
"""Episodes in a split, so that every index fits 64 bits."""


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

    @property
    def split(self) -> Split: ...

    @property
    def size(self) -> int | None:
        """The episodes that have steps of their own, if there are only so many. Later numbers go round them again."""

    @property
    def varies(self) -> bool:
        """Whether anything is drawn anew when they do."""

    def world(self, number: int) -> World: ...


class Chunk(NamedTuple):
    """Of some steps."""

    gains_db: Floats
    seen_db: Floats | None
    """The user's own."""
    positions: Floats | None


@dataclass(frozen=True)
class DrawnWorlds:
    """From the simulator, a radio map or the user's own gains. Routes say where the users are in the first two."""

    source: Source
    split: Split
    walk: MapWalk | None = None
    routes: Floats | Callable[[np.random.Generator], object] | None = None

    def __deepcopy__(self, memo: object) -> "DrawnWorlds":
        """Nothing changes them, and a trace can be large."""
        return self

    @property
    def config(self) -> Config:
        return self.source.config

    @property
    def places(self) -> Floats | None:
        given = {**self.source.common, **self.source.by_drop}.get("user_positions", self.routes)
        if self.source.radio_map is not None:
            return self.source.radio_map.positions
        return given[~np.isnan(given[..., 0])] if isinstance(given, np.ndarray) else None

    @property
    def stretch(self) -> Stretch | None:
        """Of the user's gains or routes."""
        length = len(self.routes) if isinstance(self.routes, np.ndarray) else self.source.size
        return None if length is None else stretch_of(self.split, length, self.config.episode.steps)

    @property
    def shares_steps(self) -> bool:
        """Whether all splits have the same steps of something that changes in time."""
        return self.stretch is not None and self.stretch.is_shared and self.stretch.length > 1

    @property
    def size(self) -> int | None:
        return self.stretch.episodes if self.stretch and self.split != "train" else None

    @property
    def varies(self) -> bool:
        config, source = self.config, self.source
        has_errors = config.reports.error_db > 0 and "seen_gains_db" not in source.by_drop and source.seen_map is None
        has_random_pilots = config.system.reuses_pilots and config.system.pilot_assignment == "random"
        is_simulated = source.size is None and source.radio_map is None
        return self.size is None or is_simulated or config.episode.has_files or has_errors or has_random_pilots

    def of_split(self, split: Split) -> "DrawnWorlds":
        return replace(self, split=split)

    def world(self, number: int) -> World:
        index = int(split_members(self.split, np.array(number % _NUMBERS)))
        stretch, source = self.stretch, self.source
        rng = random_stream(self.config.seed, index, Stream.ROUTES)
        rows = None if stretch is None else stretch.rows(number, rng if self.split == "train" else None)
        if rows is not None and source.size is not None:
            start = replace(next(iter(source.take([rows[0]]))), index=index)
            return World(start, self._moments(start, self._given(rows), None))
        start, (paths, is_present) = next(iter(source.take([index]))), self._routes(rows, rng)
        start = start if paths is None else replace(start, user_positions=paths[0])
        chunks = self._simulated(start, paths) if source.radio_map is None else self._on_map(start, paths)
        return World(start, self._moments(start, chunks, is_present))

    def _routes(self, rows: Ints | None, rng: np.random.Generator) -> tuple[Floats, Bools] | tuple[None, None]:
        if not callable(self.routes):
            return (None, None) if self.routes is None else filled(self.routes[rows])
        routes, steps, users = routes_array(self.routes(rng)), self.config.episode.steps, self.config.system.users
        if len(routes) < steps or routes.shape[1] != users:
            raise InputError(f"the routes must always have {steps} steps of {users} users; these are {routes.shape}")
        return filled(routes[np.minimum(np.arange(steps + 1), len(routes) - 1)])

    def _moments(self, start: Drop, chunks: Iterator[Chunk], is_present: Bools | None) -> Iterator[Moment]:
        """A user that is absent has no link, and gets no files."""
        episode, reports = self.config.episode, self.config.reports
        errors, arrivals = start.random(Stream.REPORTS), start.random(Stream.FILES)
        mean = np.multiply(episode.files_per_s, episode.step_s) * episode.has_files
        for steps, (gains_db, seen_db, positions) in zip(self._spans(), chunks, strict=True):
            files = arrivals.poisson(mean, (len(gains_db), gains_db.shape[2]))
            if is_present is not None:
                here, files = is_present[steps, None], files * is_present[steps]
                gains_db = np.where(here, gains_db, -np.inf)
                seen_db = None if seen_db is None else np.where(here, seen_db, -np.inf)
            if seen_db is None and reports.are_rough:
                seen_db = reported(gains_db, reports, errors)
            for step, true in enumerate(gains_db):
                seen = true if seen_db is None else seen_db[step]
                yield Moment(true, seen, None if positions is None else positions[step], files[step])

    def _spans(self) -> Iterator[np.ndarray]:
        system, moments = self.config.system, self.config.episode.steps + 1
        length = max(_CHUNK_LINKS // (system.aps * system.users), 1)
        return (np.arange(first, min(first + length, moments)) for first in range(0, moments, length))

    def _given(self, rows: Ints) -> Iterator[Chunk]:
        for steps in self._spans():
            arrays = self.source.take(rows[steps].tolist()).arrays
            yield Chunk(arrays["gains_db"], arrays.get("seen_gains_db"), arrays.get("user_positions"))

    def _on_map(self, start: Drop, paths: Floats | None) -> Iterator[Chunk]:
        """A route that leaves the map has no link there."""
        radio_map, seen_map = self.source.radio_map, self.source.seen_map
        assert start.places is not None and radio_map is not None
        places = np.broadcast_to(start.places, (self.config.episode.steps + 1, len(start.places)))
        is_on_map = np.ones(places.shape, bool)
        if self.walk is not None and paths is not None:
            places, is_on_map = self.walk.nearest(paths)
        elif self.walk is not None:
            places = self.walk.places(start.places, self.config, start.random(Stream.PATHS))

        def along(known: RadioMap, steps: Ints) -> Floats:
            return np.where(is_on_map[steps, None], known.db[:, places[steps]].swapaxes(0, 1), -np.inf)

        for steps in self._spans():
            positions = None if radio_map.positions is None else radio_map.positions[places[steps]]
            yield Chunk(along(radio_map, steps), None if seen_map is None else along(seen_map, steps), positions)

    def _simulated(self, start: Drop, paths: Floats | None) -> Iterator[Chunk]:
        """Each link's shadowing, and the luck that decides its line of sight, follow an autoregression of order one
        over the distance that its user has gone."""
        from scipy.special import ndtr, ndtri

        config, system = self.config, self.config.system
        if paths is None and not stride_m(config).any():
            assert start.user_positions is not None
            for steps in self._spans():
                still = [each[None].repeat(len(steps), 0) for each in (start.gains_db, start.user_positions)]
                yield Chunk(still[0], None, still[1])
            return
        scene = draw_scene(system, start.seed, start.index, None if paths is None else paths[0])
        if paths is None:
            paths = paths_in_square(scene.users, config, start.random(Stream.PATHS))
            strides_m = np.broadcast_to(stride_m(config), paths.shape[:2])
        else:
            strides_m = np.linalg.norm(np.diff(paths, axis=0, append=paths[-1:]), axis=2)
        reach = [system.shadowing_distance_m, *([] if scene.luck is None else [config.episode.sight_distance_m])]
        state = np.array([scene.shadowing, *([] if scene.luck is None else [ndtri(scene.luck)])])
        rng = start.random(Stream.SHADOWING)
        for steps in self._spans():
            kept = np.exp(-strides_m[steps, None, None] / np.maximum(reach, 1e-300)[:, None, None])
            states = np.sqrt(1 - kept**2) * rng.standard_normal((len(steps), *state.shape))
            for row in range(len(steps)):
                states[row], state = state, kept[row] * state + states[row]
            apart, luck = distances(scene.aps, paths[steps], system), None if scene.luck is None else ndtr(states[:, 1])
            yield Chunk(gains_at(apart, states[:, 0], luck, system), None, paths[steps])


def bytes_for_an_episode(config: Config) -> int:
    """About what a running one holds: some steps' gains in three forms, the state of its links, and its generators."""
    links = config.system.aps * config.system.users
    return 24 * min(links * (config.episode.steps + 1), max(_CHUNK_LINKS, links)) + 100 * links + 20_000
