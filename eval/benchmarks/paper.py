"""The paper's claims beside what cfml measures: python -m eval.benchmarks.paper FOLDER

It runs `cfml reproduce` into FOLDER, which keeps the figures that are finished, and reads the CSV files. It copies
the plots into the manual.
"""

import csv
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

import cfml
from eval.benchmarks.measuring import table, update_in_manual

CLUSTERS = ("C = 1", "C = 2", "C = 4", "C = M")


class Results:
    """One experiment's CSV file."""

    def __init__(self, path: Path) -> None:
        with path.open(encoding="utf-8") as file:
            self.rows = list(csv.DictReader(file))

    def __call__(self, clusters: str, curve: str = "OPA", column: str = "sum_se", **place: int) -> float:
        rows = (row for row in self.rows if row["series"] == f"{clusters}, {curve}")
        return next(float(row[column]) for row in rows if all(float(row[key]) == at for key, at in place.items()))


def listed(values: Iterable[float], form: str) -> str:
    return ", ".join(f"{value:{form}}" for value in values)


def claims(folder: Path) -> Iterator[tuple[str, str, str]]:
    se = Results(folder / "sum-se.csv")
    gains = listed((se(each) / se(each, "EPA") - 1 for each in CLUSTERS), ".0%")
    losses = listed((1 - se("C = M", curve) / se("C = 1", curve) for curve in ("EPA", "OPA")), ".0%")
    yield "sum-se", "OPA gains 59%, 173%, 252% and 312% over EPA.", gains
    yield "sum-se", "Against C = 1, C = M loses 75% under EPA and 38% under OPA.", losses
    yield "sum-se", "C = M with OPA beats C = 1 with EPA.", f"{se('C = M'):.1f} against {se('C = 1', 'EPA'):.1f}"

    se = Results(folder / "user-se.csv")
    opa, epa = (listed((se(each, curve, "user_se_p5") for each in CLUSTERS), ".2f") for curve in ("OPA", "EPA"))
    claim = "The 5th-percentile user fares alike at C = 1, 2 and 4, and gets a third of that at C = M."
    yield "user-se", claim, opa
    yield "user-se", "OPA raises the users' SE too.", f"Under EPA that user gets {epa}."

    steps = Results(folder / "convergence.csv")
    means = listed((steps(each, "Algorithm 1", "mean_iterations") for each in CLUSTERS), ".1f")
    yield "convergence", "Algorithm 1 takes few iterations, fewest at C = 1 and most at C = M.", means

    se = Results(folder / "antennas.csv")
    for clusters, claim in (
        ("C = M", "More antennas help C = M greatly."),
        ("C = 1", "At C = 1 the falling K_max dominates."),
    ):
        yield "antennas", claim, ", ".join(f"{se(clusters, ap_antennas=n):.0f} at L = {n}" for n in (18, 30, 50))
    gaps = (f"{se('C = M', ap_antennas=n) / se('C = 1', ap_antennas=n) - 1:+.0%} at L = {n}" for n in (22, 40, 50))
    yield "antennas", "The gap from C = 1 to C = M closes with many antennas.", ", ".join(gaps)

    se = Results(folder / "aps.csv")
    for clusters, claim in (
        ("C = 1", "At C = 1, spreading the antennas helps."),
        ("C = M", "At C = M there is a best M."),
    ):
        yield "aps", claim, ", ".join(f"{se(clusters, aps=m):.0f} at M = {m}" for m in (4, 15, 30))

    se = Results(folder / "fronthaul.csv")
    for clusters, claim in (
        ("C = 1", "C = 1 gains much from a larger K_max."),
        ("C = M", "At C = M, K_max = 3 is enough."),
    ):
        yield "fronthaul", claim, ", ".join(f"{se(clusters, max_served=k):.1f} at K_max = {k}" for k in (1, 3, 15))
    widest = listed((se(each, max_served=15) for each in CLUSTERS), ".1f")
    yield "fronthaul", "With much fronthaul, more clusters mean less SE.", widest
    gaps = (f"{se('C = M', max_served=k) / se('C = 1', max_served=k) - 1:+.1%} at K_max = {k}" for k in (1, 2, 4))
    yield "fronthaul", "C = M can beat C = 1 at K_max ≤ 4.", ", ".join(gaps)

    se = Results(folder / "streams.csv")
    gains = listed((se(each, "2 streams") / se(each, "1 stream") - 1 for each in CLUSTERS), ".0%")
    yield "streams", "Two streams raise the sum SE greatly, although K_max halves.", gains

    se = Results(folder / "precoders.csv")
    gains = listed((se(each, "MMSE") / se(each, "ZF") - 1 for each in CLUSTERS), ".1%")
    yield "precoders", "MMSE gains little over ZF, least with few clusters.", gains
    gains = listed((se("C = M", each) / se("C = M", "MRT") - 1 for each in ("MMSE", "ZF")), ".0%")
    yield "precoders", "At C = M, MMSE gains 39% over MRT, and ZF 30%.", gains

    se = Results(folder / "association.csv")
    simple, searched = (
        listed((1 - se(each, rule) / se(each, "exhaustive") for each in ("C = 1", "C = 2", "C = M")), ".1%")
        for rule in ("Algorithm 2", "search")
    )
    claim = "Algorithm 2 is near the exhaustive optimum at C = 1. Its loss grows with C, and stays below 14%."
    yield "association", claim, f"{simple} at C = 1, 2 and M; `search` loses {searched}"


if __name__ == "__main__":
    for path in cfml.reproduce(sys.argv[1]):
        update_in_manual(path)
    rows = ((f"`{name}`", claim, measured) for name, claim, measured in claims(Path(sys.argv[1])))
    table(["experiment", "the paper's claim", "measured"], rows)
