"""One of the benchmark's tasks with its entries, whether it has drops or episodes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from cfml.api.controller import Controller
from cfml.api.resolving import Job
from cfml.catalogue.methods import PILOT_RULES
from cfml.config import Config
from cfml.episodes.stored import read_worlds
from cfml.episodes.tuning import trade_off
from cfml.evaluation.comparison import compare
from cfml.evaluation.entries import Entries, build_pipelines, for_task
from cfml.evaluation.episode_entries import build_entrants, play_all, scored, usual_entries
from cfml.evaluation.metrics import metrics_by_name, shares_by_seed
from cfml.evaluation.report.description import aim_in_episodes, aim_on_drops, of_episodes
from cfml.evaluation.report.open_problems import ROOM
from cfml.evaluation.report.provenance import Run, methods_of
from cfml.evaluation.report.titles import title_of
from cfml.evaluation.tasks import Task, drops_file
from cfml.pipeline.per_drop import Span
from cfml.pipeline.workers import Workers
from cfml.support.arrays import Floats
from cfml.support.errors import InputError, warn
from cfml.support.files import plain
from cfml.support.progress import Progress

_POLICIES = "waterfill,wmmse,apg,learned,equal-share,even,fractional,epa"
_LINKS = "waterfill+search,waterfill+best-count,waterfill+dcc,waterfill+learned,learned+learned,waterfill,epa"
_STOPPED = Controller("wmmse-beams", settings={"power.iterations": 30})
"""It takes about as long as the shipped network, as `eval/benchmarks/beams.py` measures."""
OPEN_ENTRIES: dict[str, Entries] = {
    "beams": {
        "wmmse-beams": "wmmse-beams",
        "wmmse-beams, stopped": _STOPPED,
        "learned": "learned",
        "local-mmse": "local-mmse",
    },
    "local-beams": "learned,tuned-mmse,team-mmse,waterfill,local-mmse",
    "reports": "robust+learned,learned+learned,robust+selective,robust+relative,robust,learned+relative,learned,"
    "waterfill,fractional,epa",
    "pilots": ",".join(f"waterfill+strongest+{rule}" for rule in PILOT_RULES) + ",learned+strongest+learned",
}


class Entered(NamedTuple):
    standing: dict[str, Any]
    shares: dict[str, Floats]
    """Each entry's, as seeds × drops."""
    user_se: dict[str, Floats]


class TaskRun:
    def __init__(self, task: Task, config: Config, most: int | None) -> None:
        self.task, self.config, self.optimum = task, config, task.optimum[:most]
        self.entrants: dict[str, Any] = {}
        self.unsuited: dict[str, str] = {}

    def enter(self, policies: Entries | None, job: Job, may_lack_files: bool) -> None:
        """A program that names no task may have files only for the tasks of its own day."""
        try:
            entries = self._usual() if policies is None else for_task(policies, self.task.name)
            self.entrants = self._entrants(entries, replace(job, config=self.config))
        except InputError as error:
            if not may_lack_files:
                raise
            self.unsuited = {"every entry": str(error).partition(";")[0]}
        for name, reason in self.unsuited.items() if policies is not None else ():
            warn(f"{name} is left out of {self.task.name}: {reason}")

    def run(self, pool: Workers, progress: Progress | None) -> Entered:
        task, count = self.task, len(self.optimum)
        if task.rivals is None:
            outcomes = compare(self.entrants, task.drops(count), pool, progress) if self.entrants else {}
            rows, shares = (
                metrics_by_name(outcomes, self.optimum, self.entrants),
                shares_by_seed(outcomes, self.optimum),
            )
            user_se = {name: outcome.user_se for name, outcome in outcomes.items()}
        else:
            results = play_all(self.entrants, read_worlds(drops_file(task.subject), self.config), count, progress)
            rows, shares = scored(results, self.optimum)
            user_se = {name: each.user_se for name, each in results.items()}
        return Entered(self.standing(rows), shares, user_se)

    def standing(self, rows: dict[str, Any]) -> dict[str, Any]:
        task, count = self.task, len(self.optimum)
        bound = ROOM[task.name].account if task.name in ROOM else task.bound
        standing: dict[str, Any] = {"description": task.description, "bound": bound, "finding": "", "drops": count}
        standing |= {"complete": count == len(task.optimum), "unsuited": self.unsuited}
        if task.rivals is not None:
            standing |= {key: task.rivals[key] for key in ("reference", "ceiling", "curves")}
            standing["trade_off"] = list(trade_off(self.config)[:2])
        return standing | {"policies": plain(rows)}

    def provenance(self, call: str, rows: Mapping[str, Any]) -> Run:
        """`rows` are all those of its table, whose schemes the description names."""
        task, count = self.task, len(self.optimum)
        if task.rivals is None:
            own, tested_on, aim = methods_of(self.entrants), f"{count} test drops", aim_on_drops(self.config)
            aim += " The entries also choose which AP serves which user." * task.free_links
            aim += " The entries also assign the pilots." * task.free_pilots
        else:
            own, tested_on, aim = [], of_episodes(self.config, count, False), aim_in_episodes(self.config)
        title = title_of(task.name, count, is_whole=count == len(task.optimum))
        entries = [*own, *(row | {"name": name} for name, row in rows.items())]
        run = Run.of(call, self.config, title, entries, f"{tested_on}, of the task {task.name}", aim=aim)
        return run._replace(entries=list(self.entrants))

    def _usual(self) -> Entries:
        if self.task.rivals is not None:
            return usual_entries(self.config)
        return OPEN_ENTRIES.get(self.task.subject, _LINKS if self.task.free_links else _POLICIES)

    def _entrants(self, entries: Entries, job: Job) -> dict[str, Any]:
        task = self.task
        if task.rivals is not None:
            return build_entrants(entries, job, task.rivals["tuned"].__getitem__, self.unsuited)
        span = Span(task.drops(len(self.optimum)).indices, None, len(task.optimum))
        job = replace(job, span=span, about_links=task.free_links, about_pilots=task.free_pilots)
        free = {"system": False, "links": task.free_links, "pilots": task.free_pilots}
        return build_pipelines(entries, job, [name for name in free if not free[name]], self.unsuited)
