"""What both links have in common."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import torch
from torch import Tensor

from cfml.nn.modes import one_operation
from cfml.nn.statistics import TINY, Statistics

MAX_STEP = 15.0
"""In the logarithm of a power."""


class Sent(NamedTuple):
    """What becomes of some powers within the limits."""

    sinr: Tensor
    """Drops × 1 × users, up to the cap."""
    power_mw: Tensor
    ap_load: Tensor
    asked: Tensor
    """The share of its limit that each sender was asked for."""
    drawn_w: Tensor
    """Drops × 1 × 1."""


class Link(ABC):
    """A link's `power` is in units of a sender's limit, with the users on the last axis and the drops on the first."""

    name: str
    learns_after_levelling: bool
    """Whether `levelled` leaves something of `max-min` to a network."""

    def __init__(self, statistics: Statistics) -> None:
        self.statistics = statistics

    @property
    @abstractmethod
    def members(self) -> Tensor:
        """1 wherever a `power` can be above 0."""

    @abstractmethod
    def start(self) -> Tensor:
        """The `power` from which networks set out."""

    @abstractmethod
    def stepped(self, power: Tensor, steps: Tensor, fill: bool = False) -> Tensor:
        """Times the exponential of the links' steps (drops × APs × users), within the limits. With `fill`, the
        objective gains from any common rise."""

    @abstractmethod
    def levelled(self, power: Tensor, steps: int) -> Tensor:
        """Move power from the users above the typical SINR to those below, and scale all to the busiest sender's limit,
        so many times."""

    @abstractmethod
    def from_mw(self, power_mw: Tensor) -> Tensor: ...

    @abstractmethod
    def to_mw(self, power: Tensor) -> Tensor: ...

    @abstractmethod
    def sinr(self, power: Tensor) -> Tensor:
        """Drops × 1 × users, with no cap."""

    @abstractmethod
    def send(self, power_mw: Tensor, links: Tensor, turn_down: bool) -> Sent:
        """What the audit makes of any powers on these links, but for turning users down to the cap unless asked."""

    @abstractmethod
    def capped_mw(self, power_mw: Tensor) -> Tensor:
        """Users above the cap turned down to it, in a fixed number of steps."""

    def evened(self, power: Tensor, sinr: Tensor) -> Tensor:
        """One step of `levelled`, before the scaling."""
        served = self.statistics.served
        level = served * (sinr + TINY).log()
        typical = level.sum(-1, keepdim=True) / served.sum(-1, keepdim=True).clamp(min=1)
        return power * (typical - level).clamp(-MAX_STEP, MAX_STEP).exp()


def turned_down(signal: Tensor, heard: Tensor, cap: Tensor) -> tuple[Tensor, Tensor]:
    """The scales that turn every user above the cap down to it, and the SINRs; both drops × 1 × users, like `signal`.

    The interference is linear in the users' scales, so for a given set of capped users it solves a linear system.
    Turning them down can only lift others to the cap, so the set grows until it stands.
    """
    capped = _capped(signal, heard, cap) > 0
    need, disturbance = _balance(signal, heard, cap, capped)
    return torch.where(capped, need * disturbance, 1.0), torch.where(capped, cap, signal / disturbance)


@one_operation
def _capped(signal: Tensor, heard: Tensor, cap: Tensor) -> Tensor:
    """1 for the users that end at the cap."""
    disturbance, capped = 1 + heard.sum(-1)[:, None], torch.zeros_like(signal, dtype=torch.bool)
    while (more := (signal > cap * disturbance) & ~capped).any():
        capped = capped | more
        disturbance = _balance(signal, heard, cap, capped)[1]
    return capped.to(signal).contiguous()


def _balance(signal: Tensor, heard: Tensor, cap: Tensor, capped: Tensor) -> tuple[Tensor, Tensor]:
    """With just these users at the cap: the scale that each needs for a unit of disturbance, and the disturbances."""
    identity = torch.eye(signal.shape[-1], dtype=signal.dtype, device=signal.device)
    need, from_others = capped * (cap / torch.where(capped, signal, 1.0)), 1 + (heard * ~capped).sum(-1)
    return need, torch.linalg.solve_ex(identity - heard * need, from_others)[0].clamp(min=1)[:, None]
