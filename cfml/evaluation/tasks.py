"""The benchmark's tasks. Each has a file in frozen/ with its settings and each test drop's optimum. The drops are in
frozen/drops/, since NumPy does not promise to draw them again.

A file never changes. A task that must is added as the next version, by `eval/tools/freeze_tasks.py`. So a rule for
episodes that is newer than a task has its tuned parameters in frozen/rules/, from `eval/tools/freeze_episodes.py`.
"""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from cfml.config import Config, load_config, read_settings
from cfml.config.episode import AN_AGENTS_OWN
from cfml.pipeline.pipeline import Pipeline
from cfml.pipeline.sources import Drops
from cfml.statistics.transmissions import all_channels, draws_from
from cfml.support.arrays import Floats
from cfml.support.errors import InputError, suggest
from cfml.support.files import check_new_file, write_arrays
from cfml.support.version import __version__
from cfml.system.drop import Stream
from cfml.system.radio_network import RadioNetwork
from cfml.system.splits import split_indices

FROZEN = Path(__file__).with_name("frozen")
ADDED_RULES = FROZEN / "rules" / "added.json"
"""By task, the `tuned` parameters and the `curves` of the rules that its own file does not have."""
EPISODIC = ("handover", "sleep")
_FIRST = ("paper", "association", "ngo-2017", "book", "large", "shift", "uplink", "energy", "reports", "pilots")
NAMES = (*_FIRST, *sorted({path.stem.rpartition("-v")[0] for path in FROZEN.glob("*.json")} - {*_FIRST, *EPISODIC}))
"""The tasks that have drops, in the order in which they run."""
STORED = {
    **dict.fromkeys(("gains_db", "seen_gains_db", "ap_positions", "user_positions"), np.float64),
    **dict.fromkeys(("cluster", "pilot"), np.int64),
}
"""The arrays that a drops file may have, and their types once read. Real numbers are stored in single precision."""
FREE_SETTINGS = ("power.", "logging.", *(f"episode.{key}" for key in AN_AGENTS_OWN))
FADING_STEP = 1 / 40
"""A task with fixed draws has `fading` and `pilot_noise` too: CN(0, 1) numbers, with each part a byte of such steps."""


class Task(NamedTuple):
    name: str
    """With its version, as paper-v1."""
    description: str
    config: Config
    free_links: bool
    """Whether entries may choose their own association."""
    optimum: Floats
    free_pilots: bool = False
    bound: str | None = None
    """For an open problem: what was known of its bound when it was frozen. `open_problems` has what is known now."""
    rivals: Mapping[str, Any] | None = None
    """If it has episodes: each rule's `tuned` parameters and its `curves`; the `reference`, whose rewards stand in
    place of the optimum; and the `ceiling` of the score."""

    @property
    def subject(self) -> str:
        return self.name.rpartition("-v")[0]

    def with_settings(self, given: Mapping[str, Any]) -> Config:
        """A setting that is not an entry's own is refused, unless it has the task's value."""
        own = read_settings(self.config)
        for key in (key for key in given if not key.startswith(FREE_SETTINGS) and given[key] != own.get(key)):
            raise InputError(f"a task fixes {key}; use cfml evaluate or cfml play to compare on a system of your own")
        return load_config(self.config, given)

    def drops(self, count: int | None = None) -> Drops:
        """The first test drops. Their indices end in 9, which no training stream's do, whatever its seed."""
        count = min(count or len(self.optimum), len(self.optimum))
        with h5py.File(drops_file(self.subject)) as stored:
            arrays = {name: stored[name][:count].astype(kind) for name, kind in STORED.items() if name in stored}
            if "fading" in stored:
                amplitudes = 10 ** (arrays["gains_db"] / 20)[:, None, :, None]
                arrays["channels"] = amplitudes * _unpacked(stored["fading"][:count])
                arrays["pilot_noise"] = _unpacked(stored["pilot_noise"][:count])
        return Drops(self.config, split_indices("test", 0, count).tolist(), arrays)


def _unpacked(parts: np.ndarray) -> np.ndarray:
    return (parts * FADING_STEP).view(complex)[..., 0]


