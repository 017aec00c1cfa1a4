"""Where drops come from: the simulator, or the user's gains, radio map or channel model."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from cfml.config import Config, ConfigSource, System, load_config, read_settings
from cfml.pipeline.channel_model import ChannelModel
from cfml.pipeline.checks import check_gains, gains_array, labels_array, positions_array, seen_array, seen_map_of
from cfml.pipeline.scenario import Scenario
from cfml.support.arrays import Floats, Ints
from cfml.support.errors import InputError, warn
from cfml.system.clusters import assign_clusters, needs_positions
from cfml.system.drop import Drop, Stream, random_stream
from cfml.system.geometry import check_area
from cfml.system.own_channels import Channels
from cfml.system.radio_map import RadioMap, peak_cells, split_places
from cfml.system.seen_gains import reported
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
    loose_pilots: Any = None
    """The user's pilots, if they are left to the controller: a stage, or an array for drops that have no end."""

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


def open_source(scenario: Scenario, config: ConfigSource, hold_out: bool = False) -> Source:
    """Check the user's network, and fit the configuration to it. With `hold_out`, each split of a map has places of
    its own."""
    gains, settings, stage = scenario.gains, read_settings(config) | scenario.settings, scenario.pilot_stage
    if isinstance(gains, Channels):
        _fit_to_channels(settings, gains, scenario)
    labelled = _labelled(settings, scenario.clusters, scenario.pilots if stage is None else None)
    if not (gains is None or callable(gains) or isinstance(gains, RadioMap)):
        return replace(_of_gains(scenario, settings, labelled), loose_pilots=stage)
    if "cluster" in labelled:
        raise InputError("clusters for each drop go with those drops' gains; give one row for all drops")
    if scenario.seen_gains_db is not None and not isinstance(gains, RadioMap):
        raise InputError(
            "seen gains go with the true gains or radio map that they stand for; for simulated drops set "
            "reports.error_db, and let a channel model give its own in a Drop"
        )
    if scenario.user_positions is not None and callable(gains):
        raise InputError("a channel model gives its users' positions itself, in a Drop")
    if scenario.user_positions is not None:
        raise InputError("the users' positions go with gains; a radio map takes its places' positions itself")
    if callable(gains):
        channel = ChannelModel(gains)
        source = Source(channel.fitted(settings, scenario.positions), channel=channel)
    elif gains is None:
        source = Source(load_config(settings, _layout(scenario.positions, None)))
        if scenario.routes is None:
            check_area(source.config.system)
    else:
        source = _of_map(scenario, settings, hold_out)
    return replace(source, loose_pilots=labelled.get("pilot", stage))


def _fit_to_channels(settings: dict[str, Any], channels: Channels, scenario: Scenario) -> None:
    if (antennas := settings.get("system.user_antennas", channels.user_antennas)) != channels.user_antennas:
        raise InputError(
            f"system.user_antennas is {antennas}, and these channels are for users of {channels.user_antennas}; unset "
            f"it, or if their last axis is N · users, read them with user_antennas={antennas}"
        )
    for key, own in channels.settings.items():
        if settings.get(key, own) not in (own, "iid"):
            warn(f"your channels set {key} to {own}, in place of {settings[key]}")
    settings |= channels.settings
    rough = {key: each for key, each in settings.items() if key.startswith("reports.")}
    if scenario.seen_gains_db is not None or load_config(rough).reports.are_rough:
        raise InputError("rough gains are not supported with your own channels; pass channels.gains_db in their place")


def _of_gains(scenario: Scenario, settings: dict[str, Any], labelled: Mapping[str, Ints]) -> Source:
    gains_db, common = gains_array(scenario.gains), dict[str, np.ndarray]()
    (count, aps, users), by_drop = gains_db.shape, {"gains_db": gains_db, **labelled}
    if isinstance(scenario.gains, Channels):
        by_drop["channels"] = scenario.gains.values
    if scenario.users not in (None, users):
        raise InputError(
            f"the gains hold {users} users; only a radio map (--axes aps,y,x or aps,places) lets you choose how many"
        )
    settings |= {"system.aps": aps, "system.users": users}
    for name, labels in labelled.items():
        if labels.shape != (wanted := (count, aps if name == "cluster" else users)):
            raise InputError(f"the {name}s must be one row, or one for each drop, {wanted}; they are {labels.shape}")
    if scenario.positions is not None:
        places = positions_array(scenario.positions, "AP", aps, count)
        if places.ndim == 3:
            by_drop["ap_positions"] = places
        else:
            settings |= _layout(places, aps)
    if scenario.user_positions is not None:
        places = positions_array(scenario.user_positions, "user", users, count)
        (by_drop if places.ndim == 3 else common)["user_positions"] = places
        settings.setdefault("system.wrap_around", False)
    config = load_config(settings)
    check_gains(gains_db, config)
    if scenario.seen_gains_db is not None:
        seen = seen_array(scenario.seen_gains_db, gains_db.shape, config)
        if config.reports.are_rough or not np.array_equal(seen, gains_db):
            by_drop["seen_gains_db"] = seen
    if isinstance(config.system.ap_layout, tuple) and "ap_positions" not in by_drop:
        common["ap_positions"] = np.array(config.system.ap_layout)
        if "cluster" not in by_drop:
            common["cluster"] = assign_clusters(config.system, gains_db[:1], common["ap_positions"][None])[0]
    return Source(config, by_drop, common)


def _of_map(scenario: Scenario, settings: dict[str, Any], hold_out: bool) -> Source:
    radio_map, aps = scenario.gains, len(scenario.gains.db)
    if radio_map.positions is not None:
        settings.setdefault("system.wrap_around", False)
    config = load_config(settings, {"system.aps": aps}, _layout(scenario.positions, aps))
    check_gains(radio_map.db, config)
    layout = config.system.ap_layout
    common = {"ap_positions": np.array(layout)} if isinstance(layout, tuple) else {}
    seen_map = None if scenario.seen_gains_db is None else seen_map_of(scenario.seen_gains_db, radio_map, config)
    common["cluster"] = _map_clusters(seen_map or radio_map, config, common.get("ap_positions"))
    return Source(config, {}, common, radio_map, _pools(radio_map, config.system.users, hold_out), seen_map=seen_map)


def _layout(positions: ArrayLike | None, aps: int | None) -> dict[str, Any]:
    """The settings that put the APs at the same positions in every drop."""
    if positions is None:
        return {}
    places = positions_array(positions, "AP", aps, None)
    return {"system.aps": len(places), "system.ap_layout": places.tolist()}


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
