"""Allocations as JSON, CSV, NPZ or MAT files."""

import csv
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from cfml.io.gains import Gains
from cfml.pipeline.allocation import BY_USER, DECENTRALISED, ENERGY, FLOORS, KEYS, USER_LISTS, Allocation, extra_keys
from cfml.support.errors import InputError
from cfml.support.files import write_arrays, write_csv, write_json
from cfml.support.version import __version__
from cfml.system.radio_map import RadioMap

_HEAD = ("cfml_version", "config", "ap_names", "user_names")
_PARTS = {*KEYS, *DECENTRALISED, *BY_USER, *ENERGY, *FLOORS, "places", "ap_positions", "user_positions", "seconds"}
_PARTS |= {"beams"}
_COLUMNS = ("drop", "ap", "user", "cluster", "serves", "eta", "power_mw", "ap_load", "se")
_OPTIONAL = ("sampled", "place", *BY_USER, *ENERGY, *FLOORS, "status", "pilot")


def check_destination(path: Path) -> None:
    """An earlier result may be replaced, and nothing else."""
    if path.suffix.lower() not in (".json", ".csv", ".npz", ".mat"):
        raise InputError(f"cannot tell the format of {path}; end its name with .json, .csv, .npz or .mat")
    if path.exists() and not (path.is_file() and _is_result(path)):
        raise InputError(f"{path} exists and is not a result of cfml allocate, or was added to; choose another name")


def _is_result(path: Path) -> bool:
    """Whether it holds a result's columns or variables, and no others."""
    if path.suffix.lower() != ".csv":
        return {*_HEAD, "power_mw"} <= {*_stored(path)} <= {*_HEAD, *_PARTS}
    header = list(own_content(path))
    with suppress(UnicodeError, csv.Error), path.open(encoding="utf-8") as file:
        whole = header == [*_COLUMNS, *(name for name in _OPTIONAL if name in header)]
        return whole and all(len(row) == len(header) for row in csv.reader(file))
    return False


def _stored(path: Path) -> Mapping[str, Any]:
    """The variables of a file that has cfml's version and settings in it."""
    suffix, content = path.suffix.lower(), dict[str, Any]()
    with suppress(Exception):  # each library has its own for a file of another kind
        if suffix == ".json":
            content = json.loads(path.read_bytes())
            drops, content["config"] = content.pop("drops"), json.dumps(content["config"])
            content |= {key: [drop.get(key) for drop in drops] for key in {key for drop in drops for key in drop}}
        elif suffix == ".npz":
            content = np.load(path)
        elif suffix == ".mat":
            from scipy.io import loadmat, whosmat

            if "cfml_version" in (name for name, _, _ in whosmat(path)):
                content = {key: each for key, each in loadmat(path).items() if not key.startswith("__")}
    return content if isinstance(content, Mapping) and {"cfml_version", "config", "cluster"} <= {*content} else {}


def own_content(path: Path) -> Mapping[str, Any]:
    """The variables of a result or of a task's export; nothing for another file. Of a CSV, only its columns' names."""
    if path.suffix.lower() != ".csv":
        return _stored(path)
    with suppress(OSError, UnicodeError), path.open(encoding="utf-8-sig") as file:
        header = file.readline(1000).rstrip().split(",")
        return dict.fromkeys(header) if tuple(header[: len(_COLUMNS)]) == _COLUMNS else {}
    return {}


def write_results(
    path: str | Path, allocations: Allocation | Sequence[Allocation], gains: Gains | RadioMap | None = None
) -> None:
    """Write allocations as .json, .csv, .npz or .mat. Only an earlier result is replaced. The last two hold any beams.

    Args:
        path: The file, whose extension names the format.
        allocations: One or several.
        gains: What supplies the APs' and users' names.

    Examples:
        >>> cfml.write_results("result.mat", cfml.allocate(cfml.simulate()))
    """
    path, drops = Path(path), [allocations] if isinstance(allocations, Allocation) else allocations
    check_destination(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    aps, users = names_of(gains, *drops[0].serves.shape)
    config, suffix = drops[0]._config.model_dump(mode="json"), path.suffix.lower()
    content: dict[str, Any] = dict(zip(_HEAD, (__version__, config, aps, users), strict=True))
    if suffix == ".csv":
        rows = _links(drops, aps, users)
        first = next(rows)
        return write_csv(path, list(first), (list(row.values()) for row in chain([first], rows)))
    records = [drop.to_dict() for drop in drops]
    if suffix == ".json":
        records = [{key: each for key, each in record.items() if key != "beams"} for record in records]
        return write_json(path, content | {"drops": records}, indent=None)
    content["config"] = json.dumps(config)
    stacked = [key for key in records[0] if key not in ("unserved", "unreachable")]
    content |= {key: np.array([_even(key, record[key], len(users)) for record in records]) for key in stacked}
    write_arrays(path, content, ("ap_names", "user_names", "status", "policy", "association"))


def names_of(gains: Gains | RadioMap | None, aps: int, users: int) -> tuple[list[str], list[str]]:
    """The names in the user's file, or else the indices from 0."""
    ap_names, user_names = gains.ap_names if gains else None, gains.user_names if isinstance(gains, Gains) else None
    return ap_names or list(map(str, range(aps))), user_names or list(map(str, range(users)))


def _even(key: str, value: Any, users: int) -> Any:
    """A list of users becomes 0 or 1 for each, so that all drops have one shape."""
    return 1 * np.isin(range(users), value) if key in USER_LISTS else value


def _links(drops: Sequence[Allocation], aps: list[str], users: list[str]) -> Iterator[dict[str, Any]]:
    for index, drop in enumerate(drops):
        eta, power, load, se = drop.eta, drop.power_mw, drop.ap_load, drop.se
        extra = {} if drop.places is None else {"place": drop.places}
        extra |= {key: _even(key, getattr(drop, key), len(users)) for key in extra_keys(drop._config)}
        extra |= {"status": np.array(drop.status)} if "limiting" in extra else {}
        extra |= {"pilot": drop.pilot} if drop._config.system.reuses_pilots else {}
        by_user = {key: np.broadcast_to(values, len(users)) for key, values in extra.items()}
        for m, c in enumerate(drop.cluster):
            for k, user in enumerate(users):
                link = index, aps[m], user, c, int(drop.serves[m, k]), eta[k, c], power[m, k], load[m], se[k]
                own = {key: values[k] for key, values in by_user.items()}
                yield dict(zip(_COLUMNS, link, strict=True)) | {"sampled": int(drop.sampled[c])} | own
