"""How cfml tells its user that something is wrong, or worth knowing."""

import warnings
from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A mistake in a setting, an argument or a file. The message names the cause and the remedy.

    Examples:
        >>> cfml.load_config({"sed": 1})
        Traceback (most recent call last):
        cfml.InputError: there is no setting sed; did you mean seed?
    """

    __module__ = "cfml"


class UnsuitedError(InputError):
    """A sound controller that cannot serve this system or objective."""


class MissingExtraError(InputError, ImportError):
    """A part of cfml whose optional packages are not installed."""


class CfmlWarning(UserWarning):
    """cfml carried on, but did or assumed something that the user should know of.

    Examples:
        >>> warnings.filterwarnings("ignore", "no AP positions", cfml.CfmlWarning)
    """

    __module__ = "cfml"


def warn(message: str) -> None:
    warnings.warn(message, CfmlWarning, stacklevel=2)


def suggest(name: str, known: Iterable[str]) -> str:
    """The remedy for a name that does not exist."""
    known = list(known)
    close = get_close_matches(name, known, 1, 0.7)
    return f"did you mean {close[0]}?" if close else f"choose from {', '.join(known)}"
