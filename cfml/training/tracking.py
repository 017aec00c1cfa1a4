"""Weights & Biases: offline by default, with no account and no network."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from cfml.config import Config
from cfml.data import manifest
from cfml.errors import InputError, warn
from cfml.nn.datasets import DropDataset
from cfml.nn.model import FILE_NAME, Model
from cfml.pipeline import Pipeline
from cfml.plotting import cdf_figure, save_figure
from cfml.system.splits import split_indices
from cfml.training.batches import DataModule

_COMPARED_DROPS = 100
_NO_NETWORK = ("offline", "dryrun", "disabled")


def plan(config: Config, given: Mapping[str, object], folder: Path) -> dict[str, Any] | None:
    """The arguments of `wandb.init`, or None if W&B is disabled. What the user `given` beats W&B's variables, which
    beat cfml's defaults."""
    settings, outside = config.logging, os.environ.get("WANDB_MODE", "").lower()
    mode = settings.wandb if "logging.wandb" in given or not outside else outside
    if outside in _NO_NETWORK and mode == "online":
        warn(f"WANDB_MODE is {outside}, which holds although logging.wandb is online")
    mode = outside if outside == "disabled" or (outside in _NO_NETWORK and mode == "online") else mode
    if mode == "disabled":
        return None
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")  # offline mode alone still reports errors
    import wandb

    online = mode not in _NO_NETWORK
    if online and wandb.run is None and wandb.setup().settings.mode in _NO_NETWORK:
        warn("W&B's own settings keep this folder offline; `wandb online` changes that")
        online = False
    if online and wandb.run is None and not wandb.login(verify=False, prompt=False):
        raise InputError("W&B is to be online, but you are not logged in; run `wandb login`, or set it to offline")
    return settings.model_dump(exclude={"wandb"}) | {
        "mode": "online" if online else "offline",
        "project": settings.project
        if "logging.project" in given
        else os.environ.get("WANDB_PROJECT", settings.project),
        "name": settings.name or os.environ.get("WANDB_NAME") or folder.name,
    }


@contextmanager
def wandb_run(planned: dict[str, Any] | None, folder: Path, described: Mapping[str, Any]) -> Iterator[Any]:
    """The caller's active run, which stays open; or a new one with its files in the folder; or None."""
    if planned is None:
        yield None
        return
    import wandb

    if wandb.run is not None:
        wandb.run.config.update({"cfml": described}, allow_val_change=True)
        yield wandb.run
        return
    settings, exit_code = wandb.Settings(silent=planned["mode"] == "offline", console="off"), 1
    try:
        run = wandb.init(dir=folder, config=dict(described), settings=settings, **planned)
    except (wandb.Error, ValueError) as error:
        raise InputError(f"W&B did not start ({error}); correct that, or set logging.wandb to offline") from None
    staged = "WANDB_DATA_DIR" not in os.environ  # artifacts are staged in the user's home otherwise
    os.environ.setdefault("WANDB_DATA_DIR", str(folder / "wandb" / "staging"))
    try:
        yield run
        exit_code = 0
    finally:
        if staged:
            del os.environ["WANDB_DATA_DIR"]
        run.finish(exit_code)


def log_results(run: Any, model: Model, data: DataModule, folder: Path) -> None:
    """The model and the manifests as artifacts, and a comparison on the first validation drops."""
    import wandb

    trained, manifests = wandb.Artifact("model", "model"), wandb.Artifact("dataset-manifests", "dataset")
    trained.add_file(str(folder / FILE_NAME))
    run.log_artifact(trained)
    datasets = [source.dataset for source in data.training.sources if isinstance(source, DropDataset)]
    for number, dataset in enumerate(datasets):
        manifests.add_file(str(dataset.path / manifest.NAME), f"{number}/{manifest.NAME}")
    if datasets:
        run.log_artifact(manifests)
    if "power" in model.card.parts:
        sums = _validation_sums(model, data)
        rows = [
            [name, values.mean(), values.mean() / next(iter(sums.values())).mean()] for name, values in sums.items()
        ]
        table = wandb.Table(["policy", "mean sum SE", "share of the labels"], rows)
        run.log({"val/comparison": table, "val/sum_se_cdf": wandb.Image(str(_plot(sums, folder)))})


def _validation_sums(model: Model, data: DataModule) -> dict[str, np.ndarray]:
    """The first entry is the reference: the labels, or with none, `waterfill`."""
    which = int((data.validation.members > 0).argmax())
    source, count = data.validation.sources[which], min(data.validation.members[which], _COMPARED_DROPS)
    policies, sums, links = ["learned", "equal-share", "epa"], {}, None
    if isinstance(source, DropDataset):
        samples = source.dataset.read(range(count))
        drops, links, sums["labels"] = source.dataset.drops(samples), list(samples["serves"]), samples["se"].sum(axis=1)
    else:
        drops, policies = (
            list(source.source.take(split_indices("validation", 0, count).tolist())),
            ["waterfill", *policies],
        )
    problems = Pipeline(source.config, "epa", "strongest" if links else None).prepare_all(drops, links)
    for policy in policies:
        pipeline = Pipeline(source.config, policy, "strongest", model)
        sums[policy] = np.array([pipeline.allocate(problem, problem.statistics).sum_se for problem in problems])
    return sums


def _plot(sums: dict[str, np.ndarray], folder: Path) -> Path:
    save_figure(cdf_figure(sums, "Sum SE on validation drops (bit/s/Hz)"), folder / "validation-cdf.png")
    return folder / "validation-cdf.png"
