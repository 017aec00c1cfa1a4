"""Saying what a long wait is for.

Work marks its stages, which costs next to nothing. A thread looks at them twice a second, and once they have lasted
a few seconds it reports to the logger `cfml.progress`.
"""

import logging
import sys
import threading
import time
from collections.abc import Callable
from typing import Any, Self

from cfml.support.interrupts import guard_interrupts

Progress = Callable[[int, int], None]
"""Called with the work done so far, and the total."""

_PATIENCE = 3.0
_PAUSE = 5.0
_GLANCE = 0.5


class _StandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(f"cfml: {record.getMessage()}", file=sys.stderr, flush=True)


LOGGER = logging.getLogger("cfml.progress")
LOGGER.addHandler(_StandardError())
LOGGER.propagate = False
LOGGER.setLevel(LOGGER.level or logging.INFO)

_stages: list["Stage"] = []
_watcher = threading.Thread()


class Stage:
    """A block of work with a name. `done` counts its steps, of `total` if that is known. Compiled code counts
    in the one-entry array `counter` instead."""

    __slots__ = ("counter", "done", "guard", "progress", "started", "total", "what")

    def __init__(self, what: str, total: int = 0, progress: Progress | None = None, counter: Any = None) -> None:
        self.what, self.done, self.total, self.progress, self.counter = what, 0, total, progress, counter

    def advance(self, count: int = 1) -> None:
        self.done += count
        if self.progress is not None:
            self.progress(self.done, self.total)

    def __enter__(self) -> Self:
        global _watcher
        self.started = time.monotonic()
        self.guard = None if _stages else guard_interrupts()
        _stages.append(self)
        if len(_stages) == 1 and not _watcher.is_alive():
            _watcher = threading.Thread(target=_watch, name="cfml-progress", daemon=True)
            _watcher.start()
        return self

    def __exit__(self, *error: object) -> None:
        _stages.remove(self)
        if self.guard is not None:
            self.guard()

    def __str__(self) -> str:
        if self.total > 1:
            return f"{self.what} {self.done:,} of {self.total:,}"
        done = self.done if self.counter is None else self.counter[0]
        return f"{self.what} (step {done:,})" if done and not self.total else self.what


def present_work() -> str:
    """The open stages, outermost first."""
    return ": ".join(map(str, _stages.copy()))


def part_of(progress: Progress | None, part: int, parts: int) -> Progress | None:
    """Report one of several equal parts of a job as progress on the whole."""
    if progress is None:
        return None
    return lambda done, total: progress(1000 * part + 1000 * done // total, 1000 * parts)


def _watch() -> None:
    """Ends when it has seen no work for a while. The lines of a long job thin out to one in each tenth of its age."""
    spoke = busy = time.monotonic()
    while time.monotonic() - busy < _PAUSE:
        time.sleep(_GLANCE)
        for outermost in _stages[:1]:
            busy = time.monotonic()
            waited = busy - outermost.started
            due = spoke < outermost.started or busy - spoke > max(_PAUSE, waited / 10)
            if waited > _PATIENCE and due and (work := present_work()):
                LOGGER.info("%s, %.0f s so far", work, waited)
                spoke = busy
