"""How good and how quick `waterfill` is, against SLSQP, WMMSE, both forms of MM and bisection.

python eval/solvers.py [--drops N] [--gains FOLDER] [trust] [speed] [large]
"""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from baselines import dense, slsqp, wmmse
from harness import Case, label, measured, simulated, table, timed
from threadpoolctl import threadpool_limits

import cfml
from cfml.pipeline import Pipeline
from cfml.power.bisection import bisection
from cfml.power.mm import mm
from cfml.power.mm_cone import mm_cone
from cfml.power.objective import utility
from cfml.power.waterfill import waterfill

CLUSTERS = (1, 4, "distributed")
Rows = Iterator[list[str]]


def run(case: Case, solvers: list[Any], warm_up: bool = True) -> list[tuple[np.ndarray, float, list[Any]]]:
    """For each solver: its objective on each drop, its median time, and its answers."""
    config, drops = case
    problems, outcomes = [Pipeline(config).prepare(drop).statistics for drop in drops], []
    for solver in solvers:
        if solver in (slsqp, wmmse):
            forms = [dense(statistics, config) for statistics in problems]
            answers, seconds = timed(solver, forms, warm_up)
            values = [form.utility(x) for form, x in zip(forms, answers, strict=True)]
        else:
            answers, seconds = timed(lambda statistics, solver=solver: solver(statistics, config), problems)
            values = [utility(statistics, one.eta, config) for statistics, one in zip(problems, answers, strict=True)]
        outcomes.append((np.array(values), seconds, answers))
    return outcomes


def trust(drops: int, gains: Path | None) -> Rows:
    for objective, rivals in (("sum", [mm_cone, slsqp]), ("fair", [slsqp]), ("max-min", [bisection])):
        for shift in (0, 30, -20, -35, *([None] if gains else [])):
            shares, statuses, speed_ups = [], [], []
            for clusters in CLUSTERS:
                settings, count = (
                    {"objective": objective, "system.clusters": clusters},
                    drops // (4 if objective == "max-min" else 1),
                )
                case = measured(gains, count, settings) if shift is None else simulated(count, settings, shift_db=shift)
                (own, seconds, answers), *others = run(case, [waterfill, *rivals])
                shares.append(own / np.max([values for values, _, _ in others], axis=0).clip(min=own))
                statuses += [answer.status for answer in answers]
                speed_ups.append(f"{others[-1][1] / seconds:.0f}×")
            counts = [str(len(statuses)), str(statuses.count("fallback")), str(statuses.count("unconverged"))]
            name = "measured" if shift is None else f"{shift:+} dB"
            yield [
                objective,
                name,
                f"{np.mean(shares, axis=1).min():.3%}",
                f"{np.min(shares):.3%}",
                *counts,
                ", ".join(speed_ups),
            ]


def speed(drops: int) -> Rows:
    for clusters in CLUSTERS:
        outcomes = run(simulated(drops // 2, {"system.clusters": clusters}), [waterfill, slsqp, wmmse, mm_cone, mm])
        own, fastest = outcomes[0][:2]
        yield [
            label(clusters),
            f"{fastest * 1e6:.0f} µs",
            *(f"{s / fastest:,.0f}× ({np.mean(v / own):.2%})" for v, s, _ in outcomes[1:]),
        ]
        if clusters == 4:
            with tempfile.TemporaryDirectory() as folder:
                settings = {"generate.verify": 0, "generate.drops": 2000}
                each = (
                    timed(
                        lambda seed, settings=settings: cfml.generate(Path(folder) / str(seed), settings, seed=seed),
                        range(5),
                        False,
                    )[1]
                    / 2000
                )
            yield ["a whole sample, C = 4", f"{each * 1e6:.0f} µs", f"{outcomes[1][1] / each:.0f}×", "", "", ""]


def large() -> Rows:
    (own, fastest, _), *others = run(simulated(2, "large"), [waterfill, slsqp, wmmse, mm_cone], warm_up=False)
    yield [
        "100 × 150, C = 25",
        f"{fastest * 1e6:.0f} µs",
        *(f"{s / fastest:,.0f}× ({np.mean(v / own):.2%})" for v, s, _ in others),
        "",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["trust", "speed", "large"])
    parser.add_argument("--drops", type=int, default=40)
    parser.add_argument("--gains", type=Path, help="a folder with gains.npy and positions.csv")
    arguments = parser.parse_args()
    timings = ["work", "`waterfill`", "SLSQP", "WMMSE", "`mm-cone`", "`mm`"]
    with threadpool_limits(1):
        if "speed" in arguments.parts:
            table(timings, speed(arguments.drops))
        if "large" in arguments.parts:
            table(timings, large())
        if "trust" in arguments.parts:
            headings = ["objective", "gains", "mean", "worst drop", "drops", "fallback", "unconverged", "speed-up"]
            table(headings, trust(arguments.drops, arguments.gains))


if __name__ == "__main__":
    main()
