"""Several controllers on the same drops, under the same audit."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain
from typing import Any, NamedTuple, TypeVar

import numpy as np

from cfml.association.abandoning import abandons, silences
from cfml.catalogue.methods import is_slow
from cfml.config import load_config
from cfml.pipeline.handed_in import GivenPowers, OwnLinks, PerDrop
from cfml.pipeline.pipeline import Pipeline, Problem, batches
from cfml.pipeline.sources import Drops
from cfml.pipeline.workers import Workers
from cfml.statistics.statistics import Statistics
from cfml.support.arrays import Floats
from cfml.support.progress import Progress, Stage
from cfml.system.drop import Drop
from cfml.system.simulate import simulate_drop

Name = TypeVar("Name", bound=Hashable)

_TIMED_ALONE = 5
"""Drops of each batch that a model also runs one by one, for its latency."""


class Outcome(NamedTuple):
    """What one entry achieved; the first axis is the drop, for one seed after another. Given powers have no times,
    which are NaN."""

    se: Floats
    utility: Floats
    overshoot: Floats
    seconds: Floats
    """Association, statistics and policy; for a model, the drop's part of its batch's."""
    status: np.ndarray
    latency: Floats
    """The same for the drop on its own, or NaN if that was not measured."""
    central_gain: Floats
    """NaN unless the clusters decided for themselves."""
    power_drawn_w: Floats
    energy_efficiency: Floats
    floor_fraction: Floats
    """NaN if there are no floors."""
    below_floor: Floats
    """The share of the users."""
    seeds: int = 1

    def by_seed(self, values: Floats) -> Floats:
        """Seeds × drops."""
        return values.reshape(self.seeds, -1)

    def split(self) -> list["Outcome"]:
        """One for each seed."""
        parts: list[Any] = [np.split(field, self.seeds) for field in self[:-1]]
        return [Outcome(*fields) for fields in zip(*parts, strict=True)]


def compare(
    entries: Mapping[Name, Sequence[Pipeline]], drops: Drops, workers: Workers, progress: Progress | None = None
) -> dict[Name, Outcome]:
    """Run on one thread. An entry has a pipeline for each seed. All must be for one system; those with the same links
    share the audit's draws."""
    pipelines = [pipeline for seeds in entries.values() for pipeline in seeds]
    with Stage("comparing", len(drops), progress, unit="drops") as stage:
        rows = workers.each(partial(_measure, pipelines), drops, stage)
    by_pipeline, outcomes = zip(*rows, strict=True), {}
    for name, seeds in entries.items():
        own = [row for _ in seeds for row in next(by_pipeline)]
        fields: list[Any] = [np.array(field) for field in zip(*own, strict=True)]
        outcomes[name] = Outcome(*fields)._replace(seeds=len(seeds))
    return outcomes


def _measure(pipelines: list[Pipeline], drops: Drops) -> Iterator[tuple[tuple[Any, ...], ...]]:
    """A user's function is called once for each drop, in order, so it gets no warm-up."""
    for number, batch in enumerate(batches(drops, max(pipeline.batch_size for pipeline in pipelines))):
        problems: dict[Hashable, list[Problem]] = {}
        audits: dict[Hashable, Statistics] = {}
        columns, is_rough = [], drops.config.reports.are_rough or batch[0].seen_gains_db is not None
        for pipeline in pipelines:
            if number == 0:
                _warm_up_slow_parts(pipeline)
            choices = _rule_of(pipeline), pipeline.pilots.key, pipeline.informed and is_rough
            key = *choices, pipeline.config.objective, pipeline.config.min_se
            if key not in problems:
                is_own = isinstance(pipeline.rule, OwnLinks) or pipeline.pilots.own is not None
                if number == 0 and not (is_own or is_slow(pipeline.rule_method) or is_slow(pipeline.pilots.method)):
                    pipeline.prepare(batch[0])
                parts = batches(batch, pipeline.batch_size)
                problems[key] = list(chain.from_iterable(map(pipeline.prepare_all, parts)))
            if number == 0 and pipeline.policy_method is not None and not is_slow(pipeline.policy_method):
                pipeline.allocate(problems[key][0], problems[key][0].actual)
            columns.append(
                _rows(pipeline, batch, problems[key], [_audited(pipeline, one, audits) for one in problems[key]])
            )
        yield from zip(*columns, strict=True)


