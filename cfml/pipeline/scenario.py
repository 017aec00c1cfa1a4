"""Where a job's drops come from, and what belongs to them. The commands import this, so it stays light."""

from dataclasses import dataclass
from typing import Any

ARRAYS = ("positions", "user_positions", "clusters", "pilots", "seen_gains_db", "routes")


@dataclass(frozen=True, eq=False)
class Scenario:
    """Each field is as `allocate`'s argument of that name. `api.inputs.gathered` reads those that are files, and
    `sources.open_source` checks them and gives the drops."""

    gains: Any = None
    """An array, a `Drop`, `Channels`, a `RadioMap` or a channel model; or None, for simulated drops."""
    positions: Any = None
    user_positions: Any = None
    clusters: Any = None
    pilots: Any = None
    """An array belongs to the drops. Anything else is a stage of the controller."""
    seen_gains_db: Any = None
    users: int | None = None
    seed: int | None = None
    routes: Any = None
    """Only episodes have them. `gathered` makes `Points` in metres of a file."""

    @property
    def arrays(self) -> dict[str, Any]:
        """Those of the `ARRAYS` that are given."""
        return {name: each for name in ARRAYS if (each := getattr(self, name)) is not None}

    @property
    def settings(self) -> dict[str, int]:
        """What `users` and `seed` stand for, where they are given."""
        return {key: each for key, each in (("system.users", self.users), ("seed", self.seed)) if each is not None}

    @property
    def arguments(self) -> dict[str, Any]:
        """All that is given but the gains, as the public functions take it."""
        return {name: each for name, each in vars(self).items() if name != "gains" and each is not None}

    @property
    def pilot_stage(self) -> Any:
        """The pilots, unless they are an array."""
        is_array = isinstance(self.pilots, list | tuple | range | int | float) or hasattr(self.pilots, "__array__")
        return None if is_array else self.pilots
