"""A stage makes one of a controller's choices: by a built-in method, a network, a function or an array."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cfml.association.coverage import warn_if_abandoning
from cfml.association.limits import check_links
from cfml.beams.rules import Stored
from cfml.catalogue.methods import Method
from cfml.config import Config
from cfml.pipeline.answers import check_powers
from cfml.pipeline.parts import BEAMS, LINKS, PILOTS, POWERS, Part, TrainedModel
from cfml.pipeline.per_drop import PerDrop, Span
from cfml.support.arrays import as_array
from cfml.support.errors import InputError, UnsuitedError, suggest
from cfml.support.plugins import load_plugin


class Stage(ABC):
    method: Method | None = None
    """Its entry in the catalogue, unless it is the user's own."""
    model: TrainedModel | None = None
    is_built_in = False
    """Whether neither a network nor anything of the user's makes the choice."""
    reads_gains = True
    """An array does not: it was decided elsewhere, so nothing needs to be hidden from it."""
    may_repeat = False
    """Whether it may run again on a drop, to be timed. A user's function is called once for each drop, in order."""
    in_batches = False
    """Whether it gains from having many drops at once."""

    def __init__(self, part: Part, name: str, source: object = None) -> None:
        self.part, self.name, self.source = part, name, source

    @property
    def key(self) -> Hashable:
        """Equal for stages that choose alike."""
        return self.name, id(self.source)

    @property
    def is_slow(self) -> bool:
        return self.method is not None and self.method.is_slow

    @property
    def digest(self) -> str | None:
        """A hash of its model or its array."""
        return None

    @abstractmethod
    def answers(self, drops: Sequence[Any], config: Config, *further: Any) -> Sequence[Any]:
        """Only a built-in method gets the `further` arguments."""

    def accepted(self, answer: Any, drop: Any, config: Config) -> Any:
        accept = self.part.checked if self.method is None else self.part.trusted
        return accept(answer, self.name, drop, config) if accept else answer

    def choices(self, drops: Sequence[Any], config: Config, *further: Any) -> list[Any]:
        found = self.answers(drops, config, *further)
        return [self.accepted(answer, drop, config) for answer, drop in zip(found, drops, strict=True)]

    def choice(self, drop: Any, config: Config) -> Any:
        return self.choices([drop], config)[0]

    def exchanged(self, config: Config) -> int | None:
        """The numbers that a cluster sends for each user; None if every gain must be in one place."""
        return self.method.exchanged(config.power.exchanges) if self.method and self.method.exchanged else None


class BuiltIn(Stage):
    method: Method
    is_built_in = True

    def __init__(self, part: Part, method: Method, function: Callable[..., Any]) -> None:
        super().__init__(BEAMS if method.beams else part, method.name)
        self.method, self.function = method, function
        self.may_repeat, self.in_batches = not method.is_slow, method.in_batches

    def answers(self, drops: Sequence[Any], config: Config, *further: Any) -> Sequence[Any]:
        if self.in_batches:
            return self.function(drops, config, *further)
        return [self.function(drop, config, *further) for drop in drops]


class FixedPilots(Stage):
    """There is nothing to choose: every user has a pilot of its own, or the settings list them."""

    is_built_in = may_repeat = True

    def answers(self, drops: Sequence[Any], config: Config, *further: Any) -> Sequence[Any]:
        return [network.pilot for network in drops]

    def accepted(self, answer: Any, drop: Any, config: Config) -> Any:
        return answer


class Learned(Stage):
    model: TrainedModel
    may_repeat = True

    def __init__(self, part: Part, model: TrainedModel, config: Config) -> None:
        part = BEAMS if part is POWERS and model.chooses_beams else part
        super().__init__(part, "learned", model)
        self.in_batches = part is not BEAMS  # a drop's draws are a batch already
        self.method, self.model = part.methods["learned"], model
        model.check(config, [part.name])

    @property
    def digest(self) -> str:
        return self.model.digest

    def answers(self, drops: Sequence[Any], config: Config, *further: Any) -> Sequence[Any]:
        return getattr(self.model, self.part.of_a_model)(drops, config)

    def exchanged(self, config: Config) -> int | None:
        return self.model.exchanged


class OwnFunction(Stage):
    def __init__(self, part: Part, function: Callable[..., Any], name: str | None = None) -> None:
        super().__init__(part, name or name_of(function), function)
        self.function = function

    def answers(self, drops: Sequence[Any], config: Config, *further: Any) -> Sequence[Any]:
        return [self.part.ask(self.function, drop, config) for drop in drops]


class Given(Stage):
    """An array."""

    reads_gains = False

    def __init__(self, part: Part, rows: PerDrop, name: str = "array") -> None:
        super().__init__(part, name, rows.values)
        self.rows = rows

    @property
    def digest(self) -> str:
        values = self.rows.values
        forms = {"pilots": values.astype("<i8"), "association": np.packbits(values != 0), "power": values.astype("<f8")}
        return hashlib.sha256(forms[self.part.name].tobytes()).hexdigest()

    def answers(self, drops: Sequence[Any], config: Config, *further: Any) -> Sequence[Any]:
        return [self.rows.at(drop.index) for drop in drops]


