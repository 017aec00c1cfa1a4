"""The whole configuration, and the settings that steer an allocation."""

from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from cfml.catalogue.methods import POLICIES, RULES, Method
from cfml.catalogue.objectives import OBJECTIVES, Objective, Terms, objective_called
from cfml.config.energy import Energy
from cfml.config.episode import Episode
from cfml.config.generation import Generation
from cfml.config.learning import Logging, Training
from cfml.config.reports import Reports
from cfml.config.section import Section, one_of
from cfml.config.system import System
from cfml.support.errors import warn

_MOST_DRAWS = 10_000_000
"""They leave an error of 0.03%, and take minutes for each drop."""


class StatisticsSettings(Section):
    method: Literal["fixed-point", "sampled"] = "fixed-point"
    """How a policy's statistics are found. Where there is no closed form they are sampled anyway."""
    draws: int = Field(default=500, ge=2, le=_MOST_DRAWS)
    """Channel draws behind sampled statistics, chosen beams, and an SE under another bound than `hardening`."""


class AuditSettings(Section):
    draws: Annotated[int, Field(ge=0, le=_MOST_DRAWS)] | Literal["auto"] = "auto"
    """Independent channel draws that an allocation is measured on. `auto` takes 1,000, and only in the clusters where the deterministic equivalent cannot be trusted; 0 trusts it everywhere."""  # noqa: E501
    rivals: bool = True
    """Whether `allocate` and `generate` try quick rivals on each drop, and warn if those beat a shipped model."""


class PowerSettings(Section):
    tolerance: float = Field(default=1e-4, gt=0, lt=1)
    """The KKT residual or duality gap that stops `waterfill` and `wmmse-beams`, and the gain for `wmmse` and `apg`."""
    iterations: PositiveInt = 5000
    """The most iterations of `wmmse`, `wmmse-beams` and `apg`, and of `waterfill` before it hands over to CVXPY."""
    starts: int = Field(default=1, ge=1, le=100_000)
    """The starting points of `wmmse-beams` in each draw, of which the best counts."""
    tuning_steps: PositiveInt = 300
    """The steps of gradient ascent with which `tuned-mmse` and `team-mmse` fit a drop."""
    exchanges: NonNegativeInt = 1
    """The iterations of `waterfill-cut`."""
    mm_tolerance: PositiveFloat = 1e-4
    """The relative gain in the objective below which `mm` and `mm-cone` stop."""
    mm_iterations: PositiveInt = 100
    """The most iterations of `mm` and `mm-cone`."""
    mm_penalty: PositiveFloat = 1.0
    """λ of Algorithm 1."""
    fractional_exponent: float = Field(default=0.5, ge=-4, le=4)
    """The power of the gain that `fractional` follows. The uplink and centralised precoders take its negative."""
    beam_exponent: float = Field(default=1.5, ge=-4, le=8)
    """The power of the gain by which `local-mmse` splits an AP's power."""
    fractional_kappa: float = Field(default=0.5, ge=0, le=1)
    """κ of the book's rule (7.43), which `fractional` follows under a centralised precoder."""


