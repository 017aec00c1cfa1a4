"""Features of each link, drops × APs × users × features. None depends on the order or the number of APs or users."""

import math

import numpy as np

from cfml.learn import kernels, physics
from cfml.learn.inputs import TINY, Array, Inputs, at_least, at_most, namespace, present

LOG_SCALE = 0.25
"""Features are natural logarithms times this. Every model file records it."""
_LARGEST = math.exp(20)
_NO_REUSE = np.empty(0, np.int64), np.empty((0, 0, 0), np.float32)

ASSOCIATION_FEATURES = 21
POWER_FEATURES = 18
FEEDBACK_FEATURES = 11


def association_features(inputs: Inputs) -> Array:
    gains, rank, system = inputs["gains"], inputs["rank"], inputs["system"][:, None, None]
    most, size = system[..., 3], physics.at_aps(inputs, inputs["membership"].sum(-1)[..., None])
    pooled = physics.at_aps(inputs, inputs["membership"] @ gains) + TINY
    first = present(at_least(most - rank, 0))
    candidates = physics.at_aps(inputs, at_most(inputs["membership"] @ first, 1).sum(-1)[..., None])
    crowding = system[..., 1] * candidates / (system[..., 0] * size)
    logs = [*_gain_ratios(inputs), rank + 1, (rank + 1) / most, pooled, pooled / (gains.sum(1)[:, None] + TINY)]
    return _stack([*logs, *_context(inputs), crowding], [first, gains / pooled, *_gain_shares(gains), crowding], gains)


def power_features(inputs: Inputs) -> Array:
    gains, share = inputs["gains"], inputs["share"]
    logs = [*_gain_ratios(inputs), physics.at_aps(inputs, inputs["strength"]), inputs["weights"][:, None]]
    return _stack([*logs, *_context(inputs)], [share, present(share), *_gain_shares(gains), 1 / (1 + gains)], gains)


def feedback_features(inputs: Inputs, power: Array, fair: bool) -> tuple[Array, Array]:
    """How the present powers fare: SINRs, loads, and what more of each power would gain and cost. Also what each
    link radiates."""
    if isinstance(power, np.ndarray):
        return _compiled_feedback(inputs, power, fair)
    xp, share, cap = namespace(power), inputs["share"], inputs["system"][:, 4, None, None]
    radiated = share * physics.at_aps(inputs, power)
    load = radiated.sum(-1)[..., None]
    signal, interference = physics.signal_and_interference(inputs, power, load)
    served = present(inputs["strength"].sum(1)[:, None])
    sinr = signal / interference + TINY
    worth = served / xp.log1p(sinr + 1e-9) if fair else inputs["weights"][:, None]
    worth = worth * (cap / at_least(sinr, cap)) ** 4 / (interference + signal)
    benefit = worth * (signal + TINY) ** 0.5 * (inputs["strength"] ** 0.5 / (power + TINY) ** 0.5)
    harm = physics.harm(inputs, worth * sinr)
    surplus = at_least((radiated * physics.at_aps(inputs, benefit - harm)).sum(-1)[..., None], 0)
    price = harm + inputs["membership"] @ (share * surplus) + TINY
    typical = xp.exp((served * xp.log(sinr)).sum(-1) / at_least(served.sum(-1), 1))[..., None]
    ratio = physics.at_aps(inputs, benefit / price)
    logs = [sinr, sinr / typical, at_least(sinr / cap, 0.1) ** 2, interference, physics.at_aps(inputs, power), ratio]
    spare = physics.at_aps(inputs, harm / price)
    return _stack(
        logs, [2 * load - 2, radiated, spare, 2 * (at_most(ratio, 2) - 1), at_most(surplus, 3)], share
    ), radiated


def _gain_ratios(inputs: Inputs) -> list[Array]:
    gains = inputs["gains"]
    xp = namespace(gains)
    return [gains, gains / (xp.amax(gains, 2)[..., None] + TINY), gains / (xp.amax(gains, 1)[:, None] + TINY)]


def _gain_shares(gains: Array) -> list[Array]:
    return [gains / (gains.sum(2)[..., None] + TINY), gains / (gains.sum(1)[:, None] + TINY)]


def _context(inputs: Inputs) -> list[Array]:
    """The system, the cluster's size and how much each user hears in all, each near 1 on the paper's system."""
    system = inputs["system"][:, None, None]
    size = physics.at_aps(inputs, inputs["membership"].sum(-1)[..., None])
    relative = [(system[..., i] / usual) ** 2 for i, usual in enumerate((22, 2, 1, 9))]
    return [*relative, system[..., 4] / 500, system[..., 5] / 30, size**2, inputs["gains"].sum(1)[:, None]]


def _stack(logs: list[Array], plain: list[Array], like: Array) -> Array:
    """The scaled logarithms of some values and the others as they are, each spread to the shape of `like`."""
    xp = namespace(like)
    if isinstance(like, np.ndarray):
        stacked = np.empty((len(logs) + len(plain), *like.shape), like.dtype)
        for place, value in enumerate(logs + plain):
            stacked[place] = value
    else:
        stacked = xp.stack([value.expand_as(like) for value in logs + plain])
    return _joined(stacked[: len(logs)], stacked[len(logs) :])


def _joined(logs: Array, plain: Array) -> Array:
    xp = namespace(logs)
    joined = xp.concatenate([LOG_SCALE * xp.log(at_most(at_least(logs, 1 / _LARGEST), _LARGEST)), plain])
    return joined.transpose(1, 2, 3, 0) if xp is np else joined.permute(1, 2, 3, 0)


def _compiled_feedback(inputs: Inputs, power: Array, fair: bool) -> tuple[Array, Array]:
    links = inputs["share"][0], inputs["strength"][0], inputs["unknown"][0]
    reuse = (inputs["rival"][0], inputs["coherent"][0]) if "rival" in inputs else _NO_REUSE
    terms = inputs["leak"][0], inputs["leak_user"][0], inputs["leak_source"][0], *reuse
    cluster, cap = inputs["membership"][0].argmax(0), float(inputs["system"][0, 4])
    logs, plain = kernels.feedback(power[0], cluster, links, terms, inputs["weights"][0], cap, fair)
    return _joined(logs[:, None], plain[:, None]), plain[1][None]
