"""A run's folder: what the run is, its record, and its checkpoint."""

import io
import json
from pathlib import Path
from typing import Any

import lightning
import torch
from lightning.pytorch.plugins.io import TorchCheckpointIO

from cfml.catalogue.shipped import MODEL_FILE
from cfml.config import differences, load_config
from cfml.nn.data.batch import Batch, systems_of
from cfml.nn.model import revisions
from cfml.nn.model.card import SNR
from cfml.nn.model.model import Model, mean_best_snr_db
from cfml.nn.physics.fading import gains_over_noise
from cfml.support.errors import InputError
from cfml.support.files import write_bytes, write_csv, write_json
from cfml.training.module import MONITOR, ControlModule

RUN_FORMAT = 2
_FREE_ON_RESUMING = ("logging.", "train.cache_mb", "train.accelerator", "train.workers")


def stored_run(folder: Path) -> dict[str, Any]:
    """What run.json says, as far as it can be read; `is_finished` reports damage."""
    try:
        return dict(json.loads((folder / "run.json").read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def revision_of(folder: Path) -> int:
    """A run goes on with the network that it began with."""
    stored = stored_run(folder)
    revision = stored.get("revision", revisions.FIRST) if stored else revisions.NEWEST
    if not isinstance(revision, int) or revision not in revisions.REVISIONS:
        raise InputError(
            f"{folder} holds a network of revision {revision}, which this cfml does not know; upgrade cfml"
        )
    return revision


def is_finished(folder: Path, described: dict[str, Any]) -> bool:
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
        changes = [change for change in changes if not change.startswith(_FREE_ON_RESUMING)]
        if stored.get("build", described["build"]) != described["build"]:
            changes.append("its network was built another way")
        if "build" not in stored and str(stored["network"]).startswith("torch."):  # 0.2 named the network's wrapper
            stored["network"] = described["network"]
        changes += [f"other {key}" for key in ("datasets", "start", "network") if stored[key] != described[key]]
    except (json.JSONDecodeError, KeyError, TypeError):
        raise InputError(f"{path} is damaged; train into a new folder") from None
    if changes:
        raise InputError(f"{folder} holds a different run ({'; '.join(changes)}); choose another folder")
    return bool(stored.get("finished"))


class Record(lightning.Callback):
    """After each epoch it rewrites metrics.csv, and the model file if the validation loss is the best so far. It stops
    the run when that has long not happened."""

    def __init__(self, model: Model, folder: Path, patience: int) -> None:
        self.model, self.folder, self.patience = model, folder, patience
        self.history: list[dict[str, float]] = []

    def on_train_start(self, trainer: lightning.Trainer, module: Any) -> None:
        self._stop_if_stale(trainer)  # the run may have been killed just after it stopped

    def on_train_batch_start(self, trainer: lightning.Trainer, module: Any, batch: Batch, index: int) -> None:
        gains = batch.get("statistics.gains")
        if gains is None:
            system = systems_of(batch)[0].system
            gains = gains_over_noise(batch["gains_db"], system) * system.ap_power_mw
        snr_db = mean_best_snr_db(gains.cpu().numpy())
        self.model.card.widen(SNR, snr_db.min().item(), snr_db.max().item())

    def on_train_epoch_end(self, trainer: lightning.Trainer, module: Any) -> None:
        metrics = {name: float(value) for name, value in sorted(trainer.callback_metrics.items())}
        best = all(metrics[MONITOR] < earlier[MONITOR] for earlier in self.history)
        self.history.append({"epoch": trainer.current_epoch + 1} | metrics)
        if trainer.is_global_zero:
            if best:
                self.model.save(self.folder / MODEL_FILE)
            write_csv(self.folder / "metrics.csv", list(self.history[-1]), [list(row.values()) for row in self.history])
        self._stop_if_stale(trainer)

    def on_save_checkpoint(self, trainer: lightning.Trainer, module: Any, checkpoint: dict[str, Any]) -> None:
        checkpoint["cfml"] = {"format_version": RUN_FORMAT, "history": self.history, "ranges": self.model.card.ranges}

    def on_load_checkpoint(self, trainer: lightning.Trainer, module: Any, checkpoint: dict[str, Any]) -> None:
        self.history, self.model.card.ranges = checkpoint["cfml"]["history"], checkpoint["cfml"]["ranges"]

    def _stop_if_stale(self, trainer: lightning.Trainer) -> None:
        losses = [row[MONITOR] for row in self.history]
        if self.patience and losses and len(losses) - 1 - losses.index(min(losses)) >= self.patience:
            trainer.should_stop = True


class SafeCheckpoints(TorchCheckpointIO):
    """Written whole or not at all, and read as plain data."""

    def __init__(self, module: ControlModule, architecture: str) -> None:
        self.trained, self.architecture = list(module.trained_parameters()), architecture
        self.names = set(module.state_dict())

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        content = io.BytesIO()
        torch.save(checkpoint, content)
        write_bytes(Path(path), content.getvalue())

    def load_checkpoint(self, path: Any, *args: Any, **kwargs: Any) -> dict[str, Any]:
        try:
            checkpoint = torch.load(path, "cpu", weights_only=True)
            if "state_dict" in checkpoint and not set(checkpoint["state_dict"]) & self.names:
                weights = checkpoint["state_dict"].items()  # 0.2 kept DataParallel around the network
                checkpoint["state_dict"] = {name.replace("power.module.", "power."): value for name, value in weights}
            old = "cfml" in checkpoint and "format_version" not in checkpoint["cfml"]  # DDP hands back bare weights
            return self._migrated(checkpoint) if old else checkpoint
        except Exception:
            raise InputError(f"{path} is damaged or holds more than data; delete it to start the run again") from None

    def _migrated(self, checkpoint: dict[str, Any]) -> dict[str, Any]:
        """From format 1. The optimiser numbers its state in the order of the weights, which has changed."""
        kind, optimiser = self.architecture, checkpoint["optimizer_states"][0]
        weights = {
            revisions.renamed(name.removeprefix("controller."), kind): revisions.reshaped(value, kind)
            for name, value in checkpoint["state_dict"].items()
        }
        before = [name for name in weights if name in self.trained]
        optimiser["state"] = {
            self.trained.index(before[number]): {key: revisions.reshaped(value, kind) for key, value in state.items()}
            for number, state in optimiser["state"].items()
        }
        return checkpoint | {"state_dict": {f"controller.{name}": value for name, value in weights.items()}}
