"""A training run, from datasets to a model file. The same call resumes an interrupted one."""

import io
import json
import logging
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import lightning
import torch
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.plugins.io import TorchCheckpointIO
from lightning.pytorch.strategies import DDPStrategy
from threadpoolctl import threadpool_limits

from cfml import __version__
from cfml.config import Config, ConfigSource, differences, load_config, read_settings
from cfml.data.dataset import Dataset, open_dataset
from cfml.errors import InputError
from cfml.files import claim_folder, write_bytes, write_json
from cfml.learn import tracking
from cfml.learn.batches import DataModule, teaches_association
from cfml.learn.card import Card
from cfml.learn.model import Model, load_model
from cfml.learn.module import MONITOR, ControlModule
from cfml.learn.networks import Controller
from cfml.progress import Progress, Stage

RUN_FORMAT = 1
_CHECKPOINT = "resume"


def train(
    dataset: str | Path | Sequence[str | Path],
    out: str | Path,
    config: ConfigSource = None,
    *,
    model: Model | str | Path | None = None,
    network: Any = None,
    progress: Progress | None = None,
) -> Model:
    """Train on one dataset or several, and return the best model. `model` is one to fine-tune (`"shipped"` for
    cfml's own); `network` is your own `nn.Module` class, or `package.module:Class`."""
    datasets = [open_dataset(path) for path in ([dataset] if isinstance(dataset, str | Path) else dataset)]
    start = model if model is None or isinstance(model, Model) else load_model(model, network)
    settings, folder = _settings(datasets, config, start), Path(out).absolute()
    tracking.check_login(settings)
    parts = _parts(
        datasets,
        settings,
        graph=network is None and (start.card.architecture if start else settings.train.architecture) == "graph",
    )
    if parts == ["association"]:
        datasets = [dataset for dataset in datasets if teaches_association(dataset)]
    torch.manual_seed(settings.seed)
    controller = Controller(_card(datasets, settings, parts, start, network), start.network if start else network)
    if start is not None:
        controller.take(start)
    data = DataModule(datasets, settings, parts)
    described = {
        "format_version": RUN_FORMAT,
        "config": settings.model_dump(mode="json"),
        "datasets": [dataset.manifest.digest for dataset in datasets],
        "start": start and start.digest,
        "network": controller.card.plug_in,
    }
    with Stage("training"), claim_folder(folder, "run"), threadpool_limits(settings.train.threads):
        if not _is_finished(folder, described):
            module = ControlModule(
                controller, settings, parts, folder, -(-len(data.training) // settings.train.devices)
            )
            with tracking.wandb_logger(settings, folder, described) as logger:
                _fit(module, data, logger, progress)
                if logger:
                    tracking.log_results(logger.experiment, load_model(folder, controller.network), datasets, folder)
            write_json(folder / "run.json", described | {"finished": True})
    return load_model(folder, controller.network)


def _settings(datasets: list[Dataset], config: ConfigSource, start: Model | None) -> Config:
    """The system and the objective are the data's; the user sets only how to train."""
    if not datasets:
        raise InputError("name at least one dataset to train on")
    given = read_settings(config)
    settings = load_config(datasets[0].config, given)
    for change in differences(datasets[0].config, settings):
        if not change.startswith(("train.", "logging.", "seed", "generate.", "audit.", "policy", "association")):
            raise InputError(f"the dataset's {change}; generate a dataset with the setting that you want")
    for other in datasets:
        if other.config.objective != settings.objective:
            raise InputError(
                f"{other.path} is for {other.config.objective}, not {settings.objective}; use one objective"
            )
    if start is not None and "train.learning_rate" not in given:
        return load_config(settings, {"train.learning_rate": settings.train.learning_rate / 10})
    return settings


def _parts(datasets: list[Dataset], config: Config, graph: bool) -> list[str]:
    possible = graph and any(map(teaches_association, datasets))
    if config.train.parts == "association" and not possible:
        raise InputError(
            "learning the association needs the graph network and a dataset made with --association search"
        )
    return ["power", "association"][: 1 + possible] if config.train.parts == "auto" else [config.train.parts]


def _card(datasets: list[Dataset], config: Config, parts: list[str], start: Model | None, network: Any) -> Card:
    train, system = config.train, config.system
    described: dict[str, Any] = {"width": train.width, "depth": train.depth, "objective": config.objective}
    if start is not None:
        described, parts = start.card.model_dump(), sorted({*parts, *start.card.parts})
    elif network is not None:
        name = network if isinstance(network, str) else f"{network.__module__}:{network.__name__}"
        described |= {"architecture": "plug-in", "plug_in": name}
    else:
        described |= {
            "architecture": train.architecture,
            "shape": (system.aps, system.users) if train.architecture == "mlp" else None,
        }
    card = Card.model_validate(described | {"cfml_version": __version__, "parts": parts})
    for dataset in datasets:
        card.check_form(dataset.config)
        card.learn_from(dataset.config)
    return card


def _is_finished(folder: Path, described: dict[str, Any]) -> bool:
    """Record what this run is, or check that the folder holds the same one."""
    path = folder / "run.json"
    if not path.exists():
        write_json(path, described | {"finished": False})
        return False
    try:
        stored = json.loads(path.read_bytes())
        if stored["format_version"] > RUN_FORMAT:
            raise InputError(f"{folder} has run format {stored['format_version']}, newer than this cfml; upgrade cfml")
        changes = differences(load_config(stored["config"]), load_config(described["config"]))
        changes = [change for change in changes if not change.startswith(("logging.", "train.cache_mb"))]
        changes += [f"other {key}" for key in ("datasets", "start", "network") if stored[key] != described[key]]
    except (json.JSONDecodeError, KeyError, TypeError):
        raise InputError(f"{path} is damaged; train into a new folder") from None
    if changes:
        raise InputError(f"{folder} holds a different run ({'; '.join(changes)}); choose another folder")
    return bool(stored.get("finished"))


class _SafeCheckpoints(TorchCheckpointIO):
    """Written whole or not at all, and read as plain data."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        content = io.BytesIO()
        torch.save(checkpoint, content)
        write_bytes(Path(path), content.getvalue())

    def load_checkpoint(self, path: Any, *args: Any, **kwargs: Any) -> dict[str, Any]:
        try:
            return torch.load(path, "cpu", weights_only=True)
        except Exception:
            raise InputError(f"{path} is damaged or holds more than data; delete it to start the run again") from None


class _Progress(lightning.Callback):
    def __init__(self, progress: Progress) -> None:
        self.progress = progress

    def on_train_batch_end(self, trainer: lightning.Trainer, module: Any, *args: Any) -> None:
        self.progress(trainer.global_step, module.steps * module.config.train.epochs)


def _fit(module: ControlModule, data: DataModule, logger: Any, progress: Progress | None) -> None:
    train, checkpoint = module.config.train, module.folder / f"{_CHECKPOINT}.ckpt"
    callbacks: list[lightning.Callback] = [
        ModelCheckpoint(module.folder, _CHECKPOINT, enable_version_counter=False, save_on_train_epoch_end=True)
    ]
    if train.patience:
        callbacks.append(EarlyStopping(MONITOR, patience=train.patience, check_on_train_epoch_end=True))
    if progress is not None and train.devices == 1:
        callbacks.append(_Progress(progress))
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="lightning")
        trainer = lightning.Trainer(
            accelerator=train.accelerator,
            devices=train.devices,
            # Spawning, unlike plain DDP, does not run the user's command or script again.
            strategy=DDPStrategy(start_method="spawn", find_unused_parameters=True) if train.devices > 1 else "auto",
            plugins=[_SafeCheckpoints(), LightningEnvironment()],
            max_epochs=train.epochs,
            logger=logger,
            callbacks=callbacks,
            gradient_clip_val=1.0,
            reload_dataloaders_every_n_epochs=1,
            use_distributed_sampler=False,
            num_sanity_val_steps=0,
            enable_progress_bar=False,
            enable_model_summary=False,
            default_root_dir=module.folder,
        )
        try:
            trainer.fit(module, data, ckpt_path=checkpoint if checkpoint.exists() else None)
        finally:
            torch.set_flush_denormal(False)  # the module turns it on, for the whole thread
