"""How hot loops are compiled. Sums may be reordered, but NaN and infinity keep their meaning.

A user waits for every line of compiled code once, so it sticks to plain loops: one array expression or slice
assignment takes Numba as long as a page of those.
"""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from cfml.progress import Stage

Plain = tuple[Any, ...]
"""A named tuple's fields, `named[:]`. Entries take and return these: a named tuple is slow to carry across."""

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "nogil": True,
    "no_cfunc_wrapper": True,
}
_INNER = _OPTIONS | {"no_cpython_wrapper": True}


def _sources_digest() -> str:
    package = Path(__file__).parent
    sources = (path.read_bytes() for path in sorted(package.rglob("*.py")))
    return hashlib.sha256(b"".join(text for text in sources if b"from cfml.compiling " in text)).hexdigest()[:12]


_DIGEST = _sources_digest()


def compiled(function: Function) -> Function:
    """An entry from Python, cached on disk.

    Numba keys its cache on the function's name and its own file, not on what it calls. So the name carries a digest of
    every compiled source.
    """
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # no folder is writable, so every process compiles afresh
        return cast(Function, numba.njit(**_OPTIONS)(function))


def routine(function: Function) -> Function:
    """A part of an entry. It gets no wrapper for Python, which must never call it."""
    return cast(Function, numba.njit(**_INNER)(function))


def step(function: Function) -> Function:
    """A `routine` that makes no array, and so need not count references."""
    return cast(Function, numba.njit(**_INNER | {"_nrt": False})(function))


class _Narrator(event.Listener):
    """Shows Numba's work on our entries as a stage, and counts the functions that it has finished."""

    def __init__(self) -> None:
        self.depth, self.stage = 0, Stage("compiling once")

    def on_start(self, happening: event.Event) -> None:
        if self.depth or happening.data["dispatcher"].py_func.__qualname__.endswith(_DIGEST):
            self.depth += 1
            if self.depth == 1:
                self.stage.__enter__()

    def on_end(self, happening: event.Event) -> None:
        if self.depth:
            self.depth -= 1
            self.stage.done += 1
            if self.depth == 0:
                self.stage.__exit__()


event.register("numba:compile", _Narrator())
