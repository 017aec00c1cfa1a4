"""Ctrl-C and SIGTERM end a command with 130 and 143, wherever they land.

Libraries swallow interrupts, or turn them into other errors and exit codes. So the signal is noted here, and decides
the exit whatever happens after it. Files are written whole or not at all, so even a forced exit loses nothing.
"""

import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

_GRACE_SECONDS = 5.0
"""For unwinding: compiled code hears no signal until it returns."""
_RESUMES = {
    "generate": "keeps the finished shards",
    "train": "resumes from the last whole epoch",
    "demo": "resumes",
    "benchmark": "starts again, and the leaderboard keeps the finished tasks",
    "reproduce": "keeps the finished figures",
}
_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_leaving = threading.Lock()


@contextmanager
def stoppable(command: str) -> Iterator[None]:
    heard: list[int] = []
    listener, bell = socket.socketpair()

    def interrupt(number: int, frame: object) -> None:
        heard.append(number)
        if len(heard) > 1:
            _leave(heard[0], command)
        sys.unraisablehook = lambda swallowed: None
        raise KeyboardInterrupt

    def watch() -> None:
        while (number := listener.recv(1)[0]) not in _SIGNALS:
            pass
        time.sleep(_GRACE_SECONDS)
        _leave(number, command)

    bell.setblocking(False)
    signal.set_wakeup_fd(bell.fileno())
    threading.Thread(target=watch, name="cfml-stopping", daemon=True).start()
    handled = [number for number in _SIGNALS if signal.getsignal(number) is not signal.SIG_IGN]
    try:
        for number in handled:
            signal.signal(number, interrupt)
        yield
    finally:
        if heard:
            _leave(heard[0], command)
        for number in handled:  # Python's own exit takes a while, and would ignore an exception
            signal.signal(number, lambda number, frame: os._exit(128 + number))
        signal.set_wakeup_fd(bell.detach())


def _leave(number: int, command: str) -> NoReturn:
    if _leaving.acquire(blocking=False):
        with suppress(OSError, RuntimeError):
            sys.stdout.flush()
        cursor = "\x1b[?25h\n" * os.isatty(2)
        remedy = _RESUMES.get(command, "starts again, and no file was lost")
        with suppress(OSError):
            os.write(2, f"{cursor}Stopped by {signal.Signals(number).name}. The same command {remedy}.\n".encode())
    os._exit(128 + number)
