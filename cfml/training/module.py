"""The LightningModule: losses and optimiser."""

import math
from collections.abc import Sequence

import lightning
import torch
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor

from cfml.catalogue.simulation import Simulation
from cfml.config import Config, ConfigSource, as_config, load_config, read_settings
from cfml.nn import losses
from cfml.nn.data.batch import Batch, prepared_for, without_truth
from cfml.nn.data.datasets import RandomDrops
from cfml.nn.model.beams import check_is_local, chosen_beams, user_powers
from cfml.nn.model.choices import with_choices
from cfml.nn.model.introspection import unwrapped
from cfml.nn.network import overrides
from cfml.nn.networks.gains_only import GainsOnly
from cfml.nn.physics.batch_statistics import sized
from cfml.nn.physics.directions import direction_of
from cfml.nn.physics.served import Served
from cfml.nn.physics.simulator import Simulator
from cfml.nn.torch_support import full_precision, in_use
from cfml.support.errors import InputError, warn
from cfml.training.batches import Lesson, with_functions
from cfml.training.choices import Choices
from cfml.training.optimiser import Soap
from cfml.training.parts import taught_parts

MONITOR = "val/loss"
_WEIGHT_DECAY = 0.01
_MOST_OVERFLOWS = 2
"""In a row."""
_AMPLE_FOR_HARDENING = 32
_STEPS_TO_WAKE = 10
_DIVISION_WEIGHT = 0.2
_SHARED_LINK_WEIGHT = 0.15
"""Of the association's loss, in a network that gives the powers too."""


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
        self._overflows, self._steps = 0, 0
        self._unreached: set[str] | None = None
        """The weights that have had no gradient yet, until that has been said; and those that have had only zeros."""
        self._unmoved: set[str] = set()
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
        self._note_the_gradients()
        gradients = [each.grad for each in self.parameters() if each.grad is not None]
        self._overflows = 0 if torch.nn.utils.get_total_norm(gradients).isfinite() else self._overflows + 1
        for gradient in gradients if 0 < self._overflows <= _MOST_OVERFLOWS else ():
            gradient.zero_()

    def on_fit_start(self) -> None:
        own = [
            network
            for network in self.controller.values()
            if not type(unwrapped(network)).__module__.startswith("cfml.")
        ]
        names = {name for name, each in self.trained_parameters().items() if each.requires_grad and own}
        self._unreached, self._unmoved, self._steps = names, set(names), 0

    def _note_the_gradients(self) -> None:
        if self._unreached is not None and self._unmoved:
            gradients = {name: each.grad for name, each in self.trained_parameters().items() if name in self._unmoved}
            self._unreached -= {name for name, each in gradients.items() if each is not None}
            self._unmoved -= {name for name, each in gradients.items() if each is not None and each.any()}
            self._steps += 1

    def on_train_epoch_end(self) -> None:
        """A layer behind one that starts at zero gets only zeros in the first steps."""
        idle = (
            sorted((self._unmoved if self._steps >= _STEPS_TO_WAKE else self._unreached) or ()) if self._steps else []
        )
        if idle:
            names = ", ".join(name.partition(".")[2] for name in idle[:4]) + f" and {len(idle) - 4} more" * (
                len(idle) > 4
            )
            warn(
                f"a whole epoch gave no gradient to {names}, so training leaves those weights as they are. A choice "
                "has no gradient: give link_scores or pilot_scores in place of choose_links or choose_pilots, and "
                "leave that choice free in the settings"
            )
        self._unreached, self._steps = None, 0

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

    def _loss(self, given: Batch, stage: str, index: int = 0) -> Tensor:
        terms, (batch, simulator) = dict[str, Tensor](), self._prepared(given, stage)
        inner = unwrapped(self.controller["power"]) if "power" in self.parts else torch.nn.Module()
        if isinstance(inner, GainsOnly):
            loss = self._gains_only_loss(inner, batch, simulator, terms, stage)
        else:
            loss = self._staged_loss(inner, batch, simulator, terms, stage, index)
        if "pilots" in self.controller and "pilots" in self._taught(batch):
            choices = Choices(self.controller, simulator, batch.drops, self.config.train.draws)
            loss = loss + self._pilot_loss(choices, batch, terms, stage)
        # Under DDP the processes' batches may differ in their terms, so training logs only the total.
        logged = {
            f"{stage}/{name}": value for name, value in ({"loss": loss} | (terms if stage == "val" else {})).items()
        }
        self.log_dict(logged, batch_size=len(batch.drops["serves"]), on_step=False, on_epoch=True, sync_dist=True)
        return loss

    def _taught(self, batch: Lesson) -> list[str]:
        return taught_parts(self.parts, batch.searched)

    def _is_labelled(self, batch: Lesson, part: str) -> bool:
        return part in batch.searched and self.config.train.loss != "se"

    def _gains_only_loss(
        self, network: GainsOnly, batch: Lesson, simulator: Simulator, terms: dict[str, Tensor], stage: str
    ) -> Tensor:
        """It learns its links from the labels', and its powers on those."""
        decision = network.decide(without_truth(batch.drops))
        loss = self._power_loss(batch, batch.drops, decision.power_mw, simulator, terms, stage)
        if "association" not in self._taught(batch):
            return loss
        terms["association"] = losses.association_loss(
            decision.scores, batch["serves"], batch.config.system.places_per_ap
        )
        return loss + _SHARED_LINK_WEIGHT * terms["association"]

    def _staged_loss(
        self,
        network: torch.nn.Module,
        batch: Lesson,
        simulator: Simulator,
        terms: dict[str, Tensor],
        stage: str,
        index: int,
    ) -> Tensor:
        """Each stage learns on the choices of those before it. Labelled links go with the labels' pilots."""
        choices = Choices(self.controller, simulator, batch.drops, self.config.train.draws)
        config, loss = choices.config, torch.zeros((), device=self.device)
        if overrides(network, "pilot_scores") and config.leaves_pilots_free:
            loss = loss + self._pilot_loss(choices, batch, terms, stage)
        piloted = with_choices(network, batch.drops, config, ["pilot"])
        has_link_network = "association" in self.controller and "association" in self._taught(batch)
        if has_link_network or (overrides(network, "link_scores") and config.leaves_links_free):
            loss = loss + self._link_loss(choices, batch, piloted, terms, stage)
        if overrides(network, "choose_beams"):
            met = with_choices(network, piloted, config, ["serves"])
            return loss + self._beam_loss(met, simulator, terms, stage, index)
        if overrides(network, "forward"):
            met = with_choices(network, piloted, config, ["serves"])
            return loss + self._power_loss(
                batch, met, self.controller["power"](without_truth(met)), simulator, terms, stage
            )
        if stage == "train" and not loss.requires_grad and not self.controller.keys() - {"power"}:
            raise InputError(
                "this network has no forward, and these settings leave it nothing to learn; pilot_scores need a "
                "system.pilots at which users share, and neither kind of score learns where a setting names a rule"
            )
        return loss

    def _link_loss(self, choices: Choices, batch: Lesson, drops: Batch, terms: dict[str, Tensor], stage: str) -> Tensor:
        """With no labels the loss means nothing but for its gradient, so validation goes by the objective."""
        if self._is_labelled(batch, "association"):
            terms["association"] = choices.link_loss(batch.drops, has_labels=True)
            return terms["association"]
        if stage == "train":
            loss = choices.link_loss(drops, has_labels=False)
            return loss - loss.detach()
        terms["link_share"] = choices.link_share(drops)
        return -terms["link_share"].log()

    def _pilot_loss(self, choices: Choices, batch: Lesson, terms: dict[str, Tensor], stage: str) -> Tensor:
        """The loss rests on noisy candidates, which get harder to tell apart as the network learns. So validation goes
        by the objective of the network's own pilots, against that of the batch's."""
        if stage == "train":
            return choices.pilot_loss(batch.drops, self._is_labelled(batch, "pilots"))
        terms["pilot_share"] = choices.pilot_share(batch.drops)
        return -terms["pilot_share"].log()

    def _beam_loss(
        self, drops: Batch, simulator: Simulator, terms: dict[str, Tensor], stage: str, index: int
    ) -> Tensor:
        """Each validation batch has the same draws in every epoch."""
        network, config, draws = (
            unwrapped(self.controller["power"]),
            sized(drops, simulator.config),
            self.config.train.draws,
        )
        if config.system.se_bound == "hardening" and draws < _AMPLE_FOR_HARDENING:
            warn(f"{draws} draws flatter the hardening bound; set system.se_bound=known, or train.draws to 32 or more")
        generator = torch.Generator(self.device).manual_seed(index) if stage == "val" else None
        drops = simulator.draw(drops, draws, generator)
        if config.system.beams == "local" and index == 0:
            with in_use(network):
                check_is_local(network, drops, config.system)
        beams = chosen_beams(network, drops, config.system).flatten(-2)
        result = simulator.transmit(drops, beams, user_powers(network, drops, config.system))
        terms["utility"], terms["overshoot"] = result.utility.mean(), result.overshoot.mean()
        loss = losses.utility_loss(result) if config.criterion.is_built_in else -result.utility.mean()
        return loss + self.config.train.floor_weight * losses.floor_loss(result) if config.highest_floor else loss

    @full_precision
    def _power_loss(
        self, batch: Lesson, drops: Batch, power_mw: Tensor, simulator: Simulator, terms: dict[str, Tensor], stage: str
    ) -> Tensor:
        """`drops` has the network's own pilots and links, and `batch` those of the labels."""
        settings = self.config.train
        result = simulator(drops, power_mw)
        if "power_mw" in batch:
            label = simulator(batch, batch["power_mw"])
            usable = ((label.utility != 0) * batch.get("usable", 1)).to(label.utility)
            usable = usable / usable.sum().clamp(min=1)
            distance = losses.imitation_loss(result, label, "none") / batch.config.system.ap_power_mw
            if batch.config.is_fair:
                distance = distance + losses.imitation_loss(result, label, "none", rates=True)
            terms["imitation"], terms["se_share"] = (
                usable @ distance,
                usable @ (1 - losses.shortfall_loss(result, label, "none")),
            )
        if stage == "val":
            over_cap = _over_cap(power_mw, result, simulator._statistics(drops)[0])
            for name, excess in (("power", result.overshoot.max()), ("cap", over_cap)):
                self.log(f"val/{name}_violation", excess, reduce_fx="max", batch_size=1, sync_dist=True)
        loss = losses.utility_loss(result) if batch.config.criterion.is_built_in else -result.utility.mean()
        if batch.has_labels:
            weight = {"imitation": 1.0, "se": 0.0, "blend": settings.imitation_weight}[settings.loss]
            loss = weight * terms["imitation"] + (settings.loss != "imitation") * (1 - terms["se_share"])
        if batch.config.highest_floor:
            terms["floor_shortfall"] = losses.floor_loss(result)
            loss = loss + settings.floor_weight * terms["floor_shortfall"]
        if not isinstance(unwrapped(self.controller["power"]), GainsOnly):
            return loss
        # It has to guess how the precoder divides a cluster's power, and learns that from how it really does.
        asked = result._replace(power_mw=power_mw)
        missed = losses.imitation_loss(asked, result._replace(power_mw=result.power_mw.detach()))
        return loss + _DIVISION_WEIGHT * missed / batch.config.system.ap_power_mw


def _over_cap(power_mw: Tensor, result: Simulation, statistics: Served) -> Tensor:
    """How far the highest SINR is above the cap, after the layer that keeps it; on the uplink, after the simulator."""
    direction = direction_of(statistics)
    kept_mw = result.power_mw if statistics.is_uplink else direction.capped_mw(power_mw)
    return ((direction.outcome(direction.from_mw(kept_mw)).sinr / direction.cap).max() - 1).clamp(min=0)
