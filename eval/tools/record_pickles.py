"""Pickle a release's public objects, for tests/test_pickles.py to load again.

    PYTHONPATH=RELEASE python eval/tools/record_pickles.py tests/fixtures/pickles-N.xz

Each object is stored beside the numbers that it gave then, and with them goes the path of each public class.
"""

import inspect
import lzma
import pickle
import sys
import tempfile
from typing import Any

import numpy as np

import cfml

SETTINGS = {"system": {"aps": 3, "users": 4, "clusters": 2}, "objective": "max-min"}
GAINS_DB = np.linspace(-125, -100, 12).reshape(3, 4)


def numbers(name: str, found: Any) -> Any:
    if name in ("Config", "Drop"):
        return cfml.allocate(*((GAINS_DB, found) if name == "Config" else (found,)), policy="epa").se
    if name == "RandomDrops":
        return found.batch([0])["gains_db"].numpy()
    if name == "Simulator":
        drops = cfml.nn.RandomDrops(SETTINGS).batch([0])
        return found(drops, 5.0 * drops["serves"]).se.numpy()
    return cfml.allocate(GAINS_DB, SETTINGS, policy=found, association="strongest").se


def objects() -> dict[str, Any]:
    found = {"Config": cfml.load_config(SETTINGS), "Drop": cfml.simulate(SETTINGS)}
    if hasattr(cfml, "nn"):
        nn = cfml.nn
        found |= {"RandomDrops": nn.RandomDrops(SETTINGS), "Simulator": nn.Simulator(SETTINGS)}
        found |= {name: getattr(nn, name)(SETTINGS, width=2, depth=1) for name in ("Graph", "Cnn", "Direct")}
    if hasattr(cfml, "save_model"):
        found["Sparse"] = nn.Sparse(cfml.load_config(SETTINGS, {"reports.error_db": 3}), width=2, depth=1)
        with tempfile.TemporaryDirectory() as folder:
            found["Model"] = cfml.load_model(cfml.save_model(found["Cnn"], folder))
        found["Model"].file = None
    return found


if __name__ == "__main__":
    homes = [cfml, *([cfml.nn] if hasattr(cfml, "nn") else [])]
    classes = [getattr(home, name) for home in homes for name in home.__all__]
    record = {name: (numbers(name, each).tolist(), pickle.dumps(each)) for name, each in objects().items()}
    paths = [(each.__module__, each.__qualname__) for each in classes if inspect.isclass(each)]
    with lzma.open(sys.argv[1], "wb") as file:
        pickle.dump((paths, record), file)
