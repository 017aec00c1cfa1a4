"""Local search over the pilots. The dual variables rank the moves and swaps, and optimal power judges them."""

from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from cfml.association.rating import WORST, Rated
from cfml.association.scoring import Score, scaled, score
from cfml.config import Config
from cfml.pilots.max_k_cut import best_cut, likeness
from cfml.pilots.prices import sharing_costs
from cfml.pilots.rating import Found, PilotRater, division
from cfml.pilots.rules import Associate
from cfml.statistics.choose import policy_statistics
from cfml.support.arrays import Floats, Ints
from cfml.support.progress import Activity
from cfml.system.radio_network import RadioNetwork, with_pilots

_TRIALS = 400
"""The assignments that are judged, unless the first descent needs more."""
_PATIENCE, _THOROUGH = 20, 200
"""A quick descent, and a thorough one, end when so many changes in a row have failed."""
_MOST_RESTARTS = 40
_SHAKE = 2.0
"""A further descent starts from a cut of the pairs' costs, each times the exponential of noise with this spread."""
_WORTHWHILE = 2e-3
"""The least gain that a change must bring, as a share of one user's part in the objective."""
_EXPONENTS = 0.3, 1.0
"""For `sharing_costs`. A user's rate gives way to its cost, but under `max-min` it must be bought at any."""


def search_pilots(network: RadioNetwork, config: Config, associate: Associate) -> Ints:
    """The search runs on the deterministic equivalent alone, with i.i.d. fading. Its result stands only if it beats the
    network's own pilots and `cut` on the statistics that the policy will see."""
    starts = [network.pilot, best_cut(likeness(network.gains), config.system.pilot_count)]
    with Activity("searching for pilots", _TRIALS, unit="trials") as activity:
        found = _Search(network, config, associate, activity).run(starts)

    def final_score(pilot: Ints) -> Score:
        moved = with_pilots(network, pilot)
        return score(policy_statistics(moved, associate(moved, config), config), config, True)

    return max([found, *starts], key=final_score)


def short_search(network: RadioNetwork, config: Config, associate: Associate, starts: list[Ints], trials: int) -> Found:
    """One descent from the best of the starts, for at most so many trials."""
    with Activity("searching for pilots", trials, unit="trials") as activity:
        search = _Search(network, config, associate, activity)
        return search.descended(search.best_of(starts), trials, trials)


class _Search:
    def __init__(self, network: RadioNetwork, config: Config, associate: Associate, activity: Activity):
        self.network, self.config, self.activity = network, config, activity
        self.rater = PilotRater(network, config, associate)
        self.scores: dict[bytes, Score] = {}
        """At least the score of each division of the users that was judged."""

    def run(self, starts: list[Ints]) -> Ints:
        """A quick descent; a thorough one, for what the ranking misses; and then quick ones from shaken cuts."""
        best = self.descended(self.best_of(starts), _PATIENCE, np.inf)
        best = self.descended(best, _THOROUGH, _TRIALS)
        rng, pilots = np.random.default_rng(0), self.config.system.pilot_count
        rank = self.network.gains.sum(axis=0).argsort().argsort()  # so that the users' order changes no draw
        for _ in range(_MOST_RESTARTS):
            if self.activity.done >= _TRIALS:
                break
            noise = rng.standard_normal((len(rank), len(rank)))[np.ix_(rank, rank)]
            start = best_cut(self._prices(best)[0] * np.exp(_SHAKE * (noise + noise.T) / np.sqrt(2)), pilots, 1)
            if division(start) not in self.scores:
                found = self.descended(self._judged(start), _PATIENCE, _TRIALS)
                best = found if found.rated.score > best.rated.score else best
        return best.pilot

    def best_of(self, starts: list[Ints]) -> Found:
        return max(map(self._judged, starts), key=lambda start: start.rated.score)

    def descended(self, now: Found, patience: int, trials: float) -> Found:
        margin = 1 + _WORTHWHILE / len(now.pilot)
        while True:
            to_beat = scaled(now.rated.score, margin)
            for pilot in islice(self._changes(now), patience):
                if self.activity.done >= trials:
                    return now
                may_beat = self.scores.get(division(pilot), (np.inf,)) > to_beat
                if may_beat and (found := self._judged(pilot, now.rated, to_beat)).rated.score > to_beat:
                    now = found
                    break
            else:
                return now

    def _changes(self, now: Found) -> Iterator[Ints]:
        """The cut that the prices favour, and the most promising moves and swaps; then the others, beginning with those
        of the users who matter most. A change is a user and a target: a pilot, or after those, another user."""
        (costs, worth), pilot, pilots = self._prices(now), now.pilot, self.config.system.pilot_count
        yield best_cut(costs, pilots, 4)
        joining = costs @ np.eye(pilots)[pilot]
        moves = joining - joining[np.arange(len(pilot)), pilot][:, None]
        swaps = moves[:, pilot] + moves[:, pilot].T - 2 * costs
        is_change = np.hstack([pilot[:, None] != np.arange(pilots), pilot[:, None] < pilot])
        ranked = np.argwhere(is_change)[np.argsort(np.hstack([moves, swaps])[is_change], kind="stable")]
        rest, worth_of_target = ranked[_PATIENCE:], np.concatenate([np.zeros(pilots), worth])
        stake = np.maximum(worth[rest[:, 0]], worth_of_target[rest[:, 1]])
        for user, target in chain(ranked[:_PATIENCE], rest[np.argsort(-stake, kind="stable")]):
            changed = pilot.copy()
            if target < pilots:
                changed[user] = target
            else:
                changed[user], changed[target - pilots] = pilot[target - pilots], pilot[user]
            yield changed

    def _prices(self, found: Found) -> tuple[Floats, Floats]:
        """What each pair would lose by sharing a pilot, and each user's worth."""
        market = self.rater.market(found)
        return sharing_costs(
            market, _EXPONENTS[market.levels], self.config.system.direction.decodes_centrally
        ), market.duals.worth

    def _judged(self, pilot: Ints, near: Rated | None = None, to_beat: Score = WORST) -> Found:
        self.activity.advance()
        found = self.rater.rate(pilot, near, to_beat)
        self.scores[division(pilot)] = max(found.rated.score, to_beat)
        return found
