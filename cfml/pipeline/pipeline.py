"""The one way through: gains → pilots → association → statistics → power policy → audit → allocation.

The choices are made on the gains that the controller sees, and the audit is made on the true ones.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count, islice
from time import perf_counter
from typing import Any, NamedTuple, TypeVar

import numpy as np

from cfml.association.coverage import warn_if_abandoning, warn_if_silencing
from cfml.association.limits import within
from cfml.association.strongest import strongest
from cfml.catalogue.user_functions import function_behind, is_own
from cfml.config import Config
from cfml.pilots.rules import Associate, first_network
from cfml.pipeline.allocation import Allocation, Seconds
from cfml.pipeline.answers import Answer
from cfml.pipeline.checks import check_size
from cfml.pipeline.parts import BEAMS, LINKS, POWERS
from cfml.pipeline.rivals import THOROUGH_DROPS, question
from cfml.pipeline.stages import BuiltIn, Stage, Stages, named_stage, pilots_of_settings
from cfml.power.solution import Solution
from cfml.statistics.choose import always_samples, audit_statistics, policy_statistics
from cfml.statistics.statistics import Statistics, audit, radiated_mw
from cfml.support.arrays import Bools
from cfml.support.errors import warn
from cfml.support.plugins import load_plugin
from cfml.system.clusters import joined_if_centralised, reclustered
from cfml.system.drop import Drop
from cfml.system.radio_network import RadioNetwork, build_network, with_pilots
from cfml.system.seen_gains import as_seen, with_reports

Item = TypeVar("Item")
_BATCH_LINKS, _SPARSE_BATCH_LINKS = 10_000, 30_000
"""Larger batches outgrow the processor's cache."""


class Chosen(NamedTuple):
    """A drop with its pilots and links. The two networks are one if the controller knows the truth."""

    seen: RadioNetwork
    truth: RadioNetwork
    serves: Bools


class Problem(NamedTuple):
    """A drop made ready for any policy."""

    statistics: Statistics
    """What the policy sees."""
    association_seconds: float
    """With the pilots'."""
    statistics_seconds: float
    truth: Statistics | None = None
    """The same pilots and links on the true gains, if the policy sees others."""

    @property
    def actual(self) -> Statistics:
        return self.truth or self.statistics


