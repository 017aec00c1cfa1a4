"""SOAP (Vyas et al., 2024): Adam in the eigenbasis of each matrix's gradient covariances.

PyTorch has no such optimiser. cfml's networks are many small matrices of a few shapes, so those of one shape are
stacked and stepped together, which costs little beside the network itself.
"""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

_MOMENTUM, _MEMORY = 0.95, 0.98
_REFRESH = 20
"""Steps between eigendecompositions."""
_LARGEST_SIDE = 256
"""A longer side is left in its own basis."""


class Soap(torch.optim.Optimizer):
    def __init__(self, parameters: Iterable[Tensor], lr: float, weight_decay: float) -> None:
        by_shape: dict[torch.Size, list[Tensor]] = {}
        for parameter in parameters:
            by_shape.setdefault(parameter.shape, []).append(parameter)
        super().__init__([{"params": group} for group in by_shape.values()], {"lr": lr, "weight_decay": weight_decay})

    def step(self, closure: Any = None) -> Any:
        loss = closure() if closure else None
        with torch.no_grad():
            for group in self.param_groups:
                weights = group["params"]
                gradient = torch.stack([torch.zeros_like(each) if each.grad is None else each.grad for each in weights])
                rows = len(weights[0]) if weights[0].ndim else 1
                change = _direction(gradient.reshape(len(weights), rows, -1), self.state[weights[0]])
                for weight, own in zip(weights, change.reshape(gradient.shape), strict=True):
                    if weight.grad is not None:
                        weight.mul_(1 - group["lr"] * group["weight_decay"]).sub_(own, alpha=group["lr"])
        return loss


def _direction(gradient: Tensor, state: dict[str, Any]) -> Tensor:
    """For a stack of matrices. Side 1 is their rows and side 2 their columns."""
    sides = [side for side in (1, 2) if 1 < gradient.shape[side] <= _LARGEST_SIDE]
    if not state:
        state |= {"step": 0, "mean": torch.zeros_like(gradient), "square": torch.zeros_like(gradient)}
        for side in sides:
            state[f"basis{side}"] = torch.eye(gradient.shape[side]).to(gradient).repeat(len(gradient), 1, 1)
            state[f"covariance{side}"] = torch.zeros_like(state[f"basis{side}"])

    def turned(values: Tensor, back: bool = False) -> Tensor:
        for side in sides:
            values = _along(values, state[f"basis{side}"].mT if back else state[f"basis{side}"], side)
        return values

    step = state["step"] = int(state["step"]) + 1
    mean = turned(state["mean"].lerp_(gradient, 1 - _MOMENTUM)) / (1 - _MOMENTUM**step)
    square = state["square"].lerp_(turned(gradient).square(), 1 - _MEMORY) / (1 - _MEMORY**step)
    direction = turned((mean / (square.sqrt() + 1e-10)).clamp(-3, 3), back=True)
    for side in sides:
        covariance = state[f"covariance{side}"]
        covariance.lerp_(gradient @ gradient.mT if side == 1 else gradient.mT @ gradient, 1 - _MEMORY)
        if step % _REFRESH == 0:
            basis = torch.linalg.eigh(covariance.cpu().double())[1].to(gradient)
            state["square"] = _along(state["square"], (state[f"basis{side}"].mT @ basis).square(), side)
            state[f"basis{side}"] = basis
    return direction


def _along(values: Tensor, basis: Tensor, side: int) -> Tensor:
    return basis.mT @ values if side == 1 else values @ basis
