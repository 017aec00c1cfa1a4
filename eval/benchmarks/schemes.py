"""The book's schemes: python -m eval.benchmarks.schemes [speed] [learned] [bounds] [figures]"""

import argparse
import csv
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy.linalg import block_diag

import cfml
from cfml.pipeline.pipeline import Pipeline
from cfml.pipeline.workers import one_thread
from cfml.statistics.sampled import sampled
from cfml.statistics.statistics import Statistics
from cfml.support.arrays import Complexes, Floats, adjoint
from cfml.system.channels import channels_of
from eval.benchmarks.controller import mean_and_worst
from eval.benchmarks.measuring import simulated, table, update_in_manual

Rows = Iterator[list[str]]
RICIAN = {"rician_k_db": "distance"}
SYSTEMS = {
    "`book`, `p-mmse`": (4, "book", {"precoder": "p-mmse"}),
    "`book`, `lp-mmse`": (4, "book", {"precoder": "lp-mmse"}),
    "`book`, MRT, Rician": (10, "book", RICIAN),
    "the paper's, `p-mmse`": (10, "paper", {"precoder": "p-mmse"}),
    "the paper's, `lp-mmse`": (5, "paper", {"precoder": "lp-mmse"}),
    "the paper's, ZF, Rician": (5, "paper", RICIAN),
}


def in_antennas_space(estimates: Complexes, regulariser: Complexes, user: int) -> Complexes:
    return np.linalg.solve(estimates @ adjoint(estimates) + block_diag(*regulariser), estimates[..., [user]])


def in_users_space(estimates: Complexes, regulariser: Complexes, user: int) -> Complexes:
    by_ap = estimates.reshape(len(estimates), *regulariser.shape[:2], -1)
    weighted, identity = (np.linalg.inv(regulariser) @ by_ap).reshape(estimates.shape), np.eye(estimates.shape[-1])
    return weighted @ np.linalg.solve(adjoint(estimates) @ weighted + identity, identity[:, [user]])


def plain(one: Statistics, draws: int, beam: Callable[[Complexes, Complexes, int], Complexes]) -> Floats:
    """δ, a and the second moments of P-MMSE in batched NumPy, on the same draws of the estimates. It returns δ."""
    channels, system, users = channels_of(one.network), one.network.system, np.arange(one.serves.shape[1])
    estimates = channels.estimates(draws, np.random.default_rng(0), users)[0][..., 0]
    beams, floor = np.zeros_like(estimates), system.ap_power_mw / system.pilot_power_mw * np.eye(system.ap_antennas)
    for user in users:
        aps = np.flatnonzero(one.serves[:, user])
        heeded = np.flatnonzero(one.serves[aps].any(axis=0))
        own = estimates[:, aps].take(heeded, axis=3).reshape(draws, -1, len(heeded))
        found = beam(own, channels.error[np.ix_(aps, heeded)].sum(axis=1) + floor, int(heeded.searchsorted(user)))
        beams[..., user][:, aps] = found.reshape(draws, len(aps), -1)
    gains = adjoint(estimates.reshape(draws, -1, len(users))) @ beams.reshape(draws, -1, len(users))
    by_link = beams.transpose(1, 3, 2, 0)
    covariance = by_link @ adjoint(by_link) / draws
    (
        gains.mean(axis=0),
        (abs(gains) ** 2).mean(axis=0),
        np.einsum("mkab,mjba->kj", channels.error, covariance, optimize=True),
    )
    return np.einsum("mjaa->mj", covariance).real


def speed(draws: int = 192) -> Rows:
    """The three take turns on each drop."""
    config, drops = simulated(2, "book", {"system.precoder": "p-mmse", "statistics.draws": 2})
    ways: dict[str, Callable[[Statistics], Floats]] = {
        "cfml": lambda one: sampled(one.network, one.serves, draws, np.random.default_rng(0)).delta,
        "plain NumPy, as the book has it": lambda one: plain(one, draws, in_antennas_space),
        "plain NumPy, in the users' space": lambda one: plain(one, draws, in_users_space),
    }
    seconds, peak = dict.fromkeys(ways, 0.0), dict.fromkeys(ways, 0)
    for one in (Pipeline.named(config).prepare(drop).statistics for drop in drops):
        deltas = []
        for name, way in ways.items():
            started = time.perf_counter()
            deltas.append(way(one))
            seconds[name] += time.perf_counter() - started
        assert all(np.allclose(delta, deltas[0], rtol=0.02, atol=0) for delta in deltas)
    for name, way in ways.items():
        tracemalloc.start()
        way(one)
        peak[name] = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        each = 1e3 * seconds[name] / draws / len(drops)
        yield [name, f"{each:.1f} ms", f"{seconds[name] / seconds['cfml']:.1f}×", f"{peak[name] / 1e6:.0f} MB"]


def learned() -> Rows:
    """Both see the same sampled statistics, and are measured on those."""
    for name, (count, preset, system) in SYSTEMS.items():
        settings = [{"objective": each} for each in ("sum", "fair", "max-min")] + [{"system.link": "uplink"}]
        quick = {"audit.draws": 0, "statistics.draws": 128}
        yield [
            name,
            str(count),
            *(mean_and_worst(simulated(count, preset, {"system": system}, quick, each)) for each in settings),
        ]


def bounds() -> Rows:
    config, drops = simulated(10, "book", {"system.se_bound": "known", "statistics.draws": 200})
    for policy in ("waterfill", "fractional", "epa"):
        results = list(Pipeline.named(config, policy).run_all(drops))
        means = (np.mean([each._se_under(bound).sum() for each in results]) for bound in config.system.bounds)
        yield [f"`{policy}`", *(f"{mean:.0f}" for mean in means)]


def figures(folder: Path) -> Rows:
    for path in cfml.reproduce(folder, ["book"]):
        with path.with_suffix(".csv").open(encoding="utf-8") as file:
            rows = {row["series"]: (float(row["median"]), float(row["user_se_p5"])) for row in csv.DictReader(file)}
        cells = ["{}: {:.2f}, {:.2f}".format(label, *each) for label, each in rows.items()]
        yield [path.stem.removeprefix("book-"), *cells, *[""] * (5 - len(cells))]
        update_in_manual(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["speed", "learned", "bounds"])
    parser.add_argument("--folder", type=Path, default=Path("runs/book"), help="for the figures")
    given = parser.parse_args()
    parts = {
        "speed": (["`p-mmse` on `book`", "a draw", "against cfml", "peak of its arrays"], speed),
        "learned": (["system", "drops", "`sum`", "`fair`", "`max-min`", "uplink, `sum`"], learned),
        "bounds": (["policy", "sum SE under `hardening`", "under `known`"], bounds),
        "figures": (["figure", "curve: median, 5th percentile", "", "", "", ""], partial(figures, given.folder)),
    }
    warnings.simplefilter("ignore", cfml.CfmlWarning)
    with one_thread():
        for headings, rows in (parts[name] for name in given.parts):
            table(headings, rows())


if __name__ == "__main__":
    main()
