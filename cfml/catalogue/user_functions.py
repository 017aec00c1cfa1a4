"""A researcher's own function as a name. The name is what files record; only an argument can bring the function."""

from collections.abc import Callable
from typing import Any, Self

from cfml.support.describing import state_of
from cfml.support.errors import InputError
from cfml.support.plugins import load_plugin


class OwnName(str):
    """`package.module:name`, with the function. Written to a file and read back, it is a plain string."""

    function: Callable[..., Any]

    def __new__(cls, name: str, function: Callable[..., Any]) -> Self:
        made = super().__new__(cls, name)
        made.function = function
        return made

    def __reduce__(self) -> tuple[Any, ...]:
        return OwnName, (str(self), self.function)


def is_own(name: object) -> bool:
    return isinstance(name, str) and ":" in name


def named(given: str | Callable[..., Any], kind: str) -> str:
    """A function, or its `package.module:name`, as an `OwnName`. Any other name stays as it is.

    Two partials or lambdas of one name can differ, so theirs ends with their arguments or a digest.
    """
    if isinstance(given, str):
        return OwnName(given, load_plugin(given)) if is_own(given) and not isinstance(given, OwnName) else given
    if not callable(given):
        raise InputError(f"{kind} must be a function or a name, not {type(given).__name__}")
    inner = getattr(given, "func", given)  # that of a functools.partial
    inner = inner if hasattr(inner, "__qualname__") else type(inner)
    return OwnName(f"{inner.__module__}:{inner.__qualname__}{state_of(given)}", given)


def function_behind(name: str, kind: str) -> Callable[..., Any]:
    if not isinstance(name, OwnName):
        raise InputError(
            f"the {kind} {name} is a function of your own, which cfml never imports from a file or a setting; "
            f"pass it as {kind}=, or with --{kind}"
        )
    return name.function
