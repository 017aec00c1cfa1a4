"""What a batch knows about itself: the system that its drops come from, and what its statistics were worked out for.

Every entry is a tensor whose first axis is the drop, so that a batch can be collated, sliced and moved as a whole.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import fields
from functools import lru_cache
from types import ModuleType

import torch
from torch import Tensor

from cfml.config import Config, differences, load_config
from cfml.config.system import PROPAGATION
from cfml.nn.physics.served import Served
from cfml.nn.torch_support import constant, holds, uncompiled
from cfml.support.errors import InputError

Batch = Mapping[str, Tensor]
"""Drops as tensors by name: `gains_db`, `cluster`, `pilot` and `serves`, and whatever else comes with them."""

SETTINGS = "settings"
"""Each drop's settings, as the bytes of their text. Drops of different systems can then still share a batch."""
ERROR = "error_db"
"""How rough each drop's gains are, where they are: the root mean square of their error and their rounding."""
TRUE = "true_"
"""It marks what only the simulator may see."""
OWN_CHANNELS, CORRELATION = TRUE + "own_channels", "correlation"
"""Some of a `Drop`'s own draws; and each link's covariance over all of them, for a gain of 1."""
_PADDING = 1024
_PARSED = ModuleType("parsed settings")
_PREPARED = "prepared for "
"""The settings' text follows in the key itself, where a compiler or the meta device can read it."""
_KEPT, _SOURCE = "statistics.", "statistics.from."
_FIELDS = tuple(field.name for field in fields(Served))
_DECISIVE = ("gains_db", "cluster", "pilot", "serves", "ap_positions", "user_positions")
_STALE = "the drops have changed since they were prepared; call simulator.prepare again, outside the compiled code"
_FRACTIONAL = "drops['serves'] must be 0 or 1, since a link is on or off; threshold your scores first"
_NOT_OF_DROPS = ("policy", "association", "episode", "power", "generate", "train", "logging")
_LAYOUT = {
    *("aps", "users", "clusters", "pilot_assignment", "fronthaul_gbps", "wrap_around", "ap_layout", "carrier_mhz"),
    *PROPAGATION,
}
"""The settings that the gains, clusters, pilots and links themselves stand for."""


@lru_cache(maxsize=256)
def text_of(config: Config) -> str:
    """The settings that differ from the defaults and matter to a batch, as JSON."""
    usual, changed = Config().model_dump(mode="json"), dict[str, object]()
    for name, value in config.model_dump(mode="json", exclude=set(_NOT_OF_DROPS)).items():
        if isinstance(value, dict):
            changed |= {f"{name}.{key}": each for key, each in value.items() if each != usual[name][key]}
        elif value != usual[name]:
            changed[name] = value
    changed.pop("system.ap_layout", None)
    return json.dumps(changed | {"system.clusters": config.system.cluster_count}, sort_keys=True)


def config_of(text: str) -> Config:
    """The compiler can follow an attribute of a global, but neither parse text nor look into a constant's result."""
    return getattr(_PARSED, _parse(text))


@constant
def _parse(text: str) -> str:
    """Gives the name under which `_PARSED` has it."""
    name = "text_" + hashlib.sha256(text.encode()).hexdigest()
    if not hasattr(_PARSED, name):
        setattr(_PARSED, name, load_config(json.loads(text)))
    return name


def resized(config: Config, aps: int, users: int, clusters: int) -> Config:
    system = config.system
    if (system.aps, system.users, system.cluster_count) == (aps, users, clusters):
        return config
    try:
        return load_config(config, {"system": {"aps": aps, "users": users, "clusters": clusters, "ap_layout": "grid"}})
    except InputError as error:
        raise InputError(f"these settings do not fit drops of {aps} APs × {users} users: {error}") from None


@constant
def is_same_but_for_size(text: str, other: str) -> bool:
    return _without_size(text) == _without_size(other)


@lru_cache(maxsize=256)
def _without_size(text: str) -> dict[str, object]:
    sizes = ("system.aps", "system.users", "system.clusters")
    return {key: value for key, value in json.loads(text).items() if key not in sizes}


@constant
def with_system_of(text: str, other: str) -> str:
    """The first settings with the second's system; or nothing, if that changes nothing."""
    return _with_system_of(text, other)


@lru_cache(maxsize=256)
def _with_system_of(text: str, other: str) -> str:
    own, theirs = config_of(text), config_of(other)
    if text_of(Config(system=own.system)) == text_of(Config(system=theirs.system)):
        return ""
    try:
        return load_config(json.loads(text) | theirs.model_dump(mode="json", include={"system"})).model_dump_json()
    except InputError:  # its objective, floors or weights do not fit that system
        return other


@lru_cache(maxsize=256)
def radio_difference(text: str, other: str) -> str | None:
    """The first setting, if there is one, that would give the same drops other statistics."""
    for change in differences(config_of(text), config_of(other)):
        section, _, name = change.split()[0].partition(".")
        if section == "user_weights" or (section == "system" and name not in _LAYOUT):
            return change
    return None


def with_settings(drops: Batch, config: Config) -> dict[str, Tensor]:
    content = bytearray(text_of(config).encode())
    row = torch.frombuffer(content + b" " * (-len(content) % _PADDING), dtype=torch.uint8)
    gains_db, spread = drops["gains_db"], config.reports.spread_db
    error = {ERROR: gains_db.new_full((len(gains_db),), spread)} if spread else {}
    return {**drops, **error, SETTINGS: row.to(gains_db.device).repeat(len(gains_db), 1)}


