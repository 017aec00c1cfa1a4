"""From what a user hands over, as arrays or as files, to arrays and settings. The commands come through here too."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np

from cfml.api.file_metadata import channels_in, in_dataset, metadata_of
from cfml.catalogue.directions import Direction
from cfml.catalogue.methods import PILOT_RULES, RULES
from cfml.catalogue.shipped import names_a_model
from cfml.config import ConfigSource, read_settings
from cfml.io.channels import read_channels
from cfml.io.formats.points import Points, read_points
from cfml.io.formats.roles import COORDINATES, Role, chosen_roles
from cfml.io.formats.table import Request
from cfml.io.formats.units import in_mw, is_power, spelt
from cfml.io.formats.variables import HoldsChannelsError
from cfml.io.gains import Gains, is_map, read_gains, read_map
from cfml.io.positions import in_metres, placed, zone_of
from cfml.io.powers import RELATIVE_UNITS, read_array, sizes_of
from cfml.io.results import own_content
from cfml.io.tables import file_of, request_for
from cfml.pipeline.checks import gains_array
from cfml.pipeline.scenario import Scenario
from cfml.support.arrays import as_array
from cfml.support.errors import InputError
from cfml.system.drop import Drop
from cfml.system.own_channels import Channels
from cfml.system.radio_map import RadioMap

_NODES = {"clusters": "aps", "pilots": "users"}
_ONLY_FOR_GAINS = ("unit", "tx_power_dbm", "stacked", "missing", "no_link", "extent")


@dataclass(frozen=True)
class Inputs:
    scenario: Scenario
    """With arrays in place of its files."""
    config: ConfigSource
    named: Gains | RadioMap | None = None
    """What the other files' names and sizes are matched with."""
    brought: tuple[str, ...] = ()
    """What came with cfml's own files."""

    def request(self, source: str | Path, what: str, axes: str | None = None, **more: Any) -> Request:
        """A file that goes with the gains is laid out as they are, unless it says otherwise."""
        like = self.named._request if isinstance(self.named, Gains) else None
        sizes = sizes_of(self.named)
        if self.named is None and what == "serves":  # lists of links need them
            shape = getattr(getattr(self.scenario.gains, "gains_db", self.scenario.gains), "shape", ())
            sizes = dict(zip(("users", "aps"), shape[::-1], strict=False))
        request = request_for(source, what, axes=axes, sizes=sizes, **more)
        if like is None or request.axes is not None or own_content(request.path):
            return request
        return replace(request, axes=like.axes, stacked=like.stacked if request.one_each is None else None)

    def links(self, association: Any, axes: str | None = None) -> Any:
        """A file of links as its array, and anything else as it is."""
        is_name = isinstance(association, str) and (association in RULES or not file_of(association).exists())
        if is_name or not is_file(association) or names_a_model(association):
            return association
        serves = in_dataset(association, "serves")
        serves = read_array(self.request(association, "serves", axes), self.named) if serves is None else serves
        return serves[0] if len(serves) == 1 else serves

    def links_beside(self, source: Any, power_mw: Any) -> Any:
        """A result's own links, since one of them may have no power; unless its powers have been moved to others."""
        is_own = is_file(source) and (Path(source).is_dir() or "serves" in own_content(file_of(source)))
        serves = self.links(file_of(source)) if is_own else None
        fits = serves is not None and power_mw.ndim == 3 and serves.size == power_mw.size
        return serves if fits and not (power_mw * (serves == 0)).any() else None

    def powers(self, given: Any, unit: str | None, direction: Direction, **how: Any) -> tuple[Any, str]:
        """In mW, or in a unit that only the system can turn into mW; and which."""
        unit = unit and spelt(unit)
        kept = unit if unit and unit in RELATIVE_UNITS else "mw"
        if is_file(given) and (stored := in_dataset(given, "power_mw")) is not None:
            return stored, "mw"
        if is_file(given):
            request = self.request(given, "power_mw", one_each=direction.one_power_each, **how)
            return read_array(request, self.named, unit), kept
        if unit and unit != kept and not is_power(unit):
            raise InputError(f"power_unit cannot be {unit}; choose from mw, w, dbm, sqrt-mw, share and eta")
        return in_mw(as_array(given, "power_mw"), unit) if unit and unit != kept else given, kept


