"""The settings under `episode.`: how a system changes in time, and what an agent is paid for."""

import math
from typing import Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat

from cfml.config.section import Section

ActionKind = Literal["power", "links", "weights"]
AN_AGENTS_OWN = ("action", "power_memory", "slot_steps")
"""The settings that say what its answers mean, and change no episode."""


class Episode(Section):
    steps: int = Field(default=100, ge=1, le=10**8)
    """The steps in an episode. With your own gains or routes it is as many as they hold, unless set."""
    step_s: float = Field(default=0.1, ge=1e-6, le=1e6)
    """The length of a step. A file of gains or routes that has times brings its own."""
    mobility: Literal["still", "straight", "waypoint"] = "still"
    """How the users move, at `system.user_speed_kmh`."""
    sight_distance_m: PositiveFloat = 50.0
    """The distance along a user's path over which line of sight decorrelates, under the 3GPP models of path loss.
    Under `indoor-hotspot` the default is 10."""
    traffic: Literal["full", "files"] = "full"
    """Whether every user always has data, or has files that arrive at random and queue."""
    file_mbit: float = Field(default=4.0, ge=1e-6, le=1e9)
    """The size of a file."""
    files_per_s: PositiveFloat | tuple[NonNegativeFloat, ...] = 1.0
    """The rate at which a user's files arrive, or one for each: up to a million in a step."""
    link_delay_s: float = Field(default=0.0, ge=0, le=1e9)
    """The time until a new link carries data."""
    wake_delay_s: float = Field(default=0.0, ge=0, le=1e9)
    """The time until an AP that was asleep carries data."""
    action: ActionKind = "power"
    """What an agent chooses: links and power; links alone; or a weight for each user. `waterfill` does the rest."""
    power_memory: float | None = Field(default=None, ge=0, lt=1)
    """Where `waterfill` gives an agent's powers, they are for gains filtered over time, and this is the part of a
    filtered gain in dB that a step keeps. Unset, they are for this step's gains; but slots take 0.7 on rough gains."""
    slot_steps: int | None = Field(default=None, ge=1)
    """The steps for which a slot's choice holds. Unset, it is 1 for a link, and half a waking's delay for an AP."""
    rate_weight: NonNegativeFloat = 1.0
    """The reward for each unit of the objective, which counts the data that a step delivers."""
    link_cost: NonNegativeFloat = 0.0
    """What each new link takes from the reward."""
    wake_cost: NonNegativeFloat = 0.0
    """What each waking of an AP takes from the reward."""
    energy_weight: NonNegativeFloat = 0.0
    """What each watt that the APs draw takes from a step's reward."""
    delay_weight: NonNegativeFloat = 0.0
    """What each second of backlog takes from a step's reward. The backlog is the queued bits over the offered rate."""

    @property
    def has_files(self) -> bool:
        return self.traffic == "files"

    @property
    def file_bits(self) -> float:
        return 1e6 * self.file_mbit

    def total_files_per_s(self, users: int) -> float:
        return sum(self.files_per_s) if isinstance(self.files_per_s, tuple) else users * self.files_per_s

    def in_steps(self, seconds: float) -> int:
        """Rounded up."""
        return math.ceil(seconds / self.step_s - 1e-9)