@dataclass
class Pipeline:
    config: Config
    stages: Stages
    informed: bool = False
    """Whether it is the reference, whose policy and built-in rules see the true gains."""
    replaces_pilots: bool = False
    """Whether its pilots overrule those that are fixed with a drop."""
    changes: Mapping[str, Any] = field(default_factory=dict)
    """The settings in which it differs from the other entries of a comparison, by dotted key."""
    scored_by: Config | None = None
    """The settings with the comparison's objective, if it aims at another."""
    keeps_beams: bool = False
    """Whether its results hold any beams that it chooses, which are as large as the channels."""

    def __post_init__(self) -> None:
        config = self.config
        check_size(config.system)
        if (
            config.statistics.method == "fixed-point"
            and always_samples(config)
            and config.system.beamformer.has_equivalent
            and self.needs_precoder
            and not config.system.fading_model.is_given
        ):
            kind = "Rician" if config.system.fading_model.line_of_sight else "correlated"
            warn(f"under {kind} fading {config.system.precoder} has no closed form, so its statistics are sampled")

    @classmethod
    def named(
        cls, config: Config, policy: str | None = None, association: str | None = None, informed: bool = False
    ) -> "Pipeline":
        """Of built-in methods, by default those of the settings."""
        powers = named_stage(POWERS, policy or config.default_policy, config)
        links = named_stage(LINKS, association or config.association, config)
        return cls.of(config, Stages(pilots_of_settings(config), links, powers), informed)

    @staticmethod
    def of(config: Config, stages: Stages, informed: bool = False, replaces_pilots: bool = False) -> "Pipeline":
        has_beams = config.system.beams is not None or stages.powers.part is BEAMS
        kind = load_plugin("cfml.pipeline.beams:BeamPipeline") if has_beams else Pipeline
        return kind(
            config.for_chosen_beams if stages.powers.part is BEAMS else config, stages, informed, replaces_pilots
        )

    @property
    def needs_precoder(self) -> bool:
        return True

    @property
    def batch_size(self) -> int:
        if not any(stage.in_batches for stage in self.stages):
            return 1
        model, system = self.stages.model, self.config.system
        most = _SPARSE_BATCH_LINKS if model is not None and model._is_sparse else _BATCH_LINKS
        return max(1, most // (system.aps * system.users))

    @cached_property
    def exchanged(self) -> int | None:
        """The numbers that a cluster sends. A policy and a rule of one name share their message. Covering every user,
        and decoding the uplink, take a central step."""
        config, (_, links, powers) = self.config, self.stages
        counts = {stage.key: stage.exchanged(config) for stage in (links, powers)}
        if config.serves_all or config.system.direction.decodes_centrally or None in counts.values():
            return None
        return sum(count or 0 for count in counts.values()) * config.system.users

    @property
    def is_blind(self) -> bool:
        """Whether the statistics serve only the audit, and so do not count in the time."""
        return self.stages.powers.model is not None and not self.stages.powers.model.needs_statistics

    def run(self, drop: Drop) -> Allocation:
        problem = self.prepare(drop)
        return self._questioned(problem, self.allocate(problem, self.measure(problem)), is_thorough=True)

    def run_all(self, drops: Iterable[Drop], audited: bool = True) -> Iterator[Allocation]:
        numbers = count()
        for batch in batches(drops, self.batch_size):
            problems = self.prepare_all(batch)
            measured = [self.measure(one) if audited else one.actual for one in problems]
            for problem, result in zip(problems, self.allocate_all(problems, measured), strict=True):
                result._simulated_se()  # now, so that a worker does it
                yield self._questioned(problem, result, next(numbers) < THOROUGH_DROPS)

    def associate(self, network: RadioNetwork) -> Bools:
        return self.stages.links.choice(network, self.config)

    def choose(self, drops: Sequence[Drop], links: Sequence[Bools] | None = None) -> list[Chosen]:
        """The pilots; and the links, unless they are given."""
        drops = [self._adopted(drop) for drop in drops]
        seen = [as_seen(drop) for drop in drops]
        first = self._with_pilots(drops if self._sees_truth(self.stages.pilots) else seen)
        true_networks, seen_networks = _moved(first, drops), _moved(first, seen)
        if links is None:
            deciding = true_networks if self._sees_truth(self.stages.links) else seen_networks
            links = self.stages.links.choices(deciding, self.config)
        return [Chosen(*each) for each in zip(seen_networks, true_networks, links, strict=True)]

    def prepare(self, drop: Drop, serves: Bools | None = None) -> Problem:
        return self.prepare_all([drop], None if serves is None else [serves])[0]

    def prepare_all(self, drops: Sequence[Drop], links: Sequence[Bools] | None = None) -> list[Problem]:
        """Choose, and work out the statistics. Times are shared evenly."""
        started = perf_counter()
        chosen = self.choose(drops, links)
        associated = perf_counter()
        found = [self._statistics(each.truth if self.informed else each.seen, each) for each in chosen]
        seconds = (associated - started) / len(drops), (perf_counter() - associated) / len(drops)
        return [
            Problem(
                statistics, *seconds, None if statistics.network is each.truth else self._statistics(each.truth, each)
            )
            for statistics, each in zip(found, chosen, strict=True)
        ]

    def measure(self, problem: Problem) -> Statistics:
        """The audit's statistics, which several policies can share."""
        return audit_statistics(problem.actual, self.config)

    def allocate(self, problem: Problem, measured: Statistics) -> Allocation:
        return self.allocate_all([problem], [measured])[0]

    def allocate_all(self, problems: Sequence[Problem], measured: Sequence[Statistics]) -> list[Allocation]:
        started, powers = perf_counter(), self.stages.powers
        seen = [problem.statistics if powers.reads_gains else problem.actual for problem in problems]
        answers = powers.answers(seen, self.config)
        each, results = (perf_counter() - started) / len(problems), []
        for problem, known, judge, answer in zip(problems, seen, measured, answers, strict=True):
            solution = self._solution(answer, None if known is problem.actual else known, judge)
            warn_if_silencing(judge, self.config)
            seconds = Seconds(problem.association_seconds, 0.0 if self.is_blind else problem.statistics_seconds, each)
            eta, overshoot = audit(judge, solution.eta, cap=not self._truth_is_unknown(judge.network.drop))
            about = seconds, powers.name, self.stages.links.name, self.exchanged, problem.truth and known
            results.append(Allocation(self.scored_by or self.config, judge, solution, eta, overshoot, *about))
        return results

    def _questioned(self, problem: Problem, result: Allocation, is_thorough: bool) -> Allocation:
        for stage in self.stages if self.config.audit.rivals and self.config.system.beams is None else ():
            is_fixed = stage is self.stages.pilots and problem.actual.network.drop.pilot is not None
            if stage.model is not None and not is_fixed and stage.model._is_questioned(stage.part.name, self.config):
                question(stage.part.name, problem.statistics, result._solution.eta, self.config, is_thorough)
        return result

    def _solution(self, answer: Answer, seen: Statistics | None, truth: Statistics) -> Solution:
        """From seen gains to the true ones the radiated powers carry over. No claim of an optimum does, nor does one
        carry over to another objective."""
        solution = self.stages.powers.accepted(answer, seen or truth, self.config)
        if seen is None and self.scored_by is None:
            return solution
        eta = solution.eta if seen is None else truth.direction.eta(radiated_mw(seen, solution.eta))
        return Solution(eta, "failed" if solution.status == "failed" else "heuristic", iterations=solution.iterations)

    def _truth_is_unknown(self, drop: Drop) -> bool:
        """Whether the rough gains stand in for the true ones. A user above the cap on those may need all its power."""
        seen = drop.seen_gains_db
        return seen is not None and self.config.reports.error_db > 0 and np.array_equal(seen, drop.gains_db)

    def _statistics(self, network: RadioNetwork, chosen: Chosen) -> Statistics:
        if chosen.seen is chosen.truth:
            return policy_statistics(network, chosen.serves, self.config)
        serves = within(network, chosen.serves)
        if network is chosen.truth:
            warn_if_abandoning(network, serves, self.config, "a choice of links on the seen gains")
        return policy_statistics(network, serves, self.config)

    def _adopted(self, drop: Drop) -> Drop:
        """With its seen gains, and without what this pipeline chooses for itself."""
        system = self.config.system
        drop = joined_if_centralised(with_reports(drop, self.config.reports), system)
        if "system.clusters" in self.changes or (self.changes and drop.cluster.max() + 1 != system.cluster_count):
            drop = reclustered(drop, system)
        return replace(drop, pilot=None) if self.replaces_pilots else drop

    def _sees_truth(self, stage: Stage) -> bool:
        return not stage.reads_gains or (self.informed and stage.is_built_in)

    def _with_pilots(self, drops: Sequence[Drop]) -> list[RadioNetwork]:
        networks = [first_network(drop, self.config.system) for drop in drops]
        if drops[0].pilot is not None:
            return networks
        pilots = self.stages.pilots.choices(networks, self.config, self._quick_rule)
        return [with_pilots(network, pilot) for network, pilot in zip(networks, pilots, strict=True)]

    @property
    def _quick_rule(self) -> Associate:
        """The links that a search of the pilots goes by. A rule that is slow, or is not cfml's, runs after it."""
        links = self.stages.links
        if isinstance(links, BuiltIn) and not links.method.judges:
            return links.function
        return strongest if links.reads_gains else links.choice


def _moved(networks: Sequence[RadioNetwork], drops: Sequence[Drop]) -> list[RadioNetwork]:
    """The networks' pilots on these drops' gains."""
    return [
        network if network.drop is drop else build_network(drop, network.system, network.pilot)
        for network, drop in zip(networks, drops, strict=True)
    ]


def check_functions(config: Config) -> None:
    """Refuse, before any work, settings that name a researcher's function without bringing it."""
    for kind, name in (("objective", config.objective), ("precoder", config.system.precoder)):
        if is_own(name):
            function_behind(name, kind)


def batches(drops: Iterable[Item], size: int) -> Iterator[list[Item]]:
    remaining = iter(drops)
    while batch := list(islice(remaining, size)):
        yield batch
