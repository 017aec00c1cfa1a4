"""Running Lightning's Trainer, and making its failures and interruptions those of any other call."""

import logging
import multiprocessing
import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import lightning
import torch
from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.loggers import WandbLogger
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.strategies import DDPStrategy
from lightning.pytorch.utilities import rank_zero_only
from torch.multiprocessing import ProcessExitedException, ProcessRaisedException

from cfml.config import Config
from cfml.config.learning import Training
from cfml.nn.model.model import Model
from cfml.pipeline.workers import script_left_out
from cfml.support.errors import InputError
from cfml.support.progress import Activity, Progress
from cfml.training.batches import DataModule
from cfml.training.module import ControlModule
from cfml.training.run import Record, SafeCheckpoints

_CHECKPOINT = "resume"
_UNGUARDED = 97
"""The exit code of a DDP process that finds itself running the user's script again."""


def check_devices(train: Training) -> None:
    """Before anything is written."""
    if getattr(multiprocessing.current_process(), "_inheriting", False):
        os._exit(_UNGUARDED)
    gpus = torch.cuda.device_count() or int(torch.backends.mps.is_available())
    if train.devices > gpus and (train.accelerator == "gpu" or (train.accelerator == "auto" and gpus)):
        raise InputError(
            f"PyTorch {torch.__version__} sees {gpus} GPUs, and train.devices is {train.devices}; check its build and "
            "CUDA_VISIBLE_DEVICES, or set train.accelerator to cpu"
        )
    if train.devices > 1 and (hasattr(sys, "ps1") or sys.flags.interactive):
        raise InputError(
            "Lightning cannot spawn DDP's processes from a notebook or a prompt; use cfml train or a script, or set "
            "train.devices to 1"
        )


class _Pace(lightning.Callback):
    """Sets up each process for an epoch, reports the steps, and owns up to a SIGTERM."""

    def __init__(self, config: Config, activity: Activity | None) -> None:
        self.config, self.activity = config, activity

    def on_train_epoch_start(self, trainer: lightning.Trainer, module: Any) -> None:
        torch.set_num_threads(self.config.train.threads)
        torch.set_flush_denormal(True)  # switched-off users' powers underflow, and denormals are slow
        torch.manual_seed(self.config.seed + 1 + trainer.current_epoch)  # for networks that use dropout

    def on_train_batch_end(self, trainer: lightning.Trainer, module: Any, *args: Any) -> None:
        if self.activity is not None:
            self.activity.advance(trainer.global_step - self.activity.done)

    def on_exception(self, trainer: lightning.Trainer, module: Any, exception: BaseException) -> None:
        if trainer.received_sigterm and isinstance(exception, SystemExit):
            exception.code = 128 + signal.SIGTERM  # Lightning's has no code, which means success


def fit(
    module: ControlModule, model: Model, data: DataModule, folder: Path, run: Any, progress: Progress | None
) -> None:
    train, checkpoint = module.config.train, folder / f"{_CHECKPOINT}.ckpt"
    alone = train.devices == 1
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.ERROR)
    activity = Activity("training", len(data.training) * train.epochs * alone, progress)
    with warnings.catch_warnings(), activity, _as_any_call(), script_left_out() if alone else nullcontext():
        warnings.filterwarnings("ignore", module="lightning")
        trainer = lightning.Trainer(
            accelerator=train.accelerator,
            devices=train.devices,
            # Spawning, unlike plain DDP, does not run the user's command or script again.
            strategy="auto" if alone else DDPStrategy(start_method="spawn", find_unused_parameters=True),
            plugins=[SafeCheckpoints(module, model.card.architecture), LightningEnvironment()],
            max_epochs=train.epochs,
            logger=run is not None and WandbLogger(experiment=run, save_dir=folder),
            callbacks=[
                _Pace(module.config, activity if alone else None),
                Record(model, folder, train.patience),
                ModelCheckpoint(folder, _CHECKPOINT, enable_version_counter=False, save_on_train_epoch_end=True),
            ],
            gradient_clip_val=train.gradient_clip,
            use_distributed_sampler=False,
            num_sanity_val_steps=0,
            enable_progress_bar=False,
            enable_model_summary=False,
            default_root_dir=folder,
        )
        trainer.fit(module, data, ckpt_path=checkpoint if checkpoint.exists() else None)


@contextmanager
def _as_any_call() -> Iterator[None]:
    """Lightning takes its rank from SLURM even on one device. It turns Ctrl-C into an exit, and then ignores it."""
    ranked: Any = rank_zero_only
    rank, on_interrupt = ranked.rank, signal.getsignal(signal.SIGINT)
    ranked.rank, others = 0, multiprocessing.active_children()
    try:
        yield
    except SystemExit as error:
        if isinstance(error.__context__, KeyboardInterrupt):
            raise KeyboardInterrupt from None
        raise
    except (ProcessRaisedException, InputError) as error:  # from DDP or a loader's worker, inside a traceback
        if found := re.findall(r"^cfml\.InputError: (.*)", str(error), re.MULTILINE):
            raise InputError(found[-1]) from None
        raise
    except ProcessExitedException as error:
        if error.exit_code == _UNGUARDED:
            raise InputError('with several devices, a script calls train under `if __name__ == "__main__":`') from None
        raise SystemExit(error.exit_code) if error.exit_code == 128 + signal.SIGTERM else error from None
    finally:
        ranked.rank = rank
        torch.set_flush_denormal(False)  # it holds for the whole thread
        for child in multiprocessing.active_children():
            if child not in others:
                child.kill()
        if threading.current_thread() is threading.main_thread() and on_interrupt is not None:
            signal.signal(signal.SIGINT, on_interrupt)
