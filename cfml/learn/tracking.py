"""Weights & Biases: offline by default, with no account and no network."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from cfml.config import Config
from cfml.data import manifest
from cfml.data.dataset import Dataset
from cfml.errors import InputError
from cfml.learn.model import FILE_NAME, Model
from cfml.pipeline import Pipeline
from cfml.plotting import cdf_figure, save_figure
from cfml.system.splits import split_indices, split_size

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


def log_results(run: Any, model: Model, datasets: Sequence[Dataset], folder: Path) -> None:
    """The model and the manifests as artifacts, and a comparison on the first dataset's validation drops."""
    import wandb

    trained, data = wandb.Artifact("model", "model"), wandb.Artifact("dataset-manifests", "dataset")
    trained.add_file(str(folder / FILE_NAME))
    for number, dataset in enumerate(datasets):
        data.add_file(str(dataset.path / manifest.NAME), f"{number}/{manifest.NAME}")
    run.log_artifact(trained)
    run.log_artifact(data)
    if "power" in model.card.parts:
        sums = _validation_sums(model, next(dataset for dataset in datasets if split_size("validation", len(dataset))))
        rows = [[name, values.mean(), values.mean() / sums["labels"].mean()] for name, values in sums.items()]
        table = wandb.Table(["policy", "mean sum SE", "share of the labels"], rows)
        run.log({"val/comparison": table, "val/sum_se_cdf": wandb.Image(str(_plot(sums, folder)))})


def _validation_sums(model: Model, dataset: Dataset) -> dict[str, np.ndarray]:
    count = min(split_size("validation", len(dataset)), _COMPARED_DROPS)
    samples = dataset.read(split_indices("validation", 0, count))
    pipelines = [Pipeline(dataset.config, policy, "strongest", model) for policy in ("learned", "equal-share", "epa")]
    problems = [pipelines[0].prepare(*given) for given in zip(dataset.drops(samples), samples["serves"], strict=True)]
    return {"labels": samples["se"].sum(axis=1)} | {
        pipeline.policy_name: np.array([pipeline.allocate(problem, problem.statistics).sum_se for problem in problems])
        for pipeline in pipelines
    }


def _plot(sums: dict[str, np.ndarray], folder: Path) -> Path:
    save_figure(cdf_figure(sums, "Sum SE on validation drops (bit/s/Hz)"), folder / "validation-cdf.png")
    return folder / "validation-cdf.png"
