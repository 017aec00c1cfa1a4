"""Beams from all the estimates in one place."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from cfml.config import ConfigSource
from cfml.nn.data.batch import Batch
from cfml.nn.network import Network
from cfml.nn.networks.parts import bounded, linear
from cfml.nn.physics.mmse import TINY, Streams, streams_of
from cfml.nn.physics.transmission import squared

_LEAST = 1e-6
"""Of the mean, for a weight, a price or a power, so that single precision holds them all."""
_LONGEST_STEP = 30.0
"""The factor by which water-filling may move a power."""


class _Beams(NamedTuple):
    """Beams of unit length, and what each does with a unit of power. The draws are along the first axis."""

    directions: Tensor
    """Antennas × streams."""
    spread: Tensor
    """Each beam's load on each AP."""
    gain: Tensor
    leak: Tensor
    """Listeners × beams, with the estimates' errors."""
    alike: Tensor
    """Streams × streams: how much nulling the one costs the other, from 0 to 1."""


class CentralBeams(Network):
    """A few iterations of `wmmse-beams`, each corrected by a network that passes messages among the users and the APs.
    It serves any numbers of APs and users.

    Args:
        config: The system, as for `Network`.
        width: Features for each user.
        depth: Half the iterations.

    Examples:
        >>> drops = nn.Simulator("tasks/beams-v1").draw(nn.RandomDrops("tasks/beams-v1").batch([0]), 4)
        >>> nn.CentralBeams().choose_beams(drops).shape
        torch.Size([1, 4, 12, 2, 20])
    """

    def __init__(self, config: ConfigSource = None, width: int = 32, depth: int = 3) -> None:
        super().__init__(config)
        self.width = width
        self.rounds = nn.ModuleList(_Round(width) for _ in range(2 * depth))

    def choose_beams(self, drops: Batch) -> Tensor:
        system = self._config_for(drops).system
        known = streams_of(drops, system)
        draws, (count, aps, _, streams) = _Draws(known), known.estimates.flatten(0, 1).shape
        weights = _floored(draws.served / (1 + draws.strength).sqrt())
        weights = weights / weights.sum(-1, keepdim=True)
        prices, powers = weights.new_full((count, aps), 1 / aps), _floored(draws.served)
        state = weights.new_zeros(count, streams, self.width)
        for each in self.rounds:
            state, weights, prices, powers = each(state, draws, draws.beams(weights, prices), weights, prices, powers)
        beams = draws.beams(weights, prices)
        sent = beams.directions * (_filled(beams, powers) * system.ap_power_mw).sqrt()[:, None]
        return sent.reshape(known.estimates.shape)


class _Draws:
    def __init__(self, known: Streams) -> None:
        draws = known.estimates.shape[1]
        self.by_ap = known.estimates.flatten(0, 1)
        self.error = known.error_variance.repeat_interleave(draws, 0)
        self.serves = known.serves.repeat_interleave(draws, 0)
        self.link_strength = squared(self.by_ap).sum(2)
        self.served, self.strength = self.serves.amax(1), self.link_strength.sum(1)
        self.apart = 1 - torch.eye(self.serves.shape[-1]).to(self.serves)
        self.share_an_inverse = bool(((known.serves > 0) | (known.gains == 0)).all())

    def beams(self, weights: Tensor, prices: Tensor) -> _Beams:
        """(Σ q·(ĥĥᴴ + C) + diag(prices))⁻¹ĥ over the APs that serve each stream, by the inverse over the streams."""
        inverse_ridge = 1 / (prices + (self.error * weights[:, None]).sum(-1))
        scaled = self.by_ap * inverse_ridge[..., None, None]
        heard = self.by_ap.flatten(1, 2).mH
        # With more streams than antennas, the ridge must not fall below what rounding leaves of the rest.
        rounding = _LEAST * (self.link_strength * inverse_ridge[..., None]).sum(1).detach()
        ridge = torch.diag_embed(1 / weights + rounding)
        if self.share_an_inverse:
            inverse = torch.linalg.inv_ex(heard @ scaled.flatten(1, 2) + ridge)[0]
        else:
            grams = torch.einsum("dmk,dmij->dkij", self.serves.to(scaled), self.by_ap.mH @ scaled)
            inverse = torch.linalg.inv_ex(grams + ridge[:, None])[0].diagonal(dim1=1, dim2=3)
        own = inverse.diagonal(dim1=1, dim2=2).real
        inverse = inverse * (1 / own)[:, None]
        directions = (scaled.flatten(1, 2) @ inverse).view_as(scaled)
        spread = squared(directions).sum(2) * self.serves
        scale = (spread.sum(1, keepdim=True) + TINY).rsqrt()
        directions, spread = (directions * (scale * self.serves)[:, :, None]).flatten(1, 2), spread * scale.square()
        gains = squared(heard @ directions)
        alike = (squared(inverse) * own[:, None] / own[..., None]).clamp(max=1) * self.apart
        leak = gains * self.apart + self.error.mT @ spread
        return _Beams(directions, spread, gains.diagonal(dim1=1, dim2=2) + TINY**0.5, leak, alike)


