"""Freeze the benchmark's tasks that have no file yet: python -m eval.tools.freeze_tasks

The optimum of a drop is the best of `waterfill`, `wmmse` and `apg`, each at a tolerance of 1e-6, or of `waterfill`
alone where the others cannot run; and of the task's earlier versions. With `--check`, it writes nothing, and says how
far today's optima are from the stored ones.
"""

import sys

import h5py
import numpy as np

import cfml
from cfml.evaluation.held_out import held_out_drops
from cfml.evaluation.tasks import FROZEN, STORED, Task, drops_file, open_task
from cfml.pipeline.pipeline import Pipeline
from cfml.pipeline.workers import one_thread
from cfml.power.ascent import apg, wmmse
from cfml.power.waterfill import compiled_solution
from cfml.support.files import write_json
from cfml.system.seen_gains import with_reports

SEED = 1_000_003
TASKS = {
    "paper-v1": ("paper", {}, 200, "The paper's system: 10 APs × 15 users in 4 clusters, ZF, sum SE."),
    "association-v1": (
        "paper",
        {"system.clusters": "distributed"},
        200,
        "The paper's system with each AP alone. Entries choose the links too, and 100% is search with optimal power.",
    ),
    "ngo-2017-v1": ("ngo-2017", {}, 100, "100 single-antenna APs × 40 users, 20 pilots, MRT, max-min SE."),
    "book-v1": ("book", {}, 100, "100 APs of 4 antennas × 40 users, local scattering, DCC, MRT, sum SE."),
    "large-v1": ("large", {}, 50, "100 APs × 150 users in 25 clusters, ZF, sum SE."),
    "shift-v1": ("urban", {}, 200, "Train on the paper's system, and test on urban streets with hotspots. ZF, sum SE."),
    "uplink-v1": ("tasks/uplink-v1", {}, 200, "The paper's system on the uplink, with 12 pilots. MMSE, max-min SE."),
    "energy-v1": ("tasks/energy-v1", {}, 200, "The paper's system with APs of 4 W. ZF, energy efficiency."),
}
TASKS["reports-v1"] = (
    *("tasks/reports-v1", {}, 200),
    "The paper's system under max-min SE. Entries see the gains with 3 dB of error, and choose the links too.",
)
TASKS["pilots-v1"] = (
    *("tasks/pilots-v1", {}, 200),
    "The paper's system with five pilots, MMSE and max-min SE. Entries assign the pilots too.",
)
BOUNDS = {
    "reports": "100% is search with optimal power on the true gains. No entry sees those, so it cannot be reached.",
    "pilots": "100% is the search of the pilots with optimal power. It can be reached; the prize is to do so quickly.",
}
TASKS["book-v2"] = TASKS["book-v1"]
TASKS["association-v2"] = (
    *TASKS["association-v1"][:3],
    "The paper's system with each AP alone. Entries choose the links too, and 100% is the best that search has found.",
)


def optimum(task: Task, drop: cfml.Drop) -> float:
    rule = "search" if task.free_links else None
    config = cfml.load_config(task.config, {"system.pilot_assignment": "search"} if task.free_pilots else {})
    tight = cfml.load_config(config, {"power": {"tolerance": 1e-6, "iterations": 20_000}})
    problem = Pipeline.named(config, association=rule, informed=True).prepare(drop)
    measured = Pipeline.named(config).measure(problem)
    solvers = [compiled_solution] if config.waterfill_only else [compiled_solution, wmmse, apg]
    return max(Pipeline.named(tight, solver).allocate(problem, measured).utility for solver in solvers)


def store_drops(subject: str, config: cfml.Config, count: int) -> None:
    """Pilots that an entry may choose, or that would follow from the truth, are left out."""
    drops = [with_reports(drop, config.reports) for drop in held_out_drops(config, count)]
    networks = [chosen.truth for chosen in Pipeline.named(config).choose(drops)]
    with h5py.File(drops_file(subject), "x") as file:
        for name, kind in STORED.items():
            values = [each.pilot if name == "pilot" else getattr(each.drop, name) for each in networks]
            if values[0] is None or (name == "pilot" and subject in BOUNDS):
                continue
            stored = np.array(values, np.float32 if kind is np.float64 else np.uint16)
            file.create_dataset(name, data=stored, shuffle=True, compression=9, chunks=stored.shape, track_times=False)


def optima(task: Task) -> np.ndarray:
    with one_thread():
        return np.array([optimum(task, drop) for drop in task.drops()])


def freeze(name: str) -> None:
    subject, (system, changes, count, description) = name.rpartition("-v")[0], TASKS[name]
    config, free = cfml.load_config(system, changes, {"seed": SEED}), subject in ("association", "reports")
    if not drops_file(subject).exists():
        store_drops(subject, config, count)
    if not (path := FROZEN / f"{name}.json").exists():
        earlier = [open_task(each.stem).optimum for each in FROZEN.glob(f"{subject}-v*.json")]
        task = Task(name, description, config, free, np.zeros(count), subject == "pilots", BOUNDS.get(subject))
        best = np.max([optima(task), *earlier], axis=0)
        kept = config.model_dump(mode="json", exclude={"policy", "power", "generate", "train", "logging"})
        frozen = {"description": description, "free_links": free, "config": kept, "optimum": np.round(best, 7)}
        write_json(path, frozen | {"free_pilots": task.free_pilots, "bound": task.bound}, None)


if __name__ == "__main__":
    for name in TASKS:
        if "--check" not in sys.argv:
            freeze(name)
            continue
        moved = optima(task := open_task(name)) / task.optimum - 1
        print(f"{name}: mean {moved.mean():+.4%}, from {moved.min():+.4%} to {moved.max():+.4%}", flush=True)
