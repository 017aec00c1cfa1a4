"""From a file, a name or a mapping, and overrides, to a checked configuration."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from cfml.config.root import Config
from cfml.errors import InputError

ConfigSource = Config | Mapping[str, Any] | str | Path | None


def load_config(source: ConfigSource = None, *overrides: Mapping[str, Any]) -> Config:
    """Lay the overrides, whose keys may be dotted, over the source in order; check only the end result."""
    if isinstance(source, str | Path):
        source = yaml.safe_load(Path(source).read_text())
    elif isinstance(source, Config):
        source = source.model_dump(exclude_unset=True)
    assert not isinstance(source, str | Path | Config)
    tree: dict[str, Any] = {}
    for layer in (source or {}, *overrides):
        _merge(tree, layer)
    try:
        return Config.model_validate(tree)
    except ValidationError as error:
        raise InputError(str(error)) from None


def _merge(tree: dict[str, Any], layer: Mapping[str, Any]) -> None:
    for key, value in layer.items():
        head, _, rest = key.partition(".")
        if rest or isinstance(value, Mapping):
            _merge(tree.setdefault(head, {}), {rest: value} if rest else value)
        else:
            tree[key] = value
