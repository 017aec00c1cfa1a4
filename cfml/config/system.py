"""The radio system: the settings under `system.`, and the quantities that follow from them alone."""

import math
from collections import Counter
from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    field_serializer,
    model_validator,
)

from cfml.catalogue.directions import DIRECTIONS, Direction
from cfml.catalogue.fading import FADINGS, Fading
from cfml.catalogue.methods import PILOT_RULES
from cfml.catalogue.precoders import PRECODERS, Precoder, precoder_called
from cfml.config.section import Section, one_of
from cfml.support.errors import suggest, warn

MAX_NODES = 20_000
"""The most APs, and the most users, in one network."""
MAX_LINKS = 25_000_000
"""The most APs × users in one network."""
MAX_DENSE = 5000
"""The most APs or users in one cluster, and the most users under correlated shadowing: each takes a dense matrix."""

PROPAGATION = (
    *("area_m", "hotspots", "hotspot_radius_m", "hotspot_share", "path_loss", "ap_height_m", "user_height_m"),
    *("near_break_m", "far_break_m", "loss_at_1m_db", "path_loss_exponent"),
    *("shadowing_db", "shadowing_beyond_m", "shadowing_distance_m"),
)
"""The settings from which gains are simulated."""
Speed = Annotated[float, Field(ge=0, le=1e5)]


