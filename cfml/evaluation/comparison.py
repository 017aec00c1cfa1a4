"""Several controllers on the same drops, under the same audit."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain
from typing import Any, NamedTuple, TypeVar

import numpy as np

from cfml.association.coverage import abandons, silences
from cfml.config import load_config
from cfml.evaluation.timing import Stopwatch, may_prepare_again
from cfml.pipeline.allocation import Allocation
from cfml.pipeline.beams import BeamPipeline
from cfml.pipeline.pipeline import Pipeline, Problem, batches
from cfml.pipeline.sources import Drops
from cfml.pipeline.workers import Workers
from cfml.statistics.statistics import Statistics, audit, radiated_mw
from cfml.support.arrays import Floats
from cfml.support.progress import Activity, Progress
from cfml.system.simulate import simulate_drop

Name = TypeVar("Name", bound=Hashable)


class Outcome(NamedTuple):
    """What one entry achieved; the first axis is the drop, for one seed after another. Given powers have no times,
    which are NaN."""

    se: Floats
    utility: Floats
    overshoot: Floats
    seconds: Floats
    """Association, statistics and policy; for a model, the drop's part of its batch's."""
    status: np.ndarray
    asked_over: Floats
    """The overshoot on the seen gains, which is the entry's own doing. NaN if it sees the true ones."""
    central_gain: Floats
    """NaN unless the clusters decided for themselves."""
    power_drawn_w: Floats
    energy_efficiency: Floats
    floor_fraction: Floats
    """NaN if there are no floors."""
    below_floor: Floats
    """The share of the users."""
    latency: Floats
    """`seconds` for the drop on its own, or NaN if that was not measured."""
    by_bound: Floats
    """The sum SE and the objective under each of the system's bounds. It is empty under `hardening`, and for beams."""
    seeds: int = 1

    def by_seed(self, values: Floats) -> Floats:
        """Seeds × drops."""
        return values.reshape(self.seeds, -1)

    @property
    def user_se(self) -> Floats:
        """Seeds × drops × users."""
        return self.se.reshape(self.seeds, -1, self.se.shape[1])

    def split(self) -> list["Outcome"]:
        """One for each seed."""
        parts: list[Any] = [np.split(field, self.seeds) for field in self[:-1]]
        return [Outcome(*fields) for fields in zip(*parts, strict=True)]


def compare(
    entries: Mapping[Name, Sequence[Pipeline]], drops: Drops, workers: Workers, progress: Progress | None = None
) -> dict[Name, Outcome]:
    """Run on one thread. An entry has a pipeline for each seed. Those with the same system and links
    share the audit's draws."""
    pipelines = [pipeline for seeds in entries.values() for pipeline in seeds]
    with Activity("comparing", len(drops), progress, unit="drops") as activity:
        rows = workers.each(partial(_measure, pipelines), drops, activity)
    by_pipeline, outcomes = zip(*rows, strict=True), {}
    for name, seeds in entries.items():
        own = [row for _ in seeds for row in next(by_pipeline)]
        outcomes[name] = Outcome(**{key: np.array([row[key] for row in own]) for key in own[0]}, seeds=len(seeds))
    return outcomes


def _measure(pipelines: list[Pipeline], drops: Drops) -> Iterator[tuple[dict[str, Any], ...]]:
    """A user's function is called once for each drop, in order, so it gets no warm-up."""
    stopwatch = Stopwatch(pipelines)
    for number, batch in enumerate(batches(drops, max(pipeline.batch_size for pipeline in pipelines))):
        problems: dict[Hashable, list[Problem]] = {}
        audits: dict[Hashable, Statistics] = {}
        own_problems, results = [], []
        is_rough = drops.config.reports.are_rough or batch[0].seen_gains_db is not None
        for pipeline in pipelines:
            if number == 0:
                _warm_up_slow_parts(pipeline)
            (pilots, links, powers), config = pipeline.stages, pipeline.config
            choices = pilots.key, pipeline.replaces_pilots, links.key, pipeline.informed and is_rough
            key = (
                *choices,
                config.objective,
                config.min_se,
                str(pipeline.changes),
                pipeline.needs_precoder,
                config.system.fading,
            )
            if key not in problems:
                if number == 0 and may_prepare_again(pipeline):
                    pipeline.prepare(batch[0])
                parts = batches(batch, pipeline.batch_size)
                problems[key] = list(chain.from_iterable(map(pipeline.prepare_all, parts)))
            if number == 0 and powers.may_repeat:
                pipeline.allocate(problems[key][0], problems[key][0].actual)
            own_problems.append(problems[key])
            results.append(_allocated(pipeline, problems[key], audits))
        seconds = np.array([[result.seconds for result in each] for each in results])
        seconds[[not pipeline.stages.powers.reads_gains for pipeline in pipelines]] = np.nan
        latencies = stopwatch.latencies(batch, own_problems, seconds)
        for row in range(len(batch)):
            yield tuple(
                _row(pipeline, own_problems[n][row], results[n][row], seconds[n, row], latencies[n, row])
                for n, pipeline in enumerate(pipelines)
            )