class Config(Section):
    """Every setting, as `load_config` gives them. Plug-ins are not among them, so no file can make cfml import code:
    of your own objective or precoder, a file records only the name.

    Examples:
        >>> cfml.load_config().system.max_served
        9
    """

    seed: int = Field(default=0, ge=0, lt=2**63)
    """With a drop's index, it fixes every random number."""
    policy: Annotated[str, one_of("policy", POLICIES)] = "waterfill"
    """The power policy."""
    association: Annotated[str, one_of("association", RULES)] = "strongest"
    """What chooses who serves whom."""
    objective: Annotated[str, one_of("objective", OBJECTIVES, "objective")] = "sum"
    """What to maximise."""
    alpha: float | None = Field(default=None, gt=0, le=10)
    """For the objective `alpha-fair`: near 0 it is `sum`, at 1 `fair`, and above it nears `max-min`. Unset, it is 2."""
    user_weights: tuple[NonNegativeFloat, ...] | None = None
    """One weight for each user, for the objective `sum`."""
    min_se: NonNegativeFloat | tuple[NonNegativeFloat, ...] | None = None
    """A floor in bit/s/Hz, or one for each user, under the objectives `sum` and `energy`."""
    system: System = System()
    reports: Reports = Reports()
    episode: Episode = Episode()
    energy: Energy = Energy()
    statistics: StatisticsSettings = StatisticsSettings()
    audit: AuditSettings = AuditSettings()
    power: PowerSettings = PowerSettings()
    generate: Generation = Generation()
    train: Training = Training()
    logging: Logging = Logging()

    @cached_property
    def criterion(self) -> Objective:
        """The objective itself."""
        return objective_called(self.objective, Terms(self.user_weights, self.energy.bandwidth_mhz, self.alpha or 2.0))

    def for_objective(self, name: str) -> dict[str, object]:
        """The changes that give the plain optimum of a built-in objective on this system."""
        weights = self.user_weights if OBJECTIVES[name].takes_weights else None
        return {"objective": name, "user_weights": weights, "min_se": None, "alpha": None}

    @property
    def for_chosen_beams(self) -> "Config":
        """Such beams null nobody exactly, so zero forcing's need for antennas must not cost them links."""
        if not self.system.beamformer.nulls_exactly:
            return self
        return self.model_copy(update={"system": self.system.model_copy(update={"precoder": "mmse"})})

    def unsupported_by(self, method: Method) -> str | None:
        """The setting, if there is one, that a policy or a rule does not support."""
        return method.lacks(self.system.link, self.criterion, self.system.beamformer, self.highest_floor > 0) or (
            "system.beams=local" if method.beams == "central" and self.system.beams == "local" else None
        )

    @cached_property
    def highest_floor(self) -> float:
        return max(self.min_se, default=0.0) if isinstance(self.min_se, tuple) else self.min_se or 0.0

    @property
    def optimiser(self) -> str:
        """The policy whose answer counts as the optimum. Where beams are compared, it chooses those if one can."""
        for_beams = (POLICIES[name] for name in ("wmmse-beams", "tuned-mmse") if self.system.beams)
        able = (each.name for each in for_beams if each.beams == self.system.beams and not self.unsupported_by(each))
        return next(able, self.criterion.optimiser)

    @property
    def default_policy(self) -> str:
        """`waterfill` gives way to the optimiser for an objective that it does not serve, and to that of beams."""
        return self.optimiser if self.policy == "waterfill" else self.policy

    @property
    def scoring_draws(self) -> int:
        """Those behind an SE that is measured on draws, unless a drop brings its own."""
        return max(self.statistics.draws, 0 if self.audit.draws == "auto" else self.audit.draws)

    @property
    def is_fair(self) -> bool:
        return self.criterion.serves_everyone

    @cached_property
    def serves_all(self) -> bool:
        """Whether an association has to give a link to as many users as it can."""
        return self.is_fair or self.highest_floor > 0

    @property
    def leaves_links_free(self) -> bool:
        """Whether a network may choose them. A rule that searches for the best is there to be matched."""
        return self.association in ("strongest", "learned") or RULES[self.association].optimises

    @property
    def leaves_pilots_free(self) -> bool:
        """Likewise."""
        return self.system.reuses_pilots and self.system.pilot_assignment in ("greedy", "learned", "search")

    @property
    def waterfill_only(self) -> str | None:
        """The setting, if there is one, that no CVXPY policy supports."""
        return self.unsupported_by(POLICIES["mm-cone"])

    @model_validator(mode="after")
    def _check_goal(self) -> Self:
        if self.criterion.prices_energy and not self.system.direction.has_power_model:
            raise ValueError(
                f"objective={self.objective} is not supported with system.link=uplink; its power model is the APs'"
            )
        if self.system.top_speed_kmh and not self.system.csi_delay_s and self.episode.mobility == "still":
            warn("system.user_speed_kmh changes nothing while system.csi_delay_s is 0 and episode.mobility is still")
        if self.highest_floor and self.is_fair:
            raise ValueError(f"min_se is not supported with objective={self.objective}; use sum or energy")
        if isinstance(self.min_se, tuple) and len(self.min_se) != self.system.users:
            raise ValueError(f"min_se has {len(self.min_se)} floors for {self.system.users} users")
        if self.highest_floor > (most := min(self.system.se_cap, 90 * self.system.prelog)):
            raise ValueError(f"min_se asks for {self.highest_floor:g} bit/s/Hz, and no user can get over {most:g}")
        return self

    @model_validator(mode="after")
    def _check_files(self) -> Self:
        if isinstance(rates := self.episode.files_per_s, tuple) and len(rates) != self.system.users:
            raise ValueError(f"episode.files_per_s has {len(rates)} rates for {self.system.users} users")
        if not self.episode.total_files_per_s(self.system.users):
            raise ValueError("episode.files_per_s are all 0; give somebody files")
        return self

    @model_validator(mode="after")
    def _check_weights(self) -> Self:
        if self.alpha is not None and self.objective != "alpha-fair":
            raise ValueError(
                f"alpha applies to the objective alpha-fair, not {self.objective}; set that, or unset alpha"
            )
        if self.user_weights is not None and not self.criterion.takes_weights:
            raise ValueError(f"user_weights apply to the objective sum, not {self.objective}; unset them")
        if self.user_weights is not None and len(self.user_weights) != self.system.users:
            raise ValueError(f"user_weights has {len(self.user_weights)} weights for {self.system.users} users")
        if self.user_weights is not None and not any(self.user_weights):
            raise ValueError("user_weights are all 0; give somebody a weight")
        return self
