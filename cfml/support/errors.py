"""How cfml tells its user that something is wrong, or worth knowing."""

import re
import warnings
from collections.abc import Iterable
from difflib import get_close_matches

_COUNTED = re.compile(
    r"(?<![\w.,×–-])(?<!to )(1 (?:test )?(?:AP|user|cluster|drop|step|episode|pilot|link|shard|antenna|place|floor"
    r"|speed|weight|label|sample|number|row|column|block|name|GPU|trial|draw|environment))s\b(?!')"
)


def in_singular(text: str) -> str:
    """Messages are written for any count. This turns their "1 APs" into "1 AP"."""
    return _COUNTED.sub(r"\1", text)


class InputError(ValueError):
    """A mistake in a setting, an argument or a file. The message names the cause and the remedy.

    Examples:
        >>> cfml.load_config({"sed": 1})
        Traceback (most recent call last):
        cfml.InputError: there is no setting sed; did you mean seed?
    """

    __module__ = "cfml"

    def __str__(self) -> str:
        return in_singular(super().__str__())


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
    warnings.warn(in_singular(message), CfmlWarning, stacklevel=2)


def suggest(name: str, known: Iterable[str]) -> str:
    """The remedy for a name that does not exist."""
    known = list(known)
    close = get_close_matches(name, known, 1, 0.7)
    divider = "; " if any("," in each for each in known) else ", "
    return f"did you mean {close[0]}?" if close else f"choose from {divider.join(known)}"
