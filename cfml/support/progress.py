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

LONG_SECONDS = 60.0
"""Work that takes longer says how long it will take."""
_PATIENCE = 3.0
_PAUSE = 5.0
_GLANCE = 0.5
_LEAST_PACE_SECONDS = 2.0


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

    __slots__ = ("counter", "done", "guard", "progress", "seen", "started", "total", "what")

    def __init__(self, what: str, total: int = 0, progress: Progress | None = None, counter: Any = None) -> None:
        self.what, self.done, self.total, self.progress, self.counter = what, 0, total, progress, counter

    def advance(self, count: int = 1) -> None:
        self.done += count
        if self.progress is not None:
            self.progress(self.done, self.total)

    def __enter__(self) -> Self:
        global _watcher
        self.started = time.monotonic()
        self.seen: tuple[float, int] | None = None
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

    def seconds_left(self) -> float | None:
        """At the pace since its first steps were seen, which leaves out the wait for compiled code; or, if one step
        is all that there has been for a long time, at the pace of that."""
        now, done = time.monotonic(), self.done
        if not 0 < done < self.total:
            return None
        since, before = self.seen = self.seen or (now, done)
        if done > before and now - since > _LEAST_PACE_SECONDS:
            return (self.total - done) * (now - since) / (done - before)
        return (self.total - done) * (since - self.started) / before if now - self.started > LONG_SECONDS / 2 else None

    def __str__(self) -> str:
        if self.total > 1:
            return f"{self.what} {self.done:,} of {self.total:,}"
        done = self.done if self.counter is None else self.counter[0]
        return f"{self.what} (step {done:,})" if done and not self.total else self.what


def present_work() -> str:
    """The open stages, outermost first; and if it is long, the time that they still need."""
    stages = _stages.copy()
    return ": ".join(map(str, stages)) + _estimate(stages)


def duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds > 1.5 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.0f} seconds"


def _estimate(stages: list[Stage]) -> str:
    """By the outermost stage that has a pace. One outside it that has not yet made a step repeats it for each."""
    repeats, now = 1, time.monotonic()
    for stage, left in [(stage, stage.seconds_left()) for stage in stages]:
        if left is None:
            repeats *= max(stage.total - stage.done, 1)
            continue
        left += (repeats - 1) * (now - stage.started + left)
        return f", about {duration(left)} left" if now - stages[0].started + left > LONG_SECONDS else ""
    return ""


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
            if (work := present_work()) and waited > _PATIENCE and due:
                LOGGER.info("%s, %.0f s so far", work, waited)
                spoke = busy
