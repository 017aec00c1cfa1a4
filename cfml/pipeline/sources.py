"""Where drops come from: the simulator, or the user's gains, radio map or channel model."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from cfml.config import Config, ConfigSource, System, load_config, read_settings
from cfml.pipeline.channel import Channel, ChannelModel
from cfml.pipeline.checks import check_gains, gains_array, labels_array, positions_array, seen_array, seen_map_of
from cfml.support.arrays import Floats, Ints
from cfml.support.errors import InputError, warn
from cfml.system.clusters import assign_clusters, needs_positions
from cfml.system.drop import Drop, Stream, random_stream
from cfml.system.geometry import check_area
from cfml.system.radio_map import RadioMap, peak_cells, split_places
from cfml.system.reports import reported
from cfml.system.simulate import simulate_drop
from cfml.system.splits import Split, split_of

_BATCH_LINKS = 30_000
_MOST_PLACES = 1_000_000
"""Of a map, from which its APs are clustered."""


@dataclass(frozen=True)
class Drops:
    """Drops that are made as they are needed, and travel light to a worker. With no gains, they are simulated."""

    config: Config
    indices: Sequence[int]
    arrays: Mapping[str, np.ndarray] = field(default_factory=dict)
    """Any of a `Drop`'s arrays, each with the drop as its first axis."""
    channel: ChannelModel | None = None

    def __len__(self) -> int:
        return len(self.indices)

    def __getitem__(self, rows: slice) -> Self:
        return replace(self, indices=self.indices[rows], arrays={key: each[rows] for key, each in self.arrays.items()})

    def __iter__(self) -> Iterator[Drop]:
        system, seed = self.config.system, self.config.seed
        if self.channel is not None:
            yield from (self.channel.drop(self.config, index) for index in self.indices)
            return
        if not self.arrays:
            yield from (simulate_drop(system, seed, index) for index in self.indices)
            return
        size = max(1, _BATCH_LINKS // (system.aps * system.users))
        for start in range(0, len(self), size):
            part = self[start : start + size]
            arrays = dict(part.arrays)
            if "seen_gains_db" not in arrays and self.config.reports.are_rough:
                streams = (random_stream(seed, index, Stream.REPORTS) for index in part.indices)
                drawn = zip(arrays["gains_db"], streams, strict=True)
                arrays["seen_gains_db"] = np.array([reported(each, self.config.reports, rng) for each, rng in drawn])
            if "cluster" not in arrays:
                known = arrays.get("seen_gains_db", arrays["gains_db"])
                arrays["cluster"] = assign_clusters(system, known, arrays.get("ap_positions"))
            for row, index in enumerate(part.indices):
                yield Drop(**{key: each[row] for key, each in arrays.items()}, seed=seed, index=index, system=system)


@dataclass(frozen=True)
class Source:
    """Drop i of a source depends on the configuration and i alone."""

    config: Config
    by_drop: Mapping[str, np.ndarray] = field(default_factory=dict)
    """The user's gains, and whatever else differs between drops."""
    common: Mapping[str, np.ndarray] = field(default_factory=dict)
    radio_map: RadioMap | None = None
    pools: Mapping[Split, Ints] = field(default_factory=dict)
    """The map's places that each split draws from."""
    channel: ChannelModel | None = None
    seen_map: RadioMap | None = None
    """What the controller takes the radio map for."""
    loose_pilots: Ints | None = None
    """The user's pilots for each drop, where the drops have no end. The job says which drops they are for."""

    @property
    def size(self) -> int | None:
        """The number of drops, unless there is no end to them."""
        return len(self.by_drop["gains_db"]) if self.by_drop else None

    def take(self, indices: Sequence[int]) -> Drops:
        rows = slice(indices.start, indices.stop, indices.step) if isinstance(indices, range) else list(indices)
        arrays = {key: each[rows] for key, each in self.by_drop.items()}
        if self.radio_map is not None:
            places = np.array([self._places(index) for index in indices])
            arrays = {"places": places}
            for name, known in (("gains_db", self.radio_map), ("seen_gains_db", self.seen_map)):
                if known is not None:
                    arrays[name] = np.ascontiguousarray(known.db[:, places].swapaxes(0, 1))
            if self.radio_map.positions is not None:
                arrays["user_positions"] = self.radio_map.positions[places]
        arrays |= {key: each[None].repeat(len(indices), 0) for key, each in self.common.items()}
        return Drops(self.config, indices, arrays, self.channel)

    def digests(self) -> dict[str, str]:
        """Hashes of whatever the drops depend on, beyond the configuration; of a channel model, its name."""
        if self.channel is not None:
            return {"channel": self.channel.name}
        named = {"gains" if key == "gains_db" else key: each for key, each in self.by_drop.items()}
        if self.radio_map is not None:
            named["map"] = self.radio_map.db
            if self.radio_map.positions is not None:
                named["user_positions"] = self.radio_map.positions
        if self.seen_map is not None:
            named["seen_gains_db"] = self.seen_map.db
        if "user_positions" in self.common:
            named["user_positions"] = self.common["user_positions"]
        hashes = {key: hashlib.sha256(np.ascontiguousarray(each).data) for key, each in named.items()}
        if self.radio_map is not None:
            hashes["map"].update(np.array(self.radio_map.shape, np.float64).data)
        return {key: each.hexdigest() for key, each in hashes.items()}

    def _places(self, index: int) -> Ints:
        rng = random_stream(self.config.seed, index, Stream.PLACES)
        return rng.choice(self.pools[split_of(index)], self.config.system.users, replace=False)


def open_source(
    gains: ArrayLike | RadioMap | Channel | None,
    config: ConfigSource,
    flags: Mapping[str, Any] | None = None,
    *,
    positions: ArrayLike | None = None,
    user_positions: ArrayLike | None = None,
    clusters: ArrayLike | None = None,
    pilots: ArrayLike | None = None,
    seen_gains_db: ArrayLike | RadioMap | None = None,
    hold_out: bool = False,
) -> Source:
    """Check the user's network, and fit the configuration to it. `flags` are settings, where they are not None.
    With `hold_out`, each split of a map has places of its own."""
    flags = {key: value for key, value in (flags or {}).items() if value is not None}
    settings, by_drop, common = read_settings(config) | flags, dict[str, np.ndarray](), dict[str, np.ndarray]()
    labelled = _labelled(settings, clusters, pilots)
    is_endless = gains is None or callable(gains) or isinstance(gains, RadioMap)
    if is_endless and "cluster" in labelled:
        raise InputError("clusters for each drop go with those drops' gains; give one row for all drops")
    loose_pilots = labelled.pop("pilot", None) if is_endless else None
    if seen_gains_db is not None and (gains is None or callable(gains)):
        raise InputError(
            "seen gains go with the true gains or radio map that they stand for; for simulated drops set "
            "reports.error_db, and let a channel model give its own in a Drop"
        )
    if callable(gains):
        if user_positions is not None:
            raise InputError("a channel model gives its users' positions itself, in a Drop")
        channel = ChannelModel(gains)
        return Source(channel.fitted(settings, positions), channel=channel, loose_pilots=loose_pilots)
    radio_map = gains if isinstance(gains, RadioMap) else None
    if isinstance(gains, RadioMap):
        settings["system.aps"] = len(gains.db)
    elif gains is not None:
        by_drop["gains_db"] = measured = gains_array(gains)
        if flags.get("system.users", measured.shape[2]) != measured.shape[2]:
            raise InputError(
                f"the gains hold {measured.shape[2]} users; only a radio map (--axes aps,y,x or aps,places) lets you "
                "choose how many"
            )
        settings |= {"system.aps": measured.shape[1], "system.users": measured.shape[2]}
    count = len(by_drop["gains_db"]) if by_drop else None
    for name, labels in labelled.items():
        wanted = count, settings["system.aps" if name == "cluster" else "system.users"]
        if labels.shape != wanted:
            raise InputError(f"the {name}s must be one row, or one for each drop, {wanted}; they are {labels.shape}")
        by_drop[name] = labels
    if positions is not None:
        places = positions_array(positions, "AP", None if gains is None else settings["system.aps"], count)
        if places.ndim == 3:
            by_drop["ap_positions"] = places
        else:
            settings |= {"system.aps": len(places), "system.ap_layout": places.tolist()}
    if user_positions is not None:
        if count is None:
            raise InputError("the users' positions go with gains; a radio map takes its places' positions itself")
        places = positions_array(user_positions, "user", settings["system.users"], count)
        (by_drop if places.ndim == 3 else common)["user_positions"] = places
    if user_positions is not None or (radio_map is not None and radio_map.positions is not None):
        settings.setdefault("system.wrap_around", False)

    checked = load_config(settings)
    if gains is None:
        check_area(checked.system)
        return Source(checked, loose_pilots=loose_pilots)
    system = checked.system
    check_gains(by_drop["gains_db"] if radio_map is None else radio_map.db, checked)
    if isinstance(system.ap_layout, tuple) and "ap_positions" not in by_drop:
        common["ap_positions"] = np.array(system.ap_layout)
    if radio_map is not None:
        seen_map = None if seen_gains_db is None else seen_map_of(seen_gains_db, radio_map, checked)
        common["cluster"] = _map_clusters(seen_map or radio_map, checked, common.get("ap_positions"))
        pools = _pools(radio_map, system.users, hold_out)
        return Source(checked, {}, common, radio_map, pools, seen_map=seen_map, loose_pilots=loose_pilots)
    if seen_gains_db is not None:
        seen = seen_array(seen_gains_db, by_drop["gains_db"].shape, checked)
        is_exact = not checked.reports.are_rough and np.array_equal(seen, by_drop["gains_db"])
        by_drop |= {} if is_exact else {"seen_gains_db": seen}
    if "ap_positions" in common and "cluster" not in by_drop:
        common["cluster"] = assign_clusters(system, by_drop["gains_db"][:1], common["ap_positions"][None])[0]
    return Source(checked, by_drop, common)


def _labelled(settings: dict[str, Any], clusters: ArrayLike | None, pilots: ArrayLike | None) -> dict[str, Ints]:
    """Put a user's clusters and pilots into the settings, and return those that differ from drop to drop."""
    labelled: dict[str, Ints] = {}
    if clusters is not None:
        rows = np.array([np.unique(row, return_inverse=True)[1] for row in labels_array(clusters, "clusters")])
        if (rows.max(axis=1) != rows.max()).any():
            raise InputError("every drop must have the same number of clusters")
        is_fixed = (rows == rows[0]).all()
        settings["system.clusters"] = rows[0].tolist() if is_fixed else int(rows.max() + 1)
        labelled |= {} if is_fixed else {"cluster": rows}
    if pilots is not None:
        rows, antennas = labels_array(pilots, "pilots"), settings.get("system.user_antennas", System().user_antennas)
        used, is_shared = np.unique(rows), (np.diff(np.sort(rows)) == 0).any()
        room = (settings.get("system.pilots") or antennas * (len(used) if is_shared else rows.shape[1])) // antennas
        if (len(used) if is_shared else rows.shape[1]) > room:
            raise InputError(f"these are {len(used)} pilots, and system.pilots has room for {room}; raise it")
        rows = rows if used[-1] < room else np.searchsorted(used, rows)  # MATLAB counts from 1
        if is_shared:  # orthogonal pilots are all alike
            settings["system.pilots"] = settings.get("system.pilots") or room * antennas
        if is_shared and (rows == rows[0]).all():
            settings["system.pilot_assignment"] = rows[0].tolist()
        elif is_shared and room >= rows.shape[1]:
            raise InputError("users share these pilots, so system.pilots must leave too few for one each; unset it")
        elif is_shared:
            labelled["pilot"] = rows
    return labelled


def _map_clusters(radio_map: RadioMap, config: Config, positions: Floats | None) -> Ints:
    """One clustering for the whole map."""
    if len(radio_map.covered) < config.system.users:
        raise InputError(f"the map covers {len(radio_map.covered):,} places, too few for {config.system.users} users")
    if positions is None and len(radio_map.shape) == 2 and needs_positions(config.system):
        warn("no AP positions were given, so each AP is taken to stand in the cell where it is strongest")
        positions = peak_cells(radio_map)
    by_gains = positions is None and needs_positions(config.system)
    gains = radio_map.db[None][
        ..., radio_map.covered[:: 1 + len(radio_map.covered) // _MOST_PLACES] if by_gains else []
    ]
    return assign_clusters(config.system, gains, None if positions is None else positions[None])[0]


def _pools(radio_map: RadioMap, users: int, hold_out: bool) -> dict[Split, Ints]:
    if hold_out:
        return split_places(radio_map, users)
    return {"train": radio_map.covered, "validation": radio_map.covered, "test": radio_map.covered}
