"""The one way through: gains → pilots → association → statistics → power policy → audit → allocation.

The choices are made on the gains that the controller sees, and the audit is made on the true ones.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from time import perf_counter
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from cfml.association.abandoning import warn_if_abandoning, warn_if_silencing
from cfml.association.limits import within
from cfml.association.strongest import strongest
from cfml.catalogue.methods import POLICIES, RULES, Method
from cfml.catalogue.own import function_behind, is_own
from cfml.config import Config
from cfml.pipeline.allocation import Allocation, Seconds
from cfml.pipeline.checks import check_size
from cfml.pipeline.handed_in import Answer, GivenPowers, OwnLinks, PerDrop, Policy, Rule, name_of, own_solution
from cfml.pipeline.pilots import Associate, PilotChoice
from cfml.power.solution import Solution
from cfml.statistics.choose import always_samples, audit_statistics, policy_statistics
from cfml.statistics.statistics import Statistics, audit, by_pair, radiated_mw
from cfml.support.arrays import Bools
from cfml.support.errors import InputError, UnsuitedError, suggest, warn
from cfml.support.plugins import load_plugin
from cfml.system.drop import Drop
from cfml.system.network import Network, build_network
from cfml.system.reports import as_seen, with_reports

Item = TypeVar("Item")
_BATCH_LINKS, _SPARSE_BATCH_LINKS = 10_000, 30_000
"""Larger batches outgrow the processor's cache."""


class Controller(Protocol):
    """What stands behind the name `learned`: a policy and an association rule that work on batches."""

    @property
    def digest(self) -> str: ...

    @property
    def needs_statistics(self) -> bool: ...

    @property
    def exchanged(self) -> int | None: ...

    @property
    def _is_sparse(self) -> bool: ...

    def size(self, parts: Sequence[str]) -> int: ...

    def check(self, config: Config, parts: list[str]) -> None: ...

    def _answers(self, drops: Sequence[Statistics], config: Config) -> list[Answer]: ...

    def links(self, networks: Sequence[Network], config: Config) -> list[Bools]: ...


class Chosen(NamedTuple):
    """A drop with its pilots and links. The two networks are one if the controller knows the truth."""

    seen: Network
    truth: Network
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


