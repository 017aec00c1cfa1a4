"""The benchmark's tasks. Each has a file in frozen/ with its settings and each test drop's optimum. The drops are in
frozen/drops/, since NumPy does not promise to draw them again.

A file never changes. A task that must is added as the next version, by `eval/freeze_tasks.py`.
"""

import json
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from cfml.config import Config, load_config
from cfml.pipeline.pipeline import Pipeline
from cfml.pipeline.sources import Drops
from cfml.support.arrays import Floats
from cfml.support.errors import InputError, suggest
from cfml.support.files import write_arrays
from cfml.support.version import __version__
from cfml.system.network import build_network
from cfml.system.splits import split_indices

FROZEN = Path(__file__).with_name("frozen")
NAMES = ("paper", "association", "ngo-2017", "book", "large", "shift", "uplink", "energy")
STORED = dict.fromkeys(("gains_db", "ap_positions", "user_positions"), np.float64) | dict.fromkeys(
    ("cluster", "pilot"), np.int64
)
"""The arrays of a drops file, and their types once read. Real numbers are stored in single precision."""


class Task(NamedTuple):
    name: str
    """With its version, as paper-v1."""
    description: str
    config: Config
    free_links: bool
    """Whether entries may choose their own association."""
    optimum: Floats

    def drops(self, count: int | None = None) -> Drops:
        """The first test drops. Their indices end in 9, which no training stream's do, whatever its seed."""
        count, subject = min(count or len(self.optimum), len(self.optimum)), self.name.rpartition("-v")[0]
        with h5py.File(drops_file(subject)) as stored:
            arrays = {name: stored[name][:count].astype(kind) for name, kind in STORED.items()}
        return Drops(self.config, split_indices("test", 0, count).tolist(), arrays)


def drops_file(subject: str) -> Path:
    """All versions of a task share their drops."""
    return FROZEN / "drops" / f"{subject}.h5"


def open_task(name: str) -> Task:
    """A name with no version is the newest."""
    known = {path.stem: path for path in FROZEN.glob("*.json")}
    versions = [stem for stem in known if name.lower() in (stem, stem.rpartition("-v")[0])]
    if not versions:
        raise InputError(f"there is no task {name}; {suggest(name, [*NAMES, *sorted(known)])}")
    name = max(versions, key=lambda stem: int(stem.rpartition("-v")[2]))
    stored = json.loads(known[name].read_bytes())
    # The oldest files are from before the settings under energy., which their training recipes have.
    energy = {"energy": load_config(f"tasks/{name}").energy.model_dump()}
    config = load_config(energy, stored["config"])
    return Task(name, stored["description"], config, stored["free_links"], np.array(stored["optimum"]))


def export_task(task: Task, path: Path, count: int | None) -> None:
    """What another program needs to compete, with the drop as every array's first axis."""
    if path.suffix.lower() not in (".mat", ".npz") or path.exists():
        raise InputError(f"{path} must be a new file that ends in .mat or .npz")
    drops, system = list(task.drops(count)), task.config.system
    networks, pipeline = [build_network(drop, system) for drop in drops], Pipeline(task.config)
    content = {name: np.array([getattr(drop, name) for drop in drops]) for name in STORED} | {
        "serves": np.array([pipeline.associate(network) for network in networks]),
        "optimum": task.optimum[: len(drops)],
        "M": system.aps,
        "K": system.users,
        "task": task.name,
        "config": task.config.model_dump_json(include={"objective", "association", "system", "energy"}),
        "cfml_version": __version__,
    }
    path.parent.mkdir(parents=True, exist_ok=True)
    write_arrays(path, content)
