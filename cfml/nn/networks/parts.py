"""What several networks are made with."""

from typing import NamedTuple

import torch
from torch import nn

from cfml.catalogue.objectives import Objective
from cfml.nn.physics.directions import Direction

_BOUND = 10.0


class Levelling(NamedTuple):
    """The steps of `level_sinr`: before each round, and after the last."""

    in_a_round: int = 0
    in_training: int = 0
    in_use: int = 0


def levelling_of(objective: Objective, direction: Direction) -> Levelling:
    return Levelling(2, 4, 20) if objective.levels and direction.learns_after_levelling else Levelling()


def weights(outputs: int, inputs: int, gain: float = 0.0) -> nn.Parameter:
    """For a layer whose values lie along the first axis."""
    return nn.Parameter(torch.empty(outputs, inputs).normal_() * (gain / inputs**0.5))


def linear(inputs: int, outputs: int, gain: float = 0.5, bias: bool = False) -> nn.Linear:
    """Outputs have no gain at first, so that an untrained network corrects nothing."""
    layer = nn.Linear(inputs, outputs, bias)
    with torch.no_grad():
        layer.weight.normal_().mul_(gain / inputs**0.5)
        if bias:
            layer.bias.zero_()
    return layer


def bounded(outputs: torch.Tensor) -> torch.Tensor:
    """For what goes into an exponential, which overflows in single precision."""
    return _BOUND * (outputs / _BOUND).tanh()
