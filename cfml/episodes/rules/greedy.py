"""The rule that tries a few changes of single links at each step, and keeps those that raise the objective enough."""

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from cfml.association.limits import fitted, limits_of
from cfml.association.moves import Moves
from cfml.association.rating import Rater
from cfml.association.scoring import scaled
from cfml.config import Config
from cfml.episodes.rules.base import NEEDED_DB, FilteringRule, are_best
from cfml.episodes.spaces import among
from cfml.episodes.state import Decision, Situation
from cfml.support.arrays import Bools, Floats
from cfml.system.radio_network import RadioNetwork

_FIRST_USERS = 4
"""That each AP takes as an episode begins."""
_ADDITIONS, _REMOVALS = 0.8, 0.4
"""The tries in a step, for each AP. More cost time, and find next to nothing."""
_USER_SHARE, _AP_SHARE = 0.25, 0.2
"""The parts of its user's and its AP's total gain in dB that a link's promise loses, as it has more rivals."""
_TRIED_DB, _TRIED_MEMORY = 3.0, 0.9
"""How far a try puts a link back in the order, so that others get their turn; and the part that a step keeps."""
_MOST_USUAL_APS = 20
"""Both the tries and the time of each grow with the system."""


class GreedyLinks(FilteringRule):
    description = (
        "On filtered gains, it tries to add the most promising links and to remove the least, one at a time. It keeps "
        "a change if, with optimal power, that raises the objective by more than a threshold."
    )
    grid: ClassVar[Mapping[str, tuple[float, ...]]] = {
        "memory": (0.7, 0, 0.5, 0.85),
        "add_gain": (0.025, 0.01, 0.06, 0.2),  # as a share of one user's part in the objective
        "remove_gain": (0.015, 0.005),
    }

    @classmethod
    def lacks(cls, config: Config) -> str | None:
        precoder = config.system.beamformer
        return None if precoder.is_built_in else f"the precoder {precoder.name}"

    @classmethod
    def is_usual(cls, config: Config) -> bool:
        """It is slow to tune. It weighs links against their price, and takes no account of the queues' lengths."""
        episode = config.episode
        links_have_a_price = episode.link_cost > 0 or episode.link_delay_s > 0
        return links_have_a_price and not episode.has_files and config.system.aps <= _MOST_USUAL_APS

    def decide(self, situation: Situation) -> Decision:
        self.filter.follow(situation)
        networks, promise_db = self.filter.networks(situation.networks), self._promise_db()
        held, has_data = situation.links, situation.queue_bits > 0
        if situation.step == 0:
            self.tried_db = np.zeros(held.shape)
            held = np.array(list(map(self._first_links, networks, promise_db)))
        self.tried_db *= _TRIED_MEMORY
        links = np.array(list(map(self._improved, networks, held, has_data, promise_db, self.tried_db)))
        # A user with no data keeps its links, unless one with data needs their places.
        wanted = 2.0 * links + (held & ~has_data[:, None])
        awake = np.full(situation.awake.shape, not self.config.criterion.prices_energy)
        return Decision(wanted, awake, self.filtered_power())

    def _promise_db(self) -> Floats:
        """What orders the tries."""
        gains = 10 ** (self.filter.snr_db / 10)
        of_user_db, of_ap_db = (10 * np.log10(gains.sum(axis=axis, keepdims=True)) for axis in (1, 2))
        return self.filter.snr_db - _USER_SHARE * of_user_db - _AP_SHARE * of_ap_db

    def _first_links(self, network: RadioNetwork, promise_db: Floats) -> Bools:
        wanted = are_best(promise_db, _FIRST_USERS, axis=1) & (network.gains > 0)
        return fitted(limits_of(network), wanted, network.gains, promise_db, self.config.serves_all)

    def _improved(
        self, network: RadioNetwork, held: Bools, has_data: Bools, promise_db: Floats, tried_db: Floats
    ) -> Bools:
        """One episode's links to the users that have data. It marks its tries in `tried_db`.

        An AP that is full gives up its weakest link for a new one.
        """
        limits, network = limits_of(network), among(network, has_data)
        exists = network.gains > 0
        if not exists.any():
            return exists
        rater, moves = Rater(network, self.config, limits), Moves(network.gains, limits, keeps_users=False)
        best = rater.rate(fitted(limits, held & exists, network.gains, promise_db, cover=False))
        users = int(exists.any(axis=0).sum())
        for ap, user in self._tries(best.serves, exists, promise_db, tried_db):
            threshold = self.given["remove_gain" if best.serves[ap, user] else "add_gain"]
            changed = moves.toggled(best.serves, limits.cluster[ap], ap, user)
            best = rater.beats(changed, best, scaled(best.score, 1 + threshold / users)) or best
            tried_db[ap, user] += _TRIED_DB
        return best.serves

    def _tries(self, held: Bools, exists: Bools, promise_db: Floats, tried_db: Floats) -> list[list[int]]:
        """The AP and the user of each: first the additions, and then the removals."""
        needed_db = NEEDED_DB * self.config.serves_all * ~held.any(axis=0)
        additions = _highest(promise_db + needed_db - tried_db, exists & ~held, math.ceil(_ADDITIONS * len(held)))
        removals = _highest(-promise_db - tried_db, held, math.ceil(_REMOVALS * len(held)))
        return additions + removals


def _highest(values: Floats, allowed: Bools, count: int) -> list[list[int]]:
    """The places of the highest few that are allowed, from the top."""
    order = np.argsort(-values[allowed], kind="stable")
    return np.argwhere(allowed)[order[:count]].tolist()
