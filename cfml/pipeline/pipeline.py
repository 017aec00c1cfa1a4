"""The one way through: gains → association → statistics → power policy → audit → allocation."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import islice
from time import perf_counter
from typing import Any, NamedTuple, Protocol, TypeVar

from cfml.catalogue.methods import POLICIES, RULES, Method
from cfml.catalogue.own import function_behind, is_own
from cfml.config import Config
from cfml.pipeline.allocation import Allocation, Seconds
from cfml.pipeline.checks import check_size
from cfml.pipeline.handed_in import Answer, GivenPowers, OwnLinks, PerDrop, Policy, Rule, own_solution
from cfml.power.solution import Solution
from cfml.statistics.choose import always_samples, audit_statistics, policy_statistics
from cfml.statistics.statistics import Statistics, audit
from cfml.support.arrays import Bools, Ints
from cfml.support.errors import InputError, UnsuitedError, suggest, warn
from cfml.support.plugins import load_plugin
from cfml.system.drop import Drop
from cfml.system.network import Network, build_network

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
    def chooses_pilots(self) -> bool: ...

    @property
    def _is_sparse(self) -> bool: ...

    def size(self, parts: Sequence[str]) -> int: ...

    def check(self, config: Config, parts: list[str]) -> None: ...

    def powers(self, drops: Sequence[Statistics], config: Config) -> list[Answer]: ...

    def pilots(self, networks: Sequence[Network], config: Config) -> Ints: ...

    def links(self, networks: Sequence[Network], config: Config) -> list[Bools]: ...


class Problem(NamedTuple):
    """A drop made ready for any policy."""

    statistics: Statistics
    association_seconds: float
    statistics_seconds: float


class Pipeline:
    def __init__(
        self,
        config: Config,
        policy: str | Policy | None = None,
        association: str | Rule | PerDrop | None = None,
        model: Controller | None = None,
    ) -> None:
        self.config = config
        check_size(config.system)
        policy = policy or (config.criterion.optimiser if config.policy == "waterfill" else config.policy)
        self.policy_name = _name_of(policy)
        self.policy_method = POLICIES.get(policy) if isinstance(policy, str) else None
        """None for a user's own, and so is `rule_method`."""
        self.policy: Policy | None = _function("policy", policy, POLICIES, config)
        """None for `learned`, and so is `rule`."""
        self.rule: Callable[[Network, Config], Bools] | None
        if association is None and isinstance(policy, GivenPowers) and not policy.by_user:
            self.association_name, self.rule_method, self.rule = "from the powers", None, policy.links
        else:
            association = association or config.association
            self.association_name = _name_of(association)
            self.rule_method = RULES.get(association) if isinstance(association, str) else None
            rule = _function("association", association, RULES, config)
            self.rule = rule if self.rule_method else OwnLinks(rule, self.association_name)
        if config.statistics.method == "fixed-point" and always_samples(config) and config.system.beamformer.has_limit:
            warn(f"under correlated fading {config.system.precoder} has no closed form, so its statistics are sampled")
        self.learned = learned = [
            part for part, own in (("power", self.policy), ("association", self.rule)) if own is None
        ]
        self.model = model if learned else None
        if learned:
            assert model is not None
            model.check(config, learned)
        self.chooses_pilots = self.model is not None and self.model.chooses_pilots and config.system.reuses_pilots
        if self.chooses_pilots and not config.leaves_pilots_free:
            self.chooses_pilots = False
            warn("the network's choose_pilots does not run, since system.pilot_assignment is set; unset it to let it")
        self.in_batches = self.policy is None or (self.policy_method is not None and self.policy_method.in_batches)
        """Whether the policy takes many drops at once."""
        links = config.system.aps * config.system.users
        most = _SPARSE_BATCH_LINKS if self.model is not None and self.model._is_sparse else _BATCH_LINKS
        self.batch_size = max(1, most // links) if learned or self.in_batches else 1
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
            yield from self.allocate_all(
                problems, [self.measure(one) if audited else one.statistics for one in problems]
            )

    def associate(self, network: Network) -> Bools:
        return self._associate_all([network])[0]

    def prepare(self, drop: Drop, serves: Bools | None = None) -> Problem:
        return self.prepare_all([drop], None if serves is None else [serves])[0]

    def prepare_all(self, drops: Sequence[Drop], links: Sequence[Bools] | None = None) -> list[Problem]:
        """Associate, unless the links are given, and work out the statistics. Times are shared evenly."""
        started = perf_counter()
        networks = [build_network(drop, self.config.system) for drop in drops]
        if self.chooses_pilots and self.model is not None and drops[0].pilot is None:  # a task fixes its own
            pilots = self.model.pilots(networks, self.config)
            networks = [build_network(drop, self.config.system, own) for drop, own in zip(drops, pilots, strict=True)]
        links = self._associate_all(networks) if links is None else links
        associated = perf_counter()
        found = [
            policy_statistics(network, serves, self.config) for network, serves in zip(networks, links, strict=True)
        ]
        seconds = (associated - started) / len(drops), (perf_counter() - associated) / len(drops)
        return [Problem(statistics, *seconds) for statistics in found]

    def measure(self, problem: Problem) -> Statistics:
        """The audit's statistics, which several policies can share."""
        return audit_statistics(problem.statistics, self.config)

    def allocate(self, problem: Problem, measured: Statistics) -> Allocation:
        return self.allocate_all([problem], [measured])[0]

    def allocate_all(self, problems: Sequence[Problem], measured: Sequence[Statistics]) -> list[Allocation]:
        started, seen = perf_counter(), [problem.statistics for problem in problems]
        policy: Any = self.model.powers if self.policy is None and self.model else self.policy
        answers = policy(seen, self.config) if self.in_batches else [policy(one, self.config) for one in seen]
        each, results = (perf_counter() - started) / len(problems), []
        for problem, judge, answer in zip(problems, measured, answers, strict=True):
            trusted = self.policy is not None and self.policy_method is not None and not isinstance(answer, Solution)
            solution = Solution(answer) if trusted else own_solution(answer, self.policy_name, judge)
            seconds = Seconds(problem.association_seconds, 0.0 if self.blind else problem.statistics_seconds, each)
            eta, overshoot = audit(judge, solution.eta)
            names = self.policy_name, self.association_name
            results.append(Allocation(self.config, judge, solution, eta, overshoot, seconds, *names, self.exchanged))
        return results

    def _associate_all(self, networks: Sequence[Network]) -> Sequence[Bools]:
        if self.rule is not None:
            return [self.rule(network, self.config) for network in networks]
        assert self.model is not None
        return self.model.links(networks, self.config)


def check_functions(config: Config) -> None:
    """Refuse, before any work, settings that name a researcher's function without bringing it."""
    for kind, name in (("objective", config.objective), ("precoder", config.system.precoder)):
        if is_own(name):
            function_behind(name, kind)


def batches(drops: Iterable[Item], size: int) -> Iterator[list[Item]]:
    remaining = iter(drops)
    while batch := list(islice(remaining, size)):
        yield batch


def _name_of(given: object) -> str:
    if isinstance(given, str | PerDrop):
        return given if isinstance(given, str) else "array"
    return getattr(given, "__name__", type(given).__name__)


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
