"""How good and how quick `waterfill` is, against SLSQP, WMMSE, APG, both forms of MM and bisection.

python -m eval.benchmarks.solvers [--drops N] [--gains FOLDER] [--map FOLDER]
    [trust] [speed] [defaults] [standard] [autograd] [capped]
"""

import argparse
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import cfml
from cfml.pipeline.pipeline import Pipeline
from cfml.power.ascent import apg, wmmse
from cfml.power.bisection import bisection
from cfml.power.goal import utility
from cfml.power.mm import mm
from cfml.power.mm_cone import mm_cone
from cfml.power.waterfill import compiled_solution, waterfill
from eval.benchmarks.measuring import SYSTEMS, Case, label, measured, simulated, table, timed
from eval.checks.baselines import dense, slsqp

CLUSTERS = (1, 4, "distributed")
Rows = Iterator[list[str]]


def run(case: Case, solvers: list[Any], warm_up: bool = True) -> list[tuple[np.ndarray, float, list[Any]]]:
    """For each solver: its objective on each drop, its median time, and its answers."""
    config, drops = case
    problems, outcomes = [Pipeline.named(config).prepare(drop).statistics for drop in drops], []
    for solver in solvers:
        if solver is slsqp:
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
        outcomes = run(
            simulated(drops // 2, {"system.clusters": clusters}), [waterfill, slsqp, wmmse, apg, mm_cone, mm]
        )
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
            yield [
                "a whole labelled drop, C = 4",
                f"{each * 1e6:.0f} µs",
                f"{outcomes[1][1] / each:.0f}×",
                "",
                "",
                "",
                "",
            ]
    (own, fastest, _), *others = run(simulated(2, "large"), [waterfill, slsqp, wmmse, apg, mm_cone], warm_up=False)
    yield [
        "100 × 150, C = 25 (two drops)",
        f"{fastest * 1e6:.0f} µs",
        *(f"{s / fastest:,.0f}× ({np.mean(v / own):.2%})" for v, s, _ in others),
        "",
    ]


def defaults(drops: int) -> Rows:
    """One call on many drops, with no positions, against SLSQP's solve alone."""
    for name, system in SYSTEMS.items():
        config, many = simulated(2000, {"system": system})
        gains = np.array([drop.gains_db for drop in many])
        seconds = timed(lambda gains, system=system: cfml.allocate(gains, {"system": system}), [gains] * 3)[1] / len(
            gains
        )
        single = timed(lambda gains, system=system: cfml.allocate(gains, {"system": system}), gains[:200])[1]
        ((_, rival, _),) = run((config, many[:drops]), [slsqp])
        yield [name, f"{seconds * 1e3:.2f} ms", f"{rival / seconds:.0f}×", f"{single * 1e3:.2f} ms"]


def _just_enough(solver: Any, statistics: Any, config: cfml.Config, enough: float) -> cfml.Config:
    """The settings that stop the solver at about the first iteration that reaches this value."""
    for iterations in np.unique(np.geomspace(5, 1000, 60).astype(int)).tolist():
        short = cfml.load_config(config, {"power": {"iterations": iterations}})
        if utility(statistics, solver(statistics, short).eta, config) >= enough:
            break
    return short


def standard(drops: int) -> Rows:
    """Shares are of the better of the two. Then each is stopped at 99.9% of the worse one's answer, drop by drop."""
    for name, settings in (("book", {}), ("ngo-2017", {}), ("ngo-2017", {"objective": "sum"})):
        config, cases = simulated(drops, name, settings)
        problems, solvers = (
            [Pipeline.named(config).prepare(drop).statistics for drop in cases],
            (compiled_solution, apg),
        )
        values, whole, short = [], [], []
        for solver in solvers:
            answers, seconds = timed(lambda one, solver=solver, config=config: solver(one, config), problems, mean=True)
            values.append([utility(one, answer.eta, config) for one, answer in zip(problems, answers, strict=True)])
            whole.append(seconds)
        for solver in (partial(compiled_solution, restarts=False), apg):
            enough = zip(problems, 0.999 * np.min(values, axis=0), strict=True)
            pairs = [(one, _just_enough(solver, one, config, value)) for one, value in enough]
            short.append(timed(lambda pair, solver=solver: solver(*pair), pairs, mean=True)[1])
        shares = values / np.max(values, axis=0)
        yield [
            f"`{name}`, {config.objective}",
            *(f"{each.mean():.2%}, {each.min():.2%}" for each in shares),
            f"{whole[0] * 1e3:.1f} ms",
            f"{whole[1] / whole[0]:.2f}×",
            f"{short[1] / short[0]:.2f}×",
        ]


def autograd(drops: int) -> Rows:
    gains_db = np.array([drop.gains_db for drop in simulated(drops)[1]])
    for name, function in (
        ("sum", lambda result: result.se.sum(-1)),
        ("fair", lambda result: (result.se + 1e-9).log().mean(-1).exp()),
        ("max-min", lambda result: result.se.amin(-1)),
    ):
        (best, *_), seconds = timed(partial(cfml.allocate, objective=name), [gains_db] * 3)
        (found, *_), longer = timed(partial(cfml.allocate, objective=function, association=best.serves), [gains_db] * 3)
        shares = found.utility / best.utility
        yield [f"`{name}`", f"{shares.mean():.2%}", f"{shares.min():.2%}", f"{longer / seconds:.0f}×"]


def capped(radio_map: Path | None) -> Rows:
    for precoder in ("zf", "mmse", "mrt") if radio_map else ():
        config, cases = measured(radio_map, 2000, {"system": {"users": 24, "precoder": precoder}, "seed": 1})
        statuses = [result.status for result in Pipeline.named(config).run_all(cases)]
        rates = (f"{statuses.count(status) / len(statuses):.2%} {status}" for status in ("fallback", "unconverged"))
        yield [f"ray-traced, 24 users, {precoder}", ", ".join(rates)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="By default, all.")
    parser.add_argument("--drops", type=int, default=40)
    parser.add_argument("--gains", type=Path, help="a folder with gains.npy and positions.csv")
    parser.add_argument("--map", type=Path, help="a folder with path_gain.npy and positions.csv")
    given = parser.parse_args()
    timings = ["work", "`waterfill`", "SLSQP", "`wmmse`", "`apg`", "`mm-cone`", "`mm`"]
    parts = {
        "speed": (timings, speed(given.drops)),
        "trust": (
            ["objective", "gains", "mean", "worst drop", "drops", "fallback", "unconverged", "speed-up"],
            trust(given.drops, given.gains),
        ),
        "defaults": (["system", "a drop, of many", "SLSQP's solve", "one drop alone"], defaults(given.drops)),
        "standard": (
            ["system", "`waterfill`: mean, worst", "`apg`", "`waterfill`'s time", "`apg`'s", "both stopped at 99.9%"],
            standard(given.drops),
        ),
        "autograd": (["objective", "mean share", "worst drop", "time"], autograd(given.drops)),
        "capped": (["case", "result"], capped(given.map)),
    }
    with threadpool_limits(1):
        for part in given.parts or parts:
            table(*parts[part])


if __name__ == "__main__":
    main()
