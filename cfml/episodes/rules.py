"""The hand-made rivals. Each has a grid of parameters, which begins with its defaults, for `tuning` to search."""

from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar

import numpy as np

from cfml.config import Config
from cfml.episodes.agents import Agent
from cfml.episodes.radio import Waterfill
from cfml.episodes.state import Decision, PowerRule, Situation
from cfml.support.arrays import Bools, Floats
from cfml.system.clusters import membership_of
from cfml.system.network import Network, build_network

Parameters = Mapping[str, float]
_FAINTEST_DB = -40.0
"""Over the noise. It stands for a missing link."""
_LEAST_SE = 1e-4
_NEEDED_DB = 1000.0
"""What puts a link before all others."""


class Rule(Agent):
    description: ClassVar[str]
    grid: ClassVar[Mapping[str, tuple[float, ...]]]
    needs_files: ClassVar[bool] = False

    def __init__(self, config: Config, parameters: Parameters) -> None:
        self.config, self.waterfill = config, Waterfill(config)
        self.given = {name: values[0] for name, values in self.grid.items()} | dict(parameters)
        self.over_noise_db = 10 * np.log10(config.system.power_over_noise)

    @classmethod
    def idle_parameters(cls, config: Config) -> set[str]:
        """Those that can change nothing under these settings."""
        system, episode = config.system, config.episode
        idle = {"pooled": system.cluster_count == system.aps, "idle_db": not episode.has_files}
        return {name for name, applies in idle.items() if applies}

    def snr_db(self, situation: Situation) -> Floats:
        return np.maximum(situation.gains_db + self.over_noise_db, _FAINTEST_DB)


class Hysteresis(Rule):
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
        "idle_db": (0, 6, 15, _NEEDED_DB),  # what a user with no data is marked down by
    }

    def decide(self, situation: Situation) -> Decision:
        given, snr_db, held = self.given, self.snr_db(situation), situation.links
        if situation.step == 0:
            self.filtered, self.waited = snr_db, np.zeros(snr_db.shape, np.int64)
        self.filtered = snr_db + given["memory"] * (self.filtered - snr_db)
        score = self._scores(situation) + given["hysteresis_db"] * held
        if self.config.serves_all:
            score = score + _NEEDED_DB * _are_best(score, 1, axis=1)
        self.waited = (self.waited + 1) * (_are_best(score, given["users"], axis=2) & ~held)
        allowed = held | (self.waited > given["trigger_steps"] * (situation.step > 0))
        wanted = _are_best(np.where(allowed, score, -np.inf), given["users"], axis=2) & allowed
        return Decision(wanted * (score - score.min() + 1), np.ones_like(situation.awake), self._power(situation))

    def weights(self, situation: Situation) -> Floats | None:
        """Of the users' rates, in place of the configuration's objective."""
        return None

    def _scores(self, situation: Situation) -> Floats:
        given, gains = self.given, 10 ** (self.filtered / 10)
        total = gains.sum(axis=1, keepdims=True)
        if given["pooled"]:
            members = 1.0 * membership_of(situation.cluster)
            gains = members.mT @ (members @ gains)
        idle_db = given["idle_db"] * (situation.queue_bits == 0)[:, None]
        return 10 * np.log10(gains / total ** given["relative"]) - idle_db

    def _power(self, situation: Situation) -> PowerRule:
        rule, filtered_db = self.waterfill.rule(self.weights(situation)), self.filtered - self.over_noise_db

        def filtered(network: Network, gains_db: Floats) -> Network:
            drop = replace(network.drop, gains_db=np.where(network.gains > 0, gains_db, -np.inf))
            return build_network(drop, network.system, network.pilot)

        def power(networks: list[Network], serves: Bools) -> Floats:
            return rule(list(map(filtered, networks, filtered_db)), serves)

        return power if self.given["memory"] and self.config.reports.spread_db else rule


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
        given, snr_db, has_data = self.given, self.snr_db(situation), (situation.queue_bits > 0)[:, None]
        if situation.step == 0:
            self.always, self.idle = self._always_on(snr_db), np.full(situation.awake.shape, np.inf)
        self.idle = np.where((self._wanted(snr_db, situation) & has_data).any(axis=2), 0, self.idle + 1)
        awake = self.always | (self.idle <= given["idle_steps"])
        is_up = awake & situation.awake & (situation.wake_wait == 0)
        best_db = np.where(is_up[..., None], snr_db, _FAINTEST_DB).max(axis=1, keepdims=True)
        links = awake[..., None] & has_data & (snr_db >= best_db - given["within_db"])
        return Decision(links * (snr_db - best_db + _NEEDED_DB), awake, self.waterfill.rule())

    def _always_on(self, snr_db: Floats) -> Bools:
        return np.zeros(snr_db.shape[:2], bool)

    def _wanted(self, snr_db: Floats, situation: Situation) -> Bools:
        """The APs that each user would keep awake, if it had data."""
        return _are_best(snr_db, self.given["aps"], axis=1)


class AlwaysOn(IdleTimer):
    description = (
        "The APs that cover the users best never sleep. A user wakes another only if that is much better than any that "
        "is awake, or its queue is long; idle timers do the rest."
    )
    grid: ClassVar[Mapping[str, tuple[float, ...]]] = {
        "always": (2, 0, 1, 3, 4, 6),
        "advantage_db": (10, 0, 3, 6, 14, 18, 24),
        "enough_db": (0, -15, -10, -5, 5, 10, 60),  # the SNR from which a user wakes no other
        "long_queue": (1.5, 1.05, 2, 3, _NEEDED_DB),  # the files from which it wakes its best AP in any case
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
            chosen |= _are_best(np.where(chosen, -np.inf, worth), 1, axis=1)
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
        return np.where(wakes, _are_best(snr_db, 1, axis=1), _are_best(awake_db, 1, axis=1) & ~can_spare)


def _are_best(values: Floats, count: float, axis: int) -> Bools:
    """The highest few along an axis. A tie goes to the first."""
    return np.argsort(-values, axis, kind="stable").argsort(axis) < count


EPISODE_RULES: dict[str, type[Rule]] = {
    "hysteresis": Hysteresis,
    "proportional-fair": ProportionalFair,
    "max-weight": MaxWeight,
    "idle-timer": IdleTimer,
    "always-on": AlwaysOn,
}
