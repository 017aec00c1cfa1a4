"""Rules that hand users over by a margin and a time to trigger."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from cfml.episodes.rules.base import NEEDED_DB, FilteringRule, are_best
from cfml.episodes.state import Decision, Situation
from cfml.support.arrays import Floats
from cfml.system.clusters import membership_of

_LEAST_SE = 1e-4


class Hysteresis(FilteringRule):
    description = (
        "Each AP holds its best few users by filtered gains, and changes one only for a user that has been better by a "
        "margin for a time. Power is optimal for the filtered gains."
    )
    grid: ClassVar[Mapping[str, tuple[float, ...]]] = {
        "users": (3, 1, 2, 4, 6, 9, 15),
        "relative": (0.75, 0, 0.25, 0.5, 1),  # the part of a user's total gain in dB that its links lose
        "pooled": (0, 1),  # whether an AP goes by its cluster's gains
        "memory": (0.5, 0, 0.3, 0.7, 0.85),  # the part of the filtered gain that a step keeps
        "hysteresis_db": (2, 0, 1, 3, 4, 6, 9),
        "trigger_steps": (0, 1, 2, 4, 8),
        "idle_db": (0, 6, 15, NEEDED_DB),  # what a user with no data is marked down by
    }

    def decide(self, situation: Situation) -> Decision:
        given, held = self.given, situation.links
        if situation.step == 0:
            self.waited = np.zeros(held.shape, np.int64)
        self.filter.follow(situation)
        score = self._scores(situation) + given["hysteresis_db"] * held
        if self.config.serves_all:
            score = score + NEEDED_DB * are_best(score, 1, axis=1)
        self.waited = (self.waited + 1) * (are_best(score, given["users"], axis=2) & ~held)
        allowed = held | (self.waited > given["trigger_steps"] * (situation.step > 0))
        wanted = are_best(np.where(allowed, score, -np.inf), given["users"], axis=2) & allowed
        power = self.filtered_power(self.weights(situation))
        return Decision(wanted * (score - score.min() + 1), np.ones_like(situation.awake), power)

    def weights(self, situation: Situation) -> Floats | None:
        """Of the users' rates, in place of the configuration's objective."""
        return None

    def _scores(self, situation: Situation) -> Floats:
        given, gains = self.given, 10 ** (self.filter.snr_db / 10)
        total = gains.sum(axis=1, keepdims=True)
        if given["pooled"]:
            members = 1.0 * membership_of(situation.cluster)
            gains = members.mT @ (members @ gains)
        idle_db = given["idle_db"] * (situation.queue_bits == 0)[:, None]
        return 10 * np.log10(gains / total ** given["relative"]) - idle_db


class ProportionalFair(Hysteresis):
    description = "The links of hysteresis, and the power that is best for each user's rate over its recent mean."
    grid: ClassVar[Mapping[str, tuple[float, ...]]] = {**Hysteresis.grid, "rate_memory": (0.9, 0.5, 0.98)}

    def weights(self, situation: Situation) -> Floats:
        earlier = np.ones_like(situation.se) if situation.step == 0 else self.mean_se
        self.mean_se: Floats = situation.se + self.given["rate_memory"] * (earlier - situation.se)
        return 1 / (self.mean_se + _LEAST_SE)


class MaxWeight(Hysteresis):
    description = "The links of hysteresis, and the power that is best for each user's rate times a power of its queue."
    grid: ClassVar[Mapping[str, tuple[float, ...]]] = {**Hysteresis.grid, "exponent": (1, 0.25, 0.5, 2)}
    needs_files = True

    def weights(self, situation: Situation) -> Floats:
        return (situation.queue_bits / self.config.episode.file_bits) ** self.given["exponent"]
