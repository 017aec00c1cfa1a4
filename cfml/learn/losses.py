"""How far a batch of powers or link scores is from its labels. Each result has one entry a drop."""

import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from cfml.learn import physics
from cfml.learn.batches import Batch
from cfml.learn.inputs import present


def log_rates(batch: Batch, power: Tensor) -> Tensor:
    """log(log(1 + min(SINR, cap))), drops × users."""
    return torch.log(torch.log1p(physics.sinr(batch, power)[:, 0].minimum(batch["system"][:, 4:5])) + 1e-25)


def share_of_label(batch: Batch, power: Tensor, objective: str) -> Tensor:
    """The objective under these powers over the objective under the label's."""
    served, rates = (
        present(batch["strength"].sum(1)),
        torch.stack([log_rates(batch, p) for p in (power, batch["power"])]),
    )
    if objective == "sum":
        values = torch.logsumexp(rates + batch["weights"].log(), -1)
    elif objective == "fair":
        values = (served * rates).sum(-1) / served.sum(-1).clamp(min=1)
    else:
        values = (rates + 100 * (1 - served)).amin(-1)
    return torch.exp(values[0] - values[1])


def imitation(batch: Batch, power: Tensor, objective: str) -> Tensor:
    """The Hellinger distance between radiated powers. Under the fairness objectives a strong user's tiny power
    matters as much as any, so the users' log rates are compared too."""
    distance = ((power + 1e-12).sqrt() - batch["power"].sqrt()).square().sum((1, 2)) / batch["gains"].shape[1]
    if objective == "sum":
        return distance
    return distance + (log_rates(batch, power) - log_rates(batch, batch["power"])).abs().mean(-1)


def association(batch: Batch, scores: Tensor) -> Tensor:
    """Cross-entropy for each place that the APs have, so that far links in a large network do not dilute it."""
    errors = binary_cross_entropy_with_logits(scores, batch["serves"], reduction="none").sum((1, 2))
    return errors / (scores.shape[1] * batch["system"][:, 3])


def violations(batch: Batch, power: Tensor) -> tuple[Tensor, Tensor]:
    """How far the busiest AP is over its limit, and the highest SINR over the cap, as shares."""
    over_cap = physics.sinr(batch, power).amax((1, 2)) / batch["system"][:, 4]
    return (physics.ap_load(batch, power).amax((1, 2)) - 1).clamp(min=0), (over_cap - 1).clamp(min=0)
