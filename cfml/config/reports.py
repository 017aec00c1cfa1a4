"""The settings under `reports.`: what the controller knows of the gains."""

import math

from pydantic import Field, PositiveInt

from cfml.config.section import Section


class Reports(Section):
    error_db: float = Field(default=0.0, ge=0, le=30)
    """The standard deviation of the Gaussian error in each gain that the controller sees, in dB."""
    step_db: float = Field(default=0.0, ge=0, le=30)
    """The step in dB to which the gains that the controller sees are rounded; 0 does not round them."""
    strongest: PositiveInt | None = None
    """The controller sees only so many of each user's strongest APs. Unset, it sees them all."""

    @property
    def spread_db(self) -> float:
        """The root mean square of the error and the rounding together."""
        return math.hypot(self.error_db, self.step_db / math.sqrt(12))

    @property
    def are_rough(self) -> bool:
        return self.spread_db > 0 or self.strongest is not None
