"""What an agent knows, what it decides, and what comes of that. Every array's first axis is the episode in a batch."""

from collections.abc import Callable
from typing import NamedTuple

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


PowerRule = Callable[[list[RadioNetwork], Bools], Floats]
"""Each episode's `power_mw`, from its seen network and the links that can carry data."""


class Decision(NamedTuple):
    wanted: Floats
    """APs × users: a link is asked for where this is above 0. If they do not all fit, the highest are kept."""
    awake: Bools
    """The APs that are to be awake even with no link."""
    power: PowerRule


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
