"""Weights & Biases: offline by default, with no account and no network."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from cfml.config import Config
from cfml.data import manifest
from cfml.errors import InputError
from cfml.nn.datasets import DropDataset
from cfml.nn.model import FILE_NAME, Model
from cfml.pipeline import Pipeline
from cfml.plotting import cdf_figure, save_figure
from cfml.system.splits import split_indices
from cfml.training.batches import DataModule

_COMPARED_DROPS = 100


def check_login(config: Config) -> None:
    """Online with no login, W&B would prompt or wait; say so at once instead."""
    if (
        config.logging.wandb != "online"
        or os.environ.get("WANDB_API_KEY")
        or os.environ.get("WANDB_IDENTITY_TOKEN_FILE")
    ):
        return
    from requests.utils import get_netrc_auth

    if not get_netrc_auth(os.environ.get("WANDB_BASE_URL", "https://api.wandb.ai")):
        raise InputError("logging.wandb is online, but you are not logged in; run `wandb login`, or set it to offline")


@contextmanager
def wandb_logger(config: Config, folder: Path, described: dict[str, Any]) -> Iterator[Any]:
    """A Lightning logger that keeps all its files in the run's folder, or False if W&B is disabled."""
    if config.logging.wandb == "disabled":
        yield False
        return
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")  # offline mode alone still reports errors
    staging = {
        name: str(folder / "wandb" / "staging")
        for name in ("WANDB_DATA_DIR", "WANDB_CACHE_DIR")
        if name not in os.environ
    }
    os.environ.update(staging)
    import wandb
    from lightning.pytorch.loggers import WandbLogger

    settings = wandb.Settings(silent=config.logging.wandb == "offline", console="off")
    run = wandb.init(
        project=config.logging.project,
        name=folder.name,
        dir=folder,
        mode=config.logging.wandb,
        config=described,
        settings=settings,
    )
    exit_code = 1
    try:
        yield WandbLogger(experiment=run, save_dir=folder)
        exit_code = 0
    finally:
        run.finish(exit_code)
        wandb.teardown()
        for name in staging:
            del os.environ[name]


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
