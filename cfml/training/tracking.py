"""Weights & Biases: offline by default, with no account and no network."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cfml.config import Config
from cfml.support.cache_folders import stand_in_for_home
from cfml.support.errors import InputError, warn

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
    stand_in_for_home()
    import wandb

    online = mode not in _NO_NETWORK
    if online and wandb.run is None and wandb.setup().settings.mode in _NO_NETWORK:
        warn("W&B's own settings keep this folder offline; `wandb online` changes that")
        online = False
    if online and wandb.run is None and not wandb.login(verify=False, prompt=False):
        raise InputError("W&B is to be online, but you are not logged in; run `wandb login`, or set it to offline")
    project = settings.project if "logging.project" in given else os.environ.get("WANDB_PROJECT", settings.project)
    return settings.model_dump(exclude={"wandb"}) | {
        "mode": "online" if online else "offline",
        "project": project,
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
