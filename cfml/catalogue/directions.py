"""The downlink and the uplink: what differs between them, apart from their SINRs."""

from typing import NamedTuple


class Direction(NamedTuple):
    name: str
    sender: str
    """Who has a power limit, for messages."""
    limit: str
    """The setting under `system.` that holds that limit."""
    links_axis: int
    """The axis of APs × users along which one sender's links lie."""
    one_power_each: str | None
    """`users`, if each user has one power whatever its links; η is then the share of its limit in use."""
    has_power_model: bool
    """Whether the settings under `energy.` say what is drawn."""
    decodes_centrally: bool
    """Whether a central unit weights the clusters' outputs, with either sign."""
    simple_policy: str
    """A sensible one in closed form."""
    bounds: tuple[str, ...]
    """The values of `system.se_bound` that have a meaning."""


DOWNLINK = Direction("downlink", "an AP", "ap_power_mw", -1, None, True, False, "equal-share", ("hardening", "known"))
UPLINK = Direction(
    "uplink", "a user", "user_power_mw", -2, "users", False, True, "fractional", ("hardening", "known", "estimated")
)
DIRECTIONS = {each.name: each for each in (DOWNLINK, UPLINK)}
