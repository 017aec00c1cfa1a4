"""A constructor's arguments as text, so that a model file can record them and hold no code."""

import ast
import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from cfml.config import Config
from cfml.support.describing import written
from cfml.support.errors import InputError

Arguments = dict[str, str]
"""As `written` gives them, by name, or as `*0`, `*1` and so on."""
THE_CONFIG = "<Config>"


def as_text(value: object) -> str:
    return THE_CONFIG if isinstance(value, Config) else written(value)


def recorded(constructor: Callable[..., Any], args: tuple[Any, ...], kwargs: Mapping[str, Any]) -> Arguments:
    """With the defaults, which the class may change later."""
    signature = inspect.signature(constructor)
    bound, arguments = signature.bind(*args, **kwargs), Arguments()
    bound.apply_defaults()
    for name, value in bound.arguments.items():
        kind = signature.parameters[name].kind
        if kind is inspect.Parameter.VAR_POSITIONAL:
            arguments |= {f"*{place}": as_text(each) for place, each in enumerate(value)}
        elif kind is inspect.Parameter.VAR_KEYWORD:
            arguments |= {key: as_text(each) for key, each in value.items()}
        else:
            arguments[name] = as_text(value)
    return arguments


def built(kind: Callable[..., Any], arguments: Arguments, config: Config) -> Any:
    """An instance from these arguments. Of the other parameters, one called `config`, or else the only one with no
    default, gets the configuration."""
    signature, left = inspect.signature(kind), dict(arguments)
    fixed = kind.keywords if isinstance(kind, partial) else {}
    bound, lacking = signature.bind_partial(), []
    for name, parameter in signature.parameters.items():
        if parameter.kind is parameter.VAR_POSITIONAL:
            starred = [key for key in left if key.startswith("*")]
            bound.arguments[name] = tuple(_value(key, left.pop(key), config) for key in starred)
        elif parameter.kind is parameter.VAR_KEYWORD:
            bound.arguments[name] = {key: _value(key, left.pop(key), config) for key in list(left)}
        elif name in fixed or (name in left and left[name] == as_text(parameter.default) != THE_CONFIG):
            left.pop(name, None)
            bound.arguments[name] = parameter.default
        elif name in left:
            bound.arguments[name] = _value(name, left.pop(name), config)
        elif name == "config" or parameter.default is parameter.empty:
            lacking.append(name)
            bound.arguments[name] = config
    if len(lacking) > 1:
        raise InputError(
            f"cfml cannot build a network that needs {' and '.join(lacking)}; let its __init__ take the configuration "
            "alone, or pass an instance from Python"
        )
    if left:
        raise InputError(f"this model's network was built with {listed(left)}, which the class does not take")
    return kind(*bound.args, **bound.kwargs)


def listed(arguments: Arguments) -> str:
    return ", ".join(f"{name}={text}" for name, text in arguments.items())


def _value(name: str, text: str, config: Config) -> Any:
    if text == THE_CONFIG:
        return config
    try:
        return float(text) if text in ("inf", "-inf", "nan") else ast.literal_eval(text)
    except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
        raise InputError(
            f"this model's network was built with {name}={text:.60}, which a model file cannot hold; "
            "build it the same way, and pass that instance as network="
        ) from None
