"""From a network's score for each link to links, and the loss that teaches those scores with no labels."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from cfml.association.limits import fitted, limits_of
from cfml.association.rating import WORST, Rated, Rater
from cfml.config import Config, ConfigSource, as_config
from cfml.nn.data import batch
from cfml.nn.data.batch import Batch
from cfml.nn.physics.batch_statistics import network_of, sized
from cfml.nn.torch_support import described, full_precision
from cfml.support.arrays import Bools, Floats
from cfml.support.errors import InputError
from cfml.system.clusters import membership_of
from cfml.system.radio_network import RadioNetwork

Rounding = Callable[[RadioNetwork, Floats, Config], Bools]
"""From one drop's scores, for one candidate or several along a first axis, to their links."""
Valuation = Callable[[Bools], Floats]
"""From links, drops × candidates × APs × users, to the objective of each."""

_IN_PLAY = 0.4
"""The links whose margins set the noise, for each of the APs' places."""
_COLDEST, _RULED_OUT = 0.3, -1e4


def feasible_links(scores: Tensor, drops: Batch, config: ConfigSource = None) -> Tensor:
    """The links with a positive score, as far as the constraints allow, the highest first. Where the objective needs
    every user, those that are left out get a link. It has no gradient.

    Args:
        scores: Drops × APs × users, as from `Network.link_scores`.
        drops: The batch.
        config: The system and the objective. By default, those of the drops.

    Returns:
        Booleans in the shape of the scores, for `drops["serves"]`.

    Examples:
        >>> drops = nn.RandomDrops().batch(range(4))
        >>> nn.feasible_links(drops["gains_db"] + 200, drops).sum(-1).max()  # K_max
        tensor(9)
    """
    settings = sized(drops, batch.config_of_drops(drops) if config is None else as_config(config))
    values = checked_scores(scores, drops["serves"].shape, "the links' scores")
    links = [by_link(network_of(drops, row, settings), each, settings) for row, each in enumerate(values)]
    return torch.from_numpy(np.array(links)).to(scores.device)


def checked_scores(scores: object, shape: tuple[int, ...], name: str) -> Floats:
    if not isinstance(scores, Tensor) or scores.shape != shape or not scores.is_floating_point():
        raise InputError(
            f"{name} must be a tensor of real numbers, of shape {tuple(shape)}; they are {described(scores)}"
        )
    if scores.isnan().any():
        raise InputError(f"{name} hold NaN; check that your network copes with gains of -inf")
    return scores.detach().cpu().double().numpy().clip(-1e30, 1e30)


def by_link(network: RadioNetwork, scores: Floats, config: Config) -> Bools:
    return _within_limits(network, (scores > 0) & (network.gains > 0), scores, config)


def by_cluster(network: RadioNetwork, scores: Floats, config: Config) -> Bools:
    """For cfml's own networks. A cluster takes the users that any of its links scores above 0. All its APs then serve
    them, best scores first, as far as the limits allow: a user that is nulled anyway costs nothing more to serve."""
    linked, cluster = network.gains > 0, network.drop.cluster
    scores, membership = np.where(linked, scores, -np.inf), membership_of(cluster)
    members = membership @ (scores > 0)
    is_idle = ~members[..., cluster, :].any(axis=-1, keepdims=True)
    members |= membership @ (is_idle & (np.arange(scores.shape[-1]) == scores.argmax(axis=-1)[..., None]))
    return _within_limits(network, members[..., cluster, :] & linked, scores, config)


def _within_limits(network: RadioNetwork, wanted: Bools, scores: Floats, config: Config) -> Bools:
    limits, shape = limits_of(network), (-1, *network.gains.shape)
    each = zip(wanted.reshape(shape), scores.reshape(shape), strict=True)
    return np.reshape(
        [fitted(limits, asked, network.gains, order, config.serves_all) for asked, order in each], wanted.shape
    )


@full_precision
def link_loss(
    scores: Tensor, drops: Batch, config: Config, rounding: Rounding, valuation: Valuation, count: int
) -> Tensor:
    """A score-function gradient. The scores are rounded several times with noise added, and each candidate's links
    rise or fall by how it does against the mean of the drop's candidates."""
    checked_scores(scores, drops["serves"].shape, "the links' scores")
    scores = scores.clamp(_RULED_OUT, -_RULED_OUT).masked_fill(drops["gains_db"] == -torch.inf, _RULED_OUT)
    logits = scores / _temperature(scores, config.system.places_per_ap)
    noise = torch.rand(len(scores), count, *scores.shape[1:], dtype=torch.float64).logit(1e-12)
    shaken = (logits.detach().cpu()[:, None] + noise).numpy()
    links = np.array([rounding(network_of(drops, row, config), each, config) for row, each in enumerate(shaken)])
    values = valuation(links)
    gains = (values - values.mean(axis=1, keepdims=True)) / (abs(values).mean(axis=1, keepdims=True) + 1e-30)
    spread = gains.std(axis=1, keepdims=True)  # no drop drowns the others, and one that hardly matters says little
    advantages = gains / (spread + spread.mean() + 1e-5)
    pull = torch.from_numpy(np.einsum("bc,bcmk->bmk", advantages, links) / count).to(logits)
    return -(pull * logits).sum((1, 2)).mean()


def _temperature(scores: Tensor, places: int) -> Tensor:
    """The noise keeps pace with the scores, so that some links always stay in play: those nearest to their AP's
    threshold, which is 0 or lies behind its last place."""
    padded = torch.nn.functional.pad(scores, (0, 1), value=_RULED_OUT)
    threshold = padded.topk(places + 1).values[..., -2:].mean(-1, keepdim=True).clamp(min=0)
    margins = (scores - threshold).abs().flatten(1)
    nearest = margins.topk(max(round(_IN_PLAY * scores.shape[1] * places), 1), largest=False).values
    counts = nearest < -_RULED_OUT / 2
    return ((nearest * counts).sum(1) / counts.sum(1).clamp(min=1) / 2).clamp(min=_COLDEST)[:, None, None]


def has_an_optimiser(config: Config) -> bool:
    """Whether compiled code can judge a choice by the optimal powers for it."""
    return config.criterion.is_built_in and config.system.beamformer.is_built_in


def optimal_values(drops: Batch, config: Config, links: Bools) -> Floats:
    """A `Valuation` by optimal power on the true gains, as `search` judges links."""
    truth, values = batch.truth_of(drops), np.zeros(links.shape[:2])
    for row, candidates in enumerate(links):
        network = network_of(truth, row, config)
        rater, rated = Rater(network, config, limits_of(network)), dict[bytes, Rated]()
        for serves in candidates:
            if serves.tobytes() not in rated:
                near = next(iter(rated.values()), None)
                found = near and rater.beats(serves & (network.gains > 0), near, WORST)
                rated[serves.tobytes()] = found or rater.rate(serves & (network.gains > 0))
        served, floors, value = np.array([rated[serves.tobytes()].score for serves in candidates]).T
        values[row] = (served == served.max()) * np.where(floors < 1, 1e-3 * floors, value)
    return values
