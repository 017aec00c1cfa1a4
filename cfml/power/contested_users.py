"""Which users of a KKT point might win in another local optimum."""

from typing import NamedTuple

import numpy as np

from cfml.power.goal import Goal
from cfml.power.kkt import Point
from cfml.statistics.coupling import Coupling, Response, blank_response, fill_response
from cfml.statistics.layout import between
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
    drowned: Floats
    """The part of each user's interference that a little-used cluster causes, if that is nearly all; and else 0."""
    heard: Floats
    """What each user hears of the user or the cluster in hand."""


@compiled
def contested(arrays: Plain, objective: Plain, solved: Plain) -> tuple[Floats, bool, float]:
    """For a `Coupling`, a `Goal` and a `Point`: how promising a start that favours each user is, or 0; whether any
    user has a rival; and the highest interference.

    A user's rivalry is `loudest_user` times `dearest_victim`. Rivals come first. Then come the users that are drowned
    by a cluster on which all others together spend little: with that cluster nearly silent they may do far better.
    """
    coupling, goal, point = Coupling(*arrays), Goal(*objective), Point(*solved)
    clusters, users, response = len(coupling.first_pair) - 1, len(goal.weights), blank_response(coupling)
    signal, interference = response[:2]
    sources = _Sources(np.zeros(users), np.zeros(users), np.zeros(users), np.zeros(users))
    fill_response(coupling, point.eta, response)
    promise, has_rivals, loudest = np.zeros(users), False, 1.0
    for k in range(users):
        loudest = max(loudest, interference[k])
    if loudest < _QUIET * users:
        return promise, has_rivals, loudest
    for user in range(users):
        _trace(coupling, point, response, user, sources)
    for c in range(clusters if clusters > 1 else 0):
        _find_drowned(coupling, goal, point, response, c, sources)
    for k in range(users):
        if goal.weights[k] == 0 or not 0 < signal[k] < _NEAR_CAP * goal.cap * interference[k]:
            continue
        rivalry = sources.loudest_user[k] * sources.dearest_victim[k]
        if rivalry > _RIVALRY * users:
            promise[k], has_rivals = 1 + rivalry, True
        promise[k] = max(promise[k], sources.drowned[k])
    return promise, has_rivals, loudest


@step
def _trace(coupling: Coupling, point: Point, response: Response, j: int, sources: _Sources) -> None:
    """Add what user j's power causes to `sources`."""
    eta, interference_price, power_price = point
    heard, spent = sources.heard, NEAR_ZERO
    for k in range(len(heard)):
        heard[k] = 0.0
    for place in between(coupling.first_of_user, j):
        p = coupling.user_pairs[place]
        for i in between(coupling.first_ap, coupling.pair_cluster[p]):
            m = coupling.cluster_aps[i]
            load = coupling.delta[coupling.offset[m] + p] * eta[p]
            spent += power_price[m] * load
            for k in range(len(heard) if load > 0 else 0):
                heard[k] += coupling.unknown[m, k] * load
        for term in range(coupling.leak_start[p], coupling.leak_stop[p]):
            heard[coupling.leak_user[term]] += coupling.leak[term] * eta[p]
    for slot in range(len(coupling.rival)):
        heard[coupling.rival[slot, j]] += response.crossed[slot, j] ** 2
    for k in range(len(heard)):
        spent += interference_price[k] * heard[k]
    heard[j] = 0.0
    for k in range(len(heard)):
        sources.loudest_user[k] = max(sources.loudest_user[k], heard[k] / response.interference[k])
        sources.dearest_victim[j] = max(sources.dearest_victim[j], interference_price[k] * heard[k] / spent)


@step
def _find_drowned(coupling: Coupling, goal: Goal, point: Point, response: Response, c: int, sources: _Sources) -> None:
    """Note the users that cluster c drowns. The coherent part of the interference is left out."""
    eta, interference_price, power_price = point
    heard, spent = sources.heard, 0.0
    for k in range(len(heard)):
        heard[k] = 0.0
    for i in between(coupling.first_ap, c):
        m = coupling.cluster_aps[i]
        spent += power_price[m] * response.load[m]
        for k in range(len(heard)):
            heard[k] += coupling.unknown[m, k] * response.load[m]
    for p in between(coupling.first_pair, c):
        for term in range(coupling.leak_start[p], coupling.leak_stop[p]):
            heard[coupling.leak_user[term]] += coupling.leak[term] * eta[p]
    for k in range(len(heard)):
        spent += interference_price[k] * heard[k]
    for k in range(len(heard)):
        part, spent_by_others = heard[k] / response.interference[k], spent - interference_price[k] * heard[k]
        if part > _DROWNED and spent_by_others < goal.weights[k]:
            sources.drowned[k] = part
