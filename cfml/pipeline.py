"""The one way through: gains → association → statistics → power policy → audit → allocation."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cfml.allocation import Allocation, Seconds
from cfml.arrays import Bools, Floats
from cfml.config import Config
from cfml.errors import InputError, suggest, warn
from cfml.plugins import load_plugin
from cfml.power.solution import Solution
from cfml.statistics.audit import audit
from cfml.statistics.choose import audit_statistics, policy_statistics, uses_fixed_point
from cfml.statistics.statistics import Statistics
from cfml.system.drop import Drop
from cfml.system.network import build_network

if TYPE_CHECKING:
    from cfml.learn.model import Model

Policy = Callable[[Statistics, Config], Floats | Solution]

# Imported when first used, so that CVXPY loads only for those who need it.
_POLICIES = {
    "waterfill": "cfml.power.waterfill:waterfill",
    "mm": "cfml.power.mm:mm",
    "mm-cone": "cfml.power.mm_cone:mm_cone",
    "bisection": "cfml.power.bisection:bisection",
    "epa": "cfml.power.heuristics:epa",
    "equal-share": "cfml.power.heuristics:equal_share",
    "fractional": "cfml.power.heuristics:fractional",
}
_ASSOCIATIONS = {
    "strongest": "cfml.association.strongest:strongest",
    "best-count": "cfml.association.best_count:best_count",
    "search": "cfml.association.search:search",
    "exhaustive": "cfml.association.exhaustive:exhaustive",
}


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
        association: str | None = None,
        model: "Model | str | Path | None" = None,
    ) -> None:
        self.config = config
        policy, self.association_name = policy or config.policy, association or config.association
        self.policy_name = policy if isinstance(policy, str) else getattr(policy, "__name__", type(policy).__name__)
        if policy == "bisection" and config.objective != "max-min":
            raise InputError(f"the policy bisection solves max-min, not {config.objective}; set objective=max-min")
        if config.statistics.method == "fixed-point" and not uses_fixed_point(config):
            warn("correlated fading has no fixed point, so the statistics are sampled")
        self.model = None
        if "learned" in (policy, self.association_name):
            from cfml.learn.model import as_model

            self.model = as_model(model)
            chosen = {"power": policy, "association": self.association_name}
            self.model.card.check(config, [part for part, name in chosen.items() if name == "learned"])
        self._associate = self._find("association", self.association_name, _ASSOCIATIONS)
        self._policy: Policy = self._find("policy", policy, _POLICIES) if isinstance(policy, str) else policy

    def run(self, drop: Drop) -> Allocation:
        problem = self.prepare(drop)
        return self.allocate(problem, self.measure(problem))

    def run_all(self, drops: Iterable[Drop]) -> Iterator[Allocation]:
        return map(self.run, drops)

    def prepare(self, drop: Drop, serves: Bools | None = None) -> Problem:
        """Associate, unless `serves` is given, and work out the statistics."""
        started = perf_counter()
        network = build_network(drop, self.config.system)
        if serves is None:
            serves = self._associate(network, self.config)
        associated = perf_counter()
        statistics = policy_statistics(network, serves, self.config)
        return Problem(statistics, associated - started, perf_counter() - associated)

    def measure(self, problem: Problem) -> Statistics:
        """The audit's statistics, which several policies can share."""
        return audit_statistics(problem.statistics, self.config)

    def allocate(self, problem: Problem, measured: Statistics) -> Allocation:
        started = perf_counter()
        answer = self._policy(problem.statistics, self.config)
        seconds = Seconds(problem.association_seconds, problem.statistics_seconds, perf_counter() - started)
        solution = answer if isinstance(answer, Solution) else Solution(self._checked(answer, problem.statistics))
        return Allocation(self.config, measured, solution, *audit(measured, solution.eta), seconds)

    def _find(self, kind: str, name: str, known: dict[str, str]) -> Any:
        if name == "learned" and self.model is not None:
            return self.model.power if kind == "policy" else self.model.associate
        if kind == "policy" and ":" in name:
            return load_plugin(name)
        if name not in known:
            raise InputError(f"there is no {kind} called {name!r}; {suggest(name, [*known, 'learned'])}")
        return load_plugin(known[name])

    def _checked(self, answer: Any, statistics: Statistics) -> Floats:
        eta, shape = np.asarray(answer), statistics.amplitude.shape
        if eta.shape != shape or eta.dtype.kind not in "biuf" or not (np.isfinite(eta) & (eta >= 0)).all():
            raise InputError(
                f"the policy {self.policy_name} must return finite η ≥ 0 of shape {shape}, users × clusters; "
                f"it returned {eta.dtype} of shape {eta.shape}"
            )
        return eta.astype(np.float64)
