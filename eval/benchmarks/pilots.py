"""What each pilot assignment reaches, and in what time: python -m eval.benchmarks.pilots [rules] [cuts] [annealing]

Power is optimal throughout. A time is the median for one drop. The pilots' time includes the links, and the whole call
adds the statistics and `waterfill`.
"""

import sys
from typing import NamedTuple
from unittest import mock

import numpy as np

import cfml
from cfml.catalogue.methods import PILOT_RULES
from cfml.pilots import priced
from cfml.pipeline.pipeline import Pipeline, batches
from cfml.pipeline.workers import one_thread
from eval.benchmarks.measuring import simulated, table
from eval.checks.annealing import annealed_pilots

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
_TURNS = 10
Results = list[cfml.Allocation]


class Entry(NamedTuple):
    rule: str
    cuts: int = priced.CUTS
    """Of `priced`."""
    in_a_batch: bool = False

    def results(self, config: cfml.Config, drops: list[cfml.Drop]) -> list[cfml.Allocation]:
        pipeline = Pipeline.named(cfml.load_config(config, {"system.pilot_assignment": self.rule}))
        with mock.patch.object(priced, "CUTS", self.cuts):
            return list(pipeline.run_all(drops) if self.in_a_batch else map(pipeline.run, drops))


def in_turns(entries: dict[str, Entry], config: cfml.Config, drops: list[cfml.Drop]) -> dict[str, Results]:
    """The entries take turns on a tenth of the drops, so that a slow spell of the machine falls on none alone."""
    found: dict[str, Results] = {name: [] for name in entries}
    for entry in entries.values():
        entry.results(config, drops[:1])  # which loads what it needs
    for part in batches(drops, -(-len(drops) // _TURNS)):
        for name, entry in entries.items():
            found[name] += entry.results(config, part)
    return found


def share(results: Results, best: Results) -> str:
    return f"{np.mean([one.utility / other.utility for one, other in zip(results, best, strict=True)]):.1%}"


def times(results: Results) -> str:
    ms = 1e3 * np.array([result.seconds for result in results])
    return f"{np.median(ms[:, 0]):,.1f}, {np.median(ms.sum(axis=1)):,.1f}"


def rules() -> None:
    entries = {f"`{rule}`": Entry(rule) for rule in PILOT_RULES} | {FIRST_CUT: Entry("priced", 1)}
    shares, timed = [], []
    for name, (count, *settings) in SYSTEMS.items():
        found = in_turns(entries, *simulated(count, *settings))
        shares.append([name, count, *(share(each, found["`search`"]) for each in found.values())])
        timed.append([name, *(times(found[heading]) for heading in TIMED)])
    table(["system", "drops", *entries], shares)
    table(["ms for the pilots, and for the whole call", *TIMED], timed)


def cuts() -> None:
    entries = {"`learned`": Entry("learned"), "`learned`, in a batch": Entry("learned", in_a_batch=True)}
    entries |= {f"`priced`, stopped after cut {count}": Entry("priced", count) for count in (1, 2, 3, 6)}
    found = in_turns(entries | {"best": Entry("search")}, *simulated(200, "tasks/pilots-v1"))
    rows = ([name, share(found[name], found["best"]), times(found[name])] for name in entries)
    table(["assignment", "share", "ms for the pilots, and for the whole call"], rows)


def annealing() -> None:
    def row(name: str, count: int, steps: int, hottest: float) -> list[str]:
        config, drops = simulated(count, name)
        annealed = []
        for drop, chosen in zip(drops, Pipeline.named(config).choose(drops), strict=True):
            pilot = annealed_pilots(chosen.truth, chosen.serves, config, steps, hottest)
            annealed.append(cfml.allocate(drop, config, pilots=pilot).utility)
        shares = np.array([result.utility for result in Entry("search").results(config, drops)]) / annealed
        return [f"`{name}`", str(count), f"{steps:,}", f"{shares.mean():.1%}", f"{shares.min():.1%}"]

    headings = ["system", "drops", "steps of annealing", "`search` against it", "worst drop"]
    table(headings, (row(name, *case) for name, case in ANNEALED.items()))


if __name__ == "__main__":
    with one_thread():
        for part in sys.argv[1:] or ("rules", "cuts", "annealing"):
            {"rules": rules, "cuts": cuts, "annealing": annealing}[part]()
