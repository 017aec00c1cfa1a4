"""The settings under `energy.`. docs/beyond.md has the power model and its source."""

from pydantic import Field, NonNegativeFloat, PositiveFloat

from cfml.config.section import Section


class Energy(Section):
    bandwidth_mhz: PositiveFloat = 100.0
    """It turns SE into bit/s. The noise is set apart, as `system.noise_dbm`."""
    amplifier_efficiency: float = Field(default=0.4, gt=0, le=1)
    """Radiated power over what the amplifiers draw."""
    antenna_w: PositiveFloat = 0.2
    """The circuits of each antenna of an AP that is awake."""
    fronthaul_w: NonNegativeFloat = 0.825
    """The fronthaul of an AP that is awake, whatever it carries."""
    fronthaul_w_per_gbps: NonNegativeFloat = 0.25
    """The fronthaul of an AP, for the data rate of the users that it serves."""
    sleep_w: NonNegativeFloat = 0.0
    """All that an AP draws when it serves nobody."""

    @property
    def bandwidth_hz(self) -> float:
        return 1e6 * self.bandwidth_mhz
