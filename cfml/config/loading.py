"""From a file, a name or a mapping, and overrides, to a checked configuration."""

import re
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic.fields import FieldInfo

from cfml.catalogue.methods import POLICIES
from cfml.catalogue.user_functions import is_own, named
from cfml.config.root import Config
from cfml.config.section import Section
from cfml.config.yaml_text import parse_yaml
from cfml.support.errors import InputError, suggest
from cfml.support.text import read_text, tidy

Settings = Mapping[str, object]
ConfigSource = Config | Settings | str | Path | None
OwnSource = Callable[..., object] | str | None
"""A function, its `package.module:name`, or the name of a built-in one."""

_MAX_BYTES = 2_000_000
_PACKAGE = Path(__file__).parents[1]
NAMED = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"
"""A wheel carries the checkout's configs/ inside the package."""


def load_config(source: ConfigSource = None, *overrides: Settings) -> Config:
    """Checked settings. Every function that takes `config` takes what this does.

    Args:
        source: A YAML file, the name of a system, a dict (nested or with dotted keys), a `Config`, or None.
        *overrides: Dicts to lay over it, in order. Only the end result is checked.

    Examples:
        >>> cfml.load_config("large", {"system.precoder": "mmse"}).system.aps
        100
    """
    flat = read_settings(source)
    for override in overrides:
        flat |= read_settings(override)
    tree: dict[str, Any] = {}
    for key, value in flat.items():
        section, _, name = key.rpartition(".")
        (tree.setdefault(section, {}) if section else tree)[name] = value
    try:
        return Config.model_validate(tree)
    except ValidationError as error:
        raise InputError(_explain(error, flat)) from None


def read_settings(source: ConfigSource) -> dict[str, Any]:
    """Just what the source sets, by dotted key. The keys are checked, and the values not yet."""
    if isinstance(source, Config):
        return _flatten(source.model_dump(exclude_unset=True))
    if isinstance(source, str | Path):
        source = read_yaml(_locate(source), "setting: value")
    if not isinstance(source, Mapping | None):
        raise InputError(
            f"config is a dict of settings, a name, a file or a Config, and this is a {type(source).__name__}; check "
            "the order of the arguments, and join several with cfml.load_config(first, second)"
        )
    return _flatten(source or {})


def read_yaml(path: Path, form: str) -> dict[str, Any]:
    content = parse_yaml(read_text(path, _MAX_BYTES), str(path))
    if not isinstance(content, dict | None):
        raise InputError(f"{path} must hold lines of the form `{form}`")
    return content or {}


def as_config(source: ConfigSource) -> Config:
    """`load_config`, but a `Config` is taken as it is."""
    return source if isinstance(source, Config) else load_config(source)


def with_own(source: ConfigSource, objective: OwnSource, precoder: OwnSource) -> ConfigSource:
    """The settings with these arguments laid over them. This is the only way in for their functions."""
    given = {"objective": objective, "system.precoder": precoder}
    own = {key: named(each, key.removeprefix("system.")) for key, each in given.items() if each is not None}
    return read_settings(source) | own if own else source


def parse_assignment(assignment: str) -> dict[str, Any]:
    key, equals, value = tidy(assignment).partition("=")
    if not equals:
        raise InputError(f"--set takes KEY=VALUE, as in system.clusters=2; {assignment!r} has no =")
    return _flatten({key: parse_yaml(value, f"--set {key}")})


def differences(old: Config, new: Config) -> list[str]:
    """Those that could change an allocation. The power model cannot, unless it is the objective."""
    idle = None if old.criterion.prices_energy or new.criterion.prices_energy else {"energy"}
    before, after = _flatten(old.model_dump(exclude=idle)), _flatten(new.model_dump(exclude=idle))
    return [f"{key} is {value!s:.40}, not {after[key]!s:.40}" for key, value in before.items() if value != after[key]]


@cache
def setting_fields() -> dict[str, FieldInfo]:
    fields: dict[str, FieldInfo] = {}
    for name, field in Config.model_fields.items():
        if isinstance(field.default, Section):
            fields |= {f"{name}.{key}": inner for key, inner in type(field.default).model_fields.items()}
        else:
            fields[name] = field
    return fields


def _locate(source: str | Path) -> Path:
    for path in (Path(source), NAMED / f"{source}.yaml", NAMED / "tasks" / f"{source}.yaml"):
        if path.is_file():
            return path
    names = sorted(path.relative_to(NAMED).with_suffix("").as_posix() for path in NAMED.rglob("*.yaml"))
    tasks = [name for name in names if name.startswith(f"tasks/{source}-v")]
    remedy = f"did you mean {tasks[-1]}?" if tasks else suggest(str(source), names)
    if source in POLICIES:
        remedy = f"to run that policy, pass policy={source!r} or --policy {source}"
    raise InputError(f"{source} is neither a settings file nor a named system; {remedy}")


def _flatten(tree: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in tree.items():
        key = prefix + str(name).strip().lower().replace("-", "_")
        if key in setting_fields():
            found = {key: _normalised(key, value)}
        elif isinstance(value, Mapping):
            found = _flatten(value, f"{key}.")
        elif value is None and key in Config.model_fields:
            continue
        else:
            raise InputError(f"there is no setting {key}; {_nearest(key)}")
        for repeated in flat.keys() & found.keys():
            raise InputError(f"{repeated} is set twice; keep one")
        flat |= found
    return flat


def _normalised(key: str, value: Any) -> Any:
    if isinstance(value, bool) and setting_fields()[key].annotation is not bool:
        raise InputError(f"{key} cannot be {str(value).lower()}. {setting_fields()[key].description}")
    if hasattr(value, "tolist"):
        return value.tolist()
    if is_own(value) or (key.startswith("logging.") and key != "logging.wandb"):  # the user's own words
        return value
    return value.strip().lower().replace("_", "-") if isinstance(value, str) else value


def _nearest(key: str) -> str:
    """One of the same name in another section; the only one whose name or meaning has the word; or a close spelling."""
    word, fields = key.rpartition(".")[2], setting_fields()
    moved = [name for name in fields if name.rpartition(".")[2] == word]
    in_name = [name for name in fields if word in re.split("[._]", name)]
    in_meaning = [name for name, field in fields.items() if word in re.findall(r"\w+", field.description or "")]
    found = moved + [names[0] for names in (in_name, in_meaning) if len(names) == 1]
    remedy = f"did you mean {found[0]}?" if found else suggest(key, fields)
    return remedy if remedy.endswith("?") else "docs/settings.md lists them all"


def _explain(error: ValidationError, flat: dict[str, Any]) -> str:
    first = error.errors()[0]
    if first["type"] == "value_error":
        return first["msg"].removeprefix("Value error, ")
    key = next(key for key in flat if tuple(key.split(".")) == first["loc"][: key.count(".") + 1])
    reason = first["msg"].replace("Input should", "it should")
    return f"{key} cannot be {flat[key]!r:.60}: {reason}. {setting_fields()[key].description}"
