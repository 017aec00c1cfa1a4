"""The loss of one batch: each stage's, and what is logged beside it."""

import torch
from torch import Tensor

from cfml.catalogue.simulation import Simulation
from cfml.config.learning import Training
from cfml.nn import losses
from cfml.nn.data.batch import Batch, without_truth
from cfml.nn.model.beams import check_is_local, chosen_beams, user_powers
from cfml.nn.model.choices import with_choices
from cfml.nn.model.introspection import unwrapped
from cfml.nn.network import overrides
from cfml.nn.networks.gains_only import GainsOnly
from cfml.nn.physics.directions import direction_of
from cfml.nn.physics.served import Served
from cfml.nn.physics.simulator import Simulator
from cfml.nn.torch_support import full_precision, in_use
from cfml.support.errors import InputError, warn
from cfml.training.batches import Lesson
from cfml.training.choices import Choices

_AMPLE_FOR_HARDENING = 32
"""Draws."""
_DIVISION_WEIGHT = 0.2
_SHARED_LINK_WEIGHT = 0.15
"""Of the association's loss, in a network that gives the powers too."""


class Step:
    def __init__(
        self,
        controller: torch.nn.ModuleDict,
        batch: Lesson,
        simulator: Simulator,
        settings: Training,
        is_training: bool,
    ) -> None:
        self.controller, self.batch, self.simulator = controller, batch, simulator
        self.settings, self.is_training = settings, is_training
        self.choices = Choices(controller, simulator, batch.drops, settings.draws)
        self.config = self.choices.config
        self.terms: dict[str, Tensor] = {}
        """Means for the log."""
        self.violations: dict[str, Tensor] = {}
        """The batch's worst, in validation."""

    def loss(self, parts: list[str], number: int) -> Tensor:
        """For the parts that this batch teaches; `number` is its place in the epoch. Each stage learns on the choices
        of those before it, but for labelled links, which go with the labels' pilots."""
        network = unwrapped(self.controller["power"]) if "power" in parts else torch.nn.Module()
        found, config = [], self.config
        if "pilots" in parts or (overrides(network, "pilot_scores") and config.leaves_pilots_free):
            found.append(self._of_pilots())
        if isinstance(network, GainsOnly):
            return sum(found, self._of_gains_only(network, "association" in parts))
        drops = with_choices(network, self.batch.drops, config, ["pilot"])
        if "association" in parts or (overrides(network, "link_scores") and config.leaves_links_free):
            found.append(self._of_links(drops))
        if overrides(network, "choose_beams"):
            found.append(self._of_beams(network, with_choices(network, drops, config, ["serves"]), number))
        elif overrides(network, "forward"):
            drops = with_choices(network, drops, config, ["serves"])
            found.append(self._of_powers(drops, self.controller["power"](without_truth(drops)))[0])
        if not found:
            raise InputError(
                "this network has no forward, and these settings leave it nothing to learn; pilot_scores need a "
                "system.pilots at which users share, and neither kind of score learns where a setting names a rule"
            )
        return sum(found[1:], found[0])

    def _is_labelled(self, part: str) -> bool:
        return part in self.batch.searched and self.settings.loss != "se"

    def _of_pilots(self) -> Tensor:
        """The loss rests on noisy candidates, which get harder to tell apart as the network learns. So validation goes
        by the objective of the network's own pilots, against that of the batch's."""
        if self.is_training:
            return self.choices.pilot_loss(self.batch.drops, self._is_labelled("pilots"))
        self.terms["pilot_share"] = self.choices.pilot_share(self.batch.drops)
        return -self.terms["pilot_share"].log()

    def _of_links(self, drops: Batch) -> Tensor:
        """With no labels the loss means nothing but for its gradient. So it counts as 0, and validation goes by the
        objective."""
        if self._is_labelled("association"):
            self.terms["association"] = self.choices.link_loss(self.batch.drops, has_labels=True)
            return self.terms["association"]
        if self.is_training:
            loss = self.choices.link_loss(drops, has_labels=False)
            return loss - loss.detach()
        self.terms["link_share"] = self.choices.link_share(drops)
        return -self.terms["link_share"].log()

    def _of_beams(self, network: torch.nn.Module, drops: Batch, number: int) -> Tensor:
        """Each validation batch has the same draws in every epoch."""
        system, draws = self.config.system, self.settings.draws
        if system.se_bound == "hardening" and draws < _AMPLE_FOR_HARDENING:
            warn(f"{draws} draws flatter the hardening bound; set system.se_bound=known, or train.draws to 32 or more")
        generator = None if self.is_training else torch.Generator(drops["pilot"].device).manual_seed(number)
        drops = self.simulator.draw(drops, draws, generator)
        if system.beams == "local" and number == 0:
            with in_use(network):
                check_is_local(network, drops, system)
        beams = chosen_beams(network, drops, system).flatten(-2)
        result = self.simulator.transmit(drops, beams, user_powers(network, drops, system))
        self.terms |= {"utility": result.utility.mean(), "overshoot": result.overshoot.mean()}
        return self._of_the_objective(result) + self._of_floors(result)

    def _of_gains_only(self, network: GainsOnly, learns_links: bool) -> Tensor:
        """It learns its links from the labels', and its powers on those. It has to guess how the precoder divides a
        cluster's power, and learns that from how it really does."""
        drops, system = self.batch.drops, self.config.system
        decision = network.decide(without_truth(drops))
        loss, result = self._of_powers(drops, decision.power_mw)
        asked, radiated = (result._replace(power_mw=each) for each in (decision.power_mw, result.power_mw.detach()))
        loss = loss + _DIVISION_WEIGHT * losses.imitation_loss(asked, radiated) / system.ap_power_mw
        if not learns_links:
            return loss
        self.terms["association"] = losses.association_loss(decision.scores, drops["serves"], system.places_per_ap)
        return loss + _SHARED_LINK_WEIGHT * self.terms["association"]

    @full_precision
    def _of_powers(self, drops: Batch, power_mw: Tensor) -> tuple[Tensor, Simulation]:
        """`drops` has the network's own pilots and links, and the batch those of the labels."""
        batch, settings, terms = self.batch, self.settings, self.terms
        result = self.simulator(drops, power_mw)
        if "power_mw" in batch:
            label = self.simulator(batch, batch["power_mw"])
            usable = ((label.utility != 0) * batch.get("usable", 1)).to(label.utility)
            usable = usable / usable.sum().clamp(min=1)
            distance = losses.imitation_loss(result, label, "none") / batch.config.system.ap_power_mw
            if batch.config.is_fair:
                distance = distance + losses.imitation_loss(result, label, "none", rates=True)
            terms["imitation"] = usable @ distance
            terms["se_share"] = usable @ (1 - losses.shortfall_loss(result, label, "none"))
        if not self.is_training:
            over_cap = _over_cap(power_mw, result, self.simulator._statistics(drops)[0])
            self.violations = {"power": result.overshoot.max(), "cap": over_cap}
        loss = self._of_the_objective(result)
        if batch.has_labels:
            weight = {"imitation": 1.0, "se": 0.0, "blend": settings.imitation_weight}[settings.loss]
            loss = weight * terms["imitation"] + (settings.loss != "imitation") * (1 - terms["se_share"])
        return loss + self._of_floors(result), result

    def _of_the_objective(self, result: Simulation) -> Tensor:
        return losses.utility_loss(result) if self.batch.config.criterion.is_built_in else -result.utility.mean()

    def _of_floors(self, result: Simulation) -> Tensor | float:
        if not self.batch.config.highest_floor:
            return 0.0
        self.terms["floor_shortfall"] = losses.floor_loss(result)
        return self.settings.floor_weight * self.terms["floor_shortfall"]


def _over_cap(power_mw: Tensor, result: Simulation, statistics: Served) -> Tensor:
    """How far the highest SINR is above the cap, after the layer that keeps it; on the uplink, after the simulator."""
    direction = direction_of(statistics)
    kept_mw = result.power_mw if statistics.is_uplink else direction.capped_mw(power_mw)
    return ((direction.outcome(direction.from_mw(kept_mw)).sinr / direction.cap).max() - 1).clamp(min=0)