def is_file(given: object) -> TypeGuard[str | Path]:
    return isinstance(given, str | Path)


def gathered(
    scenario: Scenario,
    config: ConfigSource,
    *,
    reading: Mapping[str, Any] | None = None,
    beside: Any = None,
    drops: int | None = None,
) -> Inputs:
    """`reading` has the arguments of `read_gains`. If the gains, or the powers `beside` them, are in a file that cfml
    wrote, it brings whatever the user has not given."""
    gains, arrays = scenario.gains, scenario.arrays
    if (stage := pilot_stage_in(scenario)) is not None:
        inputs = gathered(replace(scenario, pilots=None), config, reading=reading, beside=beside, drops=drops)
        return replace(inputs, scenario=replace(inputs.scenario, pilots=stage))
    if not (reading or isinstance(gains, Gains) or any(map(is_file, (gains, beside, *arrays.values())))):
        return Inputs(scenario, config, gains if isinstance(gains, RadioMap) else None)
    given, (named, arrays, channels) = set(arrays), _network_or_channels(gains, reading or {}, arrays, config, drops)
    read = channels or (named if is_file(gains) else gains)
    values, inputs = read.db if isinstance(read, Gains) else read, Inputs(scenario, config, named)
    for name, node in _NODES.items():
        if is_file(source := arrays.get(name)):
            if str(source).isdecimal() and not Path(source).exists():
                raise InputError(f"--{name} takes a file; for a number, use the setting system.{name}={source}")
            arrays[name] = read_array(inputs.request(source, name[:-1], one_each=node), named)
    if is_file(seen := arrays.get("seen_gains_db")):
        arrays["seen_gains_db"] = _seen_gains(seen, named, dict(reading or {}), drops)
    origin = named._request.path if isinstance(named, Gains) and named._request else None
    for path in (file_of(source) for source in (beside, origin) if is_file(source)):
        if named is not None and (own := metadata_of(path, named, read_settings(config), given, drops)):
            # A result may be for only the first drops of the gains.
            count = min([len(each) for each in own.arrays.values() if drops and len(each) >= drops], default=None)
            values = values[:count] if isinstance(values, np.ndarray) and values.ndim == 3 else values
            if "seen_gains_db" in given and np.ndim(arrays["seen_gains_db"]) == 3:
                arrays["seen_gains_db"] = np.asarray(arrays["seen_gains_db"])[:count]
            return Inputs(replace(scenario, gains=values, **arrays | own.arrays), own.settings, named, own.names)
    return replace(inputs, scenario=replace(scenario, gains=values, **arrays))


def pilot_stage_in(scenario: Scenario) -> Any:
    """Its pilots, unless they are an array or an array's file. The command line gives a rule's name as a path."""
    pilots = scenario.pilot_stage
    if not is_file(pilots) or names_a_model(pilots):
        return pilots
    is_name = re.fullmatch(r"([\w.]+:)?(?!\d)\w+", str(pilots)) and not Path(pilots).exists()
    return str(pilots) if is_name or str(pilots) in PILOT_RULES else None


def _seen_gains(source: str | Path, true: Gains | RadioMap | None, how: dict[str, Any], drops: int | None) -> Any:
    """They are read as the true gains were, and then put in their order by name."""
    if true is None:
        return source  # `open_source` says what is missing
    how |= {"variable": None, "sheet": None, "extent": None}
    how["axes"] = request_for(source, "gains").axes or how.get("axes")
    if how["axes"] is None and isinstance(true, RadioMap):
        how["axes"] = "aps,y,x" if len(true.shape) == 2 else "aps,places"
    how["axes"] = ",".join(how["axes"]) if isinstance(how["axes"], tuple) else how["axes"]
    seen, _ = _network(source, how, {}, drops)
    values = seen.db.reshape(-1, *seen.shape) if isinstance(seen, RadioMap) else seen.db
    for axis, key in ((0, "ap_names"),) if isinstance(seen, RadioMap) else ((1, "ap_names"), (2, "user_names")):
        own, wanted = ([name.casefold() for name in getattr(each, key, None) or ()] for each in (seen, true))
        for name in sorted({*own} ^ {*wanted}) if own and wanted else ():
            raise InputError(f"only one of {source} and the true gains names {name!r}; use the same names, or none")
        values = values.take([own.index(name) for name in wanted], axis) if own and wanted else values
    return values


