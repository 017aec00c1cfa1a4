"""The uplink's compiled solvers. Their variables are the shares of the users' power limits in use."""

import numpy as np

from cfml.arrays import Floats, Ints
from cfml.compiling import Plain, compiled, step
from cfml.power.balancing import Aim, served_aim
from cfml.power.kkt import Point
from cfml.statistics.coupling import Coupling
from cfml.statistics.decoding import Uplink, decode, fill_sinr

_ROUNDS = 200


@compiled
def level(
    arrays: Plain, link: Plain, aim: Plain, start: Plain, tolerance: float, limit: int, counter: Ints
) -> tuple[float, float]:
    """`balance` for the uplink. It overwrites the `Point`: η with a row of shares, and λ with how much each target
    raises the power of the user that sends the most.

    This is Newton's method on the logarithms, with the weights renewed at each step. Once some user is at its limit,
    no powers give everybody more than the highest ratio, so that is the bound.
    """
    coupling, point = Coupling(*arrays), Point(*start)
    targets, most, to_beat = served_aim(coupling, Aim(*aim))
    shares, blame, users = point.eta[0], point.interference_price, len(targets)
    heard, noise, sinr = np.zeros((users, users)), np.zeros(users), np.zeros(users)
    system, transposed, lower, upper, top = np.zeros((users, users + 2)), np.zeros((users, users + 2)), 0.0, most, 0
    for k in range(users):
        shares[k] = 1.0 if targets[k] > 0 else 0.0
    for iteration in range(1, min(limit, _ROUNDS) + 1):
        counter[0] = iteration
        decode(coupling, Uplink(*link), shares, heard, noise)
        fill_sinr(heard, noise, shares, sinr)
        lower, highest, top = most, 0.0, 0
        for k in range(users):
            wanted = targets[k] > 0
            scale = sinr[k] / shares[k] if wanted else 0.0
            for j in range(users):
                system[k, j] = transposed[j, k] = (1.0 if j == k else 0.0) - heard[k, j] * shares[j] * scale
            system[k, users], system[k, users + 1] = 1.0, np.log(sinr[k] / targets[k]) if wanted else 0.0
            if wanted:
                lower, highest = min(lower, sinr[k] / targets[k]), max(highest, sinr[k] / targets[k])
                top = k if shares[k] > shares[top] else top
        upper = min(upper, highest) if shares[top] == 1 else upper
        if not lower < upper * (1 - tolerance) or upper < to_beat or iteration == min(limit, _ROUNDS):
            break
        _eliminate(system)
        common = np.log(most)
        for k in range(users):
            if targets[k] > 0:
                common = min(common, (system[k, users + 1] - np.log(shares[k])) / system[k, users])
        for k in range(users):
            if targets[k] > 0:
                shares[k] = min(shares[k] * np.exp(common * system[k, users] - system[k, users + 1]), 1.0)
                shares[k] = 1.0 if shares[k] > 1 - 1e-7 else max(shares[k], 1e-100)
    transposed[top, users] = 1.0
    _eliminate(transposed)
    for k in range(users):
        blame[k] = transposed[k, users]
    return lower, upper


@compiled
def twin_of(arrays: Plain, link: Plain, shares: Floats) -> Plain:
    """The downlink `Coupling` that the uplink is, under the best decoding weights for these shares."""
    users = len(shares)
    heard, noise = np.zeros((users, users)), np.zeros(users)
    decode(Coupling(*arrays), Uplink(*link), shares, heard, noise)
    amplitude, delta, unknown = np.zeros((1, users)), np.zeros((users, users)), np.zeros((users, users))
    for k in range(users):
        amplitude[0, k], delta[k, k] = 1 / np.sqrt(noise[k]), 1.0
        for j in range(users):
            unknown[j, k] = heard[k, j] / noise[k]
    nowhere = np.zeros((1, users), np.uint32)
    leaks = np.zeros(0), np.zeros(0, np.uint32), nowhere, nowhere
    rivals = np.zeros((0, users), np.int64), np.zeros((0, 1, users))
    return Coupling(np.zeros(users, np.int64), amplitude, delta, unknown, *leaks, *rivals)[:]


@step
def _eliminate(system: Floats) -> None:
    """Solve for the last two columns, in place. The matrix is diagonally dominant, so it needs no pivoting."""
    size = len(system)
    for i in range(size):
        inverse = 1 / system[i, i]
        for j in range(i, size + 2):
            system[i, j] *= inverse
        for r in range(size):
            factor = system[r, i]
            for j in range(i, size + 2 if r != i and factor != 0 else 0):
                system[r, j] -= factor * system[i, j]