class _Round(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.facts, self.mixed = linear(8, width, 1.0, bias=True), linear(3 * width, 2 * width, 1.0, bias=True)
        self.kept, self.for_users = linear(2 * width, width, 0.3), linear(width, 3, 0.0, bias=True)
        self.ap_facts, self.from_users = linear(3, width, 1.0, bias=True), linear(width, width)
        self.for_aps = linear(width, 2, 0.0, bias=True)

    def forward(
        self, state: Tensor, draws: _Draws, beams: _Beams, weights: Tensor, prices: Tensor, powers: Tensor
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        powers = _filled(beams, powers)
        disturbance, sinr, worth = _heard(beams, powers)
        prices = prices * (worth.sum(-1, keepdim=True) / prices.sum(-1, keepdim=True))
        harm = (worth[:, None] @ beams.leak + prices[:, None] @ beams.spread)[:, 0] + TINY**0.5
        step = ((1 / harm - disturbance / beams.gain) / powers).clamp(1 / _LONGEST_STEP, _LONGEST_STEP).log()
        dual_sinr = beams.gain * weights / harm * (worth.sum(-1, keepdim=True) / weights.sum(-1, keepdim=True))
        facts = (
            *(sinr.log1p() / 3, dual_sinr.log1p() / 3, _relative(powers) / 4, _relative(worth) / 4, step),
            *((beams.gain / (draws.strength + 1e-6) + 1e-6).log() / 3, disturbance.log(), (powers * harm).clamp(max=3)),
        )
        state = state + self.facts(torch.stack(facts, -1))
        served = draws.served[..., None]
        pooled = (state * served).sum(1, keepdim=True) / served.sum(1, keepdim=True).clamp(min=1)
        mixed = torch.cat([state, beams.alike @ state / 2, pooled.expand_as(state)], -1)
        state = state + self.kept(nn.functional.silu(self.mixed(mixed)))
        stretch, more_power, more_weight = bounded(self.for_users(state)).unbind(-1)
        stepped = _floored(powers * (2 * stretch.sigmoid() * step + more_power).exp())
        loads = beams.spread * stepped[:, None]
        load = loads.sum(-1) + TINY
        excess = _relative(load).clamp(min=-4)
        before = ((beams.spread @ powers[..., None])[..., 0] + 1e-3).log()
        at_aps = self.ap_facts(torch.stack([excess, before, _relative(prices) / 3], -1))
        at_aps = nn.functional.silu(at_aps + self.from_users(loads / (load[..., None] + 1e-6) @ state))
        stretch, dearer = bounded(self.for_aps(at_aps)).unbind(-1)
        prices = _floored(prices * (2 * stretch.sigmoid() * excess + dearer).exp())
        weights = _floored(_heard(beams, _filled(beams, stepped))[2] * more_weight.exp())
        return state, weights / weights.sum(-1, keepdim=True), prices / prices.sum(-1, keepdim=True), stepped


def _heard(beams: _Beams, powers: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Each stream's disturbance and SINR, and what the sum rate would gain from a unit less of that disturbance."""
    disturbance = 1 + (beams.leak @ powers[..., None])[..., 0]
    sinr = beams.gain * powers / disturbance
    return disturbance, sinr, sinr / (1 + sinr) / disturbance + TINY**0.5


def _filled(beams: _Beams, powers: Tensor) -> Tensor:
    """Scaled to the busiest AP's limit."""
    return powers / (beams.spread @ powers[..., None]).amax(1).clamp(min=TINY**0.5)


def _floored(values: Tensor) -> Tensor:
    return values + _LEAST * values.mean(-1, keepdim=True) + TINY


def _relative(values: Tensor) -> Tensor:
    return (values / values.mean(-1, keepdim=True) + _LEAST).log()
