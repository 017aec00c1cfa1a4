"""What cfml's own files say of their network: a dataset, a result, or a task's export."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cfml.catalogue.user_functions import is_own
from cfml.config import Config, read_settings
from cfml.io.formats.table import Request
from cfml.io.gains import Gains
from cfml.io.powers import read_array, sizes_of
from cfml.io.results import own_content
from cfml.support.errors import warn
from cfml.system.own_channels import Channels
from cfml.system.radio_map import RadioMap


class _Part(NamedTuple):
    variable: str
    node: str | None
    """aps or users, if it is one number for each."""
    overruled_by: tuple[str, ...] = ()
    """Settings and other arguments."""


_PARTS = {
    "clusters": _Part("cluster", "aps", ("system.clusters", "system.ap_layout", "positions")),
    "pilots": _Part("pilot", "users", ("system.pilots", "system.pilot_assignment", "system.user_antennas")),
    "positions": _Part("ap_positions", None, ("system.ap_layout",)),
    "user_positions": _Part("user_positions", None),
    "seen_gains_db": _Part("seen_gains_db", None, ("reports.error_db", "reports.step_db", "reports.strongest")),
}
_OF_THE_JOB = ("policy", "episode.", "power.", "generate.", "train.", "logging.")
_OF_THE_OBJECTIVE = ("objective", "alpha", "min_se", "user_weights")


class Metadata(NamedTuple):
    settings: dict[str, Any]
    """With the user's own laid over them."""
    arrays: dict[str, np.ndarray]
    names: tuple[str, ...]
    """Of what was used."""


def metadata_of(
    path: Path, gains: Gains | RadioMap, settings: Mapping[str, Any], arguments: set[str], drops: int | None
) -> Metadata | None:
    """Whatever the user's settings and arguments leave open; or None, if cfml did not write the file."""
    content = _dataset(path, [part.variable for part in _PARTS.values()], drops) if path.is_dir() else own_content(path)
    if not content:
        return None
    arrays, given = {}, arguments | settings.keys()
    for name, part in _PARTS.items():
        if part.variable not in content or given & {name, *part.overruled_by}:
            continue
        if part.node is None or path.is_dir():
            values = np.asarray(content[part.variable])
        else:  # by name
            axes = "drops", part.node
            values = read_array(
                Request(path, part.variable, part.variable, axes, one_each=part.node, sizes=sizes_of(gains)), gains
            )
        if isinstance(gains, Gains):
            arrays[name] = values[: len(gains.db)]
        elif name == "clusters":  # a map's users are drawn anew
            arrays[name] = values[0]
    stored = _settings(path, content, gains, "objective" in settings)
    names = *(name.removesuffix("_db").replace("_", " ") for name in arrays), *["settings"] * ("config" in content)
    return Metadata(stored | dict(settings), arrays, names)


def in_dataset(source: str | Path, name: str, drops: int | None = None) -> np.ndarray | None:
    """One of its arrays, if the source is a dataset."""
    return _dataset(Path(source), [name], drops)[name].astype(np.float64) if Path(source).is_dir() else None


def channels_in(folder: Path, drops: int | None) -> Channels | None:
    """A dataset's own, if it has any."""
    content = _dataset(folder, ["channels"], drops)
    antennas = json.loads(content["config"])["system"]["user_antennas"]
    return Channels(content["channels"], antennas) if "channels" in content else None


def _dataset(path: Path, names: list[str], drops: int | None) -> dict[str, Any]:
    from cfml.data.dataset import open_dataset

    dataset = open_dataset(path)
    arrays = dataset.select(range(min(drops or len(dataset), len(dataset))), names)
    return {**arrays, "config": dataset.config.model_dump_json()}


def _settings(path: Path, content: Mapping[str, Any], gains: Gains | RadioMap, has_objective: bool) -> dict[str, Any]:
    """Those of its network that are not the defaults. Users' positions would turn the wrap-around off, so it stays."""
    if "config" not in content:
        return {}
    usual, stored = (
        read_settings(json.loads(str(text))) for text in (Config().model_dump_json(), np.ravel(content["config"])[0])
    )
    left_out = _OF_THE_JOB + _OF_THE_OBJECTIVE * (has_objective or is_own(stored.get("objective")))
    left_out += ("association",) * (stored.get("association") == "learned")
    left_out += ("system.fading",) * (stored.get("system.fading") == "own")  # channels set it themselves
    kept = {
        key: value
        for key, value in stored.items()
        if (value != usual[key] or key == "system.wrap_around") and not key.startswith(left_out)
    }
    lists = [key for key, value in kept.items() if isinstance(value, list)]
    if lists and any(_is_reordered(content, gains, key) for key in ("ap_names", "user_names")):
        warn(f"{path} has its APs or users in another order than the gains, so its {', '.join(lists)} are not used")
        return {key: value for key, value in kept.items() if key not in lists}
    return kept


def _is_reordered(content: Mapping[str, Any], gains: Gains | RadioMap, key: str) -> bool:
    wanted = getattr(gains, key, None)
    return bool(wanted) and key in content and [np.ravel(name)[0] for name in np.ravel(content[key])] != wanted
