"""Which users of a KKT point might win in another local optimum."""

from typing import NamedTuple

import numpy as np

from cfml.power.goal import Goal
from cfml.power.kkt import Point
from cfml.statistics.coupling import Coupling, Response, blank_response, fill_response
from cfml.support.arrays import NEAR_ZERO, Floats
from cfml.support.compiling import Plain, compiled, step

_RIVALRY = 0.012
"""A user's rivalry counts from this, times the number of users: the more there are, the less one of them matters."""
_QUIET = 0.5
"""Nor does any count while all interference over the noise is below this, times the number of users."""
_DROWNED = 0.97
"""The part of a user's interference that one cluster must cause to drown it."""
_NEAR_CAP = 0.95


class _Sources(NamedTuple):
    loudest_user: Floats
    """The largest part of each user's interference that one other user causes."""
    dearest_victim: Floats
    """The largest part of each user's cost that is for one other user's sake."""
    from_cluster: Floats
    """Interference, clusters × users, but for the coherent part."""
    power_spent: Floats
    """Σ μ·load in each cluster."""
    heard: Floats
    """What each user hears of the one in hand."""


@compiled
def contested(arrays: Plain, objective: Plain, solved: Plain) -> tuple[Floats, bool, float]:
    """For a `Coupling`, a `Goal` and a `Point`: how promising a start that favours each user is, or 0; whether any
    user has a rival; and the highest interference.

    A user's rivalry is `loudest_user` times `dearest_victim`. Rivals come first. Then come the users that are drowned
    by a cluster on which all others together spend little: with that cluster nearly silent they may do far better.
    """
    coupling, goal, point = Coupling(*arrays), Goal(*objective), Point(*solved)
    (clusters, users), response = point.eta.shape, blank_response(coupling)
    signal, interference = response[:2]
    sources = _Sources(np.zeros(users), np.zeros(users), np.zeros(point.eta.shape), np.zeros(clusters), np.zeros(users))
    fill_response(coupling, point.eta, response)
    promise, has_rivals, loudest = np.zeros(users), False, 1.0
    for k in range(users):
        loudest = max(loudest, interference[k])
    if loudest < _QUIET * users:
        return promise, has_rivals, loudest
    for user in range(users):
        _trace(coupling, point, response, user, sources)
    for k in range(users):
        if goal.weights[k] == 0 or not 0 < signal[k] < _NEAR_CAP * goal.cap * interference[k]:
            continue
        rivalry = sources.loudest_user[k] * sources.dearest_victim[k]
        if rivalry > _RIVALRY * users:
            promise[k], has_rivals = 1 + rivalry, True
        for c in range(clusters if clusters > 1 else 0):
            part = sources.from_cluster[c, k] / interference[k]
            if part > _DROWNED and _spent_by_others(point, sources, c, k) < goal.weights[k]:
                promise[k] = max(promise[k], part)
    return promise, has_rivals, loudest


@step
def _trace(coupling: Coupling, point: Point, response: Response, j: int, sources: _Sources) -> None:
    """Add what user j's power causes to `sources`."""
    eta, interference_price, power_price = point
    heard, spent = sources.heard, NEAR_ZERO
    for k in range(len(heard)):
        heard[k] = 0.0
    for m in range(len(power_price)):
        c = coupling.cluster[m]
        load = coupling.delta[m, j] * eta[c, j]
        spent += power_price[m] * load
        sources.power_spent[c] += power_price[m] * load
        for k in range(len(heard) if load > 0 else 0):
            heard[k] += coupling.unknown[m, k] * load
            sources.from_cluster[c, k] += coupling.unknown[m, k] * load
    for c in range(len(eta)):
        for i in range(coupling.leak_start[c, j], coupling.leak_stop[c, j]):
            heard[coupling.leak_user[i]] += coupling.leak[i] * eta[c, j]
            sources.from_cluster[c, coupling.leak_user[i]] += coupling.leak[i] * eta[c, j]
    for slot in range(len(coupling.rival)):
        heard[coupling.rival[slot, j]] += response.crossed[slot, j] ** 2
    for k in range(len(heard)):
        spent += interference_price[k] * heard[k]
    heard[j] = 0.0
    for k in range(len(heard)):
        sources.loudest_user[k] = max(sources.loudest_user[k], heard[k] / response.interference[k])
        sources.dearest_victim[j] = max(sources.dearest_victim[j], interference_price[k] * heard[k] / spent)


@step
def _spent_by_others(point: Point, sources: _Sources, c: int, user: int) -> float:
    spent = sources.power_spent[c]
    for k in range(len(point.interference_price)):
        spent += point.interference_price[k] * sources.from_cluster[c, k] if k != user else 0.0
    return spent
