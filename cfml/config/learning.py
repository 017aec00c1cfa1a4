"""The settings under `train.` and `logging.`."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from cfml.config.section import Section

Text = Annotated[str, Field(min_length=1, coerce_numbers_to_str=True)]
Architecture = Literal[
    "sparse", "graph", "mlp", "cnn", "transformer", "direct", "local", "exchange", "central-beams", "local-beams"
]


def _listed(tags: object) -> object:
    return [tag.strip() for tag in tags.split(",")] if isinstance(tags, str) else tags


class Training(Section):
    epochs: PositiveInt = 10
    """Passes over the training drops."""
    epoch_drops: PositiveInt = 10_000
    """Fresh drops in each epoch, when there is no dataset."""
    draws: PositiveInt = 8
    """Channel draws for each drop in a batch, for a network that chooses beams."""
    architecture: Architecture = "sparse"
    """The network. `direct`, `local` and `exchange` need no statistics, and can choose the links too. Unset, it follows any `system.beams`."""  # noqa: E501
    width: int = Field(default=32, ge=1, le=4096)
    """Features in a layer of the power network. The association network has 1.5 times as many, the MLP 16 times."""
    depth: int = Field(default=3, ge=1, le=64)
    """Rounds, blocks or layers of the power network. The association network has twice as many blocks."""
    parts: Literal["auto", "power", "association", "pilots"] = "auto"
    """What to train. `auto` is power, and the association or the pilots too if a dataset's were searched. Alone, those need no labels."""  # noqa: E501
    loss: Literal["blend", "imitation", "se"] = "blend"
    """Distance from the labels' powers, shortfall in the objective, or both. With no labels, or unset under rough gains, it is the objective."""  # noqa: E501
    imitation_weight: PositiveFloat = 0.05
    """Imitation's weight in `blend`."""
    floor_weight: NonNegativeFloat = 10.0
    """The weight in the loss of what users lack of `min_se`."""
    optimiser: Literal["adamw", "soap"] = "adamw"
    """`soap` adds a second-order correction for each matrix, and reaches a given loss in far fewer steps."""
    learning_rate: PositiveFloat = 4e-3
    """The peak of the one-cycle schedule. Unset, fine-tuning uses a tenth of this."""
    gradient_clip: PositiveFloat = 1.0
    """The longest gradient that a step takes. A short one keeps rare, hard drops from undoing what was learned."""
    batch_size: PositiveInt = 32
    """Drops in a batch; systems of over 150 links get proportionally fewer."""
    patience: NonNegativeInt = 10
    """Stop after this many epochs with no better validation loss; 0 never stops early."""
    accelerator: Literal["cpu", "gpu", "auto"] = "cpu"
    """Where to train."""
    devices: PositiveInt = 1
    """Processes or GPUs; more than one uses DDP."""
    threads: PositiveInt = 1
    """CPU threads of each process."""
    workers: NonNegativeInt = 0
    """Loader processes that prepare the training batches, as a GPU needs; with 0, the training process does."""
    cache_mb: NonNegativeInt = 256
    """Memory for prepared batches; the rest are read and prepared again in each epoch."""


class Logging(Section):
    wandb: Literal["offline", "online", "disabled"] = "offline"
    """Where Weights & Biases records the run. Unset, `WANDB_MODE` decides; its `offline` and `disabled` always hold."""
    project: Text = "cfml"
    """The W&B project. Unset, `WANDB_PROJECT` decides."""
    entity: Text | None = None
    """The W&B user or team. Unset, W&B decides, as it does for the group and the tags."""
    name: Text | None = None
    """The W&B run's name. Unset, it is `WANDB_NAME`, or else the run's folder."""
    group: Text | None = None
    """The W&B group."""
    tags: Annotated[tuple[Text, ...], BeforeValidator(_listed)] | None = None
    """W&B tags, as a list or between commas."""
