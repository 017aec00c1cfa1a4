"""What a finished run logs to W&B."""

import shutil
from pathlib import Path
from typing import Any

import numpy as np

from cfml.api.controller import Controller
from cfml.api.resolving import Job, make_pipeline
from cfml.catalogue.methods import POLICIES
from cfml.catalogue.shipped import MODEL_FILE
from cfml.config import load_config
from cfml.data import manifest
from cfml.nn.data.datasets import DropDataset
from cfml.nn.model.model import Model
from cfml.pipeline.pipeline import Pipeline, batches
from cfml.support.plotting import cdf_figure, save_figure
from cfml.training.batches import DataModule
from cfml.training.parts import Source

_COMPARED_DROPS, _COMPARED_BEAMS, _COMPARED_DRAWS = 100, 20, 25


def log_results(run: Any, model: Model, data: DataModule, folder: Path) -> None:
    """The model and the manifests as artifacts, and a comparison on the first validation drops."""
    import wandb

    trained, manifests = wandb.Artifact("model", "model"), wandb.Artifact("dataset-manifests", "dataset")
    trained.add_file(str(folder / MODEL_FILE))
    run.log_artifact(trained)
    _keep_with_the_run(run, folder / MODEL_FILE, MODEL_FILE)
    datasets = [source.dataset for source in data.training.sources if isinstance(source, DropDataset)]
    for number, dataset in enumerate(datasets):
        manifests.add_file(str(dataset.path / manifest.NAME), f"{number}/{manifest.NAME}")
        _keep_with_the_run(run, dataset.path / manifest.NAME, f"dataset-{number}-{manifest.NAME}")
    if datasets:
        run.log_artifact(manifests)
    if {"power", "beams"} & {*model.card.parts}:
        sums = _validation_sums(model, data)
        rows = [
            [name, values.mean(), values.mean() / next(iter(sums.values())).mean()] for name, values in sums.items()
        ]
        table = wandb.Table(
            ["policy", "mean sum SE", "share of the first" if model.chooses_beams else "share of the labels"], rows
        )
        run.log({"val/comparison": table, "val/sum_se_cdf": wandb.Image(str(_plot(sums, folder)))})


def _keep_with_the_run(run: Any, file: Path, name: str) -> None:
    """An offline run knows its artifacts by their absolute paths, which a move breaks. Its own files move with it."""
    if run.offline:
        run.save(shutil.copyfile(file, Path(run.dir) / name), base_path=run.dir, policy="now")


def _validation_sums(model: Model, data: DataModule) -> dict[str, np.ndarray]:
    """The first entry is the reference: the labels, or with none, the optimiser."""
    which = int((data.validation.members > 0).argmax())
    source, count = data.validation.sources[which], min(data.validation.members[which], _COMPARED_DROPS)
    if model.chooses_beams:
        return _beam_sums(model, source, min(count, _COMPARED_BEAMS))
    policies, sums, links = ["learned", source.config.system.direction.simple_policy, "epa"], {}, None
    if isinstance(source, DropDataset):
        samples = source.dataset.read(range(count))
        drops, links, sums["labels"] = source.dataset.drops(samples), list(samples["serves"]), samples["se"].sum(axis=1)
    else:
        drops, policies = (
            source._drops(range(count)),
            [source.config.criterion.optimiser, *policies],
        )
    problems = Pipeline.named(source.config, "epa", "strongest" if links else None).prepare_all(drops, links)
    for policy in policies:
        pipeline = make_pipeline(Controller(policy, "strongest"), Job(source.config, model=model))
        parts = batches(problems, pipeline.batch_size)
        found = (pipeline.allocate_all(part, [problem.actual for problem in part]) for part in parts)
        sums[policy] = np.array([result.sum_se for results in found for result in results])
    return sums


def _beam_sums(model: Model, source: Source, count: int) -> dict[str, np.ndarray]:
    """Against the quick rivals that serve the system."""
    config = load_config(source.config, {"statistics.draws": _COMPARED_DRAWS, "audit.draws": "auto"})
    if isinstance(source, DropDataset):
        drops = source.dataset.drops(source.dataset.read(range(count)))
    else:
        drops = source._drops(range(count), _COMPARED_DRAWS)
    rivals = [name for name in ("wmmse-beams", "local-mmse") if not config.unsupported_by(POLICIES[name])]
    rivals = rivals if config.system.se_bound != "hardening" else rivals[-1:]
    pipelines = {name: make_pipeline(Controller(name), Job(config, model=model)) for name in (*rivals, "learned")}
    return {name: np.array([result.sum_se for result in each.run_all(drops)]) for name, each in pipelines.items()}


def _plot(sums: dict[str, np.ndarray], folder: Path) -> Path:
    save_figure(cdf_figure(sums, "Sum SE on validation drops (bit/s/Hz)"), folder / "validation-cdf.png")
    return folder / "validation-cdf.png"
