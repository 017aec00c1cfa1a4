"""Local search over the links: toggle them while that helps, and anneal where that gets stuck."""

import numpy as np

from cfml.association.best_count import best_count
from cfml.association.limits import limits_of
from cfml.association.moves import WHOLE_CLUSTER, Moves
from cfml.association.ordering import ordered
from cfml.association.rating import Rated, Rater
from cfml.association.scoring import scaled, score
from cfml.association.sleep import sleep
from cfml.association.strongest import strongest_few
from cfml.config import Config
from cfml.statistics.choose import policy_statistics
from cfml.statistics.directions import loads_by_link
from cfml.support.arrays import Bools
from cfml.support.progress import Activity
from cfml.system.clusters import membership_of
from cfml.system.radio_network import RadioNetwork

_WORTHWHILE = 2e-3
"""The least gain that a toggle must bring, as a share of one user's part in the objective."""
_USUAL_ROUNDS = 3
"""Of the toggles, for the estimate of the time."""
_WASTEFUL, _PRUNED_TOO_FAR = 0.05, 0.98
"""A cluster drops a user that gets under the first part of its power, until the objective is down to the second."""
_HOTTEST, _COLDEST = 0.05, 0.003
"""The temperature, as a share of the objective."""
_RUGGED_STEPS, _ENERGY_STEPS = 3000, 1000
"""Of annealing: under `max-min` and floors, and under `energy`. Elsewhere it finds next to nothing more."""
_FEW_LINKS, _SMALL_RUNS = 100, (0.3, 0.1, 0.3, 0.05)
"""In a network with fewer links, each decides much. It is annealed under any objective, from each of these."""
_SMALL_STEPS, _STEPS_FOR_A_LINK = 1500, 30
"""Each such run has the fewer."""


def search(network: RadioNetwork, config: Config) -> Bools:
    """The search runs on the deterministic equivalent alone, with i.i.d. fading. Its result stands only if it beats
    `best-count` on the statistics that the policy will see."""
    given = [best_count(network, config)]
    if config.criterion.prices_energy:
        given.append(sleep(network, config, given[0]))
    tidy = ordered(network, config)
    with Activity("searching for links", unit="trials") as activity:
        found = _searched(tidy.network, tidy.config, tidy.links(given[-1]), activity)
    candidates = {serves.tobytes(): serves for serves in (*given, *map(tidy.given_links, found))}
    return max(candidates.values(), key=lambda serves: score(policy_statistics(network, serves, config), config, True))


def short_search(network: RadioNetwork, config: Config, rater: Rater, start: Rated, steps: int) -> Rated:
    """So many steps of annealing."""
    with Activity("searching for links", unit="trials") as activity:
        return _annealed(rater, Moves(network.gains, rater.limits, config.serves_all), start, _HOTTEST, steps, activity)


def _searched(network: RadioNetwork, config: Config, given: Bools, activity: Activity) -> list[Bools]:
    """The end of the toggles, and of each annealing that gets further."""
    objective, limits = config.criterion, limits_of(network)
    rater, moves = Rater(network, config, limits), Moves(network.gains, limits, config.serves_all)
    full = rater.rate(strongest_few(network, config, limits, config.system.max_served))
    if not (objective.serves_everyone or objective.prices_energy):
        full = _pruned(rater, moves, full)
    found = [_descended(rater, moves, max(full, rater.rate(given), key=lambda start: start.score), activity)]
    for hottest, steps in _runs(config):
        if (annealed := _annealed(rater, moves, found[-1], hottest, steps, activity)) is not found[-1]:
            found.append(_descended(rater, moves, annealed, activity))
    return [each.serves for each in found]


def _runs(config: Config) -> list[tuple[float, int]]:
    """The first temperature and the steps of each annealing."""
    links, objective = config.system.aps * config.system.users, config.criterion
    if links < _FEW_LINKS:
        return [(hottest, min(_SMALL_STEPS, _STEPS_FOR_A_LINK * links)) for hottest in _SMALL_RUNS]
    if objective.levels or config.highest_floor:
        return [(_HOTTEST, _RUGGED_STEPS)]
    return [(_HOTTEST, _ENERGY_STEPS)] if objective.prices_energy else []


def _pruned(rater: Rater, moves: Moves, rated: Rated) -> Rated:
    """Again and again, each cluster drops the user that it spends least on. The best association seen is kept."""
    best, statistics = rated, rater.solver.statistics
    while rated.score[2] >= _PRUNED_TOO_FAR * best.score[2]:
        loads = loads_by_link(statistics.coupling, rater.solver.eta(rated.point))
        spent = membership_of(statistics.cluster) @ loads
        among_served = np.where(statistics.amplitude.T > 0, spent, np.inf)
        wasteful, serves = np.flatnonzero(among_served.min(axis=1) < _WASTEFUL * spent.sum(axis=1)), rated.serves
        if len(wasteful) == 0:
            break
        for c in wasteful.tolist():
            serves = moves.toggled(serves, c, WHOLE_CLUSTER, int(among_served[c].argmin()))
        rated = rater.rate(serves)
        best = rated if rated.score > best.score else best
    return best


def _descended(rater: Rater, moves: Moves, best: Rated, activity: Activity) -> Rated:
    """Go round the toggles until none has helped for a whole round."""
    toggles, margin = list(moves.toggles()), 1 + _WORTHWHILE / best.serves.shape[1]
    place, untried = 0, len(toggles)
    activity.total = activity.done + _USUAL_ROUNDS * len(toggles)
    while untried:
        activity.total = max(activity.total, activity.done + untried)
        activity.advance()
        better = rater.beats(moves.toggled(best.serves, *toggles[place]), best, scaled(best.score, margin))
        best, untried = (better, len(toggles) - 1) if better else (best, untried - 1)
        place = (place + 1) % len(toggles)
    return best


def _annealed(rater: Rater, moves: Moves, start: Rated, hottest: float, steps: int, activity: Activity) -> Rated:
    """The best association seen. Each step first draws how much it may lose, so that a solve can give up early."""
    now = best = start
    activity.total = activity.done + steps
    for temperature in np.geomspace(hottest, _COLDEST, steps).tolist():
        activity.advance()
        to_beat = scaled(now.score, moves.rng.random() ** temperature)
        now = rater.beats(moves.random(now.serves), now, to_beat) or now
        best = now if now.score > scaled(best.score, 1 + _WORTHWHILE / 10) else best
    return best
