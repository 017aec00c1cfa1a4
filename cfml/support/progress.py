"""Saying what a long wait is for.

Work marks its activities, which costs next to nothing. A thread looks at them twice a second, and once they have lasted
a few seconds it reports to the logger `cfml.progress`.
"""

import logging
import threading
import time
from collections.abc import Callable
from typing import Any, Self

from cfml.support.interrupts import guard_interrupts
from cfml.support.terminal import tell

Progress = Callable[[int, int], None]
"""Called with the work done so far, and the total."""

LONG_SECONDS = 60.0
"""Work that takes longer says how long it will take."""
COMPILING = "Compiling a part of the solver for its first use. That takes 10 to 60 seconds, and later runs skip it."
_PATIENCE = 3.0
_PAUSE = 5.0
_GLANCE = 0.5
_LEAST_PACE_SECONDS = 2.0


class _StandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(f"cfml: {record.getMessage()}")


LOGGER = logging.getLogger("cfml.progress")
LOGGER.addHandler(_StandardError())
LOGGER.propagate = False
LOGGER.setLevel(LOGGER.level or logging.INFO)

_activities: list["Activity"] = []
_watcher = threading.Thread()


class Activity:
    """A block of work. `what` completes "It is …", and `done` counts its `unit`, of `total` if that is known. Compiled
    code counts in the one-entry array `counter` instead."""

    __slots__ = ("counter", "done", "guard", "progress", "seen", "started", "total", "unit", "what")

    def __init__(
        self, what: str, total: int = 0, progress: Progress | None = None, counter: Any = None, unit: str = "steps"
    ) -> None:
        self.what, self.done, self.total, self.unit = what, 0, total, unit
        self.progress, self.counter = progress, counter

    def advance(self, count: int = 1) -> None:
        self.done += count
        if self.progress is not None:
            self.progress(self.done, self.total)

    def __enter__(self) -> Self:
        global _watcher
        self.started = time.monotonic()
        self.seen: tuple[float, int] | None = None
        self.guard = None if _activities else guard_interrupts()
        _activities.append(self)
        if len(_activities) == 1 and not _watcher.is_alive():
            _watcher = threading.Thread(target=_watch, name="cfml-progress", daemon=True)
            _watcher.start()
        return self

    def __exit__(self, *error: object) -> None:
        _activities.remove(self)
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
        done = self.done if self.counter is None else self.counter[0]
        if self.total > 1:
            return f"{self.what} ({done:,} of {self.total:,} {self.unit} done)"
        return f"{self.what} ({done:,} {self.unit} done)" if done > 1 and not self.total else self.what


class Compiling(Activity):
    """It is announced once, and nothing else is said while it lasts."""

    __slots__ = ()
    is_announced = False

    def __init__(self) -> None:
        super().__init__("compiling")


def present_work() -> str:
    """The whole job; and the innermost part of it that is slow too, if there is one."""
    activities, now = _activities.copy(), time.monotonic()
    if not activities:
        return ""
    if _is_compiling(activities):
        return "Compiling"
    slow_parts = [activity for activity in activities[1:] if now - activity.started > _PATIENCE]
    work = f"{activities[0]}, now {slow_parts[-1]}" if slow_parts else str(activities[0])
    return work[0].upper() + work[1:]


def time_left() -> str:
    """A sentence, if the job is long. It goes by the outermost activity that has a pace; one outside that which has not
    yet made a step repeats it for each."""
    activities, repeats, now = _activities.copy(), 1, time.monotonic()
    for activity, left in [(activity, activity.seconds_left()) for activity in activities]:
        if left is None:
            repeats *= max(activity.total - activity.done, 1)
            continue
        left += (repeats - 1) * (now - activity.started + left)
        return f"About {duration(left)} are left." if now - activities[0].started + left > LONG_SECONDS else ""
    return ""


def duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds > 1.5 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.0f} seconds"


def _is_compiling(activities: list[Activity]) -> bool:
    return any(isinstance(activity, Compiling) for activity in activities)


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
        if not (activities := _activities.copy()):
            continue
        busy = time.monotonic()
        if _is_compiling(activities):
            spoke = busy
            if not Compiling.is_announced:
                Compiling.is_announced = True
                LOGGER.info(COMPILING)
            continue
        waited, left = busy - activities[0].started, time_left()
        due = spoke < activities[0].started or busy - spoke > max(_PAUSE, waited / 10)
        if (work := present_work()) and waited > _PATIENCE and due:
            LOGGER.info("%s. %s", work, left or f"It has taken {duration(waited)} so far.")
            spoke = busy
