"""The LightningModule: losses, optimiser, and the record of a run."""

from pathlib import Path
from typing import Any

import lightning
import torch
from torch import Tensor

from cfml.config import Config
from cfml.errors import InputError
from cfml.files import write_csv
from cfml.learn import losses
from cfml.learn.batches import Batch
from cfml.learn.model import FILE_NAME, SNR
from cfml.learn.networks import Controller

MONITOR = "val/loss"


class ControlModule(lightning.LightningModule):
    """After each epoch it rewrites metrics.csv, and the model file if the validation loss is the best so far."""

    def __init__(self, controller: Controller, config: Config, parts: list[str], folder: Path, steps: int) -> None:
        super().__init__()
        self.controller, self.config, self.parts, self.folder, self.steps = controller, config, parts, folder, steps
        self.history: list[dict[str, float]] = []

    def configure_optimizers(self) -> Any:
        parameters = [value for name, value in self.controller.named_parameters() if name.split(".")[0] in self.parts]
        rate = self.config.train.learning_rate
        optimiser = torch.optim.AdamW(parameters, rate, betas=(0.9, 0.98), weight_decay=0.01, fused=True)
        total = self.steps * self.config.train.epochs

        def one_cycle(step: int) -> float:
            return min((step + 1) / (0.03 * total + 1), 1 - step / total, 1.0)

        schedule = torch.optim.lr_scheduler.LambdaLR(optimiser, lambda step: one_cycle(step))
        return {"optimizer": optimiser, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def on_train_start(self) -> None:
        """A run that was killed just after it stopped early must not train on."""
        losses_so_far, patience = [row[MONITOR] for row in self.history], self.config.train.patience
        if patience and losses_so_far and len(losses_so_far) - 1 - losses_so_far.index(min(losses_so_far)) >= patience:
            self.trainer.should_stop = True

    def on_train_epoch_start(self) -> None:
        torch.set_num_threads(self.config.train.threads)
        torch.set_flush_denormal(True)  # switched-off users' powers underflow, and denormals are slow
        torch.manual_seed(self.config.seed + 1 + self.current_epoch)  # for plug-ins that use dropout

    def training_step(self, batch: Batch, index: int) -> Tensor:
        loss = self._loss(batch, "train")
        if not torch.isfinite(loss):
            raise InputError(
                f"the loss is {loss.item()} in epoch {self.current_epoch + 1}, so training stopped, with the best "
                "model so far kept; lower train.learning_rate, in a new run folder"
            )
        self.controller.card.widen(SNR, batch["snr_db"].min().item(), batch["snr_db"].max().item())
        return loss

    def validation_step(self, batch: Batch, index: int) -> None:
        self._loss(batch, "val")

    def on_train_epoch_end(self) -> None:
        metrics = {name: float(value) for name, value in sorted(self.trainer.callback_metrics.items())}
        best = all(metrics[MONITOR] < earlier[MONITOR] for earlier in self.history)
        self.history.append({"epoch": self.current_epoch + 1} | metrics)
        if self.trainer.is_global_zero:
            if best:
                self.controller.to_model().save(self.folder / FILE_NAME)
            write_csv(self.folder / "metrics.csv", list(self.history[-1]), [list(row.values()) for row in self.history])

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["cfml"] = {"history": self.history, "ranges": self.controller.card.ranges}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.history, self.controller.card.ranges = checkpoint["cfml"]["history"], checkpoint["cfml"]["ranges"]

    def _loss(self, batch: Batch, stage: str) -> Tensor:
        settings, objective = self.config.train, self.controller.card.objective
        terms: dict[str, Tensor] = {}
        loss = torch.zeros((), device=self.device)
        if "power" in batch:
            # The cap is left to the loss in training, which is cheaper, and scores no higher than the layer would.
            power = self.controller.uncapped(batch) if stage == "train" else self.controller(batch)
            usable = batch["usable"][:, 0] / batch["usable"].sum().clamp(min=1)
            terms["imitation"] = usable @ losses.imitation(batch, power, objective)
            terms["se_share"] = usable @ losses.share_of_label(batch, power, objective).clamp(max=10)
            weight = {"imitation": 1.0, "se": 0.0, "blend": settings.imitation_weight}[settings.loss]
            loss = loss + weight * terms["imitation"] + (settings.loss != "imitation") * (1 - terms["se_share"])
            if stage == "val":
                for name, excess in zip(("power", "cap"), losses.violations(batch, power), strict=True):
                    self.log(f"val/{name}_violation", excess.max(), reduce_fx="max", batch_size=1, sync_dist=True)
        if "serves" in batch:
            terms["association"] = losses.association(batch, self.controller.scores(batch)).mean()
            loss = loss + terms["association"]
        # Under DDP the processes' batches may differ in their terms, so training logs only the total.
        logged = {"loss": loss} | (terms if stage == "val" else {})
        options: dict[str, Any] = {"on_step": False, "on_epoch": True, "sync_dist": True}
        self.log_dict(
            {f"{stage}/{name}": value for name, value in logged.items()}, batch_size=len(batch["gains"]), **options
        )
        return loss
