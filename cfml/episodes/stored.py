"""Episodes in a file, since NumPy does not promise to draw them again."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from cfml.config import Config
from cfml.episodes.worlds import Moment, World, Worlds
from cfml.support.errors import InputError
from cfml.system.drop import Drop
from cfml.system.splits import Split

_STEP_DB = 0.1
"""Gains are whole numbers of these, and each step holds its change from the last, which packs well."""


@dataclass(frozen=True)
class StoredWorlds:
    """They keep no users' positions, and so are for i.i.d. fading."""

    config: Config
    arrays: dict[str, np.ndarray]
    split: Split = "test"
    places, varies = None, False

    @property
    def size(self) -> int:
        return len(self.arrays["index"])

    def world(self, number: int) -> World:
        if number >= self.size:
            raise InputError(f"this task has the test episodes 0 to {self.size - 1}, so the seed cannot be {number}")
        own = {name: values[number] for name, values in self.arrays.items()}
        start = Drop(
            own["gains"][0] * _STEP_DB, own["cluster"].astype(np.int64), seed=self.config.seed, index=int(own["index"])
        )
        return World(start, self._moments(own))

    def _moments(self, own: dict[str, np.ndarray]) -> Iterator[Moment]:
        gains_db = _STEP_DB * own["gains"].cumsum(axis=0)
        seen_db = (
            _unit_db(self.config) * (np.rint(gains_db / _unit_db(self.config)) + own["errors"])
            if "errors" in own
            else None
        )
        for step, files in enumerate(own["files"].astype(np.int64)):
            true = gains_db[min(step, len(gains_db) - 1)]
            yield Moment(true, true if seen_db is None else seen_db[step], None, files)


def read_worlds(path: Path, config: Config) -> StoredWorlds:
    with h5py.File(path) as file:
        return StoredWorlds(config, {name: file[name][:] for name in file})


def write_worlds(path: Path, worlds: Worlds, count: int) -> None:
    """Still users' gains are stored once."""
    rows, config = [], worlds.config
    for start, moments in map(worlds.world, range(count)):
        gains_db, seen_db, _, files = map(np.array, zip(*moments, strict=True))
        whole = np.rint(gains_db / _STEP_DB)[: 1 if config.episode.mobility == "still" else None]
        row = {
            "index": start.index,
            "cluster": start.cluster,
            "gains": np.diff(whole, axis=0, prepend=0),
            "files": files,
        }
        if config.reports.are_rough:
            row["errors"] = np.rint(seen_db / _unit_db(config)) - np.rint(_STEP_DB * whole / _unit_db(config))
        rows.append(row)
    with h5py.File(path, "x") as file:
        for name in rows[0]:
            values = np.array([row[name] for row in rows], np.int16)
            file.create_dataset(name, data=values, shuffle=True, compression=9, chunks=values.shape, track_times=False)


def _unit_db(config: Config) -> float:
    return config.reports.step_db or _STEP_DB
