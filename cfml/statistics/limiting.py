"""Turning a downlink η down until it keeps to the power limits and the cap."""

import numpy as np

from cfml.statistics.coupling import Coupling, blank_response, fill_load, fill_response
from cfml.support.arrays import Floats
from cfml.support.compiling import Plain, compiled, step


@compiled
def keep_limits(eta: Floats, cap: float, arrays: Plain) -> float:
    """Users above the cap are turned down to it. That helps the others, which may lift them above it in turn, so it
    repeats. Each round only lowers powers and leaves no user below the lesser of the cap and its first SINR."""
    coupling, (clusters, users) = Coupling(*arrays), eta.shape
    response = blank_response(coupling)
    signal, interference, load = response[:3]
    busiest = limit_power(coupling, eta, load, np.zeros(clusters))
    for _ in range(100_000):
        fill_response(coupling, eta, response)
        lowest = 1.0
        for k in range(users):
            if signal[k] > cap * interference[k]:
                scale = cap * interference[k] / signal[k]
                lowest = min(lowest, scale)
                for c in range(clusters):
                    eta[c, k] *= scale
        if lowest > 1 - 1e-9:
            break
    return max(busiest - 1, 0.0)


@step
def limit_power(coupling: Coupling, eta: Floats, load: Floats, divisor: Floats) -> float:
    """Scale down, in place, each cluster whose busiest AP is over its limit. Returns the largest load before.
    `load` (APs) and `divisor` (clusters) are scratch."""
    fill_load(coupling, eta, load)
    busiest = 0.0
    for c in range(len(eta)):
        divisor[c] = 1.0
    for m in range(len(load)):
        c = coupling.cluster[m]
        divisor[c], busiest = max(divisor[c], load[m]), max(busiest, load[m])
    for c in range(eta.shape[0]):
        for k in range(eta.shape[1]):
            eta[c, k] = eta[c, k] / divisor[c] if coupling.amplitude[c, k] > 0 else 0.0
    return busiest
