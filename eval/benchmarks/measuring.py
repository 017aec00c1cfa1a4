"""What the benchmarks share: drops, a clock and a table."""

import shutil
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import cfml
from cfml.config import Config
from cfml.evaluation.held_out import held_out_drops
from cfml.pipeline.scenario import Scenario
from cfml.pipeline.sources import open_source
from cfml.system.drop import Drop

warnings.simplefilter("ignore", cfml.CfmlWarning)

SYSTEMS = {
    "ZF": {},
    "MMSE": {"precoder": "mmse"},
    "MRT": {"precoder": "mrt"},
    "MMSE, 12 pilots": {"precoder": "mmse", "pilots": 12},
    "ZF, 12 pilots": {"pilots": 12},
}
Case = tuple[Config, list[Drop]]


def simulated(count: int, *settings: Any, shift_db: float = 0.0) -> Case:
    config = cfml.load_config(*settings)
    return config, [replace(drop, gains_db=drop.gains_db + shift_db) for drop in held_out_drops(config, count)]


def measured(folder: Path, count: int, settings: dict[str, Any]) -> Case:
    """The drops of a folder that holds positions.csv, and gains.npy or the radio map path_gain.npy."""
    radio_map = folder / "path_gain.npy"
    gains = cfml.read_map(radio_map) if radio_map.exists() else cfml.read_gains(folder / "gains.npy").db
    source = open_source(Scenario(gains, cfml.read_positions(folder / "positions.csv")), settings)
    return source.config, list(source.take(range(count)))


def timed(
    work: Callable[[Any], Any], items: Sequence[Any], warm_up: bool = True, mean: bool = False
) -> tuple[list[Any], float]:
    """The results, and the median processor time of one, which other load on the machine disturbs least; or
    their mean, where a few slow ones matter."""
    if warm_up:
        work(items[0])
    results, seconds = [], []
    for item in items:
        started = time.thread_time()
        results.append(work(item))
        seconds.append(time.thread_time() - started)
    return results, float(np.mean(seconds) if mean else np.median(seconds))


def table(headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    print("\n| " + " | ".join(headings) + " |\n|" + "---|" * len(headings))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def label(clusters: int | str) -> str:
    return f"C = {'M' if clusters == 'distributed' else clusters}"


def update_in_manual(plot: Path) -> None:
    """If the manual shows a plot of that name."""
    if (shown := Path("docs/figures") / plot.name).exists():
        shutil.copy(plot, shown)
