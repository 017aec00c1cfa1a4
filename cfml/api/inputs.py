"""From what a user hands over, as arrays or as files, to arrays and settings. The commands come through here too."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from cfml.catalogue.methods import RULES
from cfml.catalogue.own import is_own
from cfml.config import Config, ConfigSource, read_settings
from cfml.io.formats.points import read_points
from cfml.io.formats.roles import COORDINATES, chosen_roles
from cfml.io.formats.table import Request
from cfml.io.formats.units import in_mw, is_power, spelt
from cfml.io.gains import Gains, is_map, read_gains, read_map
from cfml.io.positions import placed, zone_of
from cfml.io.powers import RELATIVE_UNITS, read_array, sizes_of
from cfml.io.results import own_content
from cfml.io.tables import request_for
from cfml.support.arrays import as_array
from cfml.support.errors import InputError
from cfml.system.radio_map import RadioMap

_BROUGHT = {"clusters": "cluster", "pilots": "pilot", "positions": "ap_positions", "user_positions": "user_positions"}
"""For each argument, its name in cfml's own files."""
_OVERRULING = {
    "clusters": ("system.clusters", "system.ap_layout", "positions"),
    "pilots": ("system.pilots", "system.pilot_assignment", "system.user_antennas"),
    "positions": ("system.ap_layout",),
}
"""The settings and arguments with which a user overrules what such a file brings."""
_NOT_BROUGHT = ("policy", "power.", "generate.", "train.", "logging.")


@dataclass(frozen=True)
class Inputs:
    gains: Any
    """An array, a `Drop`, a `RadioMap`, a channel model or None."""
    config: ConfigSource
    named: Gains | RadioMap | None = None
    """What the other files' names and sizes are matched with."""
    arrays: Mapping[str, Any] = field(default_factory=dict)
    """The positions, clusters and pilots, as `open_source` takes them."""
    brought: tuple[str, ...] = ()
    """What came with cfml's own files."""

    def request(self, source: str | Path, what: str, axes: str | None = None, **more: Any) -> Request:
        """A file that goes with the gains is laid out as they are, unless it says otherwise."""
        like = self.named._request if isinstance(self.named, Gains) else None
        request = request_for(source, what, axes=axes, sizes=sizes_of(self.named), **more)
        if like is None or request.axes is not None or own_content(request.path):
            return request
        return replace(request, axes=like.axes, stacked=like.stacked if request.one_each is None else None)

    def links(self, association: Any, axes: str | None = None) -> Any:
        """A rule as it is, and a file as its array."""
        is_name = isinstance(association, str) and (association in RULES or not _is_there(association))
        if is_name or not isinstance(association, str | Path):
            return association
        serves = _stored(association, "serves")
        serves = read_array(self.request(association, "serves", axes), self.named) if serves is None else serves
        return serves[0] if len(serves) == 1 else serves

    def powers(self, given: Any, unit: str | None, is_uplink: bool, **how: Any) -> tuple[Any, str]:
        """In mW, or in a unit that only the system can turn into mW; and which."""
        unit = unit and spelt(unit)
        kept = unit if unit and unit in RELATIVE_UNITS else "mw"
        if is_file(given) and (stored := _stored(given, "power_mw")) is not None:
            return stored, "mw"
        if is_file(given):
            request = self.request(given, "power_mw", one_each="users" if is_uplink else None, **how)
            return read_array(request, self.named, unit), kept
        if unit and unit != kept and not is_power(unit):
            raise InputError(f"power_unit cannot be {unit}; choose from mw, w, dbm, sqrt-mw, share and eta")
        return in_mw(as_array(given, "power_mw"), unit) if unit and unit != kept else given, kept


def is_file(given: object) -> bool:
    return isinstance(given, str | Path)


def gathered(
    gains: Any,
    config: ConfigSource,
    reading: Mapping[str, Any] | None = None,
    *,
    beside: Any = None,
    drops: int | None = None,
    **arrays: Any,
) -> Inputs:
    """`reading` has the arguments of `read_gains`, and `arrays` any of `_BROUGHT`. If the gains, or the powers `beside`
    them, are in a file that cfml wrote, it brings whatever the user has not given."""
    if not (reading or isinstance(gains, Gains) or any(map(is_file, (gains, beside, *arrays.values())))):
        return Inputs(gains, config, gains if isinstance(gains, RadioMap) else None, arrays)
    given = {name for name, each in arrays.items() if each is not None} | read_settings(config).keys()
    named, arrays = _network(gains, dict(reading or {}), arrays, drops)
    read = named if is_file(gains) else gains
    inputs = Inputs(read.db if isinstance(read, Gains) else read, config, named)
    for name, node in (("clusters", "aps"), ("pilots", "users")):
        if is_file(source := arrays.get(name)):
            arrays[name] = read_array(inputs.request(source, _BROUGHT[name], one_each=node), named)
    origin = named._request.path if isinstance(named, Gains) and named._request else None
    for source in (beside, origin):
        content = _own(request_for(source, "").path, drops) if is_file(source) else {}
        if content and named is not None and _fits(content, named):
            return _with_brought(replace(inputs, arrays=arrays), content, given, drops)
    return replace(inputs, arrays=arrays)


