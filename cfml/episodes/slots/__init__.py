"""An episode as many small choices of yes or no, which one policy can make for all: one for each AP, or each link."""

from cfml.config import Config
from cfml.episodes.slots.aps import ApSlots
from cfml.episodes.slots.base import Slots
from cfml.episodes.slots.links import LinkSlots
from cfml.support.errors import InputError

__all__ = ["SLOTS", "Slots", "slots_called"]

SLOTS: dict[str, type[Slots]] = {"aps": ApSlots, "links": LinkSlots}


def slots_called(name: str | None, config: Config) -> type[Slots]:
    """With no name: the APs if being awake has a price, and else the links."""
    if name is None:
        return ApSlots if ApSlots.waking_has_a_price(config) else LinkSlots
    if not isinstance(name, str) or name not in SLOTS:
        raise InputError(f"slots cannot be {name!r}; choose from {', '.join(SLOTS)}")
    return SLOTS[name]
