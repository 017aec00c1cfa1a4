"""Code that the user names as `package.module:name`."""

import importlib
import inspect
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias, Union

from cfml.support.errors import InputError

if TYPE_CHECKING:
    from torch.nn import Module

NetworkSource: TypeAlias = Union[str, "Module", Callable[..., "Module"]]
"""A user's network: a class, an instance, or `package.module:Class`."""


def load_plugin(reference: str) -> Any:
    """Import it. Only an argument or a flag may lead here, never the contents of a file."""
    module, _, name = reference.partition(":")
    try:
        found = getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise InputError(f"cannot load {reference}: {error}; name it as package.module:name") from None
    if not callable(found):
        raise InputError(f"{reference} is not a function or a class")
    return found


def is_reference(text: str) -> bool:
    """Whether it reads as `package.module:name`."""
    return bool(re.fullmatch(r"[\w.]+:\w+", text))


def needs_one_argument(function: Callable[..., Any]) -> bool:
    """Or none. That tells a network or an agent from a policy, which takes the statistics and the configuration."""
    parameters = inspect.signature(function).parameters.values()
    named = [each for each in parameters if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    return sum(each.default is each.empty for each in named) < 2
