"""What a model file says of itself: its architecture, and the systems that it was trained for."""

from typing import Literal

from pydantic import BaseModel, Field

from cfml.config import Config
from cfml.config.learning import Architecture
from cfml.nn.model.revisions import FIRST, NEWEST
from cfml.nn.networks.features import LOG_SCALE
from cfml.support.errors import UnsuitedError, warn
from cfml.system.impairments import ageing, rounding_noise

FORMAT_VERSION = 3
SNR = "the users' mean best-link SNR in dB"
_IMPAIRMENTS = ("the ageing 1 − ρ²", "the distortion", "the error of the seen gains in dB")
_SNR_SLACK_DB = 1.0
_NOT_OF_BEAMS = ("system.precoder", "the number of APs in a cluster", "the SE cap")
Part = Literal["power", "association", "pilots", "beams"]
Range = tuple[float, float]


class Card(BaseModel):
    format_version: int = FORMAT_VERSION
    cfml_version: str
    architecture: Architecture | Literal["plug-in", "own"]
    """`plug-in` is a user's module on link features, and `own` one on drops."""
    plug_in: str | None = None
    """A hint for the user only; it is never imported."""
    arguments: dict[str, str] = {}
    """Those of the constructor of a user's network, as text. Formats 1 and 2 have none."""
    width: int | None = Field(ge=1, le=4096)
    depth: int | None = Field(ge=1, le=64)
    """A user's network has these two only if cfml's settings decide them."""
    link_depth: int | None = Field(default=None, ge=1, le=64)
    """That of the association network, if it has its own."""
    shape: tuple[int, int] | None = None
    """The MLP's APs and users."""
    log_scale: float = LOG_SCALE
    revision: int = Field(default=FIRST, ge=FIRST, le=NEWEST)
    cautious: bool = False
    """Whether `sparse` or `graph` was built for gains with error."""
    parts: list[Part]
    objective: str
    link: Literal["downlink", "uplink"] = "downlink"
    traits: dict[str, list[str]] = {}
    """The kinds of system seen in training."""
    link_traits: dict[str, list[str]] = {}
    """Those of them that taught the association, if that is known."""
    ranges: dict[str, Range] = {}
    channels: list[str] = []
    """The names of the researcher's channel models or channels that it was trained on; they are never imported."""
    config: Config | None = None
    """What the networks are built with. Format 1 has neither this nor the checksum."""
    checksum: str | None = None
    """SHA-256 of the weights."""

    def learn_from(self, config: Config, links: bool = False) -> None:
        for name, value in _traits(config).items():
            for traits in (self.traits, self.link_traits)[: 1 + links]:
                traits[name] = sorted({*traits.get(name, []), value})
        for name, size in _sizes(config).items():
            self.widen(name, size, size)

    def widen(self, name: str, low: float, high: float) -> None:
        old = self.ranges.get(name, (low, high))
        self.ranges[name] = min(old[0], low), max(old[1], high)

    def check(self, config: Config, parts: list[str], warns: bool = True) -> None:
        """Refuse a system that the model cannot serve, and perhaps warn of one outside its training."""
        retrain = "train one with cfml generate and cfml train, and pass it as --model"
        if parts == ["pilots"]:  # that network is told the link and the objective, and its costs are never unsafe
            return self._check_sizes(config, ("system.ap_antennas", "system.user_antennas", "system.streams") * warns)
        self.check_form(config)
        for part in set(parts) - set(self.parts):
            hint = " (with train.parts=association)" if part == "association" else ""
            use = ", so it can only be a Controller's association or pilots" if part == "power" else ""
            raise UnsuitedError(f"this model has no {part} network{use}; {retrain}{hint}")
        narrower = "association" in parts and self.link_traits
        what, traits = ("model's association", self.link_traits) if narrower else ("model", self.traits)
        for name, value in _traits(config).items():
            if value not in traits.get(name, []) and not (parts == ["beams"] and name in _NOT_OF_BEAMS):
                seen = f"this {what} was trained with {name} {' or '.join(traits.get(name, []))}, not {value}"
                has_stand_in = name == "system.precoder" and config.system.beamformer.equivalent in traits.get(name, [])
                if name != "system.fading" and not has_stand_in and (parts, name) != (["beams"], "pilots"):
                    raise UnsuitedError(f"{seen}; {retrain}")
                if warns:
                    warn(seen)
        relevant = (name for name in _sizes(config) if parts != ["beams"] or name not in _NOT_OF_BEAMS)
        self._check_sizes(config, tuple(relevant) * warns)

    def _check_sizes(self, config: Config, names: tuple[str, ...]) -> None:
        for name, size in _sizes(config).items():
            if name in names:
                self.check_range(name, size)

    def check_form(self, config: Config) -> None:
        """What not even further training can change."""
        if config.system.link != self.link:
            raise UnsuitedError(f"this model is for the {self.link}, not the {config.system.link}; train another")
        if config.objective != self.objective:
            raise UnsuitedError(
                f"this model is for the objective {self.objective}, not {config.objective}; train another"
            )
        if self.shape not in (None, (config.system.aps, config.system.users)):
            raise UnsuitedError(f"this MLP takes only (APs, users) = {self.shape}; use train.architecture=sparse")

    def check_range(self, name: str, value: float) -> None:
        low, high = self.ranges.get(name, (0, 0) if name in _IMPAIRMENTS else (value, value))
        slack = _SNR_SLACK_DB if name == SNR else 0
        if not low - slack <= value <= high + slack:
            rival = "wmmse-beams or tuned-mmse" if "beams" in self.parts else "waterfill"
            warn(f"{name} is outside the model's training range, {low:.4g} to {high:.4g}; compare with {rival}")


def _traits(config: Config) -> dict[str, str]:
    return {
        "system.precoder": config.system.precoder,
        "system.fading": config.system.fading_model.title,
        "pilots": "reused" if config.system.reuses_pilots else "orthogonal",
        "user_weights": "unset" if config.user_weights is None else "set",
    }


def _sizes(config: Config) -> dict[str, float]:
    system = config.system
    named = {
        f"system.{name}": getattr(system, name) for name in ("aps", "users", "ap_antennas", "user_antennas", "streams")
    }
    return named | {
        "the number of APs in a cluster": system.aps / system.cluster_count,
        "alpha": config.criterion.terms.alpha,
        "K_max": system.places_per_ap,
        "the SE cap": min(system.se_cap, 100),
        _IMPAIRMENTS[0]: float(1 - (ageing(system) ** 2).min()),
        _IMPAIRMENTS[1]: round(system.ap_evm**2 + rounding_noise(system), 6),
        _IMPAIRMENTS[2]: round(config.reports.spread_db, 6),
    }
