"""The SINR in radiated power, differentiably, and the last layer that keeps any powers within the limits.

These restate `cfml.statistics.coupling` and `cfml.statistics.audit` for autograd; tests tie the two together.
Powers are drops × clusters × users. Only `at_aps` and `within_power` also take NumPy arrays.
"""

import numpy as np

from cfml.learn import kernels
from cfml.learn.inputs import TINY, Array, Inputs, at_least, at_most, namespace

_EASING_STEPS = 3
_CAP_STEPS = 4


def at_aps(inputs: Inputs, by_cluster: Array) -> Array:
    return inputs["membership"].mT @ by_cluster


def ap_load(inputs: Inputs, power: Array) -> Array:
    """Drops × APs × 1."""
    return (inputs["share"] * at_aps(inputs, power)).sum(-1)[..., None]


def signal_and_interference(inputs: Inputs, power: Array, load: Array) -> tuple[Array, Array]:
    """Each is drops × 1 × users."""
    root = (power + TINY) ** 0.5
    signal = (inputs["strength"] ** 0.5 * root).sum(1) ** 2
    leaked = inputs["leak"] * power.flatten(1).gather(1, inputs["leak_source"])
    interference = 1 + (load.mT @ inputs["unknown"])[:, 0] + _scatter(signal, inputs["leak_user"], leaked)
    if "rival" in inputs:
        coherent = (inputs["coherent"] * root[:, None]).sum(2) ** 2
        interference = interference + _scatter(signal, inputs["rival"], coherent.reshape(power.shape[0], -1))
    return signal[:, None], interference[:, None]


def sinr(inputs: Inputs, power: Array) -> Array:
    signal, interference = signal_and_interference(inputs, power, ap_load(inputs, power))
    return signal / interference


def harm(inputs: Inputs, prices: Array) -> Array:
    """What a unit of each power costs in interference, at these prices (drops × 1 × users), pilot reuse aside."""
    through_load = inputs["membership"] @ (inputs["share"] * (inputs["unknown"] @ prices.mT))
    leaked = inputs["leak"] * prices[:, 0].gather(1, inputs["leak_user"])
    flat = through_load.reshape(prices.shape[0], -1)
    return through_load + _scatter(flat, inputs["leak_source"], leaked).reshape(through_load.shape)


def within_power(inputs: Inputs, power: Array) -> Array:
    """Ease each user off in proportion to its use of overloaded APs, which leaves several APs of a cluster near
    their limit; then scale down each cluster whose busiest AP is still over."""
    xp, membership = namespace(power), inputs["membership"]
    if xp is np:
        return kernels.within_power(power[0], inputs["share"][0], membership[0].argmax(0), _EASING_STEPS)[None]
    for _ in range(_EASING_STEPS):
        excess = at_least(ap_load(inputs, power) - 1, 0)
        power = power / (1 + membership @ (inputs["share"] * excess))
    return power / at_least(xp.amax(membership * ap_load(inputs, power).mT, -1)[..., None], 1)


def within_cap(inputs: Inputs, power: Array) -> Array:
    """Turn users above the cap down to it, in a fixed number of steps that always ends at or below it.

    Steps from above come close but stay over, so one common factor then makes all feasible. Steps from below keep
    that, and give back what the factor took.
    """
    xp, cap = namespace(power), inputs["system"][:, 4, None, None]
    full, interference = signal_and_interference(inputs, power, ap_load(inputs, power))

    def step(interference: Array) -> tuple[Array, Array]:
        scale = at_most(cap * interference / (full + TINY), 1)
        return scale, signal_and_interference(inputs, scale * power, ap_load(inputs, scale * power))[1]

    for _ in range(_CAP_STEPS):
        scale, interference = step(interference)
    common = 1 / at_least(xp.amax(scale * full / cap - (interference - 1), -1)[..., None], 1)
    interference = 1 + common * (interference - 1)
    for _ in range(_CAP_STEPS):
        scale, interference = step(interference)
    return scale * power


def _scatter(like: Array, index: Array, values: Array) -> Array:
    """Sum the values into a tensor shaped like `like`, row by row."""
    return namespace(like).zeros_like(like).scatter_add(1, index, values)
