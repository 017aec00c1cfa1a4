"""Code that the user names as `package.module:name`."""

import importlib
from typing import Any

from cfml.support.errors import InputError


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
