"""Labelling shards on Dask."""

import logging
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import Any

from distributed import Client, KilledWorker, LocalCluster, as_completed

from cfml.data.labelling import label_shard
from cfml.errors import InputError

_IN_FLIGHT = 1024
"""Tasks that the scheduler knows of at one time, which keeps memory flat however many shards there are."""


def label_on_dask(tasks: Iterator[tuple[Any, ...]], workers: int, scheduler: str | None) -> Iterator[int]:
    """Run `label_shard` on each task's arguments, and yield the sample counts as shards finish."""
    with _connect(workers, scheduler) as client:
        limit = _IN_FLIGHT if scheduler else 4 * workers
        running = as_completed([client.submit(label_shard, *task, pure=False) for task in islice(tasks, limit)])
        for future in running:
            try:
                yield future.result()
            except KilledWorker:
                raise InputError("workers keep dying on one shard; lower generate.shard_drops to save memory") from None
            running.update([client.submit(label_shard, *task, pure=False) for task in islice(tasks, 1)])


@contextmanager
def _connect(workers: int, scheduler: str | None) -> Iterator[Client]:
    with ExitStack() as stack:
        if scheduler is None:
            options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
            cluster = stack.enter_context(LocalCluster(n_workers=workers, threads_per_worker=1, **options))
            client = stack.enter_context(Client(cluster))
            client.run(_follow_parent, os.getpid())
        else:
            try:
                client = stack.enter_context(Client(scheduler, timeout=10))
            except (OSError, ValueError) as error:
                raise InputError(f"no Dask scheduler answers at {scheduler} ({error}); check --scheduler") from None
        yield client


def _follow_parent(parent: int) -> None:
    """End a local worker as soon as the command is killed, so that it never writes beside the next run."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.05)
        os.kill(os.getpid(), signal.SIGTERM)

    if os.getppid() == parent:
        threading.Thread(target=watch, daemon=True).start()
