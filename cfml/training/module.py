"""The LightningModule: losses and optimiser."""

import math
from collections.abc import Sequence

import lightning
import numpy as np
import torch
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor

from cfml.catalogue.simulation import Simulation
from cfml.config import Config, ConfigSource, as_config, load_config, read_settings
from cfml.nn import losses
from cfml.nn.data.batch import Batch, prepared_for, resized, without_truth
from cfml.nn.data.datasets import RandomDrops
from cfml.nn.model.beams import check_is_local, chosen_beams, user_powers
from cfml.nn.model.choices import with_choices
from cfml.nn.model.introspection import unwrapped
from cfml.nn.network import overrides
from cfml.nn.networks.association import beams_and_pilots
from cfml.nn.networks.gains_only import GainsOnly
from cfml.nn.physics.batch_statistics import sized
from cfml.nn.physics.directions import direction_of
from cfml.nn.physics.served import Served
from cfml.nn.physics.simulator import Simulator
from cfml.nn.physics.statistics import membership_tensor
from cfml.nn.pilots import cut_pilots, objectives_of, pilot_loss
from cfml.nn.torch_support import full_precision, in_use
from cfml.support.errors import InputError, warn
from cfml.training.batches import Lesson, with_functions
from cfml.training.optimiser import Soap
from cfml.training.parts import taught_parts

MONITOR = "val/loss"
_WEIGHT_DECAY = 0.01
_MOST_OVERFLOWS = 2
"""In a row."""
_AMPLE_FOR_HARDENING = 32
_DIVISION_WEIGHT = 0.2
_SHARED_LINK_WEIGHT = 0.15
"""Of the association's loss, in a network that gives the powers too."""


class ControlModule(lightning.LightningModule):
    """What `cfml train` fits, for your own `Trainer`, with a `DataModule` or any DataLoader of drops.

    With labels the loss is `train.loss`, and without, `utility_loss`, or the negative of your own objective. It
    logs `train/loss`, `val/loss` and `val/se_share`, the share of the labels' objective. For a stream, a
    `DataModule` labels the validation drops with the optimum. A network with `choose_beams` learns from the objective
    alone, on `train.draws` fresh draws for each drop, and logs that as `val/utility`.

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
        self._overflows = 0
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
        gradients = [each.grad for each in self.parameters() if each.grad is not None]
        self._overflows = 0 if torch.nn.utils.get_total_norm(gradients).isfinite() else self._overflows + 1
        for gradient in gradients if 0 < self._overflows <= _MOST_OVERFLOWS else ():
            gradient.zero_()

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
        loss, terms = torch.zeros((), device=self.device), dict[str, Tensor]()
        batch, simulator = self._prepared(given, stage)
        drops: Batch = batch.drops
        system, decision, parts = batch.config.system, None, taught_parts(self.parts, batch.searched)
        if self._chooses_beams:
            loss = self._beam_loss(drops, simulator, terms, stage, index)
        elif "power" in parts:
            network, inner = self.controller["power"], unwrapped(self.controller["power"])
            if isinstance(inner, GainsOnly):  # it learns its links from the labels', and its powers on those
                decision, met = inner.decide(without_truth(drops)), drops
            else:
                config = resized(simulator.config, system.aps, system.users, system.cluster_count)
                met = with_choices(inner, drops, config)
            power_mw = network(without_truth(met)) if decision is None else decision.power_mw
            loss = self._power_loss(batch, met, power_mw, simulator, terms, stage)
        if "association" in parts:
            scores = decision.scores if decision else self._link_scores(drops, simulator)
            terms["association"] = losses.association_loss(scores, drops["serves"], system.places_per_ap)
            loss = loss + (_SHARED_LINK_WEIGHT if decision else 1) * terms["association"]
        if "pilots" in parts:
            loss = loss + self._pilot_loss(batch, simulator, terms, stage)
        # Under DDP the processes' batches may differ in their terms, so training logs only the total.
        logged = {
            f"{stage}/{name}": value for name, value in ({"loss": loss} | (terms if stage == "val" else {})).items()
        }
        self.log_dict(logged, batch_size=len(batch.drops["serves"]), on_step=False, on_epoch=True, sync_dist=True)
        return loss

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
        drops = simulator.draw(with_choices(network, drops, config), draws, generator)
        if config.system.beams == "local" and index == 0:
            with in_use(network):
                check_is_local(network, drops, config.system)
        beams = chosen_beams(network, drops, config.system).flatten(-2)
        result = simulator.transmit(drops, beams, user_powers(network, drops, config.system))
        terms["utility"], terms["overshoot"] = result.utility.mean(), result.overshoot.mean()
        loss = losses.utility_loss(result) if config.criterion.is_built_in else -result.utility.mean()
        return loss + self.config.train.floor_weight * losses.floor_loss(result) if config.highest_floor else loss

    def _pilot_loss(self, batch: Lesson, simulator: Simulator, terms: dict[str, Tensor], stage: str) -> Tensor:
        """The loss rests on noisy candidates, which get harder to tell apart as the network learns. So validation goes
        by the objective of the network's own pilots, against that of the batch's."""
        drops, config = batch.drops, simulator._statistics(batch.drops)[1]
        costs = self.controller["pilots"](without_truth(drops), config)
        if stage == "train":
            return pilot_loss(costs, drops, config, drops["pilot"] if "pilots" in batch.searched else None)
        candidates = torch.stack([drops["pilot"], cut_pilots(costs, config.system.pilot_count)], 1).cpu().numpy()
        given, own = objectives_of(candidates, drops, config).T + 1e-30
        terms["pilot_share"] = costs.new_tensor(np.exp(np.log(own / given).mean()))
        return -terms["pilot_share"].log()

    def _link_scores(self, drops: Batch, simulator: Simulator) -> Tensor:
        served, config = simulator._statistics(drops)
        membership = membership_tensor(served.cluster, config.system.cluster_count, served.gains)
        context = beams_and_pilots(config.system, drops["pilot"])
        return self.controller["association"](served.gains, membership, served.system, **context)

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
