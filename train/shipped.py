"""Rebuild the shipped models from nothing, on two cores. Run it again to resume after an interruption.

python train/shipped.py runs/shipped --install [NAME ...]

train/choices.py then teaches their links and pilots further. The networks for beams come from train/beams.py.
"""

import argparse
import shutil
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from mixture import Plan, family, gains_of

import cfml
from cfml.catalogue import shipped

TRAINING = {"optimiser": "soap", "learning_rate": 8e-3, "cache_mb": 8000, "patience": 0}
SPARSE = {"architecture": "sparse", "imitation_weight": 0.005, "gradient_clip": 0.02}
LEVELLED = SPARSE | {"gradient_clip": 0.1}
"""The minimum has longer gradients than a sum."""
TUNED = {"learning_rate": 3e-3, "gradient_clip": 0.1, "epochs": 2}
"""For a model that allows for error. It starts from the shipped one for its link and objective."""
RUNS = {
    "direct": (("searched", "nulled", "other-precoders", "large-clusters"), {"architecture": "direct", "epochs": 18}),
    "shipped-max-min": (("max-min",), LEVELLED | {"depth": 8, "epochs": 10}),
    "association": (
        ("searched", "others-searched"),
        {"architecture": "sparse", "epochs": 20, "parts": "association", "learning_rate": 5e-3},
    ),
    "exchange": (("searched", "nulled"), {"architecture": "exchange", "epochs": 7}),
    "local": (("searched", "nulled"), {"architecture": "local", "epochs": 7}),
    "shipped": (("sum",), SPARSE | {"epochs": 16}),
    "shipped-fair": (("fair",), SPARSE | {"depth": 4, "epochs": 7}),
    "shipped-energy": (("energy",), SPARSE | {"depth": 4, "epochs": 4}),
    "shipped-uplink-max-min": (("uplink-max-min",), LEVELLED | {"depth": 6, "epochs": 4}),
    "shipped-uplink": (("uplink-sum",), SPARSE | {"depth": 4, "epochs": 3}),
    "shipped-uplink-fair": (("uplink-fair",), SPARSE | {"depth": 4, "epochs": 3}),
    "shipped-pilots": (("pilots",), {"parts": "pilots", "epochs": 3, "learning_rate": 4e-3}),
    **{name: ((f"error-{link}-{objective}",), TUNED) for (link, objective), name in shipped.FOR_ERROR.items()},
}
"""The families of datasets that each learns from, and how; the longest first. `association` is a part of `shipped`."""
NAMES = [name for name in shipped.NAMES if name in RUNS]


def make_dataset(folder: Path, plan: Plan) -> None:
    warnings.simplefilter("ignore", cfml.CfmlWarning)  # many of the systems shed links, as intended
    cfml.generate(folder, plan.settings, **gains_of(plan))


def train_run(out: Path, name: str) -> None:
    warnings.simplefilter("ignore", cfml.CfmlWarning)
    families, settings = RUNS[name]
    folders = [folder for each in families for folder in sorted((out / "data").glob(f"{each}-[0-9]*"))]
    plain = shipped.FOLDER / f"{name.replace('-robust', '')}.safetensors"
    start = plain if name in shipped.FOR_ERROR.values() else None
    cfml.train(folders, out / name, {"train": TRAINING | settings}, model=start)


def install(out: Path, name: str) -> None:
    """The networks are built for the paper's system, in place of the first dataset's."""
    model = cfml.load_model(out / name)
    purpose = {"objective": model.card.objective, "system.link": model.card.link}
    purpose |= {"reports.error_db": 3 * model.card.cautious}
    model.card.config = cfml.load_config(purpose, {"train": TRAINING | RUNS[name][1]})
    if name == "shipped":  # and so `shipped-robust`, which starts from it
        links = cfml.load_model(out / "association")
        model.card.parts.append("association")
        model.card.link_traits, model.networks["association"] = links.card.link_traits, links.networks["association"]
    model.save(shipped.FOLDER / f"{name}.safetensors")
    shutil.copy(out / name / "metrics.csv", shipped.FOLDER / f"{name}.csv")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("names", nargs="*", default=NAMES, help=f"of {', '.join(NAMES)}")
    parser.add_argument("--install", action="store_true", help="replace the models in the package")
    given = parser.parse_intermixed_args()
    if unknown := set(given.names) - set(NAMES):
        parser.error(f"no shipped model is called {' or '.join(unknown)}")
    runs = [name for name in RUNS if name.replace("association", "shipped") in given.names]
    plans = {
        given.out / "data" / f"{name}-{number:03d}": plan
        for name in dict.fromkeys(each for run in runs for each in RUNS[run][0])
        for number, plan in enumerate(family(name))
    }
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        list(pool.map(make_dataset, plans, plans.values()))
        tuned = [name for name in runs if name in shipped.FOR_ERROR.values()]
        for stage in ([name for name in runs if name not in tuned], tuned):
            list(pool.map(train_run, [given.out] * len(stage), stage))
            for name in (name for name in stage if given.install and name != "association"):
                install(given.out, name)


if __name__ == "__main__":
    main()
