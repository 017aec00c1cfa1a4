"""A researcher's own channel model, as an endless source of drops."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cfml.catalogue.user_functions import named
from cfml.config import Config, load_config
from cfml.pipeline.checks import check_gains, gains_array, positions_array, seen_array
from cfml.support.errors import InputError
from cfml.system.clusters import reclustered
from cfml.system.drop import Drop, Stream, random_stream
from cfml.system.seen_gains import with_reports

Channel = Callable[[np.random.Generator], ArrayLike | Drop]
"""It gives one drop's `gains_db`, APs × users, or a `Drop`."""


class ChannelModel:
    """Drop i comes from a generator that depends on the seed and i alone, as a simulated drop does."""

    def __init__(self, function: Channel) -> None:
        self.function, self.name = function, str(named(function, "gains"))
        self.parts: list[str] = []
        """The arrays that its first drop has."""

    def fitted(self, settings: dict[str, Any], positions: ArrayLike | None) -> Config:
        """The settings with the sizes of its first drop, and that drop's number of clusters unless they have one."""
        seed = load_config({"seed": settings.get("seed", 0)}).seed
        first, again = self._drawn(seed, 0), self._drawn(seed, 0)
        with self._blamed(0):
            if not np.array_equal(first.gains_db, again.gains_db, equal_nan=True):
                raise InputError("it differs each time; draw every random number from the generator that it is given")
            sizes = dict(zip(("system.aps", "system.users"), first.gains_db.shape, strict=True))
            if settings.get("system.users", sizes["system.users"]) != sizes["system.users"]:
                raise InputError(f"it has {sizes['system.users']} users, and the settings {settings['system.users']}")
        defaults: dict[str, Any] = {} if first.user_positions is None else {"system.wrap_around": False}
        if first.system is not None:
            defaults["system.wrap_around"] = first.system.wrap_around
        if len(first.cluster):
            defaults["system.clusters"] = len(np.unique(first.cluster))
        if positions is not None:
            sizes["system.ap_layout"] = positions_array(positions, "AP", sizes["system.aps"], None).tolist()
        self.parts = _parts(first)
        config = load_config(defaults, settings, sizes)
        self.drop(config, 0)
        return config

    def drop(self, config: Config, index: int) -> Drop:
        system, drop = config.system, self._drawn(config.seed, index)
        with self._blamed(index):
            if drop.gains_db.shape != (system.aps, system.users):
                raise InputError(f"it has the shape {drop.gains_db.shape}, and the first {(system.aps, system.users)}")
            check_gains(drop.gains_db[None], config)
            if self.parts and _parts(drop) != self.parts:
                raise InputError(f"it has {', '.join(_parts(drop))}, and the first {', '.join(self.parts)}")
            is_own = drop.seen_gains_db is not None and (drop.reports is None or not config.reports.are_rough)
            seen = seen_array(drop.seen_gains_db, (1, *drop.gains_db.shape), config)[0] if is_own else None
        places = np.array(system.ap_layout) if isinstance(system.ap_layout, tuple) else drop.ap_positions
        labels, cluster = np.unique(drop.cluster, return_inverse=True)
        drop = Drop(drop.gains_db, cluster, places, drop.user_positions, config.seed, index, system=system)
        drop = with_reports(replace(drop, seen_gains_db=seen), config.reports)
        keeps_clusters = len(labels) == system.cluster_count and not isinstance(system.clusters, tuple)
        return drop if keeps_clusters else reclustered(drop, system)

    def _drawn(self, seed: int, index: int) -> Drop:
        """With no clusters if the function gave only gains."""
        given = self.function(random_stream(seed, index, Stream.GEOMETRY))
        with self._blamed(index):
            gains_db = gains_array(given.gains_db if isinstance(given, Drop) else given)
            if len(gains_db) != 1:
                raise InputError(f"the gains must be APs × users, and have the shape {gains_db.shape}")
            if not isinstance(given, Drop):
                return Drop(gains_db[0], np.zeros(0, np.int64))
            aps, users = gains_db.shape[1:]
            if np.shape(given.cluster) != (aps,):
                raise InputError("a Drop needs a cluster for each AP")
            placed: dict[str, Any] = {
                name: positions_array(places, node, count, None)
                for name, node, count in (("ap_positions", "AP", aps), ("user_positions", "user", users))
                if (places := getattr(given, name)) is not None
            }
            return replace(given, gains_db=gains_db[0], **placed)

    @contextmanager
    def _blamed(self, index: int) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"drop {index} of the channel model {self.name}: {error}") from None


def _parts(drop: Drop) -> list[str]:
    names = "gains_db", "seen_gains_db", "ap_positions", "user_positions"
    return [name for name in names if getattr(drop, name) is not None]
