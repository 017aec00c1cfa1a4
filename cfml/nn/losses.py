"""Losses on what `Simulator` returns."""

from typing import Literal

import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from cfml.catalogue.simulation import Simulation
from cfml.nn.torch_support import full_precision
from cfml.support.errors import InputError

Reduction = Literal["mean", "none"]
_LEAST_SE = 1e-25


def utility_loss(result: Simulation, reduction: Reduction = "mean") -> Tensor:
    """−log(utility). It needs no labels, and weighs a per cent alike in weak drops and strong ones. The utility
    must be positive, as the built-in ones are.

    Args:
        result: What the network's powers achieve.
        reduction: `none` gives one loss a drop.

    Examples:
        >>> nn.utility_loss(nn.Simulator()(nn.RandomDrops().batch(range(8)), torch.ones(8, 10, 15))).shape
        torch.Size([])
    """
    return _reduced(-(result.utility + _LEAST_SE).log(), reduction)


def shortfall_loss(result: Simulation, label: Simulation, reduction: Reduction = "mean") -> Tensor:
    """1 − utility / the label's utility: 0.02 means 98% of the label.

    Args:
        result: What the network's powers achieve.
        label: What the label's do, `simulator(drops, drops["power_mw"])`.
        reduction: `none` gives one loss a drop.

    Examples:
        >>> result = nn.Simulator()(nn.RandomDrops().batch(range(8)), torch.ones(8, 10, 15))
        >>> nn.shortfall_loss(result, result)
        tensor(0.)
    """
    size = label.utility.abs().clamp(min=_LEAST_SE)  # one's own objective may be negative
    return _reduced(((torch.where(label.utility < 0, -size, size) - result.utility) / size).clamp(min=-9), reduction)


def imitation_loss(
    result: Simulation, label: Simulation, reduction: Reduction = "mean", *, rates: bool = False
) -> Tensor:
    """Σ (√p − √p_label)² over the links, in mW an AP: the squared Hellinger distance between the radiated powers.

    Args:
        result: What the network's powers achieve.
        label: What the label's do.
        reduction: `none` gives one loss a drop.
        rates: Give the mean distance between the users' log SEs instead. Under the fairness objectives a strong user's
            tiny power matters as much as any, and only this sees it.

    Examples:
        >>> result = nn.Simulator()(nn.RandomDrops().batch(range(8)), torch.ones(8, 10, 15))
        >>> nn.imitation_loss(result, result)
        tensor(0.)
    """
    if rates:
        return _reduced(((result.se + _LEAST_SE).log() - (label.se + _LEAST_SE).log()).abs().mean(-1), reduction)
    distance = ((result.power_mw + 1e-10).sqrt() - (label.power_mw + 1e-10).sqrt()).square()
    return _reduced(distance.sum(-1).mean(-1), reduction)


def floor_loss(result: Simulation, reduction: Reduction = "mean") -> Tensor:
    """The users' shortfalls from `min_se`, as a share of their sum SE. Add a few times this to a loss on the objective.

    Args:
        result: What the network's powers achieve.
        reduction: `none` gives one loss a drop.

    Examples:
        >>> result = nn.Simulator({"min_se": 2})(nn.RandomDrops().batch(range(8)), torch.ones(8, 10, 15))
        >>> bool(nn.floor_loss(result) > 0)
        True
    """
    return _reduced(result.shortfall.sum(-1) / ((result.se + result.shortfall).sum(-1).detach() + _LEAST_SE), reduction)


@full_precision
def association_loss(scores: Tensor, serves: Tensor, max_served: float, reduction: Reduction = "mean") -> Tensor:
    """Cross-entropy for each place that the APs have, so that far links in a large network do not dilute it.

    Args:
        scores: The log-odds of each link, drops × APs × users.
        serves: The label, of the same shape.
        max_served: K_max, the places at each AP.
        reduction: `none` gives one loss a drop.

    Examples:
        >>> nn.association_loss(torch.zeros(1, 1, 1), torch.ones(1, 1, 1), 1)
        tensor(0.6931)
    """
    errors = binary_cross_entropy_with_logits(scores, serves.to(scores), reduction="none")
    return _reduced(errors.sum(-1).mean(-1) / max_served, reduction)


def _reduced(losses: Tensor, reduction: Reduction) -> Tensor:
    if reduction not in ("mean", "none"):
        raise InputError(f"reduction is mean or none, not {reduction!r}")
    return losses.mean() if reduction == "mean" else losses
