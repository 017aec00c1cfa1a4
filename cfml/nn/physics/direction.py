"""What the downlink and the uplink have in common."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import torch
from torch import Tensor

from cfml.nn.physics.served import TINY, Served
from cfml.nn.torch_support import one_operation

MAX_STEP = 15.0
"""In the logarithm of a power."""


class Sent(NamedTuple):
    """What becomes of some powers within the limits."""

    sinr: Tensor
    """Up to the cap."""
    power_mw: Tensor
    ap_load: Tensor
    asked: Tensor
    """The share of its limit that each sender was asked for."""
    drawn_w: Tensor
    """Drops × 1."""


class Outcome(NamedTuple):
    """How some powers fare, with no cap."""

    power: Tensor
    load: Tensor
    """The share of each sender's limit in use."""
    signal: Tensor
    disturbance: Tensor
    """Each user's noise and interference."""
    sinr: Tensor
    part: Tensor
    """Each pair's part in its user's signal."""
    decoding: Tensor | None = None
    """On the uplink, the weight with which each pair decodes."""


class Slopes(NamedTuple):
    """What more of each pair's power does to the objective. On the uplink, a user's pairs have the same."""

    earned: Tensor
    """The gain through its user's signal for a unit of power, times the power. So a power of 0 is no divisor."""
    harm: Tensor
    """The loss through all interference for a unit of power."""
    scattered_harm: Tensor
    """The same without pilot contamination."""


class Direction(ABC):
    """A link's `power` is in units of a sender's limit: drops × pairs on the downlink, drops × users on the uplink."""

    name: str
    learns_after_levelling: bool
    """Whether `levelled` leaves something of `max-min` to a network."""

    def __init__(self, served: Served) -> None:
        self.served, self.is_served, self.cap = served, served.is_served, served.sizes.sinr_cap

    @property
    @abstractmethod
    def members(self) -> Tensor:
        """1 wherever a `power` can be above 0."""

    @abstractmethod
    def by_pair(self, power: Tensor) -> Tensor:
        """Each pair's own power, or its user's."""

    @abstractmethod
    def user_totals(self, power: Tensor) -> Tensor:
        """In each place, the sum for that place's user."""

    @abstractmethod
    def start(self) -> Tensor:
        """The `power` from which networks set out."""

    @abstractmethod
    def stepped(self, power: Tensor, steps: Tensor, fill: bool = False) -> Tensor:
        """Times the exponential of the links' steps, within the limits. With `fill`, the objective gains from any
        common rise."""

    @abstractmethod
    def levelled(self, power: Tensor, steps: int) -> Tensor:
        """Move power from the users above the typical SINR to those below, and scale all to the busiest sender's limit,
        so many times."""

    @abstractmethod
    def from_mw(self, power_mw: Tensor) -> Tensor:
        """From drops × APs × users."""

    @abstractmethod
    def to_mw(self, power: Tensor) -> Tensor: ...

    @abstractmethod
    def outcome(self, power: Tensor) -> Outcome: ...

    @abstractmethod
    def slopes(self, outcome: Outcome, worth: Tensor) -> Slopes:
        """If a nat of each user's log(1 + SINR) is worth so much."""

    @abstractmethod
    def send(self, power_mw: Tensor, turn_down: bool) -> Sent:
        """What the audit makes of any powers, but for turning users down to the cap unless asked."""

    @abstractmethod
    def capped_mw(self, power_mw: Tensor) -> Tensor:
        """Users above the cap turned down to it, in a fixed number of steps."""

    def over_typical(self, sinr: Tensor) -> Tensor:
        """The logarithm of each served user's SINR over their geometric mean."""
        level = self.is_served * (sinr + TINY).log()
        return level - level.sum(-1, keepdim=True) / self.is_served.sum(-1, keepdim=True).clamp(min=1)

    def evening(self, sinr: Tensor) -> Tensor:
        """Each user's factor in one step of `levelled`, before the scaling."""
        return (-self.over_typical(sinr)).clamp(-MAX_STEP, MAX_STEP).exp()


def turned_down(signal: Tensor, heard: Tensor, cap: Tensor) -> tuple[Tensor, Tensor]:
    """The scales that turn every user above the cap down to it, and the SINRs. `heard` is drops × users × users.

    The interference is linear in the users' scales, so for a given set of capped users it solves a linear system.
    Turning them down can only lift others to the cap, so the set grows until it stands.
    """
    capped = _capped(signal, heard, cap) > 0
    need, disturbance = _balance(signal, heard, cap, capped)
    return torch.where(capped, need * disturbance, 1.0), torch.where(capped, cap, signal / disturbance)


@one_operation
def _capped(signal: Tensor, heard: Tensor, cap: Tensor) -> Tensor:
    """1 for the users that end at the cap."""
    disturbance, capped = 1 + heard.sum(-1), torch.zeros_like(signal, dtype=torch.bool)
    while (more := (signal > cap * disturbance) & ~capped).any():
        capped = capped | more
        disturbance = _balance(signal, heard, cap, capped)[1]
    return capped.to(signal).contiguous()


def _balance(signal: Tensor, heard: Tensor, cap: Tensor, capped: Tensor) -> tuple[Tensor, Tensor]:
    """With just these users at the cap: the scale that each needs for a unit of disturbance, and the disturbances."""
    identity = torch.eye(signal.shape[-1], dtype=signal.dtype, device=signal.device)
    need, from_others = capped * (cap / torch.where(capped, signal, 1.0)), 1 + (heard * ~capped[:, None]).sum(-1)
    return need, torch.linalg.solve_ex(identity - heard * need[:, None], from_others)[0].clamp(min=1)


def heard_from(heard: Tensor, scales: Tensor) -> Tensor:
    """Each user's interference, when the powers for the users are scaled."""
    return (scales[:, None] @ heard.mT)[:, 0]
