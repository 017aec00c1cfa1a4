"""The settings under `generate.`."""

from pydantic import Field, NonNegativeInt, PositiveInt

from cfml.config.section import Section


class Generation(Section):
    drops: int = Field(default=10_000, ge=1, le=10**10)
    """The number of drops. With a gains file, all its drops unless set."""
    shard_drops: PositiveInt | None = None
    """Drops in one shard, the unit of work and of loss in a kill. Unset, it follows from the job's size."""
    audit: bool = False
    """Whether labels are audited when `audit.draws` is a number. Under `auto` they always are."""
    verify: NonNegativeInt = 5
    """How many `waterfill` labels are solved again in CVXPY."""
