"""How cfml tells its user that something is wrong, or worth knowing."""

import warnings


class InputError(ValueError):
    """A mistake in a setting, an argument or a file. The message names the cause and the remedy."""


class CfmlWarning(UserWarning):
    """cfml carried on, but did or assumed something that the user should know of."""


def warn(message: str) -> None:
    warnings.warn(message, CfmlWarning, stacklevel=2)