def without_truth(drops: Batch) -> dict[str, Tensor]:
    return {key: value for key, value in drops.items() if not key.startswith(TRUE)}


def without_statistics(drops: Batch) -> dict[str, Tensor]:
    return {key: value for key, value in drops.items() if not key.startswith((_KEPT, TRUE + _KEPT))}


def truth_of(drops: Batch) -> Batch:
    """The same drops with the true gains, positions and statistics in place of the seen ones."""
    if TRUE + "gains_db" not in drops:
        return drops
    if drops[TRUE + "gains_db"].shape != drops["gains_db"].shape:
        shapes = tuple(drops[TRUE + "gains_db"].shape), tuple(drops["gains_db"].shape)
        raise InputError(
            "drops['true_gains_db'] is {}, and drops['gains_db'] is {}; they must be alike".format(*shapes)
        )
    common = {key: value for key, value in drops.items() if not key.startswith((TRUE, _KEPT))}
    return common | {key[len(TRUE) :]: value for key, value in drops.items() if key.startswith(TRUE)}


def with_true_statistics(drops: Batch, prepared_truth: Batch) -> dict[str, Tensor]:
    return {**drops, **{TRUE + key: value for key, value in prepared_truth.items() if key.startswith(_KEPT)}}


@uncompiled
def origins_of(drops: Batch) -> list[str]:
    """The settings of the systems that the drops come from; none, if the batch was built by hand."""
    if SETTINGS not in drops or drops[SETTINGS].is_meta:
        return []
    rows = torch.atleast_2d(drops[SETTINGS]).to("cpu", torch.uint8).numpy()
    return [content.decode().rstrip() for content in dict.fromkeys(row.tobytes() for row in rows)]


def prepared_for(drops: Batch) -> str | None:
    """The settings of whoever prepared the drops, and so will score them."""
    for key in drops:
        if key.startswith(_PREPARED):
            return key[len(_PREPARED) :]
    return None


def systems_of(drops: Batch) -> list[Config]:
    """That of whoever prepared the drops, or else those that they come from."""
    text = prepared_for(drops)
    return [config_of(each) for each in (origins_of(drops) if text is None else [text])]


def config_of_drops(drops: Batch) -> Config:
    """The one system of a batch; the default one, if it was built by hand."""
    systems = systems_of(drops) or [Config()]
    for other in systems[1:]:
        if change := radio_difference(text_of(systems[0]), text_of(other)):
            raise InputError(f"this batch mixes systems (one's {change}); give the network simulator.prepare(drops)")
    return systems[0]


def system_entries(drops: Batch) -> dict[str, Tensor]:
    """All that `origins_of` and `prepared_for` need."""
    return {key: value for key, value in drops.items() if key == SETTINGS or key.startswith(_PREPARED)}


def prepared(drops: Batch, config: Config, statistics: Served | None) -> dict[str, Tensor]:
    """The drops, marked as scored under these settings; and their statistics, with a copy of what those depend on."""
    marked = {key: value for key, value in without_statistics(drops).items() if not key.startswith(_PREPARED)}
    marked[_PREPARED + text_of(config)] = flag(drops)
    if statistics is None:
        return marked
    copies = {_SOURCE + name: drops[name].detach().clone() for name in _DECISIVE if name in drops}
    return with_statistics(marked | copies, statistics)


def flag(drops: Batch) -> Tensor:
    """The value of an entry whose key says it all."""
    first = next(iter(drops.values()))
    return first.new_zeros(first.shape[0], dtype=torch.bool)


def with_statistics(drops: Batch, statistics: Served) -> dict[str, Tensor]:
    return {**drops, **{_KEPT + name: value for name, value in vars(statistics).items()}}


def kept_statistics(drops: Batch) -> Served | None:
    """Those that came with the drops, unless the drops have changed since."""
    if _KEPT + "gains" not in drops:
        return None
    kept = Served(*[drops[_KEPT + name] for name in _FIELDS])
    if kept.leak_user.is_floating_point():  # every entry was cast to one type
        return None
    pairs = [(drops[name], drops[_SOURCE + name]) for name in _DECISIVE if name in drops and _SOURCE + name in drops]
    for now, before in pairs:
        if now.shape != before.shape or now.device != before.device:
            return None
    if _SOURCE + "gains_db" in drops and "gains_db" in drops:
        gains_db = drops["gains_db"]
        lacks_gradient = gains_db.requires_grad and torch.is_grad_enabled() and not kept.gains.requires_grad
        if lacks_gradient or gains_db.dtype != kept.gains.dtype:
            return None
    same = [(now == before).all() for now, before in pairs]
    return kept if not same or holds(torch.stack(same).all(), _STALE) else None


def links_of(drops: Batch) -> Tensor:
    """Those of `serves` that exist, as booleans."""
    serves = drops["serves"]
    if serves.dtype != torch.bool and not holds(((serves == 0) | (serves == 1)).all(), _FRACTIONAL):
        raise InputError(_FRACTIONAL)
    return serves.bool() & (drops["gains_db"] > -torch.inf)
