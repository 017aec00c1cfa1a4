"""Freeze the benchmark's tasks that have no file yet: python -m eval.tools.freeze_tasks

The optimum of a drop is the best of `waterfill`, `wmmse` and `apg`, each at a tolerance of 1e-6, or of `waterfill`
alone where the others cannot run; and of the task's earlier versions. For beams it is that of the system's
optimiser with far more effort. With `--check`, it writes nothing, and says how
far today's optima are from the stored ones.
"""

import sys
from typing import NamedTuple

import h5py
import numpy as np

import cfml
from cfml.catalogue.methods import POLICIES
from cfml.config import ConfigSource
from cfml.evaluation.held_out import held_out_drops
from cfml.evaluation.tasks import FADING_STEP, FROZEN, STORED, Task, drops_file, open_task
from cfml.pipeline.parts import POWERS
from cfml.pipeline.pipeline import Pipeline
from cfml.pipeline.stages import BuiltIn
from cfml.pipeline.workers import one_thread
from cfml.power.ascent import apg, wmmse
from cfml.power.waterfill import compiled_solution
from cfml.support.files import write_json
from cfml.system.seen_gains import with_reports

SEED = 1_000_003


class Recipe(NamedTuple):
    system: ConfigSource
    drops: int
    description: str
    free_links: bool = False
    """Whether entries choose the links too."""
    free_pilots: bool = False
    bound: str | None = None
    """For an open problem, what is known of its bound."""
    draws: int = 0
    """Of the fading that are fixed with each drop, for beams."""


_DISTRIBUTED = {"system.clusters": "distributed"}
_LONE_APS = "The paper's system with each AP alone. Entries choose the links too, and 100% is "
_BOOK = Recipe("book", 100, "100 APs of 4 antennas × 40 users, local scattering, DCC, MRT, sum SE.")
_BEAMS = "12 APs of 2 antennas × 20 users, sum SE with known channels. Entries form the beams for 25 draws from "
TASKS = {
    "paper-v1": Recipe("paper", 200, "The paper's system: 10 APs × 15 users in 4 clusters, ZF, sum SE."),
    "association-v1": Recipe(_DISTRIBUTED, 200, _LONE_APS + "search with optimal power.", True),
    "association-v2": Recipe(_DISTRIBUTED, 200, _LONE_APS + "the best that search has found.", True),
    "ngo-2017-v1": Recipe("ngo-2017", 100, "100 single-antenna APs × 40 users, 20 pilots, MRT, max-min SE."),
    "book-v1": _BOOK,
    "book-v2": _BOOK,
    "large-v1": Recipe("large", 50, "100 APs × 150 users in 25 clusters, ZF, sum SE."),
    "shift-v1": Recipe(
        "urban", 200, "Train on the paper's system, and test on urban streets with hotspots. ZF, sum SE."
    ),
    "uplink-v1": Recipe("tasks/uplink-v1", 200, "The paper's system on the uplink, with 12 pilots. MMSE, max-min SE."),
    "energy-v1": Recipe("tasks/energy-v1", 200, "The paper's system with APs of 4 W. ZF, energy efficiency."),
    "reports-v1": Recipe(
        "tasks/reports-v1",
        200,
        "The paper's system under max-min SE. Entries see the gains with 3 dB of error, and choose the links too.",
        free_links=True,
        bound="100% is search with optimal power on the true gains. No entry sees those, so it cannot be reached.",
    ),
    "pilots-v1": Recipe(
        "tasks/pilots-v1",
        200,
        "The paper's system with five pilots, MMSE and max-min SE. Entries assign the pilots too.",
        free_pilots=True,
        bound="100% is the search of the pilots with optimal power. It can be reached; the prize is to do so quickly.",
    ),
    "beams-v1": Recipe(
        "tasks/beams-v1",
        40,
        _BEAMS + "all the estimates in one place.",
        bound="100% is the best of 100 starts of WMMSE in each draw, each run until it converged.",
        draws=25,
    ),
    "local-beams-v1": Recipe(
        "tasks/local-beams-v1",
        40,
        _BEAMS + "all the gains and each AP's own estimates.",
        bound="100% is local MMSE tuned for each drop with ten times the usual steps. No bound is known.",
        draws=25,
    ),
}
THOROUGH = {"power": {"tolerance": 1e-6, "iterations": 20_000, "starts": 100, "tuning_steps": 3000}}


