"""How hot loops are compiled. NaN and infinity keep their meaning, and the same input always gives the same digits.

A user waits for every line of compiled code once, so it sticks to plain loops: one array expression or slice
assignment takes Numba as long as a page of those.
"""

import re
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

from cfml.support.cache_folders import private_folder
from cfml.support.errors import warn
from cfml.support.files import source_digest
from cfml.support.progress import Activity, Compiling

Plain = tuple[Any, ...]
"""A named tuple's fields, `named[:]`. Entries take and return these: a named tuple is slow to carry across."""

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "fastmath": {"contract", "nsz"},
    "error_model": "numpy",
    "nogil": True,
    "no_cfunc_wrapper": True,
}
_INNER = _OPTIONS | {"no_cpython_wrapper": True}
_STEP = _INNER | {"_nrt": False}


_DIGEST = source_digest(b"from cfml.support.compiling ")
_waited_s = 0.0


def working_time() -> float:
    """A clock in seconds that stands still while code is compiled or loaded, which a process does only once."""
    return perf_counter() - _waited_s


def compiled(function: Function) -> Function:
    """An entry from Python, cached on disk.

    Numba keys its cache on the function's name and its own file, not on what it calls. So the name carries a digest of
    every compiled source.
    """
    function.__qualname__ += f"_{_DIGEST}"
    entry = _cached(function)
    if entry is None:
        warn("no folder for compiled code can be written, so it is compiled in every run; set NUMBA_CACHE_DIR to one")
        return cast(Function, numba.njit(**_OPTIONS)(function))
    if hasattr(entry, "compile"):  # not under NUMBA_DISABLE_JIT
        entry.compile = partial(_compile_alone, entry.compile, Path(entry.stats.cache_path), function.__name__)
    return entry


def _cached(function: Callable[..., Any]) -> Any:
    """Beside its source or in the home folder, as Numba chooses; or else in a private temporary folder."""
    with suppress(RuntimeError):
        return numba.njit(cache=True, **_OPTIONS)(function)
    if folder := private_folder("compiled"):
        setattr(numba.config, "CACHE_DIR", str(folder))  # noqa: B010
        with suppress(RuntimeError):
            return numba.njit(cache=True, **_OPTIONS)(function)
    return None


def _compile_alone(compile_: Callable[[Any], Any], cache: Path, name: str, signature: Any) -> Any:
    """Numba takes no lock on its cache, so that processes which fill it at once can file code under the wrong key.
    Here the first compiles, and the others wait and load."""
    global _waited_s
    with global_compiler_lock, Activity("loading compiled code"), ExitStack() as held:
        started = working_time()
        with suppress(OSError, NotImplementedError):  # some network file systems have no locks
            held.enter_context(FileLock(cache / f"{name}.lock"))
            for path in cache.glob(f"*.{name}_*.nb[ic]"):
                if re.search(rf"\.{name}_(?!{_DIGEST})[0-9a-f]{{12}}-", path.name):
                    path.unlink()
        entry = compile_(signature)
        _waited_s += working_time() - started
        return entry


def routine(function: Function) -> Function:
    """A part of an entry. It gets no wrapper for Python, which must never call it."""
    return cast(Function, numba.njit(**_INNER)(function))


def step(function: Function) -> Function:
    """A `routine` that makes no array and returns none, and so need not count references."""
    return cast(Function, numba.njit(**_STEP)(function))


def summing(function: Function) -> Function:
    """A `step` whose sums may be reordered, so that long ones run in vector registers.

    No innermost loop of it may both add up and write to an array. LLVM gives such a loop a second, scalar form for
    arrays that lie close together, and the last digits would then depend on where in memory they happen to be.
    """
    return cast(Function, numba.njit(**_STEP | {"fastmath": {"reassoc", *_OPTIONS["fastmath"]}})(function))


class _Narrator(event.Listener):
    """Shows Numba's work on our entries as an activity."""

    def __init__(self) -> None:
        self.depth, self.activity = 0, Compiling()

    def on_start(self, happening: event.Event) -> None:
        if self.depth or happening.data["dispatcher"].py_func.__qualname__.endswith(_DIGEST):
            self.depth += 1
            if self.depth == 1:
                self.activity.__enter__()

    def on_end(self, happening: event.Event) -> None:
        if self.depth:
            self.depth -= 1
            if self.depth == 0:
                self.activity.__exit__()


event.register("numba:compile", _Narrator())
