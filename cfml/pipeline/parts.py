"""What a controller chooses: the pilots, the links, and the powers or the beams."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from operator import call
from typing import Any, Protocol

from cfml.catalogue.methods import PILOT_RULES, POLICIES, RULES, Method
from cfml.config import Config
from cfml.pipeline import answers
from cfml.statistics.statistics import Statistics
from cfml.support.arrays import Bools, Ints
from cfml.system.radio_network import RadioNetwork


class TrainedModel(Protocol):
    """What the pipeline needs of a `cfml.Model`, which it cannot import without PyTorch."""

    @property
    def digest(self) -> str: ...

    @property
    def needs_statistics(self) -> bool: ...

    @property
    def exchanged(self) -> int | None: ...

    @property
    def _is_sparse(self) -> bool: ...

    @property
    def chooses_beams(self) -> bool: ...

    def size(self, parts: Sequence[str]) -> int: ...

    def check(self, config: Config, parts: list[str]) -> None: ...

    def _is_questioned(self, part: str, config: Config) -> bool: ...

    def pilots(self, networks: Sequence[RadioNetwork], config: Config) -> Ints: ...

    def links(self, networks: Sequence[RadioNetwork], config: Config) -> list[Bools]: ...

    def _answers(self, drops: Sequence[Statistics], config: Config) -> list[answers.Answer]: ...


@dataclass(frozen=True, eq=False)
class Part:
    """How one choice is asked for and checked. A `drop` is a `RadioNetwork`, or for the powers its `Statistics`."""

    name: str
    """As a model's card has it."""
    title: str
    """For messages."""
    variable: str
    """What files call it."""
    methods: Mapping[str, Method]
    of_a_model: str
    """The method of a `TrainedModel` that makes it."""
    ask: Callable[..., Any]
    """`ask(function, drop, config)` calls a user's function."""
    checked: Callable[..., Any]
    """`checked(answer, name, drop, config)` gives a user's answer in the form that the pipeline works with."""
    trusted: Callable[..., Any] | None = None
    """The same for an answer of cfml's own, unless that has the form already."""


PILOTS = Part("pilots", "pilot assignment", "pilot", PILOT_RULES, "pilots", answers.ask_rule, answers.own_pilots)
LINKS = Part("association", "association", "serves", RULES, "links", answers.ask_rule, answers.own_links)
POWERS = Part("power", "policy", "power_mw", POLICIES, "_answers", call, answers.own_solution, answers.as_solution)
BEAMS = Part("beams", "policy", "beams", POLICIES, "_beamformers", call, lambda beamformer, *_: beamformer)
"""It stands in the place of the powers, and its answer is a `Beamformer`."""
