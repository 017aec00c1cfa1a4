"""The rule that keeps an AP awake for as long as it shortens the queues enough."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from cfml.episodes.filtering import seen_snr_db
from cfml.episodes.rules.base import Rule, are_best
from cfml.episodes.rules.timers import near_links
from cfml.episodes.state import Decision, Situation
from cfml.support.arrays import Bools, Floats

ARRAY_SHARE = 0.45
"""The part of an AP's array gain that a user is taken to get, since it shares the power and the antennas."""
LEAST_SNR = 0.1
"""What every user is credited with, so that one whom no AP serves has a long wait, and not an endless one."""


def worth_of_aps(snr: Floats, awake: Bools, files: Floats) -> Floats:
    """Σₖ filesₖ · (1/rateₖ without the AP − 1/rateₖ with it): the time that each AP takes off the queues.

    A user's rate is log2 of one plus its summed SNRs from the APs that are awake.

    Args:
        snr: Episodes × APs × users.
        awake: Episodes × APs.
        files: Each user's queue, episodes × users.
    """
    heard = snr * awake[..., None]
    from_others = LEAST_SNR + np.maximum(heard.sum(axis=1, keepdims=True) - heard, 0)
    time_saved = 1 / np.log2(1 + from_others) - 1 / np.log2(1 + from_others + snr)
    return (time_saved * files[:, None]).sum(axis=2)


class WorthWaking(Rule):
    description = (
        "An AP's worth is the time that it takes off the users' queues. The sleeping AP of most worth wakes if that "
        "passes a threshold, and an AP sleeps after a time below a lower one. Links and power are as for idle-timer."
    )
    grid: ClassVar[Mapping[str, tuple[float, ...]]] = {
        "wake_worth": (0.14, 0, 0.05, 0.1, 0.2, 0.4, 1),  # in files over bit/s/Hz
        "sleep_worth": (0.03, 0, 0.01, 0.06, 0.12),
        "idle_steps": (1, 0, 2, 4, 16),  # for which an AP stays awake below sleep_worth
        "within_db": (10, 5, 20, 60),  # how much weaker than the user's best link another may be
    }
    needs_files = True

    def decide(self, situation: Situation) -> Decision:
        gains = np.array([network.gains for network in situation.networks])
        snr = ARRAY_SHARE * self.config.system.ap_antennas * gains
        files = situation.queue_bits / self.config.episode.file_bits
        awake, worth = self._after_sleeping(situation, snr, files)
        is_best_asleep = are_best(np.where(awake, -np.inf, worth), 1, axis=1)
        awake = awake | (is_best_asleep & (worth > self.given["wake_worth"]))
        wanted = near_links(seen_snr_db(situation, self.config), awake, situation, self.given["within_db"])
        return Decision(wanted, awake, self.waterfill.rule())

    def _after_sleeping(self, situation: Situation, snr: Floats, files: Floats) -> tuple[Bools, Floats]:
        """The APs that stay awake, and every AP's worth beside those. A waking runs to its end.

        They go one at a time, the least worth first: of two that stand in for each other, the second is then needed.
        """
        given, awake = self.given, situation.awake
        if situation.step == 0:
            self.idle = np.full(awake.shape, np.inf)
        has_waited = (self.idle >= given["idle_steps"]) & (situation.wake_wait == 0)
        while True:
            worth = worth_of_aps(snr, awake, files)
            is_idle = awake & (worth < given["sleep_worth"])
            if not (is_due := is_idle & has_waited).any():
                break
            awake = awake & ~(is_due & are_best(np.where(is_due, -worth, -np.inf), 1, axis=1))
        self.idle = np.where(is_idle, self.idle + 1, 0)
        return awake, worth
