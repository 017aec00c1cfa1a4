"""Each link as a slot, which is held or not. The powers are optimal for the filtered gains."""

import numpy as np

from cfml.config import Config
from cfml.episodes.core import Episodes
from cfml.episodes.filtering import FAINTEST_DB, GainFilter
from cfml.episodes.slots.base import Rewards, Slots
from cfml.episodes.spaces import queue_levels
from cfml.episodes.state import Decision, Situation, Step
from cfml.support.arrays import Bools, Floats

_SLOW_MEMORY = 0.85
_COST_SHARE = 1 / 8
"""A policy that explores drops a new link before that has earned its cost. At the whole cost, it would learn to keep
every link and to add none."""
_MOST_GAIN = 0.15
"""In the unit of the rewards. A link that earns more is plainly worth holding, and would drown the others."""


class LinkSlots(Slots):
    features = (
        *("held", "snr", "trend", "from_users_best", "from_aps_best", "nulling_gain", "beam_gain"),
        *("aps_duty", "aps_others", "users_others", "queue"),
    )

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self.slow = GainFilter(config, _SLOW_MEMORY)

    @property
    def names(self) -> list[str]:
        return [f"link_{ap}_{user}" for ap, user in np.ndindex(self.config.system.aps, self.config.system.users)]

    def decision(self, chosen: Bools, situation: Situation) -> Decision:
        """If an AP's links do not all fit, it keeps the strongest."""
        wanted = chosen.reshape(situation.links.shape) * (self.filter.snr_db - FAINTEST_DB + 1)
        return Decision(wanted, np.full(situation.awake.shape, not self.waking_has_a_price(self.config)), self._power())

    def choices(self, decision: Decision) -> Bools:
        return (decision.wanted > 0).reshape(len(decision.wanted), -1)

    def _described(self, situation: Situation) -> dict[str, Floats]:
        snr_db, held = self.filter.snr_db, situation.links
        snr = 10 ** (snr_db / 10)
        at_ap, at_user = _of_others(held, axis=2), _of_others(held, axis=1)
        interference = 1 + _of_others(snr * ~held, axis=1)
        amplitude = np.sqrt(snr / (1 + at_ap))
        from_other_aps = _of_others(amplitude * held, axis=1)
        share_of_signal = amplitude / (amplitude + from_other_aps)
        return {
            "held": np.where(held, 1.0, -1.0),
            "snr": snr_db / 20,
            "trend": (snr_db - self.slow.follow(situation)) / 3,
            "from_users_best": (snr_db - snr_db.max(axis=1, keepdims=True)) / 10 + 1,
            "from_aps_best": (snr_db - snr_db.max(axis=2, keepdims=True)) / 10 + 1,
            "nulling_gain": np.log10(snr / interference) + 1,
            "beam_gain": 4 * share_of_signal - 1,
            "aps_duty": 2 * _of_others(share_of_signal * held, axis=2) - 2,
            "aps_others": np.log2(1 + at_ap) - 2,
            "users_others": np.log2(1 + at_user) - 1.5,
            "queue": queue_levels(situation, self.config)[:, None] - 1,
        }

    def rewards(self, episodes: Episodes, step: Step) -> Rewards:
        """The step's reward, less what it would be if the link's power went to the other links of its transmitter."""
        episode, before = self.config.episode, episodes.situation
        new_links = episodes.links & ~before.links
        wakes = (step.awake & ~before.awake)[..., None] / np.maximum(new_links.sum(axis=2, keepdims=True), 1)
        cost, gain = (episode.link_cost + episode.wake_cost * wakes) * new_links, np.zeros(new_links.shape)
        rows, aps, users = np.nonzero(step.serves)
        if len(rows):
            with_it, axis = step.power_mw[rows], self.config.system.direction.links_axis
            without = with_it.copy()
            without[np.arange(len(rows)), aps, users] = 0
            without *= with_it.sum(axis, keepdims=True) / np.maximum(without.sum(axis, keepdims=True), 1e-100)
            actual = step.reward_rate + step.reward_energy + step.reward_delay
            gain[rows, aps, users] = actual[rows] - episodes.rewards_with(rows, without)
        shaped = np.minimum(gain / self.reward_unit, _MOST_GAIN) - _COST_SHARE * cost / self.reward_unit
        return Rewards(shaped.reshape(len(gain), -1), (gain - cost).reshape(len(gain), -1))


def _of_others(values: np.ndarray, axis: int) -> Floats:
    """The sum along an axis without each one's own."""
    return np.maximum(values.sum(axis, keepdims=True) - values, 0)