def _warm_up_slow_parts(pipeline: Pipeline) -> None:
    """Their code is loaded on a tiny system, since a whole drop can take minutes."""
    config, system = pipeline.config, pipeline.config.system
    pilots, rule, policy = (stage.name if stage.is_slow else None for stage in pipeline.stages)
    if (policy or rule or pilots) and config.criterion.is_built_in:
        tiny = {"aps": 2, "users": 2, "clusters": 1, "link": system.link, "pilots": 2 if system.reuses_pilots else None}
        radio = {"system.precoder": "mmse", "system.pilot_assignment": pilots or "greedy", "power.tuning_steps": 1}
        rough = {"reports.error_db": 1} if pipeline.needs_precoder else {"statistics.draws": 2}
        small = load_config({"system": tiny, "objective": config.objective, "audit.draws": 0}, radio, rough)
        Pipeline.named(small, policy or "epa", rule).run(simulate_drop(small.system, 0, 0))


def _audited(pipeline: Pipeline, problem: Problem, audits: dict[Hashable, Statistics]) -> Statistics:
    actual = problem.actual
    if isinstance(pipeline, BeamPipeline):
        return actual
    key = actual.index, actual.serves.tobytes(), actual.network.pilot.tobytes(), str(pipeline.changes)
    audits[key] = audits.get(key) or pipeline.measure(problem)
    return audits[key]


def _allocated(pipeline: Pipeline, problems: list[Problem], audits: dict[Hashable, Statistics]) -> list[Allocation]:
    size = pipeline.batch_size if pipeline.stages.powers.in_batches else 1
    measured = [_audited(pipeline, one, audits) for one in problems]
    return list(chain.from_iterable(map(pipeline.allocate_all, batches(problems, size), batches(measured, size))))


def _row(pipeline: Pipeline, problem: Problem, result: Allocation, seconds: Floats, latency: Floats) -> dict[str, Any]:
    """One drop's entries in the fields of an `Outcome`."""
    config = result._config
    may_abandon = pipeline.stages.links.method is None or problem.truth is not None or pipeline.scored_by is not None
    is_void = may_abandon and abandons(problem.actual.network, result.serves, config)
    is_void = is_void or silences(result._statistics, config)
    bounds = () if config.system.se_bound == "hardening" or config.system.beams else config.system.bounds
    return {
        "se": result.se,
        "utility": 0.0 if is_void else result.utility,
        "overshoot": result.overshoot,
        "seconds": seconds,
        "status": result.status,
        "asked_over": np.nan if problem.truth is None else _overshoot_on(problem.statistics, result),
        "central_gain": np.nan if result.exchanged is None else result.central_gain,
        "power_drawn_w": result.power_drawn_w,
        "energy_efficiency": result.energy_efficiency,
        "floor_fraction": result.floor_fraction if config.highest_floor else np.nan,
        "below_floor": len(result.below_floor) / len(result.se),
        "latency": latency,
        "by_bound": [
            (result._se_under(each).sum(), 0.0 if is_void else result._utility_under(each)) for each in bounds
        ],
    }


def _overshoot_on(seen: Statistics, result: Allocation) -> float:
    asked_mw = radiated_mw(result._statistics, result._solution.eta)
    return audit(seen, seen.direction.eta(asked_mw), cap=False)[1]
