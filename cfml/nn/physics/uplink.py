"""`cfml.statistics.uplink` for autograd. Here `power` is each user's share of its limit."""

import torch
from torch import Tensor

from cfml.nn.physics.direction import MAX_STEP, Direction, Outcome, Sent, Slopes, heard_from, turned_down
from cfml.nn.physics.served import TINY, Served, summed
from cfml.nn.torch_support import full_precision, one_operation
from cfml.support.errors import InputError

_SHARPNESS = 8.0
"""Of the soft limit on a share's logarithm."""
_RENEWAL = 4
"""`levelled` works out the decoding weights again after so many steps."""
_MOST_ROUNDS, _STANDING = 50, 1e-4
"""Turning users down and renewing the weights alternate, until the shares move by less than the second."""


class Uplink(Direction):
    name, learns_after_levelling = "uplink", False

    def __init__(self, served: Served) -> None:
        super().__init__(served)
        self.limit_mw = served.uplink[:, :1]
        self.full = self.limit_mw / served.ap_power_mw[:, 0]
        """A user's limit in the statistics' unit."""
        self.mean, self.rival = served.coherent, served.rival
        if served.shares_pilots and served.uplink.shape[1] > 2:
            self.mean, self.rival = torch.complex(*served.coherent.chunk(2, 1)), served.rival.chunk(2, 1)[0]

    @property
    def members(self) -> Tensor:
        return self.is_served

    def by_pair(self, power: Tensor) -> Tensor:
        return self.served.at_pairs(power)

    def user_totals(self, power: Tensor) -> Tensor:
        return power

    def start(self) -> Tensor:
        return self.members / 2

    @full_precision
    def stepped(self, power: Tensor, steps: Tensor, fill: bool = False) -> Tensor:
        """A user takes the mean of its links' steps, weighted by their gains."""
        served = self.served
        heard = served.on_links(served.gains) * served.share.sign()
        step = summed(heard * steps, served.link_user, power) / (summed(heard, served.link_user, power) + TINY)
        return self.moved(power, step, fill)

    def moved(self, power: Tensor, step: Tensor, fill: bool) -> Tensor:
        """By each user's step. At the limit it still has the gradient that it would have just below. With `fill`, all
        are scaled alike until the highest is at its limit."""
        level = (power + TINY).log() + step.clamp(-MAX_STEP, MAX_STEP)
        level = level - level.amax(-1, keepdim=True) if fill else -torch.nn.functional.softplus(-level, _SHARPNESS)
        return level.exp() * self.members

    @full_precision
    def levelled(self, power: Tensor, steps: int) -> Tensor:
        for step in range(steps):
            if step % _RENEWAL == 0:
                signal, heard = self.decoded(power)
            power = self.members * power * self.evening(signal * power / (1 + heard_from(heard, power)))
            power = power / (power.amax(-1, keepdim=True) + TINY)
        return power

    def from_mw(self, power_mw: Tensor) -> Tensor:
        """A user sends its column's sum."""
        return power_mw.sum(1) * self.members / self.limit_mw

    def to_mw(self, power: Tensor) -> Tensor:
        """Over the links that carry a signal."""
        return in_equal_parts(power * self.limit_mw, self.served.share.sign(), self.served)

    def outcome(self, power: Tensor) -> Outcome:
        served, sent = self.served, self.full * power
        spread = served.harm(sent)
        weights = self._best_weights(sent, spread)
        amplitude, disturbance = served.amplitude * weights.real, 1 + served.by_user(_squared(weights) * spread)
        if served.shares_pilots:
            disturbance = disturbance + (self._contamination(weights) * self._at_rivals(sent)).sum(1)
        gain = served.by_user(amplitude)
        signal, part = sent * gain * gain, amplitude.abs() / served.at_pairs(served.by_user(amplitude.abs()) + TINY)
        return Outcome(power, power, signal, disturbance, signal / disturbance, part, weights)

    def slopes(self, outcome: Outcome, worth: Tensor) -> Slopes:
        assert outcome.decoding is not None
        served, worth_of_signal = self.served, worth / (outcome.disturbance + outcome.signal)
        earned, prices = worth_of_signal * outcome.signal, worth_of_signal * outcome.sinr
        priced = _squared(outcome.decoding) * served.at_pairs(prices)
        harm = scattered = self.full * served.scattered(priced, served.ap_load(priced))
        if served.shares_pilots:
            contamination = self._contamination(outcome.decoding) * (self.full * prices)[:, None]
            harm = scattered.scatter_add(1, self.rival.flatten(1), contamination.flatten(1))
        return Slopes(served.at_pairs(earned), served.at_pairs(harm), served.at_pairs(scattered))

    def send(self, power_mw: Tensor, turn_down: bool) -> Sent:
        served = self.served
        sent_mw = summed(torch.where(served.serves > 0, served.on_links(power_mw), 0.0), served.link_user, self.members)
        wanted = sent_mw * self.members / self.limit_mw
        full = shares = wanted.clamp(max=1)
        if turn_down:
            signal, heard = self.decoded(_settled(full, list(vars(served).values())))
            scale, sinr = turned_down(signal * full, heard * full[:, None], self.cap)
            shares = scale * full
        else:
            sinr = self.outcome(full).sinr.minimum(self.cap)
        no_load, no_model = torch.zeros_like(power_mw[..., 0]), torch.full_like(self.cap, torch.nan)
        return Sent(sinr, in_equal_parts(shares * self.limit_mw, served.serves, served), no_load, wanted, no_model)

    def capped_mw(self, power_mw: Tensor) -> Tensor:
        raise InputError("limit_cap is not supported with system.link=uplink; Simulator turns users down to the cap")

    @full_precision
    def decoded(self, shares: Tensor) -> tuple[Tensor, Tensor]:
        """Under the best weights for these shares, and over the noise: each user's signal at its limit, and what it (a
        row) hears of each user at its limit."""
        served, sent = self.served, self.full * shares
        weights = self._best_weights(sent, served.harm(sent))
        heard = served.scattered_by_source(_squared(weights)).mT
        if served.shares_pilots:
            heard = heard.scatter_add(2, self.rival.mT, self._contamination(weights).mT)
        return self.full * served.by_user(served.amplitude * weights.real).square(), self.full[..., None] * heard

    def _at_rivals(self, by_user: Tensor) -> Tensor:
        return by_user.gather(1, self.rival.flatten(1)).reshape(self.rival.shape)

    def _contamination(self, weights: Tensor) -> Tensor:
        """Slots × users: what each user's decoder lets through of each rival."""
        return _squared(self.served.slots_by_user(self.mean.conj() * weights[:, None]))

    def _best_weights(self, sent: Tensor, spread: Tensor) -> Tensor:
        """They are optimal, so they need no gradient."""
        with torch.no_grad():  # torch.compile cannot trace it as a decorator here
            return self._solved_weights(sent, spread)

    def _solved_weights(self, sent: Tensor, spread: Tensor) -> Tensor:
        """For each pair, of length 1 for each user. Woodbury's identity takes double precision."""
        served, spread = self.served, spread + 1
        weights = served.amplitude / spread
        if served.shares_pilots:
            wide = torch.promote_types(self.mean.dtype, torch.float32 if sent.is_mps else torch.float64)
            rivals = (self.mean * served.slots_at_pairs(self._at_rivals(sent)).sqrt()).to(wide)
            scaled, conjugate, slots = rivals / spread[:, None], rivals.conj(), rivals.shape[1]
            products = [served.slots_by_user(conjugate * scaled[:, slot, None]).mT for slot in range(slots)]
            system = torch.eye(slots, device=sent.device) + torch.stack(products, -1)
            known = served.slots_by_user(conjugate * weights[:, None]).mT[..., None]
            solved = _solved(system, known)[..., 0].mT
            weights = weights - (scaled * served.slots_at_pairs(solved)).sum(1)
        weights = weights / served.at_pairs(served.by_user(weights.abs()) + 1e-30)
        return (weights / served.at_pairs(served.by_user(_squared(weights)).sqrt() + 1e-30)).to(self.mean.dtype)


