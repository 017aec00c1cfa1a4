"""Running work here, on local processes or on a cluster, through Dask."""

import logging
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cached_property, lru_cache
from importlib.machinery import ModuleSpec
from itertools import islice
from typing import Any, Self, TypeVar

from threadpoolctl import ThreadpoolController

from cfml.pipeline.sources import Drops
from cfml.support.errors import InputError, warn
from cfml.support.interrupts import deaf_children
from cfml.support.progress import Activity
from cfml.support.version import __version__

Result = TypeVar("Result")

_IN_FLIGHT = 1024
"""Tasks that a cluster's scheduler knows of at one time, which keeps memory flat however many there are."""
_MOST_DROPS = 500
"""In one task."""


def one_thread() -> AbstractContextManager[Any]:
    """The matrices are small, so more BLAS threads only slow them down."""
    return _libraries(len(sys.modules)).limit(limits=1)


@lru_cache(maxsize=1)
def _libraries(imported: int) -> ThreadpoolController:
    """Finding them takes longer than allocating a drop, and only an import can add one."""
    return ThreadpoolController()


@contextmanager
def script_left_out() -> Iterator[None]:
    """A process that is not forked runs the user's script again, unless its name says not to. Those started here need
    not, since they are sent the script's functions by value."""
    main = sys.modules["__main__"]
    name, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = name


class Workers:
    """Processes start when they are first needed, and end with the block."""

    def __init__(self, count: int = 1, scheduler: str | None = None) -> None:
        if not isinstance(count, int) or count < 1:
            raise InputError(f"workers must be a whole number of at least 1, not {count!r}")
        self.count, self.scheduler, self._stack = count, scheduler, ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._stack.close()

    @property
    def elsewhere(self) -> bool:
        return self.count > 1 or self.scheduler is not None

    def each(self, work: Callable[[Drops], Iterable[Result]], drops: Drops, activity: Activity) -> list[Result]:
        """What `work` yields for each drop, in order, on one thread of each worker."""
        if not self.elsewhere or len(drops) == 1:
            return _collect(work, drops, activity)
        size, parts = min(-(-len(drops) // (10 * self.count)), _MOST_DROPS), {}
        tasks = ((work, drops[start : start + size]) for start in range(0, len(drops), size))
        for number, results in self.completed(_collect, tasks):
            parts[number] = results
            activity.advance(len(results))
        return [result for number in sorted(parts) for result in parts[number]]

    def completed(self, work: Callable[..., Result], tasks: Iterable[tuple[Any, ...]]) -> Iterator[tuple[int, Result]]:
        """Run `work` on each task's arguments, and yield the tasks' numbers and results as they finish."""
        from distributed import KilledWorker, as_completed
        from distributed.comm import CommClosedError

        client = self._client
        futures = (client.submit(_task, n, work, *task, pure=False) for n, task in enumerate(tasks))
        try:
            running = as_completed(list(islice(futures, _IN_FLIGHT if self.scheduler else 4 * self.count)))
            for future in running:
                number, result, caught = future.result()
                for message, category in caught:
                    warnings.warn(message, category, stacklevel=2)
                running.update(list(islice(futures, 1)))
                yield number, result
        except KilledWorker:
            raise InputError(
                "workers keep dying on one task; to save memory, use fewer of them, or lower generate.shard_drops"
            ) from None
        except ModuleNotFoundError as error:
            raise InputError(f"the workers cannot import {error.name}; install it where they run") from None
        except Exception as error:
            if client.status == "running" and not isinstance(error, CancelledError | CommClosedError):
                raise
            raise InputError(
                f"the connection to the Dask scheduler at {self.scheduler or 'this machine'} was lost; once it is "
                "back, the same command carries on"
            ) from None

    @cached_property
    def _client(self) -> Any:
        from distributed import Client, LocalCluster

        if self.scheduler is not None:
            return self._join(self.scheduler)
        self._stack.enter_context(script_left_out())
        with Activity("starting workers"), deaf_children():
            unused = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}  # or it binds port 8787 all the same
            options: dict[str, Any] = {
                "host": "127.0.0.1",
                "scheduler_kwargs": unused,
                "silence_logs": logging.CRITICAL,
                "memory_limit": 0,  # near its share of the memory a worker would pause, and never resume
            }
            cluster = self._stack.enter_context(LocalCluster(n_workers=self.count, threads_per_worker=1, **options))
            client = self._stack.enter_context(Client(cluster))
            client.run(_follow_parent, os.getpid())
        return client

    def _join(self, address: str) -> Any:
        from distributed import Client

        def installed() -> str | None:  # local, so that it travels by value to where cfml may be missing
            try:
                return __import__("cfml").__version__
            except ImportError:
                return None

        for name in ("distributed", "distributed.client"):  # they log a traceback for each error that they also raise
            self._stack.callback(logging.getLogger(name).setLevel, logging.getLogger(name).level)
            logging.getLogger(name).setLevel(logging.CRITICAL)
        try:
            client = self._stack.enter_context(Client(address, timeout=10))
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {address} ({error}); check --scheduler") from None
        workers = {f"worker {name}": version for name, version in client.run(installed).items()}
        for who, version in {"scheduler": client.run_on_scheduler(installed), **workers}.items():
            if version != __version__:
                found = f"has cfml {version}" if version else "cannot import cfml"
                raise InputError(f"the Dask {who} {found}; install cfml {__version__} there, and start it again")
        if not workers:
            warn(f"the Dask cluster at {address} has no workers yet, so cfml waits for some")
        return client


def _collect(work: Callable[[Drops], Iterable[Result]], drops: Drops, activity: Activity | None = None) -> list[Result]:
    results = []
    with one_thread():
        for result in work(drops):
            results.append(result)
            if activity is not None:
                activity.advance()
    return results


def _task(number: int, work: Callable[..., Result], *arguments: Any) -> tuple[int, Result, set[tuple[str, type]]]:
    """Warnings go back with the result, to be given where the user sees them."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        result = work(*arguments)
    return number, result, {(str(warning.message), warning.category) for warning in caught}


def _follow_parent(parent: int) -> None:
    """End a local worker as soon as the command is killed, so that it never writes beside the next run."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.05)
        os.kill(os.getpid(), signal.SIGTERM)

    if os.getppid() == parent:
        threading.Thread(target=watch, daemon=True).start()
