"""`cfml.statistics.decoding` for autograd. Here `power` is each user's share of its limit, drops × 1 × users."""

import torch
from torch import Tensor

from cfml.nn.links.link import MAX_STEP, Link, Sent, turned_down
from cfml.nn.modes import full_precision, one_operation
from cfml.nn.statistics import TINY, Statistics
from cfml.support.errors import InputError

_SHARPNESS = 8.0
"""Of the soft limit on a share's logarithm."""
_RENEWAL = 4
"""`levelled` works out the decoding weights again after so many steps."""
_MOST_ROUNDS, _STANDING = 50, 1e-4
"""Turning users down and renewing the weights alternate, until the shares move by less than the second."""


class Uplink(Link):
    name, learns_after_levelling = "uplink", False

    @property
    def members(self) -> Tensor:
        return self.statistics.served

    def start(self) -> Tensor:
        return self.members / 2

    @full_precision
    def stepped(self, power: Tensor, steps: Tensor, fill: bool = False) -> Tensor:
        """A user takes the mean of its links' steps. At the limit it still has the gradient that it would have just
        below. With `fill`, all are scaled alike until the highest is at its limit."""
        heard = self.statistics.gains * self.statistics.share.sign()
        step = (heard * steps).sum(1, keepdim=True) / (heard.sum(1, keepdim=True) + TINY)
        level = (power + TINY).log() + step.clamp(-MAX_STEP, MAX_STEP)
        level = level - level.amax(-1, keepdim=True) if fill else -torch.nn.functional.softplus(-level, _SHARPNESS)
        return level.exp() * self.members

    def levelled(self, power: Tensor, steps: int) -> Tensor:
        for step in range(steps):
            if step % _RENEWAL == 0:
                channel = self.decoded(power)
            power = self.members * self.evened(power, sinr_of(power, *channel))
            power = power / (power.amax(-1, keepdim=True) + TINY)
        return power

    def from_mw(self, power_mw: Tensor) -> Tensor:
        """A user sends its column's sum."""
        return power_mw.sum(1, keepdim=True) * self.members / self.statistics.user_power_mw

    def to_mw(self, power: Tensor, links: Tensor | None = None) -> Tensor:
        """Each user's power in equal parts over its links; by default, those that carry a signal."""
        links = self.statistics.share.sign() if links is None else links
        return links * (power * self.statistics.user_power_mw / links.sum(1, keepdim=True).clamp(min=1))

    def sinr(self, power: Tensor) -> Tensor:
        return sinr_of(power, *self.decoded(power))

    def send(self, power_mw: Tensor, links: Tensor, turn_down: bool) -> Sent:
        wanted, cap = self.from_mw(power_mw * links), self.statistics.sinr_cap
        full = shares = wanted.clamp(max=1)
        if turn_down:
            signal, heard = self.decoded(_settled(full, list(self.statistics)))
            scale, sinr = turned_down(signal * full, heard * full, cap)
            shares = scale * full
        else:
            sinr = self.sinr(full).minimum(cap)
        no_load, no_model = torch.zeros_like(power_mw[..., :1]), torch.full_like(cap, torch.nan)
        return Sent(sinr, self.to_mw(shares, links), no_load, wanted, no_model)

    def capped_mw(self, power_mw: Tensor) -> Tensor:
        raise InputError("limit_cap is not supported with system.link=uplink; Simulator turns users down to the cap")

    @full_precision
    def decoded(self, shares: Tensor) -> tuple[Tensor, Tensor]:
        """Under the best weights for these shares, and over the noise: each user's signal at its limit, and what it (a
        row) hears of each user at its limit. The weights are optimal, so they need no gradient."""
        statistics = self.statistics
        users, streams = shares.shape[-1], statistics.sizes.streams
        full = statistics.user_power_mw / statistics.ap_power_mw / streams
        mean, rival = statistics.coherent, statistics.rival
        if rival.shape[1] and statistics.has_imaginary_slots:
            mean, rival = torch.complex(*mean.chunk(2, 1)), rival.chunk(2, 1)[0]
        with torch.no_grad():
            weights = _best_weights(full * shares, statistics, mean, rival, 1 / streams)
        square = weights.abs().square()
        heard = statistics._replace(rival=rival[:, :0]).interference(square).mT
        if rival.shape[1]:
            crossed = (mean.conj() * weights[:, None]).sum(2)
            heard = heard.scatter_add(2, rival.mT, (crossed * crossed.conj()).real.mT)
        gain = (statistics.amplitude * weights.real).sum(1, keepdim=True)
        return full * streams * gain.square(), full * streams * heard.reshape(-1, users, users)


@one_operation
def _settled(full: Tensor, fields: list[Tensor]) -> Tensor:
    """The shares whose decoding weights stand once the users are turned down to the cap."""
    link, shares = Uplink(Statistics(*fields)), full
    for _ in range(_MOST_ROUNDS):
        before = shares
        signal, heard = link.decoded(before)
        shares = full * turned_down(signal * full, heard * full, link.statistics.sinr_cap)[0]
        if torch.allclose(shares, before, rtol=_STANDING, atol=0):
            break
    return before.clone(memory_format=torch.contiguous_format)


@full_precision
def sinr_of(shares: Tensor, signal: Tensor, heard: Tensor) -> Tensor:
    return signal * shares / (1 + shares @ heard.mT)


def _best_weights(sent: Tensor, statistics: Statistics, mean: Tensor, rival: Tensor, noise: Tensor) -> Tensor:
    """Drops × clusters × users, of length 1 for each user served. Woodbury's identity takes double precision."""
    spread = statistics.harm(sent) + noise
    weights = statistics.amplitude / spread
    if rival.shape[1]:
        wide = torch.promote_types(mean.dtype, torch.float32 if mean.is_mps else torch.float64)
        rivals = (mean * sent.expand(rival.shape).gather(2, rival).sqrt()[:, :, None]).permute(0, 3, 2, 1).to(wide)
        scaled, alone = rivals / spread.mT[..., None], weights.mT[..., None].to(wide)
        system = torch.eye(rival.shape[1], device=sent.device) + rivals.mH @ scaled
        weights = (alone - scaled @ torch.linalg.solve_ex(system, rivals.mH @ alone)[0])[..., 0].mT
    weights = weights / (weights.abs().amax(1, keepdim=True) + 1e-30)
    return (weights / weights.abs().square().sum(1, keepdim=True).sqrt().clamp(min=1)).to(mean.dtype)