def _network(gains: Any, how: dict[str, Any], arrays: dict[str, Any], drops: int | None) -> tuple[Any, dict[str, Any]]:
    """The gains, and the positions in their order. The APs' positions settle their axes, and share a UTM zone with the
    users'."""
    chosen, extent, stacked = chosen_roles(how.pop("columns", None)), how.pop("extent", None), how.pop("stacked", None)
    coordinates = {heading: role for heading, role in chosen.items() if role in COORDINATES}
    how["columns"] = {heading: role for heading, role in chosen.items() if heading not in coordinates}
    aps, users = (
        read_points(request_for(arrays[name], "positions", roles=coordinates), name != "positions")
        if is_file(arrays.get(name))
        else None
        for name in ("positions", "user_positions")
    )
    if aps and users and aps.degrees != users.degrees:
        raise InputError(f"only one of {aps.path} and {users.path} is in degrees; give both in the same coordinates")
    zone = zone_of(first) if (first := aps or users) else None
    request = request_for(gains, "gains", axes=how.get("axes")) if is_file(gains) else None
    named: Any = gains if isinstance(gains, Gains | RadioMap) else None
    if request is not None and is_map(request.axes):
        places, users = users and placed(users, None, True, zone), None
        named, arrays["user_positions"] = read_map(gains, positions=places, extent=extent, **how), None
    elif extent is not None:
        raise InputError("--extent goes with a radio map; pass --axes aps,y,x")
    elif request is not None and (stored := _stored(gains, "gains_db", drops)) is not None:
        named = Gains(stored, None, None, "db", request)
    elif request is not None:
        count = aps.xy.shape[-2] if aps and aps.xy.shape[-2] > 1 else None
        named = read_gains(gains, aps=count, stacked=stacked, **how)
    elif named is None and isinstance(gains, np.ndarray | list | tuple) and as_array(gains, "the gains").ndim > 1:
        values = as_array(gains, "the gains")
        named = Gains(values.reshape(-1, *values.shape[-2:]), None, None, "db")
    for name, points in (("positions", aps), ("user_positions", users)):
        if points is not None:
            arrays[name] = placed(points, named, name != "positions", zone)
    return named, arrays


def _is_there(source: str | Path) -> bool:
    return request_for(source, "").path.exists()


def _stored(source: str | Path, name: str, drops: int | None = None) -> np.ndarray | None:
    """A dataset's array, if the source is a dataset."""
    if not Path(source).is_dir():
        return None
    from cfml.data.dataset import open_dataset

    dataset = open_dataset(source)
    return dataset.select(range(min(drops or len(dataset), len(dataset))), [name])[name].astype(np.float64)


def _own(path: Path, drops: int | None) -> dict[str, Any]:
    """What a dataset, a result or a task's export says of its network; nothing for any other file."""
    if not path.is_dir():
        return own_content(path)
    from cfml.data.dataset import open_dataset

    dataset = open_dataset(path)
    arrays = dataset.select(range(min(drops or len(dataset), len(dataset))), _BROUGHT.values())
    return arrays | {"config": dataset.config.model_dump_json()}


def _fits(content: Mapping[str, Any], named: Gains | RadioMap) -> bool:
    """Its arrays are in the order of the gains that it was made from, so those must be these."""
    names = ((content.get(key), getattr(named, key, None)) for key in ("ap_names", "user_names"))
    return content["cluster"].shape[-1] == named.db.shape[-2] and all(not (a and b) or a == b for a, b in names)


def _with_brought(inputs: Inputs, content: Mapping[str, Any], given: set[str], drops: int | None) -> Inputs:
    usual, stored = read_settings(Config().model_dump(mode="json")), read_settings(json.loads(content["config"]))
    settings = {key: each for key, each in stored.items() if each != usual[key] and not key.startswith(_NOT_BROUGHT)}
    if settings.get("association") == "learned":
        del settings["association"]
    if is_own(settings.get("objective")) or "objective" in given:
        settings = {
            key: each for key, each in settings.items() if key not in ("objective", "alpha", "min_se", "user_weights")
        }
    settings |= {"system.wrap_around": stored["system.wrap_around"]} if "system.wrap_around" in stored else {}
    gains, arrays, brought = inputs.gains, dict(inputs.arrays), []
    count = len(inputs.named.db) if isinstance(inputs.named, Gains) else math.inf
    if drops and drops <= len(content["cluster"]) < count < math.inf:  # a result for the first drops only
        gains, count = gains[: len(content["cluster"])], len(content["cluster"])
    for name, key in _BROUGHT.items():
        is_free = not given & {name, *_OVERRULING.get(name, ())}
        if is_free and key in content and len(content[key]) >= count:
            arrays[name] = content[key][: int(count)]
            brought.append(name.replace("_", " "))
    config = settings | read_settings(inputs.config)
    return replace(inputs, gains=gains, config=config, arrays=arrays, brought=(*brought, *["settings"] * bool(stored)))
