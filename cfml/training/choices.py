"""The losses that teach the links and the pilots, with labels or from the objective alone."""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch import Tensor

from cfml.config import Config
from cfml.nn import links, losses
from cfml.nn.data.batch import Batch, without_statistics, without_truth
from cfml.nn.model.beams import chosen_beams, user_powers
from cfml.nn.model.introspection import unwrapped
from cfml.nn.network import overrides
from cfml.nn.networks.association import beams_and_pilots
from cfml.nn.physics.batch_statistics import network_of, sized
from cfml.nn.physics.simulator import Simulator
from cfml.nn.physics.statistics import membership_tensor
from cfml.nn.pilots import candidates_loss, costs_of, cut_pilots, objectives_of, pilot_loss
from cfml.nn.torch_support import in_use
from cfml.support.arrays import Floats
from cfml.support.errors import InputError

_BY_THE_OPTIMISER, _BY_THE_NETWORK = 16, 8
"""Candidates for each drop's links. The network's own powers take several times as long to judge one."""


class Choices:
    """For one batch. Candidates are judged by optimal power where that is what the controller can reach. On rough
    gains, with beams, and under an objective or a precoder of one's own, its own powers or beams judge them."""

    def __init__(self, controller: torch.nn.ModuleDict, simulator: Simulator, drops: Batch, draws: int) -> None:
        self.controller, self.simulator, self.draws = controller, simulator, draws
        self.config: Config = sized(drops, simulator.config)
        self.network = unwrapped(controller["power"]) if "power" in controller else torch.nn.Module()
        self.has_beams = overrides(self.network, "choose_beams")
        can_judge = self.has_beams or overrides(self.network, "forward")
        must_judge = self.has_beams or not links.has_an_optimiser(self.config)
        self.judges_itself = can_judge and (must_judge or "true_gains_db" in drops)
        self.has_a_judge = can_judge or not must_judge

    def link_scores(self, drops: Batch) -> Tensor:
        if "association" not in self.controller:
            return self.network.link_scores(without_truth(drops))  # type: ignore[operator]
        served, system = self.simulator._statistics(drops)[0], self.config.system
        membership = membership_tensor(served.cluster, system.cluster_count, served.gains)
        context = beams_and_pilots(system, drops["pilot"])
        return self.controller["association"](served.gains, membership, served.system, **context)

    def pilot_costs(self, drops: Batch) -> Tensor:
        if "pilots" not in self.controller:
            return costs_of(self.network.pilot_scores(without_truth(drops)), drops)  # type: ignore[operator]
        return self.controller["pilots"](without_truth(drops), self.config)

    def link_loss(self, drops: Batch, has_labels: bool) -> Tensor:
        scores = self.link_scores(drops)
        if has_labels:
            return losses.association_loss(scores, drops["serves"], self.config.system.places_per_ap)
        count = _BY_THE_NETWORK if self.judges_itself else _BY_THE_OPTIMISER
        return links.link_loss(scores, drops, self.config, self._rounding, self._valuation(drops, "serves"), count)

    def pilot_loss(self, drops: Batch, has_labels: bool) -> Tensor:
        costs = self.pilot_costs(drops)
        if has_labels:
            return pilot_loss(costs, drops, self.config, drops["pilot"])
        return candidates_loss(costs, self.config.system.pilot_count, self._valuation(drops, "pilot"))

    def link_share(self, drops: Batch) -> Tensor:
        """The objective on the network's links, over that on the batch's."""
        scores = links.checked_scores(self.link_scores(drops), drops["serves"].shape, "the links' scores")
        own = [
            self._rounding(network_of(drops, row, self.config), each, self.config) for row, each in enumerate(scores)
        ]
        return self._share(drops, "serves", np.array(own))

    def pilot_share(self, drops: Batch) -> Tensor:
        """Likewise."""
        own = cut_pilots(self.pilot_costs(drops), self.config.system.pilot_count)
        return self._share(drops, "pilot", own.cpu().numpy())

    @property
    def _rounding(self) -> links.Rounding:
        return links.by_cluster if "association" in self.controller else links.by_link

    def _share(self, drops: Batch, entry: str, own: np.ndarray) -> Tensor:
        """The geometric mean over the drops."""
        given, found = self._valuation(drops, entry)(np.stack([drops[entry].cpu().numpy(), own], 1)).T
        ratios = (found + 1e-30) / (given + 1e-30)
        ratios = ratios if min(given.min(), found.min()) >= 0 else np.exp((found - given) / abs(given).mean())
        return drops["gains_db"].new_tensor(np.exp(np.log(ratios.clip(1e-3, 1e3)).mean()))

    def _valuation(self, drops: Batch, entry: str) -> Callable[[np.ndarray], Floats]:
        if not self.has_a_judge:
            raise InputError(
                "under an objective or a precoder of your own, only the network's powers can judge its links and "
                "pilots; give it a forward"
            )
        if self.judges_itself:
            return partial(self._own_values, drops, entry)
        if entry == "pilot":
            return partial(objectives_of, drops=drops, config=self.config)
        return partial(links.optimal_values, drops, self.config)

    def _own_values(self, drops: Batch, entry: str, candidates: np.ndarray) -> Floats:
        count, simulator, system = candidates.shape[1], self.simulator, self.config.system
        with in_use(self.network):
            tried = {name: each.repeat_interleave(count, 0) for name, each in without_statistics(drops).items()}
            tried[entry] = torch.from_numpy(candidates).flatten(0, 1).to(drops[entry])
            if not self.has_beams:
                tried = simulator.prepare(tried)
                result = simulator(tried, self.network(without_truth(tried)))
                return result.utility.view(-1, count).cpu().double().numpy()
            seed, values = int(torch.randint(2**31, ())), []
            for number in range(count):  # so that a drop's candidates meet the same fading
                one = {name: each[number::count] for name, each in tried.items()}
                one = simulator.draw(one, self.draws, torch.Generator(one["pilot"].device).manual_seed(seed))
                beams = chosen_beams(self.network, one, system).flatten(-2)
                values.append(simulator.transmit(one, beams, user_powers(self.network, one, system)).utility)
        return torch.stack(values, 1).cpu().double().numpy()