def optimum(task: Task, drop: cfml.Drop) -> float:
    if task.config.system.beams:
        return Pipeline.named(cfml.load_config(task.config, THOROUGH)).run(drop).utility
    rule = "search" if task.free_links else None
    config = cfml.load_config(task.config, {"system.pilot_assignment": "search"} if task.free_pilots else {})
    tight = cfml.load_config(config, THOROUGH)
    problem = Pipeline.named(config, association=rule, informed=True).prepare(drop)
    measured = Pipeline.named(config).measure(problem)
    stages = Pipeline.named(tight, "waterfill").stages
    solvers = [compiled_solution] if config.waterfill_only else [compiled_solution, wmmse, apg]
    rivals = [stages._replace(powers=BuiltIn(POWERS, POLICIES["waterfill"], solver)) for solver in solvers]
    return max(Pipeline(tight, each).allocate(problem, measured).utility for each in rivals)


def store_drops(subject: str, config: cfml.Config, recipe: Recipe) -> None:
    """Pilots that an entry may choose, or that would follow from the truth, are left out."""
    drops = [with_reports(drop, config.reports) for drop in held_out_drops(config, recipe.drops)]
    networks = [chosen.truth for chosen in Pipeline.named(config).choose(drops)]
    with h5py.File(drops_file(subject), "x") as file:
        for name, kind in STORED.items():
            values = [each.pilot if name == "pilot" else getattr(each.drop, name) for each in networks]
            if values[0] is None or (name == "pilot" and (recipe.free_pilots or config.reports.are_rough)):
                continue
            if name == "cluster" and recipe.draws:  # the two tasks for beams share their drops, but not their clusters
                continue
            stored = np.array(values, np.float32 if kind is np.float64 else np.uint16)
            file.create_dataset(name, data=stored, shuffle=True, compression=9, chunks=stored.shape, track_times=False)
        system, rng = config.system, np.random.default_rng(SEED)
        for name in ("fading", "pilot_noise") if recipe.draws else ():
            parts = rng.normal(
                0, 0.5**0.5, (recipe.drops, recipe.draws, system.aps, system.ap_antennas, system.users, 2)
            )
            stored = np.round(parts / FADING_STEP).clip(-127, 127).astype(np.int8)
            file.create_dataset(name, data=stored, compression=9, chunks=(1, *stored.shape[1:]), track_times=False)


def optima(task: Task) -> np.ndarray:
    with one_thread():
        return np.array([optimum(task, drop) for drop in task.drops()])


def freeze(name: str) -> None:
    subject, recipe = name.rpartition("-v")[0], TASKS[name]
    config = cfml.load_config(recipe.system, {"seed": SEED})
    if not drops_file(subject).exists():
        store_drops(subject, config, recipe)
    if (path := FROZEN / f"{name}.json").exists():
        return
    earlier = [open_task(each.stem).optimum for each in FROZEN.glob(f"{subject}-v*.json")]
    task = Task(name, recipe.description, config, recipe.free_links, np.zeros(recipe.drops), recipe.free_pilots)
    best = np.max([optima(task), *earlier], axis=0)
    kept = config.model_dump(mode="json", exclude={"policy", "power", "generate", "train", "logging"})
    about = {key: getattr(recipe, key) for key in ("description", "free_links", "free_pilots", "bound")}
    write_json(path, about | {"config": kept, "optimum": np.round(best, 7)}, None)


if __name__ == "__main__":
    for name in TASKS:
        if "--check" not in sys.argv:
            freeze(name)
            continue
        moved = optima(task := open_task(name)) / task.optimum - 1
        print(f"{name}: mean {moved.mean():+.4%}, from {moved.min():+.4%} to {moved.max():+.4%}", flush=True)
