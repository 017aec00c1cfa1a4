"""The models of small-scale fading across an AP's antennas."""

from typing import NamedTuple


class Fading(NamedTuple):
    name: str
    correlation: str | None
    """`module:function(angles, system)`, which gives each link's L × L correlation. None is the identity."""
    line_of_sight: str | None = None
    """If a line-of-sight part lies on top of the scattering, whether its phase is `known` or `unknown` to the APs."""
    is_given: bool = False
    """Whether there is no model, but a drop brings its own draws."""

    @property
    def is_white(self) -> bool:
        """Whether a link's gain says all about it. The deterministic equivalent then holds, and no position matters."""
        return self.correlation is None and self.line_of_sight is None and not self.is_given

    @property
    def title(self) -> str:
        return f"{self.name} with a line of sight" if self.line_of_sight else self.name

    @property
    def mean_parts(self) -> int:
        """The real numbers in the mean gain of a beam at another user on its pilot: 2 if that is complex."""
        return 1 if self.is_white else 2

    @property
    def positions(self) -> tuple[str, ...]:
        """Those of a drop's arrays that its channels depend on."""
        return () if self.is_white or self.is_given else ("ap_positions", "user_positions")


FADINGS = {
    each.name: each
    for each in (
        Fading("iid", None),
        Fading("local-scattering", "cfml.system.scattering:local_scattering"),
        Fading("own", None, is_given=True),
    )
}
