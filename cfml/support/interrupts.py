"""Keeping Ctrl-C out of the places where it does harm.

A signal that arrives in compiled code is handled at the next line of Python. That can be inside Numba, while it hands
arrays back or while LLVM calls it, where an exception is a segfault or is swallowed.
"""

import _signal  # `signal` wraps it in enums, which would cost a twentieth of a drop's time
import _thread
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from types import FrameType

_UNSAFE = ("numba.core.serialize", "numba.core.codegen", "llvmlite.binding")
_RETRY_SECONDS = 0.002


def guard_interrupts() -> Callable[[], object] | None:
    """Put off a Ctrl-C that lands there until the code has moved on. Returns what ends the guard."""
    handler = _signal.getsignal(_signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        return None
    guarded = partial(_when_safe, handler)
    _signal.signal(_signal.SIGINT, guarded)
    return lambda: _signal.getsignal(_signal.SIGINT) is guarded and _signal.signal(_signal.SIGINT, handler)


@contextmanager
def deaf_children() -> Iterator[None]:
    """A terminal sends Ctrl-C to workers too, and each would print a traceback. Those started here never hear it."""
    from multiprocessing import resource_tracker

    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # starting it would undo the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _when_safe(handler: Callable[[int, FrameType | None], object], number: int, frame: FrameType | None) -> None:
    caller = frame
    while caller is not None and not caller.f_globals.get("__name__", "").startswith(_UNSAFE):
        caller = caller.f_back
    if caller is None:
        handler(number, frame)
    else:
        threading.Timer(_RETRY_SECONDS, _thread.interrupt_main).start()
