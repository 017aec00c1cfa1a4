"""The time of a whole call for one drop, from its gains to its powers.

A machine's speed drifts, so the entries take turns on the same few drops, and each drop's quickest turn counts.
"""

from collections.abc import Sequence
from time import perf_counter

import numpy as np

from cfml.pipeline.pipeline import Pipeline, Problem
from cfml.support.arrays import Floats
from cfml.system.drop import Drop

_TIMED_DROPS, _TURNS = 20, 3
_MOST_SECONDS = 1.0
"""An entry takes no further turns once they have taken this long."""


def may_prepare_again(pipeline: Pipeline) -> bool:
    return pipeline.stages.pilots.may_repeat and pipeline.stages.links.may_repeat


class Stopwatch:
    """For one run of some pipelines through some drops, a batch at a time."""

    def __init__(self, pipelines: Sequence[Pipeline]) -> None:
        self.pipelines, self.spent, self.drops_left = pipelines, np.zeros(len(pipelines)), _TIMED_DROPS

    def latencies(self, drops: Sequence[Drop], problems: Sequence[Sequence[Problem]], seconds: Floats) -> Floats:
        """Pipelines × drops × the three parts of `Seconds`, from the `seconds` that they took in the batch. It is NaN
        for a drop that was not timed on its own."""
        timed, found = drops[: self.drops_left], np.full(seconds.shape, np.inf)
        repeated = [number for number, pipeline in enumerate(self.pipelines) if _is_repeated(pipeline)]
        for _ in range(_TURNS):
            for number in repeated:
                for row, drop in enumerate(timed):
                    if self.spent[number] > _MOST_SECONDS:
                        break
                    started = perf_counter()
                    turn = _alone(self.pipelines[number], drop, problems[number][row], seconds[number, row])
                    found[number, row] = min(found[number, row], turn, key=np.sum)
                    self.spent[number] += perf_counter() - started
        self.drops_left -= len(timed)
        latencies = seconds.copy()
        latencies[repeated] = np.where(np.isinf(found), np.nan, found)[repeated]
        return latencies


def _is_repeated(pipeline: Pipeline) -> bool:
    """What runs in batches must be, since its time in a batch is not that of a call."""
    powers = pipeline.stages.powers
    return (pipeline.batch_size > 1 and powers.reads_gains) or (may_prepare_again(pipeline) and powers.may_repeat)


def _alone(pipeline: Pipeline, drop: Drop, problem: Problem, seconds: Floats) -> Floats:
    """The steps that may not run again keep their `seconds`."""
    (association, statistics, power), (pilots, links, powers) = seconds, pipeline.stages
    if may_prepare_again(pipeline) or pilots.in_batches or links.in_batches:
        problem = pipeline.prepare(drop)
        association, statistics = problem.association_seconds, 0.0 if pipeline.is_blind else problem.statistics_seconds
    if powers.may_repeat or powers.in_batches:
        power = pipeline.allocate(problem, problem.actual).seconds.power
    return np.array([association, statistics, power])
