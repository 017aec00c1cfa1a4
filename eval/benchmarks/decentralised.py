"""The networks that need no statistics against their rivals, on unseen drops and after the audit.

python -m eval.benchmarks.decentralised [--drops N] [--figure FILE] [shares] [book] [plot]
"""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import cfml
from cfml.support.plotting import COLUMN, TYPE, add_legend, blank_figure, gridded, save_figure, style
from eval.benchmarks.measuring import label, simulated, table

Rows = Iterator[list[str]]
ENTRIES = {
    "direct": {"model": "direct", "policy": "learned"},
    "exchange": {"model": "exchange", "policy": "learned"},
    "exchange-reply": {"policy": "exchange-reply"},
    "joint-reply": {"policy": "joint-reply"},
    "exchange-rule": {"policy": "exchange-rule"},
    "local": {"model": "local", "policy": "learned"},
    "local-reply": {"policy": "local-reply"},
    "local-rule": {"policy": "local-rule"},
}
ERRORS_DB, SHORTFALLS = range(7), (0.1, 0.3, 1, 3, 10)
BORROWED_LINKS = {"waterfill-cut": "exchange-rule", "exchange-reply": "local-reply"}
"""For the policies that have no rule of their own name."""


class Trial:
    """One system's drops. With `joint`, entries choose their links too, and the optimum has `search`'s."""

    def __init__(self, count: int, joint: bool, *settings: Any) -> None:
        (self.config, drops), self.joint = simulated(count, *settings), joint
        self.gains, self.places = (
            np.array([getattr(drop, key) for drop in drops]) for key in ("gains_db", "ap_positions")
        )
        self.best = self.run({"association": "search"} if joint else {}).sum_se

    def run(self, how: dict[str, str], error_db: float = 0.0, **changes: Any) -> cfml.Allocations:
        """The entry sees each gain with this much error, and is judged on the true ones."""
        if self.joint and "association" not in how:
            how = how | {"association": BORROWED_LINKS.get(how["policy"], how["policy"])}
        seen = self.gains + error_db * np.random.default_rng(0).standard_normal(self.gains.shape)
        found = cfml.allocate(seen, cfml.load_config(self.config, changes), positions=self.places, **how)
        return (
            cfml.score(self.gains, found.power_mw, self.config, found.serves, positions=self.places)
            if error_db
            else found
        )

    def share(self, results: cfml.Allocations) -> float:
        return float(np.mean(results.sum_se / self.best))


def row(name: str, trial: Trial) -> list[str]:
    found = [trial.run(how) for how in (*ENTRIES.values(), {"policy": "waterfill-cut"})]
    return [name, *(f"{trial.share(results):.2%}" for results in found)]


def shares(drops: int) -> Rows:
    for joint in (False, True):
        for clusters in (1, 2, 4, "distributed"):
            name = f"{'links and power' if joint else 'power'}, {label(clusters)}"
            yield row(name, Trial(drops, joint, {"system.clusters": clusters}))
    yield row("power, 100 × 150, C = 25", Trial(10, False, "large"))
    yield row("links and power, 100 × 150, C = M", Trial(2, True, "large", {"system.clusters": "distributed"}))


def book() -> Rows:
    """`waterfill` can skip the sampling too, by taking the fading for i.i.d. Its powers are scored on the truth."""
    config, drops = simulated(10, "book", {"system.precoder": "mmse"})
    plain = cfml.load_config(config, {"system.fading": "iid", "audit.draws": 0})
    hurried = [min((cfml.allocate(drop, plain) for _ in range(3)), key=lambda one: sum(one.seconds)) for drop in drops]
    entries = {f"`{name}`": name for name in ("waterfill", "direct", "fractional")}
    name, seconds = "`waterfill` as if the fading were i.i.d.", np.median([sum(one.seconds) for one in hurried])
    entries[name] = np.array([one.power_mw for one in hurried])
    with tempfile.TemporaryDirectory() as folder:
        rows = cfml.evaluate(None, folder, config, policies=entries, drops=10, figures=False)["policies"]
    rows[name] |= {"seconds": seconds, "seconds_batched": seconds}
    for name, found in rows.items():
        times = (
            f"{1e3 * found[key]:.1f} ms ({rows['`waterfill`'][key] / found[key]:.0f}×)"
            for key in ("seconds", "seconds_batched")
        )
        yield [name, f"{found['share']:.2%}", *times]


def plot(drops: int, path: Path) -> None:
    """On the left, the shortfall is on a logarithmic scale, which keeps the best entries apart."""
    figure = blank_figure(4.6, width=2 * COLUMN)
    for joint, (left, right) in enumerate(figure.subplots(2, 2)):
        trial = Trial(drops, bool(joint), {"system.clusters": "distributed" if joint else 4})
        central = {"policy": "waterfill", "association": "search" if joint else "strongest"}
        best = [100 * trial.share(trial.run(central, error)) for error in ERRORS_DB]
        right.plot(ERRORS_DB, best, label="central optimum", color="0.8", linewidth=6)
        for number, (name, how) in enumerate(ENTRIES.items()):
            found = [trial.run(how, error) for error in ERRORS_DB]
            right.plot(ERRORS_DB, [100 * trial.share(results) for results in found], label=name, **style(number))
            if (sent := found[0][0].exchanged) is not None:
                hollow = style(number) | {"markersize": 6, "markerfacecolor": "none"}
                left.plot(sent / 15, 100 - 100 * trial.share(found[0]), **hollow)
        cut = [trial.run({"policy": "waterfill-cut"}, **{"power.exchanges": n}) for n in (0, 1, 2, 3, 4)]
        left.plot(
            [one[0].exchanged / 15 for one in cut],
            [100 - 100 * trial.share(one) for one in cut],
            label="waterfill-cut",
            **style(len(ENTRIES), variant=1),
        )
        left.set(xlabel="Numbers that a cluster sends for each user", ylabel="Short of the optimum (%)", yscale="log")
        left.set_yticks(SHORTFALLS, [f"{each:g}" for each in SHORTFALLS])
        left.set_ylim(25, 0.04)
        right.set(xlabel="Error in the gains (dB)", ylabel="Share of the optimum (%)")
        for axes in (left, right):
            axes.set_title("Links and power, C = M" if joint else "Power, C = 4", fontsize=TYPE)
            gridded(axes)
    save_figure(add_legend(figure), path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["shares", "book", "plot"])
    parser.add_argument("--drops", type=int, default=200)
    parser.add_argument("--figure", type=Path, default=Path("decentralised.png"))
    given = parser.parse_args()
    headings = ["what is chosen", *(f"`{name}`" for name in (*ENTRIES, "waterfill-cut"))]
    parts = {
        "shares": lambda: table(headings, shares(given.drops)),
        "book": lambda: table(["entry", "share", "one drop (speed-up)", "in a batch"], book()),
        "plot": lambda: plot(given.drops // 2, given.figure),
    }
    for part in given.parts:
        parts[part]()


if __name__ == "__main__":
    main()
