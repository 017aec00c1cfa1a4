"""Refusing a job that cannot fit, before the operating system ends it."""

import sys
from contextlib import suppress
from pathlib import Path

import psutil

from cfml.support.errors import InputError

ALWAYS_FITS = 200_000_000
"""Bytes."""
_GROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
"""Where a container has its limit."""


def memory_limit() -> int:
    """The bytes that this process may have: the least of the machine's, a container's and `ulimit -v`."""
    limits = [psutil.virtual_memory().total]
    for path in _GROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    if sys.platform == "linux":
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


def check_memory(needed: float, job: str, remedy: str) -> None:
    if needed > ALWAYS_FITS and needed > (limit := memory_limit()):
        raise InputError(f"{job} needs about {in_bytes(needed)} of memory, and there are {in_bytes(limit)}; {remedy}")


def in_bytes(size: float) -> str:
    """In the largest unit of which it has a whole one."""
    for unit, name in ((1e9, "GB"), (1e6, "MB"), (1e3, "kB")):
        if size >= unit:
            return f"{size / unit:,.1f} {name}"
    return f"{size:.0f} bytes"
