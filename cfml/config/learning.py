"""The settings under `train.` and `logging.`."""

from typing import Literal

from pydantic import PositiveInt

from cfml.config.section import Section


class Training(Section):
    epochs: PositiveInt = 20
    """Passes over the training samples."""


class Logging(Section):
    wandb: Literal["offline", "online", "disabled"] = "offline"
    """Where Weights & Biases records the run."""
