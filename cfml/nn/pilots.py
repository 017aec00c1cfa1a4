"""From a network's cost for each pair of users to pilots, and the loss that teaches those costs."""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import cross_entropy, one_hot

from cfml.association.coverage import silences
from cfml.association.rating import Judge
from cfml.config import Config, ConfigSource, as_config
from cfml.nn.data import batch
from cfml.nn.data.batch import Batch
from cfml.nn.links import checked_scores, has_an_optimiser
from cfml.nn.physics.batch_statistics import network_of
from cfml.nn.torch_support import full_precision
from cfml.pilots.max_k_cut import best_cut
from cfml.power.solvers import solver_of
from cfml.statistics.fixed_point import fixed_point
from cfml.support.arrays import Floats, Ints
from cfml.support.errors import InputError
from cfml.system.radio_network import with_pilots

_SHAKES = (0.0, 0.3, 0.4, 0.5, 0.6, 0.8, 1.0, 1.3)
"""Each candidate is a cut of the costs times the exponential of noise with one of these spreads."""
_WIDEST_SCORE = 30.0
_COLDEST, _WARMTH = 1e-4, 0.5
"""Candidates are preferred by the logarithm of their objective, over the second times its spread among them."""


def cut_pilots(costs: Tensor, pilots: int) -> Tensor:
    """Each user's pilot, by max-k-cut: the pairs that share one cost as little as possible. It has no gradient.

    Args:
        costs: Drops × users × users, not negative: what it costs two users to share. A pair's two entries are added.
        pilots: Their number, `config.system.pilot_count`.

    Returns:
        Drops × users, from 0, as `Network.choose_pilots` gives them.

    Examples:
        >>> nn.cut_pilots(torch.tensor([[[0.0, 9, 1], [9, 0, 5], [1, 5, 0]]]), 2)
        tensor([[1, 0, 1]])
    """
    return torch.from_numpy(np.array([best_cut(each, pilots) for each in _checked(costs)])).to(costs.device)


@full_precision
def pilot_loss(costs: Tensor, drops: Batch, config: ConfigSource = None, labels: Tensor | None = None) -> Tensor:
    """Teaches the costs that `cut_pilots` takes. It cuts them several times with noise added, and is low if the best of
    those candidates costs least. Optimal power on the true gains and the drops' links says which that is.

    Args:
        costs: As for `cut_pilots`.
        drops: The batch.
        config: The system and a built-in objective, as for a `Network`. By default, those of the drops.
        labels: Pilots to imitate instead, drops × users, such as a searched dataset's `drops["pilot"]`. The loss is
            then low if each user's own pilot is its cheapest, with the other users on theirs.

    Examples:
        >>> drops = nn.RandomDrops({"system.pilots": 10}).batch(range(4))
        >>> nn.pilot_loss(torch.rand(4, 15, 15), drops).shape
        torch.Size([])
    """
    config = _config_for(drops, config)
    if not config.system.reuses_pilots or (labels is None and not has_an_optimiser(config)):
        raise InputError("learning pilots needs users that share them, and a built-in objective and precoder")
    pilots = config.system.pilot_count
    if labels is not None:
        _checked(costs)
        costs = costs * (1 - torch.eye(costs.shape[1]).to(costs))
        if labels.shape != costs.shape[:2] or not torch.isin(labels, torch.arange(pilots).to(labels)).all():
            raise InputError(f"the labels must be drops × users, each a pilot from 0 to {pilots - 1}")
        joining = (costs + costs.mT) @ one_hot(labels.long(), pilots).to(costs)  # what a user would pay on each pilot
        return cross_entropy(-joining.mT, labels.long())
    return candidates_loss(costs, pilots, partial(objectives_of, drops=drops, config=config))


def candidates_loss(costs: Tensor, pilots: int, valuation: Callable[[Ints], Floats]) -> Tensor:
    """`pilot_loss` with no labels, for any valuation of candidates, which come as drops × candidates × users."""
    costs = costs * (1 - torch.eye(costs.shape[1]).to(costs))
    shakes = torch.tensor(_SHAKES)[:, None, None] * torch.randn(len(costs), len(_SHAKES), *costs.shape[1:])
    shaken = _checked(costs)[:, None] * ((shakes + shakes.mT) / 2**0.5).exp().numpy()
    candidates = np.array([[best_cut(each, pilots, 2) for each in drop] for drop in shaken])
    values = valuation(candidates)
    levels = np.log(values + 1e-30) if values.min() >= 0 else values / abs(values).mean(axis=1, keepdims=True)
    warmth = np.maximum(_WARMTH * levels.std(axis=1, keepdims=True), _COLDEST)
    wanted = torch.from_numpy(levels / warmth).softmax(1).to(costs)
    sharing = torch.from_numpy(candidates[..., None] == candidates[:, :, None]).to(costs)
    totals = (sharing * costs[:, None]).sum((2, 3))
    return cross_entropy(-totals, wanted)


def costs_of(scores: Tensor, drops: Batch) -> Tensor:
    """From a network's `pilot_scores`."""
    checked_scores(scores, (*drops["pilot"].shape, drops["pilot"].shape[1]), "the pilots' scores")
    return (-scores.float().clamp(-_WIDEST_SCORE, _WIDEST_SCORE)).exp()


def _config_for(drops: Batch, config: ConfigSource) -> Config:
    """As for a `Network`: whoever prepared the drops has the last word."""
    if isinstance(config, Config):
        return config
    return batch.config_of_drops(drops) if config is None or batch.prepared_for(drops) else as_config(config)


def objectives_of(candidates: Ints, drops: Batch, config: Config) -> Floats:
    """Drops × candidates, in nats, as `search` judges them. Missed floors count as a share of next to nothing."""
    truth, judge, values = batch.truth_of(drops), Judge(config), np.zeros(candidates.shape[:2])
    for row, pilots in enumerate(candidates):
        network, near = network_of(truth, row, config), None
        serves = truth["serves"][row].bool().cpu().numpy() & (network.gains > 0)
        for place, pilot in enumerate(pilots):
            statistics = fixed_point(with_pilots(network, pilot), serves)
            near = judge.rated(solver_of(statistics), serves, near)
            values[row, place] = 0.0 if silences(statistics, config) else near.score[2] or 1e-3 * near.score[1]
    return values


def _checked(costs: Tensor) -> Floats:
    values = costs.detach().cpu().double().numpy()
    if values.ndim != 3 or values.shape[1] != values.shape[2] or not ((values >= 0) & (values < np.inf)).all():
        raise InputError(f"the costs must be drops × users × users, finite and not negative; these are {values.shape}")
    return values + values.mT
