"""A filter over time for rough gains, and the powers that are optimal for its output."""

from dataclasses import replace

import numpy as np

from cfml.config import Config
from cfml.episodes.state import PowerRule, Situation
from cfml.support.arrays import Bools, Floats
from cfml.system.radio_network import RadioNetwork, build_network

FAINTEST_DB = -40.0
"""Over the noise. It stands for a missing link."""


def seen_snr_db(situation: Situation, config: Config) -> Floats:
    return np.maximum(situation.gains_db + 10 * np.log10(config.system.power_over_noise), FAINTEST_DB)


class GainFilter:
    """`memory` is the part of a filtered gain in dB that a step keeps. A link that was missing starts afresh."""

    snr_db: Floats
    was_missing: Bools

    def __init__(self, config: Config, memory: float) -> None:
        self.config, self.memory = config, memory

    def follow(self, situation: Situation) -> Floats:
        """Call it once in each step. It returns each link's filtered SNR in dB."""
        now_db = seen_snr_db(situation, self.config)
        earlier_db = now_db if situation.step == 0 else np.where(self.was_missing, now_db, self.snr_db)
        self.snr_db, self.was_missing = now_db + self.memory * (earlier_db - now_db), situation.gains_db == -np.inf
        return self.snr_db

    def networks(self, networks: list[RadioNetwork]) -> list[RadioNetwork]:
        """A link that is missing now stays missing."""
        return list(map(_with_gains, networks, self.snr_db - 10 * np.log10(self.config.system.power_over_noise)))

    def power(self, rule: PowerRule) -> PowerRule:
        """The rule on the filtered gains."""
        return (lambda networks, serves: rule(self.networks(networks), serves)) if self.memory else rule


def _with_gains(network: RadioNetwork, gains_db: Floats) -> RadioNetwork:
    drop = replace(network.drop, gains_db=np.where(network.gains > 0, gains_db, -np.inf))
    return build_network(drop, network.system, network.pilot)
