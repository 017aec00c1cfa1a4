"""A training run, from data to a model file. The same call resumes an interrupted one."""

from contextlib import suppress
from pathlib import Path

import torch
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from cfml.catalogue.shipped import MODEL_FILE, NAMES, model_file
from cfml.config import Config, ConfigSource, OwnSource, load_config, read_settings, with_own
from cfml.nn.data.datasets import DropDataset
from cfml.nn.model.introspection import fingerprint, unwrapped
from cfml.nn.model.loading import load_model, load_weights
from cfml.nn.model.model import Model
from cfml.pipeline.scenario import Scenario
from cfml.support.errors import InputError
from cfml.support.files import claim_folder, write_json
from cfml.support.plugins import NetworkSource
from cfml.support.progress import Progress
from cfml.system.radio_map import RadioMap
from cfml.training import tracking
from cfml.training.batches import DataModule, DataSource
from cfml.training.fitting import check_devices, fit
from cfml.training.learner import new_learner
from cfml.training.module import ControlModule
from cfml.training.results import log_results
from cfml.training.run import RUN_FORMAT, is_finished, stored_run

_EARLIER_SHIPPED = (
    "97e615932ff167af2ebb90228bed4c9c2eb9e6b119eb698645316b8462c739e1",
    "19702c3f868686723a55a01621701672a8cbd83f37f2c947159bb2b921cba5eb",
    "c2cb238625576284333275a5891b18a00b0e619c2b9eb7d8a909c0bf67e63b93",
    "6f3930cf82e71cbbd54747265bd85fc8416ae40eed7ff397e21b6aa5e028e448",
    "855095ebc87da13638a533af309bb0b9d4a06837a509bc1f71b7b03ebfdda584",
    "67070dbfa5413e3a4f9f4e52f335ff2776b972adbc709900a4f8fecd64b9bed4",
    "81be665568f922a94e17d472262c2cec844086e11eda3b9e0da22cff554b91af",
    "9e01ecd7264eff87a697f7de333a6b538a4c2fd9756c2ee4d5b982b063c87cc3",
    "758c86e4dbde46a24108d0e830f8ce4f7b3b810a71fe2c3d8d8918b5fcf74929",
    "014c5e25a43e044d0b9ee8b069d720015da72341c7d8ca4c8d863899eac00f9d",
    "1c6fa7328dbed7a3c2added2dcfca795c256562ae36867759fbe6062b400e5d8",
)
"""The digests of the files that the shipped models' names once stood for."""
_EARLIER_DEFAULT = "graph"


def train(
    dataset: DataSource,
    out: str | Path,
    config: ConfigSource = None,
    *,
    model: Model | torch.nn.Module | str | Path | None = None,
    network: NetworkSource | None = None,
    positions: ArrayLike | None = None,
    seen_gains_db: ArrayLike | RadioMap | None = None,
    users: int | None = None,
    seed: int | None = None,
    objective: OwnSource = None,
    precoder: OwnSource = None,
    progress: Progress | None = None,
) -> Model:
    """Train a controller, or resume a run, and return its best model.

    Args:
        dataset: A dataset's folder or several; or, with no labels, a `RadioMap`, your `Channels` or their file,
            your channel model as for `generate`, or None for endless simulated drops.
        out: The run's folder.
        config: The settings, as for `load_config`. A dataset fixes its own system and objective.
        model: One to fine-tune; "shipped" is cfml's own.
        network: Your own: a class, `package.module:Class`, or an instance, which ends with the best weights. A class
            gets `train.width` and `train.depth` if they are set and its `__init__` has such parameters.
        positions: The APs' positions in metres, APs × 2, where there is no dataset.
        seen_gains_db: What the controller takes the radio map for.
        users: The users in each drop, where there is no dataset.
        seed: Fixes every random number.
        objective: Your own, as for `allocate`. A dataset that was made with one needs it again.
        precoder: Likewise.
        progress: Called with the steps done and their total.

    Examples:
        >>> quick = {"train": {"epochs": 1, "epoch_drops": 64, "width": 4}, "logging.wandb": "disabled"}
        >>> cfml.train(None, "run", quick).card.architecture
        'sparse'
    """
    given = read_settings(with_own(config, objective, precoder)) | Scenario(users=users, seed=seed).settings
    folder = Path(out).absolute()
    data = DataModule(dataset, _as_begun(folder) | given, positions=positions, seen_gains_db=seen_gains_db)
    settings = data.config
    if isinstance(model, torch.nn.Module):  # an instance is trained on from the weights that it has
        model, network = None, model
    start = model if model is None or isinstance(model, Model) else _start(model, network, settings, folder)
    if start is not None and "train.learning_rate" not in given:
        settings = load_config(settings, {"train.learning_rate": settings.train.learning_rate / 10})
    if settings.system.beams and not settings.system.is_uplink and "train.architecture" not in given:
        settings = load_config(settings, {"train.architecture": f"{settings.system.beams}-beams"})
    if settings.train.loss == "imitation" and data.training.endless:
        raise InputError("train.loss=imitation needs labels; name a dataset, or leave the loss unset")
    check_devices(settings.train)
    planned = tracking.plan(settings, given, folder)
    learner, parts = new_learner(data, settings, given, start, network, folder)
    described = {
        "format_version": RUN_FORMAT,
        "config": settings.model_dump(mode="json"),
        "datasets": [
            source.dataset.manifest.digest if isinstance(source, DropDataset) else source.source.digests()
            for source in data.training.sources
        ],
        "start": start and start.digest,
        "network": learner.card.plug_in,
        "revision": learner.card.revision,
        "build": fingerprint(learner.networks["power"]) if learner.card.plug_in else None,
    }
    with claim_folder(folder, "run"), threadpool_limits(settings.train.threads):
        if not is_finished(folder, described):
            with tracking.wandb_run(planned, folder, described) as run:
                fit(ControlModule(learner.networks, settings, parts=parts), learner, data, folder, run, progress)
                if run is not None:
                    log_results(run, load_model(folder, learner.network), data, folder)
            write_json(folder / "run.json", described | {"finished": True})
    best = load_model(folder, learner.network)
    if isinstance(network, torch.nn.Module):
        load_weights(unwrapped(network), best.networks["power"].state_dict())
    return best


def _as_begun(folder: Path) -> dict[str, object]:
    """A run goes on with the architecture that was the default when it began."""
    with suppress(KeyError, TypeError):
        if stored_run(folder)["config"]["train"]["architecture"] == _EARLIER_DEFAULT:
            return {"train.architecture": _EARLIER_DEFAULT}
    return {}


def _start(source: str | Path, network: NetworkSource | None, config: Config, folder: Path) -> Model:
    """A run that began from an earlier release's shipped model goes on from its own files."""
    began = stored_run(folder).get("start")
    if str(source) in NAMES and began in _EARLIER_SHIPPED and (folder / MODEL_FILE).exists():
        return load_model(folder)._known_as(began)
    return load_model(model_file(source, config), network)