def _warm_up_slow_parts(pipeline: Pipeline) -> None:
    """Their code is loaded on a tiny system, since a whole drop can take minutes."""
    config, system = pipeline.config, pipeline.config.system
    policy = pipeline.policy_name if is_slow(pipeline.policy_method) else None
    rule = pipeline.association_name if is_slow(pipeline.rule_method) else None
    pilots = pipeline.pilots.name if is_slow(pipeline.pilots.method) else None
    if (policy or rule or pilots) and config.criterion.is_built_in:
        tiny = {"aps": 2, "users": 2, "clusters": 1, "link": system.link, "pilots": 2 if system.reuses_pilots else None}
        radio = {"system.precoder": "mmse", "system.pilot_assignment": pilots or "greedy", "reports.error_db": 1}
        small = load_config({"system": tiny, "objective": config.objective, "audit.draws": 0}, radio)
        Pipeline(small, policy or "epa", rule).run(simulate_drop(small.system, 0, 0))


def _rule_of(pipeline: Pipeline) -> Hashable:
    """Equal for pipelines that choose the same links."""
    rule = pipeline.rule
    if isinstance(rule, OwnLinks):
        return id(rule.rule.values if isinstance(rule.rule, PerDrop) else rule.rule)
    return id(pipeline.model) if rule is None else rule


def _audited(pipeline: Pipeline, problem: Problem, audits: dict[Hashable, Statistics]) -> Statistics:
    key = problem.actual.index, problem.actual.serves.tobytes(), problem.actual.network.pilot.tobytes()
    audits[key] = audits.get(key) or pipeline.measure(problem)
    return audits[key]


def _rows(
    pipeline: Pipeline, batch: list[Drop], problems: list[Problem], audits: list[Statistics]
) -> Iterator[tuple[Any, ...]]:
    size = pipeline.batch_size if pipeline.in_batches else 1
    results = chain.from_iterable(map(pipeline.allocate_all, batches(problems, size), batches(audits, size)))
    for row, result in enumerate(results):
        seconds = latency = np.array(result.seconds) * (np.nan if isinstance(pipeline.policy, GivenPowers) else 1)
        if pipeline.batch_size > 1 and len(batch) > 1:
            latency = _alone(pipeline, batch[row], problems[row], seconds) if row < _TIMED_ALONE else seconds * np.nan
        central = np.nan if result.exchanged is None else result.central_gain
        floors = (
            result.floor_fraction if pipeline.config.highest_floor else np.nan,
            len(result.below_floor) / len(result.se),
        )
        may_abandon = pipeline.rule_method is None or problems[row].truth is not None
        is_void = may_abandon and abandons(problems[row].actual.network, result.serves, pipeline.config)
        is_void = is_void or silences(result._statistics, pipeline.config)
        usual = (
            result.se,
            0.0 if is_void else result.utility,
            result.overshoot,
            seconds,
            result.status,
            latency,
            central,
        )
        yield *usual, *result._energy_use, *floors


def _alone(pipeline: Pipeline, drop: Drop, problem: Problem, seconds: Floats) -> Floats:
    """Only the model's own steps are run again."""
    chooses = pipeline.rule is None or pipeline.pilots.controller is not None
    association = pipeline.prepare(drop).association_seconds if chooses else seconds[0]
    power = pipeline.allocate(problem, problem.actual).seconds.power if pipeline.in_batches else seconds[2]
    return np.array([association, seconds[1], power])