def _network_or_channels(
    gains: Any, how: Mapping[str, Any], arrays: dict[str, Any], config: ConfigSource, drops: int | None
) -> tuple[Any, dict[str, Any], Channels | None]:
    """`_network`, and the channels if those are what the gains' file holds."""
    with suppress(HoldsChannelsError):
        is_dataset = is_file(gains) and Path(gains).is_dir()
        return *_network(gains, dict(how), dict(arrays), drops), channels_in(Path(gains), drops) if is_dataset else None
    for name in (name for name in _ONLY_FOR_GAINS if how.get(name) not in (None, "error")):
        raise InputError(f"{gains} holds channels, to which --{name.replace('_', '-')} does not apply; leave it out")
    own = {name: how.get(name) for name in ("axes", "variable", "offset_db")}
    channels = read_channels(gains, user_antennas=read_settings(config).get("system.user_antennas"), **own)
    return *_network(channels, {"columns": how.get("columns")}, arrays, drops), channels


def _network(gains: Any, how: dict[str, Any], arrays: dict[str, Any], drops: int | None) -> tuple[Any, dict[str, Any]]:
    """The gains, and the positions in their order. The APs' positions settle their axes, and share a UTM zone with the
    users'."""
    chosen, extent, stacked = chosen_roles(how.pop("columns", None)), how.pop("extent", None), how.pop("stacked", None)
    coordinates = {heading: role for heading, role in chosen.items() if role in COORDINATES}
    of_routes = chosen if is_file(arrays.get("routes")) else coordinates
    how["columns"] = {heading: role for heading, role in chosen.items() if heading not in of_routes}
    aps, users, routes = _points(arrays, coordinates, chosen)
    zone = zone_of(first) if (first := aps or users or routes) else None
    if routes:
        arrays["routes"] = routes._replace(xy=in_metres(routes, zone), degrees=False)
    request = request_for(gains, "gains", axes=how.get("axes")) if is_file(gains) else None
    named: Any = gains if isinstance(gains, Gains | RadioMap) else None
    if request is not None and is_map(request.axes):
        places, users = users and placed(users, None, True, zone), None
        named, arrays["user_positions"] = read_map(gains, positions=places, extent=extent, **how), None
    elif extent is not None:
        raise InputError("--extent goes with a radio map; pass --axes aps,y,x")
    elif request is not None and (stored := in_dataset(gains, "gains_db", drops)) is not None:
        named = Gains(stored, None, None, "db", request)
    elif request is not None:
        count = aps.xy.shape[-2] if aps and aps.xy.shape[-2] > 1 else None
        named = read_gains(gains, aps=count, stacked=stacked, **how)
    elif named is None and gains is not None and not callable(gains):
        named = Gains(gains_array(gains.gains_db if isinstance(gains, Drop) else gains), None, None, "db")
    for name, points in (("positions", aps), ("user_positions", users)):
        if points is not None:
            arrays[name] = placed(points, named, name != "positions", zone)
    return named, arrays


def _points(
    arrays: Mapping[str, Any], coordinates: Mapping[str, Role], chosen: Mapping[str, Role]
) -> list[Points | None]:
    """Of the APs, the users and the routes, where those are files. With routes, all the chosen columns are theirs."""
    has_routes, found = is_file(arrays.get("routes")), []
    for name in ("positions", "user_positions", "routes"):
        what, roles = ("routes", chosen) if name == "routes" else ("positions", {} if has_routes else coordinates)
        is_given = is_file(arrays.get(name))
        found.append(
            read_points(request_for(arrays[name], what, roles=roles), name != "positions") if is_given else None
        )
    for first, other in pairwise(filter(None, found)):
        if first.degrees != other.degrees:
            raise InputError(
                f"only one of {first.path} and {other.path} is in degrees; give both in the same coordinates"
            )
    return found
