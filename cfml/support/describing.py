"""Any value as text, so that a file can tell it from another and yet hold no code."""

import hashlib
from functools import partial
from logging import Logger
from pathlib import PurePath
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

_DEEPEST = 6


def written(value: Any, depth: int = _DEEPEST, seen: set[int] | None = None) -> str:
    """A plain value as Python writes it; anything else between < and >, with what is known of its state."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, PurePath):
        value = str(value)
    if _is_plain(value):
        return repr(value)
    return f"<{getattr(value, '__name__', type(value).__name__)}{state_of(value, depth, seen)}>"


def state_of(value: Any, depth: int = _DEEPEST, seen: set[int] | None = None) -> str:
    """What sets it apart from others of its name, in brackets; or nothing. An object is looked into only once."""
    seen = set() if seen is None else seen
    if depth == 0 or id(value) in seen or isinstance(value, type | ModuleType | Logger):
        return ""
    seen.add(id(value))
    parts = [f"{name}={written(each, depth - 1, seen)}" for name, each in _parts(value).items()]
    if isinstance(value, FunctionType) and value.__name__ == "<lambda>":
        code = value.__code__
        parts.append(_digest(code.co_code + repr([code.co_names, *filter(_is_plain, code.co_consts)]).encode()))
    if isinstance(value, np.ndarray):
        parts.append(_digest(value.tobytes()))
    text = ", ".join(parts)
    return f"({text if len(text) < 200 else _digest(text.encode())})" if parts else ""


def _parts(value: Any) -> dict[Any, Any]:
    if isinstance(value, partial):
        return dict(enumerate(value.args)) | value.keywords
    if isinstance(value, FunctionType):  # the numbers and the text that it closes over
        cells = zip(value.__code__.co_freevars, value.__closure__ or (), strict=True)
        return {name: cell.cell_contents for name, cell in cells if isinstance(cell.cell_contents, int | float | str)}
    if isinstance(value, dict | list | tuple):
        return value if isinstance(value, dict) else dict(enumerate(value))
    known = getattr(value, "__dict__", {})
    public = {name: each for name, each in known.items() if not name.startswith("_") and name != "training"}
    return public | known.get("_arguments", {}) | known.get("_modules", {})  # those of a PyTorch module


def _is_plain(value: Any) -> bool:
    if type(value) is dict:
        return all(map(_is_plain, value.items()))
    if type(value) in (tuple, list):
        return all(map(_is_plain, value))
    return value is None or type(value) in (bool, int, float, str)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:8]
