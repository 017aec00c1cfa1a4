"""Turning a downlink η down until it keeps to the power limits and the cap."""

from cfml.statistics.coupling import Coupling, blank_response, fill_load, fill_response
from cfml.statistics.layout import between
from cfml.support.arrays import Floats
from cfml.support.compiling import Plain, compiled, step


@compiled
def keep_limits(eta: Floats, cap: float, arrays: Plain) -> float:
    """Users above the cap are turned down to it. That helps the others, which may lift them above it in turn, so it
    repeats. Each round only lowers powers and leaves no user below the lesser of the cap and its first SINR."""
    coupling = Coupling(*arrays)
    response = blank_response(coupling)
    signal, interference, load = response[:3]
    busiest = limit_power(coupling, eta, load)
    for _ in range(100_000):
        fill_response(coupling, eta, response)
        lowest = 1.0
        for k in range(len(signal)):
            if signal[k] > cap * interference[k]:
                scale = cap * interference[k] / signal[k]
                lowest = min(lowest, scale)
                for i in between(coupling.first_of_user, k):
                    eta[coupling.user_pairs[i]] *= scale
        if lowest > 1 - 1e-9:
            break
    return busiest - 1


@step
def limit_power(coupling: Coupling, eta: Floats, load: Floats) -> float:
    """Scale down, in place, each cluster whose busiest AP is over its limit. Returns the largest load before, and at
    least 1. `load` (APs) is scratch."""
    fill_load(coupling, eta, load)
    busiest = 1.0
    for c in range(len(coupling.first_pair) - 1):
        divisor = 1.0
        for i in between(coupling.first_ap, c):
            divisor = max(divisor, load[coupling.cluster_aps[i]])
        for p in between(coupling.first_pair, c):
            eta[p] = eta[p] / divisor if coupling.amplitude[p] > 0 else 0.0
        busiest = max(busiest, divisor)
    return busiest
