"""The LightningModule: the optimiser, the steps and the log."""

import math
from collections.abc import Sequence

import lightning
import torch
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor

from cfml.config import Config, ConfigSource, as_config, load_config, read_settings
from cfml.nn.data.batch import Batch, prepared_for
from cfml.nn.data.datasets import RandomDrops
from cfml.nn.model.introspection import unwrapped
from cfml.nn.network import overrides
from cfml.nn.physics.simulator import Simulator
from cfml.support.errors import InputError, warn
from cfml.training.batches import Lesson, with_functions
from cfml.training.idle_weights import IdleWeights
from cfml.training.optimiser import Soap
from cfml.training.parts import taught_parts
from cfml.training.step import Step

MONITOR = "val/loss"
_WEIGHT_DECAY = 0.01
_MOST_OVERFLOWS = 2
"""In a row."""


class ControlModule(lightning.LightningModule):
    """What `cfml train` fits, for your own `Trainer`, with a `DataModule` or any DataLoader of drops.

    With labels the loss is `train.loss`, and without, `utility_loss`, or the negative of your own objective. It
    logs `train/loss`, `val/loss` and `val/se_share`, the share of the labels' objective. For a stream, a
    `DataModule` labels the validation drops with the optimum. A network with `choose_beams` learns from the objective
    alone, on `train.draws` fresh draws for each drop, and logs that as `val/utility`.

    Any `link_scores` and `pilot_scores` learn from searched labels, or else from the objective. `val/link_share` and
    `val/pilot_share` then compare them with the batch's choices.

    Args:
        network: A module that maps drops to `power_mw`, or has `choose_beams`.
        config: The settings under `train.`, as for `cfml.load_config`. The system and the objective are the drops',
            unless those come unprepared and this names others.

    Examples:
        >>> data = nn.DataModule(None, {"train.epoch_drops": 64})
        >>> trainer = lightning.Trainer(max_epochs=1, barebones=True)
        >>> trainer.fit(nn.ControlModule(nn.Cnn(data.config, width=4), data.config), data)
        >>> trainer.global_step
        2
    """

    def __init__(
        self, network: torch.nn.Module, config: ConfigSource = None, *, parts: Sequence[str] = ("power",)
    ) -> None:
        super().__init__()
        self.controller = (
            network if isinstance(network, torch.nn.ModuleDict) else torch.nn.ModuleDict({"power": network})
        )
        self.config, self.parts = as_config(config), parts
        self._overflows, self._idle = 0, IdleWeights({})
        self._simulators: dict[tuple[Config, str], Simulator] = {}

    def trained_parameters(self) -> dict[str, Tensor]:
        return {name: value for name, value in self.controller.named_parameters() if name.split(".")[0] in self.parts}

    def configure_optimizers(self) -> OptimizerLRScheduler:
        """`train.optimiser`, with a rate that rises for 3% of the steps and then falls in a line to zero."""
        parameters, rate = self.trained_parameters().values(), self.config.train.learning_rate
        fused = "mixed" not in self.trainer.precision  # Lightning refuses to clip a fused optimiser's gradients there
        optimiser = (
            Soap(parameters, rate, _WEIGHT_DECAY)
            if self.config.train.optimiser == "soap"
            else torch.optim.AdamW(parameters, rate, betas=(0.9, 0.98), weight_decay=_WEIGHT_DECAY, fused=fused)
        )
        total = self.trainer.estimated_stepping_batches

        def one_cycle(step: int) -> float:
            return min((step + 1) / (0.03 * total + 1), 1 - step / total, 1.0) if 0 < total < math.inf else 1.0

        schedule = torch.optim.lr_scheduler.LambdaLR(optimiser, one_cycle)
        return {"optimizer": optimiser, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def on_train_epoch_start(self) -> None:
        """Lightning tells a loader's sampler the epoch, but not its stream."""
        stream = getattr(self.trainer.train_dataloader, "dataset", None)
        if isinstance(stream, RandomDrops):
            stream.set_epoch(self.current_epoch)

    def training_step(self, batch: Batch, index: int) -> Tensor:
        loss = self._loss(batch, "train", index)
        if not self.trainer.strategy.reduce_boolean_decision(bool(torch.isfinite(loss))):  # all processes stop as one
            raise InputError(
                f"the loss is not finite in epoch {self.current_epoch + 1}, so training stopped, with the best "
                "model so far kept; lower train.learning_rate, in a new run folder, and check that your network copes "
                "with gains of -inf"
            )
        return loss

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        """A user far below the noise can take a gradient past single precision. That batch is passed over, unless it
        happens again and again; then the next loss stops the run."""
        self._idle.note()
        gradients = [each.grad for each in self.parameters() if each.grad is not None]
        self._overflows = 0 if torch.nn.utils.get_total_norm(gradients).isfinite() else self._overflows + 1
        for gradient in gradients if 0 < self._overflows <= _MOST_OVERFLOWS else ():
            gradient.zero_()

    def on_fit_start(self) -> None:
        """Some of cfml's own networks have weights that only some systems use."""
        network = self.controller["power"] if "power" in self.parts else None
        if network is not None and not type(unwrapped(network)).__module__.startswith("cfml."):
            self._idle = IdleWeights(dict(unwrapped(network).named_parameters()))

    def on_train_epoch_end(self) -> None:
        self._idle.report()
        self._idle = IdleWeights({})

    def validation_step(self, batch: Batch, index: int) -> None:
        self._loss(batch, "val", index)

    def _prepared(self, drops: Batch, stage: str) -> tuple[Lesson, Simulator]:
        """The batch with its statistics, in double precision if the network is; and the simulator for its system."""
        batch, is_prepared = Lesson(drops), prepared_for(drops) is not None
        if (key := (batch.config, stage)) not in self._simulators:
            given, objective = read_settings(self.config), batch.config.objective
            if is_prepared and given.get("objective", objective) != objective:
                warn(f"the data's objective {objective} is trained, not {given['objective']}; set it in the DataModule")
            given = {} if is_prepared else given
            config = load_config(batch.config, {"association": self.config.association}, given)
            self._simulators[key] = Simulator(with_functions(config, self.config), turn_down=stage == "val")
        if next(self.controller.parameters()).dtype == torch.float64:
            batch = Lesson({name: each.double() if each.is_floating_point() else each for name, each in batch.items()})
        if is_prepared or self._chooses_beams:
            return batch, self._simulators[key]
        return Lesson(self._simulators[key].prepare(batch)), self._simulators[key]

    @property
    def _chooses_beams(self) -> bool:
        return "power" in self.controller and overrides(unwrapped(self.controller["power"]), "choose_beams")

    def _loss(self, given: Batch, stage: str, index: int) -> Tensor:
        batch, simulator = self._prepared(given, stage)
        step = Step(self.controller, batch, simulator, self.config.train, is_training=stage == "train")
        loss = step.loss(taught_parts(self.parts, batch.searched), index)
        for name, excess in step.violations.items():
            self.log(f"val/{name}_violation", excess, reduce_fx="max", batch_size=1, sync_dist=True)
        # Under DDP the processes' batches may differ in their terms, so training logs only the total.
        terms = {"loss": loss} | (step.terms if stage == "val" else {})
        logged = {f"{stage}/{name}": value for name, value in terms.items()}
        self.log_dict(logged, batch_size=len(batch["serves"]), on_step=False, on_epoch=True, sync_dist=True)
        return loss
