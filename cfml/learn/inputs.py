"""What the networks are given, as arrays with the drop as their first axis.

The power network works in radiated power, p_ck = η_kc·Σ_{m∈c} δ_mk in units of one AP's limit, because η itself spans
many decades. The code that reads these arrays runs on NumPy and on PyTorch alike: training and export need PyTorch,
and one drop is several times quicker without it.
"""

import sys
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np

from cfml.arrays import Floats
from cfml.statistics.statistics import Statistics, leak_terms
from cfml.system.network import Network

Array = Any
"""A NumPy array or a PyTorch tensor."""
Inputs = Mapping[str, Array]

TINY = 1e-20


def namespace(array: Array) -> ModuleType:
    return np if isinstance(array, np.ndarray) else sys.modules["torch"]


def present(values: Array) -> Array:
    """1 where a non-negative value is above zero and 0 elsewhere, in the same type."""
    return namespace(values).sign(values)


def at_least(values: Array, low: Array) -> Array:
    """Both libraries have `clip`, but NumPy's takes several times as long as this on a small array."""
    return np.maximum(values, low) if isinstance(values, np.ndarray) else values.clamp(min=low)


def at_most(values: Array, high: Array) -> Array:
    return np.minimum(values, high) if isinstance(values, np.ndarray) else values.clamp(max=high)


def association_inputs(network: Network) -> dict[str, np.ndarray]:
    rank = np.argsort(np.argsort(-network.gains, axis=1, kind="stable"), axis=1)
    return _batched(_common(network) | {"rank": rank.astype(np.float32)})


def power_inputs(statistics: Statistics, weights: Floats) -> dict[str, np.ndarray]:
    coupling, inputs = statistics.coupling, _common(statistics.network)
    unit = eta_per_power(statistics)
    user, source, leak = leak_terms(coupling)
    if len(leak) == 0:
        user, source, leak = np.zeros(1, np.int64), np.zeros(1, np.int64), np.zeros(1)
    inputs |= {
        "weights": weights / weights.mean(),
        "share": coupling.delta * unit[coupling.cluster],
        "strength": coupling.amplitude**2 * unit,
        "unknown": coupling.unknown,
        "leak": leak * unit.ravel()[source],
        "leak_user": user,
        "leak_source": source,
    }
    if len(coupling.rival):
        inputs |= {"rival": coupling.rival.ravel(), "coherent": coupling.coherent * np.sqrt(unit)}
    return _batched(inputs)


def eta_per_power(statistics: Statistics) -> Floats:
    """η for one unit of radiated power, clusters × users; 0 where the cluster does not serve."""
    cost = _membership(statistics.cluster) @ statistics.delta
    return np.divide(1, cost, out=np.zeros_like(cost), where=statistics.coupling.amplitude > 0)


def stack(drops: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """One batch from drops of one system. The lists of leak terms differ in length, and are padded with zeros."""
    batch = {}
    for name in drops[0]:
        longest = max(drop[name].shape[1] for drop in drops)
        batch[name] = np.zeros((len(drops), longest, *drops[0][name].shape[2:]), drops[0][name].dtype)
        for row, drop in enumerate(drops):
            batch[name][row, : drop[name].shape[1]] = drop[name][0]
    return batch


def _common(network: Network) -> dict[str, np.ndarray]:
    system = network.system
    described = (system.ap_antennas, system.user_antennas, system.streams, min(system.max_served, system.users))
    return {
        "gains": network.gains,
        "membership": _membership(network.drop.cluster),
        "system": np.array([*described, system.sinr_cap, system.pilot_energy]),
    }


def _membership(cluster: np.ndarray) -> Floats:
    return (cluster == np.arange(cluster.max() + 1)[:, None]).astype(np.float64)


def _batched(inputs: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {
        name: (np.ascontiguousarray(array, np.float32) if array.dtype.kind == "f" else array)[None]
        for name, array in inputs.items()
    }
