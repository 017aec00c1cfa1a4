"""Starts that break ties.

Users that a drop cannot tell apart keep equal powers under any optimiser that treats them alike. If they interfere,
that is a saddle: it meets the optimality conditions, although serving one of them alone may be far better.
"""

import numpy as np

from cfml.power.heuristics import fill_equal_share
from cfml.statistics.coupling import Coupling, Response, blank_response, fill_response
from cfml.statistics.layout import between
from cfml.support.arrays import Floats
from cfml.support.compiling import Plain, compiled, step

_TIED = 0.01
"""Users are tied if their signals, and what they hear of the others, differ by less than this part."""


@compiled
def untied_shares(arrays: Plain) -> Floats:
    """For a `Coupling`, the η of `equal-share` with its ties broken."""
    coupling = Coupling(*arrays)
    eta, response = np.zeros(len(coupling.amplitude)), blank_response(coupling)
    fill_equal_share(coupling, eta)
    fill_response(coupling, eta, response)
    break_ties(coupling, response, eta)
    return eta


@step
def break_ties(coupling: Coupling, response: Response, eta: Floats) -> None:
    """From the response to η: the n-th strongest of some tied users keeps 1/n of its power."""
    signal, interference = response.signal, response.interference
    for k in range(len(signal)):
        own, heard, place = signal[k], interference[k], 1
        for j in range(len(signal)):
            is_tied = (abs(signal[j] - own) < _TIED * own) & (abs(interference[j] - heard) < _TIED * (heard - 1))
            place += is_tied & ((signal[j] > own) | ((signal[j] == own) & (j < k)))
        if place > 1:
            for i in between(coupling.first_of_user, k):
                eta[coupling.user_pairs[i]] /= place
