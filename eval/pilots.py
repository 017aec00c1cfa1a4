"""What each pilot assignment reaches, and in what time: python eval/pilots.py [rules] [annealing]

Power is optimal throughout. A time is the median for one drop's pilots and links, and a solve is its statistics and
`waterfill`.
"""

import sys

import numpy as np
from annealing import annealed_pilots
from measuring import simulated, table, timed

import cfml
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
ANNEALED = {"tasks/pilots-v1": (20, 8000, 0.08), "tasks/uplink-v1": (10, 8000, 0.08), "ngo-2017": (2, 5000, 0.001)}
"""The drops, the steps and the first temperature."""


def assigned(config: cfml.Config, drops: list[cfml.Drop], rule: str) -> tuple[np.ndarray, float, float]:
    """Each drop's objective; and the seconds of the rule, and of a solve."""
    pipeline = Pipeline(cfml.load_config(config, {"system.pilot_assignment": rule}))
    results, _ = timed(pipeline.run, drops)
    choice, statistics, power = np.transpose([result.seconds for result in results])
    return np.array([result.utility for result in results]), np.median(choice), np.median(statistics + power)


def rules() -> None:
    def row(name: str, count: int, *settings: object) -> list[str]:
        config, drops = simulated(count, *settings)
        found = {rule: assigned(config, drops, rule) for rule in PILOT_RULES}
        cells = [f"{(value / found['search'][0]).mean():.1%}" for value, _, _ in found.values()]
        times = [f"{1e3 * found[rule][1]:,.1f}" for rule in ("cut", "learned", "search")]
        return [name, str(count), *cells, *times, f"{found['search'][1] / found['greedy'][2]:.0f}"]

    headings = ["system", "drops", *(f"`{rule}`" for rule in PILOT_RULES), "`cut`, ms", "`learned`, ms", "`search`, ms"]
    table([*headings, "`search`, in solves"], (row(name, *case) for name, case in SYSTEMS.items()))


def annealing() -> None:
    def row(name: str, count: int, steps: int, hottest: float) -> list[str]:
        config, drops = simulated(count, name)
        annealed = []
        for drop, chosen in zip(drops, Pipeline(config).choose(drops), strict=True):
            pilot = annealed_pilots(chosen.truth, chosen.serves, config, steps, hottest)
            annealed.append(cfml.allocate(drop, config, pilots=pilot).utility)
        shares = assigned(config, drops, "search")[0] / annealed
        return [f"`{name}`", str(count), f"{steps:,}", f"{shares.mean():.1%}", f"{shares.min():.1%}"]

    headings = ["system", "drops", "steps of annealing", "`search` against it", "worst drop"]
    table(headings, (row(name, *case) for name, case in ANNEALED.items()))


if __name__ == "__main__":
    with one_thread():
        for part in sys.argv[1:] or ("rules", "annealing"):
            {"rules": rules, "annealing": annealing}[part]()