class GivenPowers(Given):
    """On the uplink the array may hold one power for each user, and then says nothing of links."""

    def __init__(self, power_mw: ArrayLike, name: str, config: Config, span: Span, unit: str = "mw") -> None:
        """The unit may also be `share`, of a sender's limit, or `eta`, which on the uplink is the same."""
        values, system = as_array(power_mw, name), config.system
        may_be_by_user = system.direction.one_power_each is not None
        self.is_eta = unit == "eta" and not may_be_by_user
        if unit != "mw":
            values = values * system.power_limit_mw
        has_a_row_for_each = system.aps in (1, span.total)
        one_drop = values.shape == (system.aps, system.users) and len(span.indices) == 1 and not has_a_row_for_each
        self.by_user = may_be_by_user and values.ndim in (1, 2) and not one_drop
        if self.by_user:
            if values.shape[-1] != system.users:
                raise InputError(f"{name} must hold {system.users} users' powers for each drop; it is {values.shape}")
            values = np.repeat(values[..., None, :], system.aps, axis=-2)
        super().__init__(POWERS, PerDrop(values, name, config, span, shared=self.by_user), name)
        check_powers(self.rows.values, name)

    def answers(self, drops: Sequence[Any], config: Config, *further: Any) -> Sequence[Any]:
        system, powers = config.system, super().answers(drops, config)
        if self.is_eta:  # Ngo et al. send √(P·η) times the estimate, whose variance is γ at each antenna
            scale = system.streams * system.ap_antennas / system.power_over_noise
            powers = [eta * drop.network.known * scale for eta, drop in zip(powers, drops, strict=True)]
        return [{"user_power_mw": each[0]} if self.by_user else {"power_mw": each} for each in powers]


class GivenBeams(Given):
    def __init__(self, beams: np.ndarray, name: str, config: Config, span: Span) -> None:
        system = config.system
        shape = beams.shape[-4] if beams.ndim > 3 else 1, system.aps, system.ap_antennas, system.users * system.streams
        super().__init__(BEAMS, PerDrop(beams, name, config, span, complex_shape=shape), name)

    @property
    def digest(self) -> str:
        return hashlib.sha256(np.ascontiguousarray(self.rows.values).data).hexdigest()

    def answers(self, drops: Sequence[Any], config: Config, *further: Any) -> Sequence[Any]:
        draws = self.rows.values.shape[1]
        for fixed in (drop.network.drop.channels for drop in drops):
            if fixed is None or len(fixed) != draws:
                has = "none that are fixed" if fixed is None else len(fixed)
                raise InputError(
                    f"{self.name} has beams for {draws} draws, and a drop has {has}; use the same channels"
                )
        return [Stored(drop, config, self.rows.at(drop.index)) for drop in drops]


class LinksWithPower(Given):
    """The association in which a link is served if an array gives it power."""

    def __init__(self, powers: GivenPowers) -> None:
        super().__init__(LINKS, powers.rows, "from the powers")

    def accepted(self, answer: Any, drop: Any, config: Config) -> Any:
        serves = (answer > 0) & (drop.gains > 0)
        check_links(drop, serves, f"the links with power in {self.rows.name}")
        warn_if_abandoning(drop, serves, config, self.rows.name)
        return serves


class Stages(NamedTuple):
    """A controller, made ready for one system."""

    pilots: Stage
    links: Stage
    powers: Stage
    """Or the beams."""

    @property
    def model(self) -> TrainedModel | None:
        """That of the powers, or else that of the links."""
        return self.powers.model or self.links.model

    @property
    def parameters(self) -> int | None:
        """The weights in the networks that run."""
        models = {stage.model for stage in self if stage.model is not None}
        sizes = [model.size([stage.part.name for stage in self if stage.model is model]) for model in models]
        return sum(sizes) if sizes else None


def named_stage(part: Part, name: str, config: Config) -> Stage:
    """What stands behind a name in the catalogue, if it serves these settings. `learned` is the shipped model."""
    if name not in part.methods:
        raise InputError(f"there is no {part.title} called {name!r}; {suggest(name, part.methods)}")
    method, link = part.methods[name], config.system.link
    if setting := config.unsupported_by(method):
        able = [each for each in part.methods.values() if not config.unsupported_by(each) and each.functions[link]]
        alike = [each for each in able if (each.optimises, bool(each.beams)) == (method.optimises, bool(method.beams))]
        names = [each.name for each in alike] or [each.name for each in able]
        raise UnsuitedError(f"the {part.title} {name} is not supported with {setting}; use {' or '.join(names[:3])}")
    if function := method.functions[link]:
        return BuiltIn(part, method, load_plugin(function))
    return Learned(part, load_plugin("cfml.nn.model.loading:shipped_model")(part.name, config), config)


def pilots_of_settings(config: Config) -> Stage:
    setting = config.system.pilot_assignment
    if isinstance(setting, str) and config.system.reuses_pilots:
        return named_stage(PILOTS, setting, config)
    return FixedPilots(PILOTS, setting if isinstance(setting, str) else "array")


def name_of(given: object) -> str:
    return given if isinstance(given, str) else getattr(given, "__name__", type(given).__name__)
