"""What an agent knows, what it decides, and what comes of that. Every array's first axis is the episode in a batch."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cfml.association.limits import Limits, fitted
from cfml.config.episode import Episode
from cfml.support.arrays import Bools, Floats, Ints
from cfml.system.radio_network import RadioNetwork


class Situation(NamedTuple):
    """As a step begins. It holds neither the true gains nor anything to come."""

    step: int
    gains_db: Floats
    """The seen ones, APs × users."""
    cluster: Ints
    pilot: Ints
    links: Bools
    """Those that are held, whether or not they are ready."""
    link_wait: Ints
    """The steps until a held link is ready."""
    awake: Bools
    """For each AP, whether it is awake or waking."""
    wake_wait: Ints
    queue_bits: Floats
    """For each user, with the files that have just come; infinite under full-buffer traffic."""
    se: Floats
    """What each user got in the last step."""
    networks: list[RadioNetwork]
    """The seen gains as the radio has them."""
    limits: list[Limits]


PowerRule = Callable[[list[RadioNetwork], Bools], Floats]
"""Each episode's `power_mw`, from its seen network and the links that can carry data."""


class Decision(NamedTuple):
    wanted: Floats
    """APs × users: a link is asked for where this is above 0. If they do not all fit, the highest are kept."""
    awake: Bools
    """The APs that are to be awake even with no link."""
    power: PowerRule


class Granted(NamedTuple):
    """What a decision makes of the links and the APs, with the waits as the step begins."""

    links: Bools
    link_wait: Ints
    awake: Bools
    wake_wait: Ints
    ready: Bools
    """The links that can carry data in this step."""


def granted(decision: Decision, situation: Situation, episode: Episode) -> Granted:
    gains = np.array([network.gains for network in situation.networks])
    asked = zip(situation.limits, (decision.wanted > 0) & (gains > 0), gains, decision.wanted, strict=True)
    links = np.array([fitted(*each, cover=False) for each in asked])
    awake = decision.awake | links.any(axis=2)
    link_wait = np.where(situation.links, situation.link_wait, episode.in_steps(episode.link_delay_s)) * links
    wake_wait = np.where(situation.awake, situation.wake_wait, episode.in_steps(episode.wake_delay_s)) * awake
    ready = links & (link_wait == 0) & (wake_wait == 0)[..., None] & (situation.queue_bits > 0)[:, None]
    return Granted(links, link_wait, awake, wake_wait, ready)


class Step(NamedTuple):
    """What one step brought about. These are the entries of an environment's `info`."""

    true_gains_db: Floats
    cluster: Ints
    pilot: Ints
    serves: Bools
    """The links that carried data."""
    power_mw: Floats
    se: Floats
    """The rate at which each user was served, for as much of the step as it had data."""
    awake: Bools
    new_links: Ints
    wakings: Ints
    power_drawn_w: Floats
    arrived_bits: Floats
    served_bits: Floats
    queue_bits: Floats
    """As the step ends."""
    reward_rate: Floats
    reward_links: Floats
    reward_wakings: Floats
    reward_energy: Floats
    reward_delay: Floats

    @property
    def reward(self) -> Floats:
        return self.reward_rate + self.reward_links + self.reward_wakings + self.reward_energy + self.reward_delay
