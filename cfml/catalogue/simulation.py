"""What an objective is a function of. It is `nn.Simulation`, and stands here so that it needs no import of PyTorch."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from torch import Tensor


class Simulation(NamedTuple):
    """What some powers achieve. The first axis of each field is the drop.

    Examples:
        >>> nn.Simulator()(nn.RandomDrops().batch(range(8)), torch.ones(8, 10, 15)).se.shape
        torch.Size([8, 15])
    """

    se: Tensor
    """Each user's spectral efficiency in bit/s/Hz, up to the cap."""
    utility: Tensor
    """The objective, in bit/s/Hz or bit/J. Your own objective finds the sum SE here."""
    ap_load: Tensor
    """The share of each AP's power in use, which on the uplink is none."""
    power_mw: Tensor
    """APs × users: what is really radiated, within the power limits and the cap."""
    overshoot: Tensor
    """How far the busiest AP, or on the uplink user, was over its limit before it was scaled down; 0.05 is 5%."""
    shortfall: Tensor
    """How far each user is below `min_se`, in bit/s/Hz."""
    power_drawn_w: Tensor
    """By the settings under `energy.`; NaN on the uplink."""

    @property
    def user_power_mw(self) -> Tensor:
        """What each user sends on the uplink, or is sent in all on the downlink."""
        return self.power_mw.sum(-2)
