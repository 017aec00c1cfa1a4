"""What goes with the gains, under the names of `allocate`'s arguments. The commands import it, so it stays light."""

from typing import Any


def beside_gains(positions: Any, user_positions: Any, clusters: Any, pilots: Any, seen_gains_db: Any) -> dict[str, Any]:
    return {
        "positions": positions,
        "user_positions": user_positions,
        "clusters": clusters,
        "pilots": pilots,
        "seen_gains_db": seen_gains_db,
    }


def flag_settings(users: int | None, seed: int | None) -> dict[str, int]:
    """The settings that these two arguments stand for, where they are given."""
    return {key: value for key, value in (("system.users", users), ("seed", seed)) if value is not None}
