"""The one way through: gains → association → statistics → power policy → audit → allocation."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from time import perf_counter
from typing import Any, NamedTuple, Protocol

from cfml.allocation import Allocation, Seconds
from cfml.arrays import Bools
from cfml.config import Config
from cfml.errors import InputError, UnsuitedError, suggest, warn
from cfml.own import Answer, GivenPowers, OwnLinks, PerDrop, Policy, Rule, own_solution
from cfml.plugins import load_plugin
from cfml.power.solution import Solution
from cfml.statistics.audit import audit
from cfml.statistics.choose import always_samples, audit_statistics, policy_statistics
from cfml.statistics.statistics import Statistics
from cfml.system.drop import Drop
from cfml.system.network import Network, build_network

# Imported when first used, so that CVXPY loads only for those who need it.
POLICIES = {
    "waterfill": "cfml.power.waterfill:waterfill",
    "mm": "cfml.power.mm:mm",
    "mm-cone": "cfml.power.mm_cone:mm_cone",
    "bisection": "cfml.power.bisection:bisection",
    "wmmse": "cfml.power.ascent:wmmse",
    "apg": "cfml.power.ascent:apg",
    "epa": "cfml.power.heuristics:epa",
    "equal-share": "cfml.power.heuristics:equal_share",
    "even": "cfml.power.heuristics:even",
    "fractional": "cfml.power.heuristics:fractional",
    "local-rule": "cfml.power.decentralised:local_rule",
    "exchange-rule": "cfml.power.decentralised:exchange_rule",
    "waterfill-cut": "cfml.power.decentralised:waterfill_cut",
}
OPTIMISERS = ("waterfill", "mm", "mm-cone", "bisection", "wmmse", "apg")
UPLINK_POLICIES = ("waterfill", "fractional", "epa")
ASSOCIATIONS = {
    "strongest": "cfml.association.strongest:strongest",
    "best-count": "cfml.association.best_count:best_count",
    "search": "cfml.association.search:search",
    "exhaustive": "cfml.association.exhaustive:exhaustive",
    "dcc": "cfml.association.dcc:dcc",
    "local-rule": "cfml.association.decentralised:local_rule",
    "exchange-rule": "cfml.association.decentralised:exchange_rule",
}
_EXCHANGED = dict.fromkeys(("epa", "equal-share", "even", "fractional", "strongest", "local-rule"), 0) | {
    "exchange-rule": 1
}
"""The numbers that a cluster sends for each user, under the policies and rules that need no more than that."""
_BATCH_LINKS = 10_000


class Controller(Protocol):
    """What stands behind the name `learned`: a policy and an association rule that work on batches."""

    @property
    def digest(self) -> str: ...

    @property
    def needs_statistics(self) -> bool: ...

    @property
    def exchanged(self) -> int | None: ...

    def size(self, parts: Sequence[str]) -> int: ...

    def check(self, config: Config, parts: list[str]) -> None: ...

    def powers(self, drops: Sequence[Statistics], config: Config) -> list[Answer]: ...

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
        self.config, policy = config, policy or config.policy
        self.policy_name = _name_of(policy)
        if isinstance(policy, str):
            _check_support(policy, config)
        if config.statistics.method == "fixed-point" and always_samples(config):
            warn(f"under correlated fading {config.system.precoder} has no closed form, so its statistics are sampled")
        self.policy: Policy | None = _find("policy", policy, POLICIES) if isinstance(policy, str) else policy
        """None for `learned`, and so is `rule`."""
        self.own_policy = not (isinstance(policy, str) and policy in (*POLICIES, "learned"))
        self.rule: Callable[[Network, Config], Bools] | None
        if association is None and isinstance(policy, GivenPowers) and not policy.by_user:
            self.association_name, self.rule = "from the powers", policy.links
        else:
            association = association or config.association
            self.association_name = name = _name_of(association)
            rule = _find("association", association, ASSOCIATIONS) if isinstance(association, str) else association
            built_in = isinstance(association, str) and name in (*ASSOCIATIONS, "learned")
            self.rule = rule if built_in else OwnLinks(rule, name)  # type: ignore[assignment]
        self.learned = learned = [
            part for part, own in (("power", self.policy), ("association", self.rule)) if own is None
        ]
        self.model, self.batch_size = model if learned else None, 1
        if learned:
            assert model is not None
            model.check(config, learned)
            self.batch_size = max(1, _BATCH_LINKS // (config.system.aps * config.system.users))
        self.exchanged = self._count_exchanged()
        self.blind = self.policy is None and self.model is not None and not self.model.needs_statistics
        """Whether the statistics serve only the audit, and so do not count in the time."""

    def _count_exchanged(self) -> int | None:
        """A policy and a rule of one name share their message. Covering every user, and decoding the
        uplink, take a central step."""
        known = _EXCHANGED | {
            "learned": self.model and self.model.exchanged,
            "waterfill-cut": 5 * self.config.power.exchanges,
        }
        counts = [known.get(name) for name in {self.policy_name, self.association_name}]
        central = self.config.serves_all or self.config.system.is_uplink
        if self.own_policy or isinstance(self.rule, OwnLinks) or central or None in counts:
            return None
        return sum(count or 0 for count in counts) * self.config.system.users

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
        if self.policy is not None:
            answers = [self.policy(statistics, self.config) for statistics in seen]
        else:
            assert self.model is not None
            answers = self.model.powers(seen, self.config)
        each, results = (perf_counter() - started) / len(problems), []
        for problem, judge, answer in zip(problems, measured, answers, strict=True):
            trusted = self.policy is not None and not self.own_policy and not isinstance(answer, Solution)
            solution = Solution(answer) if trusted else own_solution(answer, self.policy_name, judge)  # type: ignore[arg-type]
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


def batches(drops: Iterable[Drop], size: int) -> Iterator[list[Drop]]:
    remaining = iter(drops)
    while batch := list(islice(remaining, size)):
        yield batch


def _check_support(policy: str, config: Config) -> None:
    if policy in OPTIMISERS[1:] and config.waterfill_only:
        raise UnsuitedError(f"the policy {policy} is not supported with {config.waterfill_only}; use waterfill")
    if policy == "waterfill-cut" and config.highest_floor:
        raise UnsuitedError(f"the policy {policy} is not supported with min_se; use waterfill")
    if config.system.is_uplink and policy in POLICIES and policy not in UPLINK_POLICIES:
        raise UnsuitedError(
            f"the policy {policy} is not supported with system.link=uplink; use {' or '.join(UPLINK_POLICIES)}"
        )
    if policy == "bisection" and config.objective != "max-min":
        raise UnsuitedError(f"the policy bisection solves max-min, not {config.objective}; set objective=max-min")


def _name_of(given: object) -> str:
    if isinstance(given, str | PerDrop):
        return given if isinstance(given, str) else "array"
    return getattr(given, "__name__", type(given).__name__)


def _find(kind: str, name: str, known: dict[str, str]) -> Any:
    if name == "learned":
        return None
    if ":" not in name and name not in known:
        raise InputError(f"there is no {kind} called {name!r}; {suggest(name, [*known, 'learned'])}")
    return load_plugin(known.get(name, name))
