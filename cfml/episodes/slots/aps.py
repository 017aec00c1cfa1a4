"""Each AP as a slot, which is awake or asleep. Its users and its powers follow as for the rules."""

import numpy as np

from cfml.episodes.core import Episodes, delay_costs
from cfml.episodes.rules.timers import near_links
from cfml.episodes.rules.worth import ARRAY_SHARE, worth_of_aps
from cfml.episodes.slots.base import Rewards, Slots
from cfml.episodes.spaces import queue_levels
from cfml.episodes.state import Decision, Situation, Step
from cfml.support.arrays import Bools, Floats

_WITHIN_DB = 10.0
"""How much weaker than a user's best link another may be."""
_LEAST_WORTH = 0.01
_SCALE = 0.1
"""An AP pays at every step, and a new critic cannot reach returns in the hundreds."""
_NEARNESS_DB = 120.0
"""An AP that is this far below a user's best one pays a tenth of that user's backlog. With 40 dB, too few APs
learn to wake."""


class ApSlots(Slots):
    features = (
        *("awake", "wake_wait", "worth", "worth_lead", "long_worth", "standing_worth"),
        *("best_files", "served_files", "served_users", "others_awake", "others_waking", "all_files"),
    )

    @property
    def names(self) -> list[str]:
        return [f"ap_{ap}" for ap in range(self.config.system.aps)]

    def decision(self, chosen: Bools, situation: Situation) -> Decision:
        """A waking runs to its end, since one that is cancelled would only ever show its cost."""
        awake = chosen | (situation.wake_wait > 0)
        return Decision(near_links(self.filter.snr_db, awake, situation, _WITHIN_DB), awake, self._power())

    def choices(self, decision: Decision) -> Bools:
        return decision.awake | (decision.wanted > 0).any(axis=2)

    def _usual_steps(self) -> int:
        """An AP that explores at every step is nearly always waking, and hardly finds out what sleep saves."""
        return max(self.config.episode.in_steps(self.config.episode.wake_delay_s) // 2, 1)

    def _described(self, situation: Situation) -> dict[str, Floats]:
        snr_db, awake, is_waking = self.filter.snr_db, situation.awake, situation.wake_wait > 0
        snr = ARRAY_SHARE * self.config.system.ap_antennas * 10 ** (snr_db / 10) * (situation.gains_db > -np.inf)
        files = 2 ** queue_levels(situation, self.config) - 1

        def worth(of_each: Floats) -> Floats:
            return np.log10(worth_of_aps(snr, awake, of_each) + _LEAST_WORTH) + 1

        def summed(is_own: Bools, of_each: np.ndarray) -> Floats:
            return np.log1p((is_own * of_each[:, None]).sum(axis=2))

        present = worth(files)
        is_best = snr_db == snr_db.max(axis=1, keepdims=True)
        would_serve = snr_db >= np.where(awake[..., None], snr_db, -np.inf).max(axis=1, keepdims=True)
        episode = self.config.episode
        return {
            "awake": np.where(awake, 1.0, -1.0),
            "wake_wait": situation.wake_wait / max(episode.in_steps(episode.wake_delay_s), 1),
            "worth": present,
            "worth_lead": 4 * (present - np.where(awake, -1, present).max(axis=1, keepdims=True)).clip(-0.5, 0.5),
            "long_worth": worth(files**2),
            "standing_worth": worth(np.full(files.shape, 1 / files.shape[1])),
            "best_files": summed(is_best, files),
            "served_files": summed(would_serve, files),
            "served_users": summed(would_serve, files > 0),
            "others_awake": np.log1p(awake.sum(axis=1, keepdims=True) - awake) - 1,
            "others_waking": np.log1p(is_waking.sum(axis=1, keepdims=True) - is_waking),
            "all_files": np.log1p(files.sum(axis=1, keepdims=True)) - 1,
        }

    def rewards(self, episodes: Episodes, step: Step) -> Rewards:
        """The team's reward for rate, less the AP's own costs and the backlog of the users near it."""
        episode, before = self.config.episode, episodes.situation
        asleep_w, awake_w = episodes.goal.watts[:2]
        fixed_w, sent_mw = np.where(step.awake, awake_w, asleep_w), step.power_mw.sum(axis=2)
        share_of_rest = sent_mw / np.maximum(sent_mw.sum(axis=1, keepdims=True), 1e-300)
        own_w = fixed_w + share_of_rest * (step.power_drawn_w - fixed_w.sum(axis=1))[:, None]
        snr_db = self.filter.snr_db
        nearness = 10 ** ((snr_db - snr_db.max(axis=1, keepdims=True)) / _NEARNESS_DB)
        earned = (
            step.reward_rate[:, None]
            - episode.energy_weight * own_w
            - episode.wake_cost * (step.awake & ~before.awake)
            - episode.link_cost * (episodes.links & ~before.links).sum(axis=2)
            - (nearness * delay_costs(step.queue_bits, self.config)[:, None]).sum(axis=2)
        )
        return Rewards(_SCALE * earned / self.reward_unit, earned)
