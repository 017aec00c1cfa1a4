"""The settings that one entry of a comparison may have for itself."""

from collections.abc import Mapping
from operator import attrgetter
from typing import Any

from cfml.config import Config, ConfigSource, read_settings
from cfml.config.system import PROPAGATION
from cfml.support.errors import InputError

AIMS = ("objective", "alpha", "user_weights", "min_se")
"""They say what the entry aims at. It is scored by the comparison's."""
_OF_THE_ENTRY = (*AIMS, "association", "power.")
_OF_ITS_SYSTEM = ("system.", "statistics.")
_OF_THE_DROPS = ("aps", "users", "ap_layout", "wrap_around", "carrier_mhz", *PROPAGATION)
_DRAWN_FROM = ("seed", "reports.", "episode.", *(f"system.{name}" for name in _OF_THE_DROPS))
_OF_OWN_CHANNELS = ("system.ap_antennas", "system.user_antennas")


def changes_of(entry: str, settings: ConfigSource, common: Config, is_a_task: bool) -> dict[str, Any]:
    """Those of its settings that differ from the common ones, by dotted key."""
    given = read_settings(settings)
    changes = {key: value for key, value in given.items() if _as_set(value) != attrgetter(key)(common)}
    if "policy" in given:
        raise InputError(f"{entry} has its policy among its settings; name it beside them")
    for key in changes:
        if key.startswith(_DRAWN_FROM) or (common.system.fading_model.is_given and key in _OF_OWN_CHANNELS):
            raise InputError(f"{entry} cannot have its own {key}, which would change the drops; use cfml sweep")
        if is_a_task and not key.startswith((*AIMS, "power.")):
            raise InputError(f"{entry} cannot have its own {key}, which the task or the episodes fix; use evaluate")
        if key in ("system.se_bound", "system.beams") or not key.startswith(_OF_THE_ENTRY + _OF_ITS_SYSTEM):
            raise InputError(f"{entry} cannot have its own {key}, which is the same for the whole comparison")
    return changes


def about_changes(changes: Mapping[str, Mapping[str, Any] | None]) -> list[str]:
    """A sentence for each entry that has any."""
    return [
        f"The entry {name} has its own {', '.join(f'{key}={value!s:.40}' for key, value in own.items())}."
        for name, own in changes.items()
        if own
    ]


def _as_set(value: Any) -> Any:
    return tuple(map(_as_set, value)) if isinstance(value, list) else value
