"""What the rules for rough gains share: a filter over time, and the powers that are optimal for its output."""

from dataclasses import replace

import numpy as np

from cfml.episodes.rules.base import Rule
from cfml.episodes.state import PowerRule, Situation
from cfml.support.arrays import Bools, Floats
from cfml.system.radio_network import RadioNetwork, build_network


class FilteringRule(Rule):
    """Its grid must have `memory`, the part of the filtered gain in dB that a step keeps."""

    filtered: Floats
    """Each link's SNR in dB."""

    def follow_gains(self, situation: Situation) -> None:
        snr_db = self.snr_db(situation)
        earlier_db = snr_db if situation.step == 0 else self.filtered
        self.filtered = snr_db + self.given["memory"] * (earlier_db - snr_db)

    def filtered_networks(self, networks: list[RadioNetwork]) -> list[RadioNetwork]:
        """A link that is missing now stays missing."""
        return list(map(_with_gains, networks, self.filtered - self.over_noise_db))

    def filtered_power(self, weights: Floats | None = None) -> PowerRule:
        """Gains that are seen exactly need no filter."""
        rule = self.waterfill.rule(weights)

        def power(networks: list[RadioNetwork], serves: Bools) -> Floats:
            return rule(self.filtered_networks(networks), serves)

        return power if self.given["memory"] and self.config.reports.spread_db else rule


def _with_gains(network: RadioNetwork, gains_db: Floats) -> RadioNetwork:
    drop = replace(network.drop, gains_db=np.where(network.gains > 0, gains_db, -np.inf))
    return build_network(drop, network.system, network.pilot)