def drops_file(subject: str) -> Path:
    """All versions of a task share their drops, and so do the two tasks for beams."""
    return FROZEN / "drops" / f"{subject.removeprefix('local-')}.h5"


def open_task(name: str) -> Task:
    """A name with no version is the newest. That of its training settings will do too."""
    name = name.removeprefix("tasks/")
    known = {path.stem: path for path in FROZEN.glob("*.json")}
    versions = [stem for stem in known if name.lower() in (stem, stem.rpartition("-v")[0])]
    if not versions:
        raise InputError(f"there is no task {name}; {suggest(name, [*NAMES, *EPISODIC, *sorted(known)])}")
    name = max(versions, key=lambda stem: int(stem.rpartition("-v")[2]))
    stored = json.loads(known[name].read_bytes())
    # The oldest files are from before the settings under energy., which their training recipes have.
    energy = {"energy": load_config(f"tasks/{name}").energy.model_dump()}
    config = load_config(energy, stored["config"])
    newer = {key: stored[key] for key in ("free_pilots", "bound", "rivals") if key in stored}
    if "rivals" in newer:
        newer["rivals"] = _with_added_rules(name, newer["rivals"])
    return Task(name, stored["description"], config, stored["free_links"], np.array(stored["optimum"]), **newer)


def tuned_for(config: Config, rule: str) -> Mapping[str, float]:
    """A rule's parameters on the task that has these settings, whatever the seed and the length; or else none."""
    own = {"episode": {"steps", *AN_AGENTS_OWN}}
    compared = {"objective", "system", "reports", "energy", "episode"}
    for task in map(open_task, EPISODIC):
        if (
            task.rivals
            and len({each.model_dump_json(include=compared, exclude=own) for each in (task.config, config)}) == 1
        ):
            return task.rivals["tuned"].get(rule, {})
    return {}


def _with_added_rules(task: str, rivals: dict[str, Any]) -> dict[str, Any]:
    """What the task's own file holds always stands."""
    added = json.loads(ADDED_RULES.read_bytes()).get(task, {})
    return rivals | {part: added.get(part, {}) | rivals[part] for part in ("tuned", "curves")}


def export_task(task: Task, path: Path, count: int | None) -> None:
    """What another program needs to compete, and may know, with the drop as every array's first axis."""
    if task.rivals is not None:
        raise InputError(f"--export is not supported for {task.name}, whose episodes depend on what an entry does")
    check_new_file(path, (".mat", ".npz"))
    system, chosen = task.config.system, Pipeline.named(task.config).choose(list(task.drops(count)))
    seen = [replace(each.seen.drop, pilot=each.seen.pilot) for each in chosen]
    arrays = {
        name: np.array([getattr(drop, name) for drop in seen]) for name in STORED if getattr(seen[0], name) is not None
    }
    # Each drop's optimum tells of the truth. Gains that are the seen ones too get no further error when they are read.
    is_rough = task.config.reports.are_rough
    content = arrays | {
        "serves": np.array([each.serves for each in chosen]),
        **({"seen_gains_db": arrays["gains_db"]} if is_rough else {"optimum": task.optimum[: len(seen)]}),
        "M": system.aps,
        "K": system.users,
        "task": task.name,
        "config": task.config.model_dump_json(include={"objective", "association", "system", "reports", "energy"}),
        "cfml_version": __version__,
    }
    if seen[0].channels is not None:
        content |= _estimates([each.seen for each in chosen])
    path.parent.mkdir(parents=True, exist_ok=True)
    write_arrays(path, content)


def _estimates(networks: list[RadioNetwork]) -> dict[str, np.ndarray]:
    """Over the noise, as `nn.Simulator.draw` has them. The true channels are no entry's to know."""
    power_mw, estimates = networks[0].system.ap_power_mw, []
    for network in networks:
        chunks = draws_from(all_channels(network), 0, network.drop.random(Stream.BOUNDS))
        estimates.append(np.concatenate([each.reshape(*each.shape[:3], -1) for _, each in chunks]) / power_mw**0.5)
    errors = np.array([network.variances()[1] for network in networks]) / power_mw
    return {"estimates": np.array(estimates), "error_variance": errors}