class System(Section):
    aps: int = Field(default=10, ge=1, le=MAX_NODES)
    """M, the number of APs. A gains file overrides it."""
    users: int = Field(default=15, ge=1, le=MAX_NODES)
    """K, the number of users. A gains file overrides it."""
    ap_antennas: int = Field(default=22, ge=1, le=4096)
    """L, antennas at each AP."""
    user_antennas: int = Field(default=2, ge=1, le=64)
    """N, antennas at each user."""
    streams: PositiveInt = 1
    """N̄, data streams to each user; at most N."""
    clusters: PositiveInt | Literal["distributed"] | tuple[NonNegativeInt, ...] = Field(
        default_factory=lambda earlier: min(4, earlier.get("aps", 4))
    )
    """C: a count, `distributed` (each AP alone), or one label for each AP. Unset, it is 4, or M if that is less."""
    beams: Literal["central", "local"] | None = None
    """Set it to compare beams: each AP's limit then holds in every draw. Under `local`, a cluster may use only its own estimates."""  # noqa: E501
    precoder: Annotated[str, one_of("system.precoder", PRECODERS, "precoder")] = Field(
        default_factory=lambda earlier: "mmse" if earlier.get("beams") else "zf"
    )
    """How each cluster forms its beams; unset, `zf`, or `mmse` where beams are compared. Under `p-rzf`, `p-mmse` and `c-mmse` all the APs are one cluster."""  # noqa: E501
    mmse_regulariser: Literal["even", "book"] = "even"
    """The power that `mmse` assumes for a stream: an even share of the cluster's, or the pilot power as in the book."""

    link: Literal["downlink", "uplink"] = "downlink"
    """The direction. On the uplink the clusters combine with the precoder's beams."""
    decoding: Literal["optimal", "near-optimal", "none"] = "optimal"
    """On the uplink, the weights with which the clusters' outputs are added."""
    se_bound: Literal["hardening", "known", "estimated"] = "hardening"
    """What an SE assumes that the receiver has: its mean gain, its channel, or on the uplink the estimates."""

    ap_power_mw: float = Field(default=100.0, ge=1e-6, le=1e9)
    """P, the power limit of each AP."""
    user_power_mw: float = Field(default=100.0, ge=1e-6, le=1e9)
    """The power limit of each user, on the uplink."""
    pilot_power_mw: float = Field(default=100.0, ge=1e-6, le=1e9)
    """P_u, the power of a pilot symbol."""
    noise_dbm: float = Field(default=-92.0, ge=-250, le=50)
    """σ², the noise power at APs and users."""
    coherence_samples: PositiveInt = 2000
    """τ_c, samples in a coherence interval."""
    pilots: PositiveInt | None = None
    """τ_u, the pilot length. Unset, it is K·N, or enough for your own pilots; below K·N, users share pilots."""
    pilot_assignment: tuple[NonNegativeInt, ...] | str = "greedy"
    """Who shares a pilot: `greedy`, `random`, `dcc`, `cut`, `priced`, `search`, `learned`, or each user's, from 0."""

    fronthaul_gbps: float = Field(default=14.0, gt=0, allow_inf_nan=True)
    """FH_max, the fronthaul capacity of each AP; `inf` is no limit."""
    modulation_order: int = Field(default=512, ge=2, le=2**40)
    """M_order; its log2 caps the SE."""
    cap: Annotated[Literal["user", "stream", "none"], BeforeValidator(lambda cap: "none" if cap is None else cap)] = (
        "user"
    )
    """Whether the cap holds for a user's whole SE, for each of its streams, or not at all."""
    subcarriers: PositiveInt = 3264
    """N_subcarrier."""
    ofdm_symbols: PositiveInt = 14
    """N_OFDM."""
    ecpri_efficiency: float = Field(default=0.85, gt=0, le=1)
    """The share of the eCPRI rate that carries payload."""
    data_delay_s: PositiveFloat = 5e-4
    """The time allowed for sending data over the fronthaul."""
    precoder_delay_s: PositiveFloat = 2e-4
    """The time allowed for sending precoder weights."""
    weight_bits: PositiveInt = 16
    """N_bits, for each real part of a weight."""
    precoder_granularity: PositiveInt = 136
    """N_Gran, the number of precoders across the band."""

    user_speed_kmh: Speed | tuple[Speed, ...] = 0.0
    """The users' speed, or one for each. It ages their estimates over `csi_delay_s`, and moves them in an episode."""
    csi_delay_s: float = Field(default=0.0, ge=0, le=1000)
    """The time from the pilot to the data."""
    ap_evm: float = Field(default=0.0, ge=0, le=1)
    """The error vector magnitude of the APs' radios; 0.05 is 5%."""
    weight_noise: bool = False
    """Whether beams suffer from being rounded to `weight_bits`."""

    area_m: PositiveFloat = 1000.0
    """The side of the square that simulated systems fill."""
    wrap_around: bool = True
    """Whether the square's edges are joined."""
    ap_layout: Literal["random", "grid"] | tuple[tuple[float, float], ...] = "random"
    """`random`, `grid`, or each AP's x and y in metres, which `--positions` reads from a file."""
    hotspots: NonNegativeInt = 0
    """The number of hotspots that users gather in; 0 spreads them evenly."""
    hotspot_radius_m: PositiveFloat = 50.0
    """The radius of a hotspot."""
    hotspot_share: float = Field(default=0.8, ge=0, le=1)
    """The chance that a user is in a hotspot."""

    path_loss: Literal["three-slope", "urban-micro", "indoor-hotspot", "log-distance"] = "three-slope"
    """The path-loss model."""
    carrier_mhz: PositiveFloat = 1900.0
    """f, the carrier frequency."""
    ap_height_m: PositiveFloat = 15.0
    """The height of the APs' antennas."""
    user_height_m: PositiveFloat = 1.65
    """The height of the users' antennas."""
    near_break_m: PositiveFloat = 10.0
    """d_0 of the three-slope model."""
    far_break_m: PositiveFloat = 50.0
    """d_1 of the three-slope model."""
    loss_at_1m_db: float = 30.5
    """The log-distance model's loss at one metre."""
    path_loss_exponent: PositiveFloat = 3.67
    """The log-distance model's exponent."""
    shadowing_db: NonNegativeFloat | None = None
    """The standard deviation of shadowing. Unset, it is the 3GPP models' own, and 4 dB for the others."""
    shadowing_beyond_m: NonNegativeFloat = 0.0
    """Links shorter than this along the ground have no shadowing."""
    shadowing_distance_m: NonNegativeFloat = 0.0
    """The distance over which shadowing decorrelates to 1/e; 0 makes links independent."""

    fading: Annotated[str, one_of("system.fading", FADINGS)] = "iid"
    """Small-scale fading across an AP's antennas: `iid` or `local-scattering`. Channels of your own make it `own`."""
    angular_spread_deg: PositiveFloat = 15.0
    """Local scattering: the standard deviation of the azimuth of arrival."""
    elevation_spread_deg: NonNegativeFloat | None = None
    """Local scattering: the same for the elevation, which follows from the heights. Unset, all rays are level."""
    antenna_spacing: float = Field(default=0.5, gt=0, le=1000)
    """Local scattering and line of sight: the spacing of the AP's linear array, in wavelengths."""
    rician_k_db: Annotated[float, Field(ge=-100, le=100)] | Literal["distance"] | None = None
    """The K-factor of Rician fading, or `distance` for 13 dB less 0.03 a metre. Unset, there is no line of sight."""
    los_phase: Literal["known", "unknown"] = "known"
    """Whether the APs know the phase of the line-of-sight part."""

    @field_serializer("fronthaul_gbps", when_used="json")
    def _spell_out(self, gbps: float) -> float | str:
        return gbps if gbps < math.inf else "inf"

    @cached_property
    def beamformer(self) -> Precoder:
        """The precoder itself."""
        return precoder_called(self.precoder)

    @cached_property
    def fading_model(self) -> Fading:
        return FADINGS[self.fading]._replace(line_of_sight=None if self.rician_k_db is None else self.los_phase)

    @cached_property
    def whitened(self) -> "System":
        """The same with i.i.d. fading and no line of sight."""
        return self.model_copy(update={"fading": "iid", "rician_k_db": None, "los_phase": "known"})

    @property
    def direction(self) -> Direction:
        return DIRECTIONS[self.link]

    @property
    def bounds(self) -> tuple[str, ...]:
        """The values that `se_bound` may have."""
        is_blind = self.fading_model.line_of_sight == "unknown"
        return tuple(bound for bound in self.direction.bounds if not (is_blind and bound == "estimated"))

    @property
    def is_uplink(self) -> bool:
        return self.link == "uplink"

    @property
    def power_limit_mw(self) -> float:
        """Of whoever sends: an AP, or on the uplink a user."""
        return getattr(self, self.direction.limit)

    @property
    def top_speed_kmh(self) -> float:
        speed = self.user_speed_kmh
        return max(speed, default=0.0) if isinstance(speed, tuple) else speed

    @property
    def cluster_count(self) -> int:
        if self.beamformer.is_centralised:
            return 1
        if isinstance(self.clusters, tuple):
            return len(set(self.clusters))
        return self.aps if self.clusters == "distributed" else self.clusters

    @cached_property
    def pilot_length(self) -> int:
        own = self.pilot_assignment
        return self.pilots or (max(own, default=0) + 1 if isinstance(own, tuple) else self.users) * self.user_antennas

    @property
    def pilot_count(self) -> int:
        """The pilots are numbered below this."""
        blocks = self.pilot_length // self.user_antennas
        return blocks if isinstance(self.pilot_assignment, tuple) else min(blocks, self.users)

    @cached_property
    def reuses_pilots(self) -> bool:
        own = self.pilot_assignment
        return (len(set(own)) if isinstance(own, tuple) else self.pilot_count) < self.users

    @cached_property
    def power_over_noise(self) -> float:
        """P/σ², which turns β into the noise-normalised gain b."""
        return self.ap_power_mw / 10 ** (self.noise_dbm / 10)

    @cached_property
    def pilot_energy(self) -> float:
        """τ_u·P_u/P: times b, the SNR of a despread pilot."""
        return self.pilot_length * self.pilot_power_mw / self.ap_power_mw

    @cached_property
    def prelog(self) -> float:
        """(1 − τ_u/τ_c)·N̄, the factor before log2(1 + SINR)."""
        return (1 - self.pilot_length / self.coherence_samples) * self.streams

    @cached_property
    def se_cap(self) -> float:
        """The most that one user can get, in bit/s/Hz."""
        return math.log2(self.modulation_order) * {"user": 1, "stream": self.streams, "none": math.inf}[self.cap]

    @cached_property
    def sinr_cap(self) -> float:
        """The SINR at which a user reaches the cap; with none, far more than any user can get."""
        return 2.0 ** min(self.se_cap / self.prelog, 100) - 1

    @property
    def data_gbps_per_user(self) -> float:
        bits = self.streams * math.log2(self.modulation_order) * self.subcarriers * self.ofdm_symbols
        return bits / (self.ecpri_efficiency * self.data_delay_s) / 1e9

    @property
    def weights_gbps_per_user(self) -> float:
        bits = self.streams * 2 * self.ap_antennas * self.weight_bits * self.precoder_granularity
        return bits / (self.ecpri_efficiency * self.precoder_delay_s) / 1e9

    @cached_property
    def max_served(self) -> int:
        """K_max, the most users whose data and weights fit one AP's fronthaul; with no limit, K."""
        fitting = self.fronthaul_gbps / (self.data_gbps_per_user + self.weights_gbps_per_user)
        return self.users if fitting == math.inf else math.floor(min(fitting + 1e-9, 1e9))

    @property
    def places_per_ap(self) -> int:
        """K_max, or K if that is less."""
        return min(self.max_served, self.users)

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        if self.aps * self.users > MAX_LINKS:
            raise ValueError(f"{self.aps} APs × {self.users} users is over the maximum of {MAX_LINKS:,} links")
        if isinstance(self.clusters, tuple) and len(self.clusters) != self.aps:
            raise ValueError(f"system.clusters has {len(self.clusters)} labels for {self.aps} APs; give one for each")
        if self.cluster_count > self.aps:
            raise ValueError(
                f"system.clusters asks for {self.clusters} clusters, more than the {self.aps} APs; "
                f"set system.clusters to at most {self.aps}, or to distributed"
            )
        if isinstance(self.ap_layout, tuple) and len(self.ap_layout) != self.aps:
            raise ValueError(f"system.ap_layout places {len(self.ap_layout)} APs, but system.aps is {self.aps}")
        labels = Counter(self.clusters) if isinstance(self.clusters, tuple) else None
        largest = max(labels.values()) if labels else -(-self.aps // self.cluster_count)
        if max(largest, min(self.users, largest * self.max_served)) > MAX_DENSE:
            raise ValueError(f"a cluster is over the maximum of {MAX_DENSE:,} APs or users; raise system.clusters")
        if self.shadowing_distance_m and self.users > MAX_DENSE:
            raise ValueError(f"correlated shadowing is over its maximum of {MAX_DENSE:,} users; use fewer")
        if self.near_break_m > self.far_break_m:
            raise ValueError("system.near_break_m is beyond system.far_break_m; swap them")
        return self

    @model_validator(mode="after")
    def _check_beyond_the_paper(self) -> Self:
        if isinstance(speed := self.user_speed_kmh, tuple) and len(speed) != self.users:
            raise ValueError(f"system.user_speed_kmh has {len(speed)} speeds for {self.users} users")
        if self.weight_noise and not self.fading_model.is_white:
            raise ValueError(
                f"system.weight_noise is not supported with system.fading={self.fading_model.title}; use iid alone"
            )
        if self.weight_noise and self.weight_bits < 2:
            raise ValueError("system.weight_noise is not supported with system.weight_bits=1; use 2 or more")
        if self.direction.decodes_centrally and self.users > MAX_DENSE:
            raise ValueError(f"the uplink is over its maximum of {MAX_DENSE:,} users; use fewer")
        return self

    @model_validator(mode="after")
    def _check_receiver(self) -> Self:
        if self.se_bound not in self.direction.bounds:
            raise ValueError(
                f"system.se_bound={self.se_bound} has no meaning on the {self.link}, whose users have no "
                "estimates; use known"
            )
        if self.se_bound not in self.bounds:
            raise ValueError(
                "system.se_bound=estimated is no bound with system.los_phase=unknown, under which an "
                "estimate depends on its error; use hardening or known"
            )
        if self.decoding != "optimal" and not self.direction.decodes_centrally:
            raise ValueError(
                f"system.decoding={self.decoding} has no meaning on the {self.link}; "
                "set system.link=uplink, or unset it"
            )
        if self.decoding != "optimal" and self.beamformer.is_centralised:
            raise ValueError(
                f"system.decoding={self.decoding} has no meaning under {self.precoder}, which gives one "
                "output for each user; unset it, or use lp-mmse"
            )
        if self.los_phase != "known" and self.rician_k_db is None:
            warn("system.los_phase changes nothing while system.rician_k_db is unset")
        return self

    @model_validator(mode="after")
    def _check_channels(self) -> Self:
        if self.fading_model.is_given and (self.rician_k_db is not None or self.csi_delay_s):
            setting = "csi_delay_s" if self.csi_delay_s else "rician_k_db"
            raise ValueError(f"system.{setting} is part of a model of fading, and your channels replace that; unset it")
        if self.beams == "local" and self.beamformer.is_centralised:
            raise ValueError(f"system.beams=local rules out the centralised precoder {self.precoder}; use l-mmse")
        return self

    @model_validator(mode="after")
    def _check_radio(self) -> Self:
        if self.streams > self.user_antennas:
            raise ValueError(
                f"{self.streams} streams need as many user antennas, and there are {self.user_antennas}; "
                "lower system.streams or raise system.user_antennas"
            )
        if self.pilot_length >= self.coherence_samples:
            raise ValueError(
                f"{self.pilot_length} pilots{'' if self.pilots else ' (users × user_antennas)'} leave no room for "
                f"data in {self.coherence_samples} samples; raise system.coherence_samples or lower system.pilots"
            )
        if self.pilot_length < self.user_antennas:
            raise ValueError(f"system.pilots must be at least {self.user_antennas}, one for each antenna of a user")
        if self.max_served == 0:
            raise ValueError(
                f"K_max is 0: one user takes {self.data_gbps_per_user + self.weights_gbps_per_user:.2f} Gbps of "
                f"fronthaul, and there are {self.fronthaul_gbps:g}; raise system.fronthaul_gbps"
            )
        if self.beamformer.nulls_exactly and self.cluster_count == self.aps and self.ap_antennas <= self.user_antennas:
            raise ValueError(
                f"zero forcing at one AP needs more than the user's {self.user_antennas} antennas; "
                "raise system.ap_antennas, use fewer clusters, or set system.precoder to mmse or mrt"
            )
        if self.carrier_mhz < 100:
            warn(f"system.carrier_mhz is {self.carrier_mhz:g} MHz; if you meant GHz, write {1000 * self.carrier_mhz:g}")
        own = self.pilot_assignment
        if isinstance(own, str) and own not in PILOT_RULES:
            raise ValueError(f"system.pilot_assignment cannot be {own!r:.60}; {suggest(own, PILOT_RULES)}")
        if isinstance(own, tuple) and (len(own) != self.users or max(own) >= self.pilot_count):
            raise ValueError(
                f"system.pilot_assignment must give each of the {self.users} users a pilot from 0 to "
                f"{self.pilot_count - 1}; it has {len(own)}, up to {max(own, default=0)}"
            )
        return self
