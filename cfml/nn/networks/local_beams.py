"""Beams from all the gains and each AP's own estimates."""

import torch
from torch import Tensor, nn

from cfml.config import ConfigSource
from cfml.nn.data.batch import Batch
from cfml.nn.network import Network
from cfml.nn.networks.parts import bounded, linear
from cfml.nn.physics.mmse import TINY, Streams, local_mmse, shared_out, streams_of, with_powers
from cfml.nn.physics.transmission import squared

_FAINT = 1e-3
"""An SNR below this is as good as none."""
_CONTROLS = 4
"""The logarithms of a link's weight and power; and its votes on its AP's ridge and load."""


class LocalBeams(Network):
    """Local MMSE whose weights, regulariser and powers come from a network. A graph network on the gains makes a plan
    for the drop, and each AP amends it in each draw from its own estimates. It serves any numbers of APs and users.

    Args:
        config: The system, as for `Network`.
        width: Features for each link.
        depth: Rounds at an AP, and half the blocks of the plan.

    Examples:
        >>> drops = nn.Simulator("tasks/local-beams-v1").draw(nn.RandomDrops("tasks/local-beams-v1").batch([0]), 4)
        >>> nn.LocalBeams().choose_beams(drops).shape
        torch.Size([1, 4, 12, 2, 20])
    """

    def __init__(self, config: ConfigSource = None, width: int = 32, depth: int = 3) -> None:
        super().__init__(config)
        self.embedding = linear(5, width, 1.0, bias=True)
        self.blocks = nn.ModuleList(_Block(width) for _ in range(2 * depth))
        self.plan = linear(width, _CONTROLS, 0.0, bias=True)
        self.rounds = nn.ModuleList(_Round(width) for _ in range(depth))

    def choose_beams(self, drops: Batch) -> Tensor:
        system = self._config_for(drops).system
        known = streams_of(drops, system)
        level = (known.gains + _FAINT).log()
        links = self._planned(known, level)
        controls = self.plan(links)[:, None]
        for each in self.rounds:
            controls = controls + each(links, *_how_it_fares(known, level, controls))
        directions, _, powers = _steered(known, level, controls)
        return with_powers(directions, powers * system.ap_power_mw)

    def _planned(self, known: Streams, level: Tensor) -> Tensor:
        """Drops × APs × streams × width."""
        error = known.error_variance / (known.gains + TINY)
        of_user, of_ap = level - level.logsumexp(1, keepdim=True), level - level.logsumexp(2, keepdim=True)
        links = self.embedding(torch.stack([level / 4 - 1, of_user / 4 + 1, of_ap / 4 + 1, error, known.serves], -1))
        for block in self.blocks:
            links = block(links, level, known.serves)
        return links


class _Block(nn.Module):
    """It guesses each AP's split of its power, and pools by what follows from that."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.guess, self.own = linear(width, 1, 0.0), linear(width, width, 1.0, bias=True)
        self.facts, self.out = linear(3, width), linear(width, width, 0.3)
        self.at_ap, self.at_user = linear(3 * width, width), linear(2 * width, width)

    def forward(self, links: Tensor, level: Tensor, serves: Tensor) -> Tensor:
        shares = shared_out(bounded(self.guess(links)[..., 0]) + level, serves)
        arriving, heard = ((shares + 1e-8).log() + level) / 2, level.softmax(1)
        part = arriving.softmax(1)
        sinr = 2 * arriving.logsumexp(1, keepdim=True) - (1 + (level.exp() * (1 - shares)).sum(1, keepdim=True)).log()
        facts = torch.stack([shares.add(1e-6).sqrt(), part, sinr.expand_as(part) / 4], -1)
        harmed = heard * sinr.sigmoid()
        by_user = torch.stack([shares, harmed, level.softmax(2)], 2) @ links
        by_ap = torch.stack([part, heard], 2).permute(0, 3, 2, 1) @ links.transpose(1, 2)
        pooled = self.at_ap(by_user.flatten(2))[:, :, None] + self.at_user(by_ap.flatten(2))[:, None]
        return links + self.out(nn.functional.silu(self.own(links) + self.facts(facts) + pooled))


class _Round(nn.Module):
    """Nothing in it passes from one AP to another."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.planned, self.facts = linear(width, width, 0.5, bias=True), linear(6, width, 1.0)
        self.mixed, self.pooled = linear(width, width, 1.0, bias=True), linear(2 * width, width)
        self.out = linear(width, _CONTROLS, 0.0)

    def forward(self, links: Tensor, facts: Tensor, pools: Tensor) -> Tensor:
        hidden = (self.planned(links)[:, None] + self.facts(facts)).relu()
        return self.out((self.mixed(hidden) + self.pooled((pools @ hidden).flatten(-2))[..., None, :]).relu())


def _steered(known: Streams, level: Tensor, controls: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The directions, the weights and the powers. With controls of 0 this is a sound rule already."""
    weight, power, ridge, load = bounded(controls).unbind(-1)
    shares = shared_out(2 * power + level[:, None], known.serves[:, None])
    weights = (weight - (level.exp().sum(1, keepdim=True) + 1).log()[:, None]).exp()
    directions = local_mmse(known, weights, ((shares * ridge).sum(-1) - 5).exp())
    return directions, weights, shares * ((shares * load).sum(-1, keepdim=True) + 2).sigmoid()


def _how_it_fares(known: Streams, level: Tensor, controls: Tensor) -> tuple[Tensor, Tensor]:
    """What an AP can tell of each of its links in a draw; and two sets of weights to pool them by."""
    directions, weights, powers = _steered(known, level, controls)
    strength, length = squared(known.estimates).sum(3) + _FAINT, squared(directions).sum(3) + TINY
    gain = (known.estimates.conj() * directions).real.sum(3).clamp(min=0)
    nulled, reach = (weights * gain).clamp(max=1), (gain.square() / length + _FAINT).log()
    worth = (gain / (1.001 - nulled) + _FAINT).log()  # the gain of a beam over its harm to the others
    powers = powers.expand_as(gain)
    fading, projection = strength.log() - level[:, None] - 0.5, reach - strength.log()
    facts = fading, projection, nulled * 2, worth / 4, (powers + 1e-6).sqrt() * 2, (powers + 1e-6).log() / 6 + 1
    return torch.stack(facts, -1), torch.stack([powers, nulled], -2)
