"""How `sparse` allows for error in the gains: before each round, it corrects what it believes of each pair's signal.

A pair that it doubts then gets less of its user's power, and a user that it doubts gets a margin. Every correction is
in proportion to the error, so with none the network is the plain one. Stored models depend on every value here.
"""

import math
from dataclasses import replace

import torch
from torch import Tensor, nn

from cfml.nn.networks.features import LOG_SCALE
from cfml.nn.networks.parts import weights
from cfml.nn.physics.directions import Direction, direction_of
from cfml.nn.physics.served import TINY, Served

_FIXED, _CHANGING = 10, 8
"""The features that a pair has throughout, and those of each round."""
_USUAL_ERROR_DB = 4.0
_WIDEST = 2.0
"""The limit on one round's correction of an amplitude's logarithm."""
_NEPERS = math.log(10) / 10
"""For a dB."""


class Beliefs:
    """A batch's statistics as the network has corrected them so far."""

    def __init__(self, seen: Served, error_db: Tensor | float) -> None:
        self.seen, self.error = seen, (torch.ones_like(seen.members[:, 0]) * error_db)[:, None] / _USUAL_ERROR_DB
        self.correction = torch.zeros_like(seen.members)
        """To the logarithm of each pair's amplitude."""
        self.concentration = seen.over_links(seen.share)
        """1 for a pair whose power leaves one AP, whose errors therefore do not average out."""
        self.squared_unknown, self.fixed = seen.unknown.square(), self._fixed_features()

    def features(self, direction: Direction, power: Tensor) -> Tensor:
        """Features × drops × pairs."""
        served, by_pair = direction.served, direction.by_pair(power)
        amplitude, load = served.amplitude * (by_pair + TINY).sqrt(), served.ap_load(by_pair)
        gain, disturbance = served.by_user(amplitude) + TINY, served.disturbance(by_pair, load)
        part = amplitude / served.at_pairs(gain)
        of_user = [
            served.by_user(part.square() * self.concentration),
            served.by_user(part * self.correction),
            ((load.square()[:, None] @ self.squared_unknown)[:, 0] + TINY).sqrt() / disturbance,
            (load[:, None] @ served.unknown)[:, 0] / disturbance,
            1 / disturbance,
            LOG_SCALE * (served.by_user(by_pair) + 1e-9).log(),
        ]
        return torch.cat([self.fixed, torch.stack([part, self.correction, *map(served.at_pairs, of_user)])])

    def corrected(self, change: Tensor) -> Direction:
        self.correction = self.correction + (self.error * change).clamp(-_WIDEST, _WIDEST)
        return direction_of(replace(self.seen, amplitude=self.seen.amplitude * self.correction.exp()))

    def _fixed_features(self) -> Tensor:
        """A gain far above the others is probably above its true value too, the more so if the others are alike."""
        seen = self.seen
        exists, level = seen.gains.sign(), (seen.gains + TINY).log()
        count = exists.sum((1, 2))[:, None].clamp(min=1)
        mean = (level * exists).sum((1, 2))[:, None] / count
        above = (level - mean[..., None]) * exists
        variance = above.square().sum((1, 2))[:, None] / count + 0.1
        doubt = ((_USUAL_ERROR_DB * _NEPERS * self.error).square() / variance).clamp(max=1)
        own, heard = seen.over_links(seen.on_links(above)), exists.sum(1).clamp(min=1)
        features = [
            *(self.error, 2 * doubt, doubt * own, own / variance.sqrt() / 2, self.concentration),
            LOG_SCALE * (own + mean),
            LOG_SCALE * (own - seen.at_pairs(above.amax(1))),
            LOG_SCALE * (own - seen.over_aps(above.amax(2))),
            seen.at_pairs(above.sum(1) / heard) / variance.sqrt(),
            seen.at_pairs(heard) / exists.shape[1] - 1,
        ]
        return torch.stack([feature.expand(own.shape) for feature in features])


class Doubt(nn.Module):
    """One round's two layers, the same for every pair. Untrained, it corrects nothing."""

    def __init__(self, width: int, is_first: bool) -> None:
        super().__init__()
        self.see, self.see_bias = weights(width, _FIXED + _CHANGING, gain=1.5), weights(width, 1)
        self.recall = None if is_first else weights(width, width, gain=0.5)
        self.mix, self.mix_bias = weights(width, width, gain=1), weights(width, 1)
        self.head = weights(1, width)

    def forward(self, beliefs: Beliefs, direction: Direction, power: Tensor, state: Tensor | None) -> Direction:
        """`state` is that of the last round of `sparse`."""
        features = beliefs.features(direction, power.detach())
        seen = torch.addmm(self.see_bias, self.see, features.flatten(1))
        if self.recall is not None and state is not None:
            seen = seen.addmm_(self.recall, state)
        hidden = torch.addmm(self.mix_bias, self.mix, seen.relu_()).relu_()
        return beliefs.corrected((self.head @ hidden).reshape(features.shape[1:]))
