"""What each pilot assignment reaches, and in what time: python eval/pilots.py [rules] [cuts] [annealing]

Power is optimal throughout. A time is the median for one drop. The pilots' time includes the links, and the whole call
adds the statistics and `waterfill`.
"""

import sys
from typing import NamedTuple
from unittest import mock

import numpy as np
from annealing import annealed_pilots
from measuring import simulated, table

import cfml
from cfml.association import pilot_cuts
from cfml.catalogue.methods import PILOT_RULES
from cfml.pipeline.pipeline import Pipeline
from cfml.pipeline.workers import one_thread

SYSTEMS = {
    "`pilots-v1`'s: 5 pilots, MMSE, max-min": (100, "tasks/pilots-v1"),
    "the same under sum SE": (30, "tasks/pilots-v1", {"objective": "sum"}),
    "the same under ZF": (30, "tasks/pilots-v1", {"system.precoder": "zf"}),
    "`uplink-v1`'s": (100, "tasks/uplink-v1"),
    "`ngo-2017`": (20, "ngo-2017"),
    "`book`": (10, "book"),
}
FIRST_CUT = "`priced`, one cut"
TIMED = "`cut`", "`priced`", "`search`", "`learned`", FIRST_CUT
ANNEALED = {"tasks/pilots-v1": (20, 8000, 0.08), "tasks/uplink-v1": (10, 8000, 0.08), "ngo-2017": (2, 5000, 0.001)}
"""The drops, the steps and the first temperature."""


class Assigned(NamedTuple):
    objectives: np.ndarray
    pilots_ms: float
    whole_ms: float

    def share(self, best: "Assigned") -> str:
        return f"{(self.objectives / best.objectives).mean():.1%}"

    def times(self) -> str:
        return f"{self.pilots_ms:,.1f}, {self.whole_ms:,.1f}"


def assigned(config: cfml.Config, drops: list[cfml.Drop], rule: str, in_a_batch: bool = False) -> Assigned:
    pipeline = Pipeline(cfml.load_config(config, {"system.pilot_assignment": rule}))
    pipeline.run(drops[0])  # which loads what it needs
    results = list(pipeline.run_all(drops) if in_a_batch else map(pipeline.run, drops))
    ms = 1e3 * np.array([result.seconds for result in results])
    return Assigned(np.array([result.utility for result in results]), np.median(ms[:, 0]), np.median(ms.sum(axis=1)))


def stopped(config: cfml.Config, drops: list[cfml.Drop], count: int) -> Assigned:
    """`priced` with this many cuts."""
    with mock.patch.object(pilot_cuts, "CUTS", count):
        return assigned(config, drops, "priced")


def rules() -> None:
    shares, times = [], []
    for name, (count, *settings) in SYSTEMS.items():
        config, drops = simulated(count, *settings)
        found = {f"`{rule}`": assigned(config, drops, rule) for rule in PILOT_RULES}
        found[FIRST_CUT] = stopped(config, drops, 1)
        shares.append([name, count, *(each.share(found["`search`"]) for each in found.values())])
        times.append([name, *(found[heading].times() for heading in TIMED)])
    table(["system", "drops", *found], shares)
    table(["ms for the pilots, and for the whole call", *TIMED], times)


def cuts() -> None:
    config, drops = simulated(200, "tasks/pilots-v1")
    found = {
        "`learned`": assigned(config, drops, "learned"),
        "`learned`, in a batch": assigned(config, drops, "learned", in_a_batch=True),
    }
    found |= {f"`priced`, stopped after cut {count}": stopped(config, drops, count) for count in (1, 2, 3, 6)}
    best = assigned(config, drops, "search")
    rows = ([name, each.share(best), each.times()] for name, each in found.items())
    table(["assignment", "share", "ms for the pilots, and for the whole call"], rows)


def annealing() -> None:
    def row(name: str, count: int, steps: int, hottest: float) -> list[str]:
        config, drops = simulated(count, name)
        annealed = []
        for drop, chosen in zip(drops, Pipeline(config).choose(drops), strict=True):
            pilot = annealed_pilots(chosen.truth, chosen.serves, config, steps, hottest)
            annealed.append(cfml.allocate(drop, config, pilots=pilot).utility)
        shares = assigned(config, drops, "search").objectives / annealed
        return [f"`{name}`", str(count), f"{steps:,}", f"{shares.mean():.1%}", f"{shares.min():.1%}"]

    headings = ["system", "drops", "steps of annealing", "`search` against it", "worst drop"]
    table(headings, (row(name, *case) for name, case in ANNEALED.items()))


if __name__ == "__main__":
    with one_thread():
        for part in sys.argv[1:] or ("rules", "cuts", "annealing"):
            {"rules": rules, "cuts": cuts, "annealing": annealing}[part]()
