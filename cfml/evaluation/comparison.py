"""Several controllers on the same drops, under the same audit."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cfml.arrays import Floats
from cfml.config import Config
from cfml.errors import InputError
from cfml.pipeline import Pipeline, Policy, Problem
from cfml.progress import Progress, Stage
from cfml.sources import Drops
from cfml.statistics.statistics import Statistics
from cfml.workers import Workers


class Outcome(NamedTuple):
    """What one controller achieved; the first axis is the drop."""

    se: Floats
    utility: Floats
    overshoot: Floats
    seconds: Floats
    """Association, statistics and policy."""
    status: np.ndarray


def build_pipelines(
    config: Config, policies: str | Sequence[str | Policy], association: str | None, model: Any
) -> dict[str, Pipeline]:
    """One for each entry: a policy, or `policy+association`."""
    pipelines = {}
    for entry in [name.strip() for name in policies.split(",")] if isinstance(policies, str) else policies:
        policy, _, own = entry.partition("+") if isinstance(entry, str) else (entry, "", "")
        if not policy:
            raise InputError("a policy's name is empty; list them as in learned,mm,epa")
        pipeline = Pipeline(config, policy, own or association, model)
        pipelines[entry if isinstance(entry, str) else pipeline.policy_name] = pipeline
    if not pipelines:
        raise InputError("name at least one policy")
    return pipelines


def compare(
    pipelines: Mapping[str, Pipeline], drops: Drops, workers: Workers, progress: Progress | None = None
) -> dict[str, Outcome]:
    """Run on one thread, after a warm-up. The pipelines must be for one system; those with the same association
    share the audit's draws."""
    with Stage("comparing", len(drops), progress) as stage:
        rows = workers.each(partial(_measure, pipelines), drops, stage)
    return {name: Outcome(*map(np.array, zip(*(row[name] for row in rows), strict=True))) for name in pipelines}


def _measure(pipelines: Mapping[str, Pipeline], drops: Drops) -> Iterator[dict[str, tuple[Any, ...]]]:
    for number, drop in enumerate(drops):
        for pipeline in pipelines.values() if number == 0 else ():
            problem = pipeline.prepare(drop)
            pipeline.allocate(problem, problem.statistics)
        problems: dict[tuple[str, str], Problem] = {}
        audits: dict[bytes, Statistics] = {}
        row = {}
        for name, pipeline in pipelines.items():
            key = pipeline.association_name, pipeline.config.objective
            problem = problems[key] = problems.get(key) or pipeline.prepare(drop)
            links = problem.statistics.serves.tobytes()
            audits[links] = audits.get(links) or pipeline.measure(problem)
            result = pipeline.allocate(problem, audits[links])
            row[name] = result.se, result.utility, result.overshoot, result.seconds, result.status
        yield row
