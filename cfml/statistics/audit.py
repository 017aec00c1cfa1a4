"""Make any η keep to the power limits and the cap on given statistics, by only ever turning it down."""

import numpy as np

from cfml.arrays import Floats, compiled
from cfml.statistics.coupling import Coupling, fill_interference, fill_load, respond
from cfml.statistics.statistics import Statistics, by_cluster


def audit(statistics: Statistics, eta: Floats) -> tuple[Floats, float]:
    """A feasible η (users × clusters), and how far the busiest AP was over its limit."""
    feasible = by_cluster(eta).copy()
    return feasible.T, _limit(statistics.coupling, feasible, statistics.network.system.sinr_cap)


@compiled
def _limit(coupling: Coupling, eta: Floats, cap: float) -> float:
    busiest = limit_power(coupling, eta)
    _limit_sinr(coupling, eta, cap)
    return max(busiest - 1, 0.0)


@compiled
def limit_power(coupling: Coupling, eta: Floats) -> float:
    """Scale down, in place, each cluster whose busiest AP is over its limit. Returns the largest load before."""
    load, busiest = np.empty(len(coupling.cluster)), np.ones(len(eta))
    fill_load(coupling, eta, load)
    for m, c in enumerate(coupling.cluster):
        busiest[c] = max(busiest[c], load[m])
    for c in range(eta.shape[0]):
        for k in range(eta.shape[1]):
            eta[c, k] = eta[c, k] / busiest[c] if coupling.amplitude[c, k] > 0 else 0.0
    return load.max()


@compiled
def _limit_sinr(coupling: Coupling, eta: Floats, cap: float) -> None:
    """Turn users above the cap down to it, in place.

    That helps the others, which may lift them above it in turn, so it repeats. Each round only lowers powers and
    leaves no user below the lesser of the cap and its first SINR.
    """
    signal, interference, load = respond(coupling, eta)
    for _ in range(100_000):
        lowest = 1.0
        for k in range(len(signal)):
            if signal[k] > cap * interference[k]:
                scale = cap * interference[k] / signal[k]
                lowest = min(lowest, scale)
                signal[k] *= scale
                for c in range(len(eta)):
                    eta[c, k] *= scale
        if lowest > 1 - 1e-9:
            break
        fill_load(coupling, eta, load)
        fill_interference(coupling, eta, load, interference)
