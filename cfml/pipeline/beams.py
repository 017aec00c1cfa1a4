"""The way through for a controller that chooses beams, and for any controller where beams are compared."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cfml.beams.beamformer import Beamformer, check_beams_are_free
from cfml.beams.rules import Precoded
from cfml.beams.scoring import scored
from cfml.pipeline.allocation import Allocation, Seconds
from cfml.pipeline.parts import BEAMS
from cfml.pipeline.pipeline import Chosen, Pipeline, Problem
from cfml.statistics.fixed_point import fixed_point
from cfml.statistics.statistics import Statistics, audit
from cfml.support.arrays import Bools, Floats, Ints
from cfml.support.compiling import working_time
from cfml.system.radio_network import RadioNetwork


@dataclass(frozen=True, repr=False, eq=False)
class BeamAllocation(Allocation):
    """Its SEs were measured on draws. Its `_statistics` are a `ledger`, which says nothing of them."""

    _clusters: Ints | None = None

    @property
    def cluster(self) -> Ints:
        return self._clusters  # type: ignore[return-value]

    @property
    def sampled(self) -> Bools:
        return np.ones(self.cluster.max() + 1, bool)

    @property
    def eta(self) -> Floats:
        return np.full((len(self.pilot), len(self.sampled)), np.nan)

    @property
    def _is_on_draws(self) -> bool:
        return True

    @property
    def _claim(self) -> str:
        return self._solution.status


def ledger(network: RadioNetwork, serves: Bools) -> Statistics:
    """Statistics in which η can stand for any powers on the links, which are those of MRT at lone APs. With them, the
    links, loads and energy of chosen beams are accounted for as a precoder's are."""
    plain = {"precoder": "mrt", "clusters": "distributed", "decoding": "optimal"}
    system = network.system.whitened.model_copy(update=plain)
    drop = replace(network.drop, cluster=np.arange(len(serves)))
    return replace(fixed_point(replace(network, system=system, drop=drop), serves), network=network)


class BeamPipeline(Pipeline):
    def __post_init__(self) -> None:
        check_beams_are_free(self.config, is_rough=False)
        super().__post_init__()

    @property
    def needs_precoder(self) -> bool:
        return self.stages.powers.part is not BEAMS

    @property
    def exchanged(self) -> None:
        return None

    @property
    def is_blind(self) -> bool:
        return not self.needs_precoder or super().is_blind

    def measure(self, problem: Problem) -> Statistics:
        return problem.statistics

    def allocate_all(self, problems: Sequence[Problem], measured: Sequence[Statistics]) -> list[Allocation]:
        return [self._allocation(problem) for problem in problems]

    def _statistics(self, network: RadioNetwork, chosen: Chosen) -> Statistics:
        check_beams_are_free(self.config, is_rough=chosen.seen is not chosen.truth)
        return super()._statistics(network, chosen) if self.needs_precoder else ledger(network, chosen.serves)

    def _allocation(self, problem: Problem) -> Allocation:
        known, powers, started = problem.statistics, self.stages.powers, working_time()
        answer = powers.choice(known, self.config)
        if isinstance(answer, Beamformer):
            beamformer, over_in_the_mean = answer, None
        else:
            eta, over_in_the_mean = audit(known, answer.eta)
            beamformer = Precoded(known, self.config, eta, answer.status == "failed")
        planning = working_time() - started
        found = scored(beamformer, beamformer.title or powers.name, self.keeps_beams)
        statistics_seconds = 0.0 if self.is_blind else problem.statistics_seconds
        seconds = Seconds(problem.association_seconds, statistics_seconds, planning + found.seconds)
        solution = beamformer.solution if self.scored_by is None else beamformer.solution._replace(status="heuristic")
        accounts = ledger(known.network, known.serves) if self.needs_precoder else known
        return BeamAllocation(
            *(self.scored_by or self.config, accounts, solution, accounts.direction.eta(found.power_mw)),
            *(found.overshoot if over_in_the_mean is None else over_in_the_mean, seconds),
            *(powers.name, self.stages.links.name),
            _simulated=found.rates,
            beams=found.beams,
            _clusters=known.network.drop.cluster,
        )
