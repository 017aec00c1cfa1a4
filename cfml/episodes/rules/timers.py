"""Rules that wake an AP on demand, and put it to sleep by a timer."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from cfml.episodes.filtering import FAINTEST_DB, seen_snr_db
from cfml.episodes.rules.base import NEEDED_DB, Rule, are_best
from cfml.episodes.state import Decision, Situation
from cfml.support.arrays import Bools, Floats


def near_links(snr_db: Floats, awake: Bools, situation: Situation, within_db: float) -> Floats:
    """Each user with data asks for the APs of `awake` that are nearly as good as its best one that is up."""
    is_up = awake & situation.awake & (situation.wake_wait == 0)
    best_db = np.where(is_up[..., None], snr_db, FAINTEST_DB).max(axis=1, keepdims=True)
    links = awake[..., None] & (situation.queue_bits > 0)[:, None] & (snr_db >= best_db - within_db)
    return links * (snr_db - best_db + NEEDED_DB)


class IdleTimer(Rule):
    description = (
        "A user with data wakes its best APs, and an AP sleeps when no user has wanted it for a time. All the APs that "
        "are awake serve the users near them, with optimal power."
    )
    grid: ClassVar[Mapping[str, tuple[float, ...]]] = {
        "idle_steps": (2, 0, 1, 4, 8, 16, 32),
        "aps": (1, 2),  # that a user wants
        "within_db": (20, 0, 5, 10, 15, 30, 60),  # how much weaker than the user's best link another may be
    }
    needs_files = True

    def decide(self, situation: Situation) -> Decision:
        given, snr_db, has_data = self.given, seen_snr_db(situation, self.config), (situation.queue_bits > 0)[:, None]
        if situation.step == 0:
            self.always, self.idle = self._always_on(snr_db), np.full(situation.awake.shape, np.inf)
        self.idle = np.where((self._wanted(snr_db, situation) & has_data).any(axis=2), 0, self.idle + 1)
        awake = self.always | (self.idle <= given["idle_steps"])
        return Decision(near_links(snr_db, awake, situation, given["within_db"]), awake, self.waterfill.rule())

    def _always_on(self, snr_db: Floats) -> Bools:
        return np.zeros(snr_db.shape[:2], bool)

    def _wanted(self, snr_db: Floats, situation: Situation) -> Bools:
        """The APs that each user would keep awake, if it had data."""
        return are_best(snr_db, self.given["aps"], axis=1)


class AlwaysOn(IdleTimer):
    description = (
        "The APs that cover the users best never sleep. A user wakes another only if that is much better than any that "
        "is awake, or its queue is long; idle timers do the rest."
    )
    grid: ClassVar[Mapping[str, tuple[float, ...]]] = {
        "always": (2, 0, 1, 3, 4, 6),
        "advantage_db": (10, 0, 3, 6, 14, 18, 24),
        "enough_db": (0, -15, -10, -5, 5, 10, 60),  # the SNR from which a user wakes no other
        "long_queue": (1.5, 1.05, 2, 3, NEEDED_DB),  # the files from which it wakes its best AP in any case
        "short_queue": (0, 0.2, 0.4, 0.6),  # and those below which it wakes none, if any is awake
        "idle_steps": IdleTimer.grid["idle_steps"],
        "within_db": IdleTimer.grid["within_db"],
    }

    def _always_on(self, snr_db: Floats) -> Bools:
        """One by one, the AP that does most for the users' geometric mean rate."""
        chosen, gains = super()._always_on(snr_db), 10 ** (snr_db / 10) * self.config.system.ap_antennas
        for _ in range(min(int(self.given["always"]), snr_db.shape[1])):
            heard = (gains * chosen[..., None]).sum(axis=1, keepdims=True)
            worth = np.log(np.log1p(heard + gains)).sum(axis=2)
            chosen |= are_best(np.where(chosen, -np.inf, worth), 1, axis=1)
        return chosen

    def _wanted(self, snr_db: Floats, situation: Situation) -> Bools:
        """A user wants its best AP if it has cause to; and else the best of those that are awake."""
        given, files = self.given, situation.queue_bits[:, None] / self.config.episode.file_bits
        awake = (self.always | (situation.awake & (situation.step > 0)))[..., None]
        awake_db, always_db = (np.where(each, snr_db, -np.inf) for each in (awake, self.always[..., None]))
        best_db, present_db = snr_db.max(axis=1, keepdims=True), awake_db.max(axis=1, keepdims=True)
        is_poor = (best_db - present_db > given["advantage_db"]) & (present_db < given["enough_db"])
        wakes = (is_poor & (files > given["short_queue"])) | (files > given["long_queue"]) | (present_db == -np.inf)
        can_spare = always_db.max(axis=1, keepdims=True) > np.minimum(given["enough_db"], present_db - 3)
        return np.where(wakes, are_best(snr_db, 1, axis=1), are_best(awake_db, 1, axis=1) & ~can_spare)