class Pipeline:
    def __init__(
        self,
        config: Config,
        policy: str | Policy | None = None,
        association: str | Rule | PerDrop | None = None,
        model: Controller | None = None,
        pilots: PilotChoice | None = None,
        *,
        informed: bool = False,
    ) -> None:
        """An `informed` pipeline is the reference: its policy and its built-in rules see the true gains."""
        self.config, self.informed = config, informed
        self.pilots = pilots or PilotChoice(config)
        check_size(config.system)
        policy = policy or (config.criterion.optimiser if config.policy == "waterfill" else config.policy)
        self.policy_name = name_of(policy)
        self.policy_method = POLICIES.get(policy) if isinstance(policy, str) else None
        """None for a user's own, and so is `rule_method`."""
        self.policy: Policy | None = _function("policy", policy, POLICIES, config)
        """None for `learned`, and so is `rule`."""
        self.rule: Associate | None
        if association is None and isinstance(policy, GivenPowers) and not policy.by_user:
            self.association_name, self.rule_method, self.rule = "from the powers", None, policy.links
        else:
            association = association or config.association
            self.association_name = name_of(association)
            self.rule_method = RULES.get(association) if isinstance(association, str) else None
            rule = _function("association", association, RULES, config)
            self.rule = rule if self.rule_method else OwnLinks(rule, self.association_name)
        if (
            config.statistics.method == "fixed-point"
            and always_samples(config)
            and config.system.beamformer.has_equivalent
        ):
            warn(f"under correlated fading {config.system.precoder} has no closed form, so its statistics are sampled")
        self.learned = learned = [
            part for part, own in (("power", self.policy), ("association", self.rule)) if own is None
        ]
        self.model = model if learned else None
        if learned:
            assert model is not None
            model.check(config, learned)
        self.in_batches = self.policy is None or (self.policy_method is not None and self.policy_method.in_batches)
        """Whether the policy takes many drops at once."""
        links = config.system.aps * config.system.users
        most = _SPARSE_BATCH_LINKS if self.model is not None and self.model._is_sparse else _BATCH_LINKS
        self.batch_size = max(1, most // links) if learned or self.in_batches or self.pilots.controller else 1
        self.exchanged = self._count_exchanged()
        self.blind = self.policy is None and self.model is not None and not self.model.needs_statistics
        """Whether the statistics serve only the audit, and so do not count in the time."""

    def _count_exchanged(self) -> int | None:
        """A policy and a rule of one name share their message. Covering every user, and decoding the
        uplink, take a central step."""
        if self.config.serves_all or self.config.system.is_uplink:
            return None
        counts = {}
        for method, function in ((self.policy_method, self.policy), (self.rule_method, self.rule)):
            if method is None or (count := self._exchanged_by(method, function is None)) is None:
                return None
            counts[method.name] = count
        return sum(counts.values()) * self.config.system.users

    def _exchanged_by(self, method: Method, is_learned: bool) -> int | None:
        if is_learned and self.model is not None:
            return self.model.exchanged
        return method.exchanged(self.config.power.exchanges) if method.exchanged else None

    def run(self, drop: Drop) -> Allocation:
        problem = self.prepare(drop)
        return self.allocate(problem, self.measure(problem))

    def run_all(self, drops: Iterable[Drop], audited: bool = True) -> Iterator[Allocation]:
        for batch in batches(drops, self.batch_size):
            problems = self.prepare_all(batch)
            yield from self.allocate_all(problems, [self.measure(one) if audited else one.actual for one in problems])

    def associate(self, network: Network) -> Bools:
        return self._associate_all([network])[0]

    def choose(self, drops: Sequence[Drop], links: Sequence[Bools] | None = None) -> list[Chosen]:
        """The pilots; and the links, unless they are given."""
        drops = [with_reports(drop, self.config.reports) for drop in drops]
        drops = [replace(drop, pilot=None) for drop in drops] if self.pilots.replaces else drops
        seen = [as_seen(drop) for drop in drops]
        pilots_know_truth = self.informed and self.pilots.is_built_in
        first = self.pilots.networks(drops if pilots_know_truth else seen, self._quick_rule)
        true_networks, seen_networks = _moved(first, drops), _moved(first, seen)
        links_know_truth = links is not None or self._has_given_links or (self.informed and self.has_built_in_rule)
        deciding = true_networks if links_know_truth else seen_networks
        links = self._associate_all(deciding) if links is None else links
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
        are_given = isinstance(self.policy, GivenPowers)  # they were decided elsewhere, so nothing is hidden from them
        started, seen = perf_counter(), [one.actual if are_given else one.statistics for one in problems]
        policy: Any = self.model._answers if self.policy is None and self.model else self.policy
        answers = policy(seen, self.config) if self.in_batches else [policy(one, self.config) for one in seen]
        each, results = (perf_counter() - started) / len(problems), []
        for problem, known, judge, answer in zip(problems, seen, measured, answers, strict=True):
            solution = self._solution(answer, judge) if known is problem.actual else self._carried(answer, known, judge)
            warn_if_silencing(judge, self.config)
            seconds = Seconds(problem.association_seconds, 0.0 if self.blind else problem.statistics_seconds, each)
            eta, overshoot = audit(judge, solution.eta, cap=not self._truth_is_unknown(judge.network.drop))
            names = self.policy_name, self.association_name, self.exchanged
            results.append(
                Allocation(self.config, judge, solution, eta, overshoot, seconds, *names, problem.truth and known)
            )
        return results

    def _solution(self, answer: Answer, statistics: Statistics) -> Solution:
        if self.policy is not None and self.policy_method is not None and isinstance(answer, np.ndarray):
            return Solution(by_pair(answer, statistics))
        return own_solution(answer, self.policy_name, statistics)

    def _carried(self, answer: Answer, seen: Statistics, truth: Statistics) -> Solution:
        """From the seen gains to the true ones. The radiated powers carry over, and no claim of an optimum does."""
        solution = self._solution(answer, seen)
        eta = truth.link.eta(radiated_mw(seen, solution.eta))
        return Solution(eta, "failed" if solution.status == "failed" else "heuristic", iterations=solution.iterations)

    def _truth_is_unknown(self, drop: Drop) -> bool:
        """Whether the rough gains stand in for the true ones. A user above the cap on those may need all its power."""
        seen = drop.seen_gains_db
        return seen is not None and self.config.reports.error_db > 0 and np.array_equal(seen, drop.gains_db)

    def _statistics(self, network: Network, chosen: Chosen) -> Statistics:
        if chosen.seen is chosen.truth:
            return policy_statistics(network, chosen.serves, self.config)
        serves = within(network, chosen.serves)
        if network is chosen.truth:
            warn_if_abandoning(network, serves, self.config, "a choice of links on the seen gains")
        return policy_statistics(network, serves, self.config)

    @property
    def has_built_in_rule(self) -> bool:
        """Whether neither a network nor anything of the user's chooses the links."""
        return self.rule_method is not None and self.rule is not None

    @property
    def _has_given_links(self) -> bool:
        """Whether they come from an array, which looks at no gains."""
        is_array = isinstance(self.rule, OwnLinks) and isinstance(self.rule.rule, PerDrop)
        return is_array or (isinstance(self.policy, GivenPowers) and self.rule == self.policy.links)

    @property
    def _quick_rule(self) -> Associate:
        """The links that a search of the pilots goes by. A rule that is slow, or is not cfml's, runs after it."""
        is_quick = self._has_given_links or (self.rule_method is not None and not self.rule_method.judges)
        return self.rule if self.rule is not None and is_quick else strongest

    def _associate_all(self, networks: Sequence[Network]) -> Sequence[Bools]:
        if self.rule is not None:
            return [self.rule(network, self.config) for network in networks]
        assert self.model is not None
        return self.model.links(networks, self.config)


def _moved(networks: Sequence[Network], drops: Sequence[Drop]) -> list[Network]:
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


def _function(kind: str, given: Any, methods: Mapping[str, Method], config: Config) -> Any:
    """What stands behind a name, if it serves these settings."""
    if not isinstance(given, str):
        return given
    if ":" in given:
        return load_plugin(given)
    if given not in methods:
        raise InputError(f"there is no {kind} called {given!r}; {suggest(given, methods)}")
    method = methods[given]
    if setting := config.unsupported_by(method):
        able = [
            each for each in methods.values() if not config.unsupported_by(each) and each.functions[config.system.link]
        ]
        names = [each.name for each in able if each.optimises == method.optimises] or [each.name for each in able]
        raise UnsuitedError(f"the {kind} {given} is not supported with {setting}; use {' or '.join(names[:3])}")
    reference = method.functions[config.system.link]
    return reference and load_plugin(reference)
