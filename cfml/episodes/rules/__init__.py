"""The hand-made rivals, by name."""

from cfml.episodes.rules.base import Parameters, Rule
from cfml.episodes.rules.greedy import GreedyLinks
from cfml.episodes.rules.hysteresis import Hysteresis, MaxWeight, ProportionalFair
from cfml.episodes.rules.timers import AlwaysOn, IdleTimer
from cfml.episodes.rules.worth import WorthWaking

__all__ = ["EPISODE_RULES", "Parameters", "Rule"]

EPISODE_RULES: dict[str, type[Rule]] = {
    "hysteresis": Hysteresis,
    "proportional-fair": ProportionalFair,
    "max-weight": MaxWeight,
    "greedy-links": GreedyLinks,
    "idle-timer": IdleTimer,
    "always-on": AlwaysOn,
    "worth-waking": WorthWaking,
}
