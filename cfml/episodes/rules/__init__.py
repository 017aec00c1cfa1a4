"""The hand-made rivals, by name."""

from cfml.episodes.rules.base import Parameters, Rule
from cfml.episodes.rules.hysteresis import Hysteresis, MaxWeight, ProportionalFair
from cfml.episodes.rules.timers import AlwaysOn, IdleTimer

__all__ = ["EPISODE_RULES", "Parameters", "Rule"]

EPISODE_RULES: dict[str, type[Rule]] = {
    "hysteresis": Hysteresis,
    "proportional-fair": ProportionalFair,
    "max-weight": MaxWeight,
    "idle-timer": IdleTimer,
    "always-on": AlwaysOn,
}