def in_equal_parts(user_mw: Tensor, links: Tensor, served: Served) -> Tensor:
    """Drops × APs × users: each user's power divided among those of its links that are marked with 1."""
    each = user_mw / summed(links, served.link_user, user_mw).clamp(min=1)
    return served.as_matrix(links * each.gather(1, served.link_user), served.gains)


def _solved(system: Tensor, known: Tensor) -> Tensor:
    """A complex system is solved as a real one of twice the size, since Apple's GPUs solve no other kind."""
    if not system.is_complex():
        return torch.linalg.solve_ex(system, known)[0]
    rows = torch.cat([system.real, -system.imag], -1), torch.cat([system.imag, system.real], -1)
    return torch.complex(*_solved(torch.cat(rows, -2), torch.cat([known.real, known.imag], -2)).chunk(2, -2))


def _squared(values: Tensor) -> Tensor:
    return (values * values.conj()).real


@one_operation
def _settled(full: Tensor, fields: list[Tensor]) -> Tensor:
    """The shares whose decoding weights stand once the users are turned down to the cap."""
    direction, shares = Uplink(Served(*fields)), full
    for _ in range(_MOST_ROUNDS):
        before = shares
        signal, heard = direction.decoded(before)
        shares = full * turned_down(signal * full, heard * full[:, None], direction.cap)[0]
        if torch.allclose(shares, before, rtol=_STANDING, atol=0):
            break
    return before.clone(memory_format=torch.contiguous_format)
