"""The deterministic equivalent, and the default rule for trusting it, against brute force.

python -m eval.checks.equivalent [--systems N] [--drops N] [--gains FOLDER] [--map FOLDER]
    [trust] [own] [sampling] [correlated]
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

import cfml
from cfml.pipeline.pipeline import Pipeline
from cfml.statistics.moments import cluster_moments
from cfml.statistics.sampled import sampled
from cfml.statistics.statistics import Statistics
from cfml.support.arrays import Floats
from cfml.support.progress import Activity
from cfml.system.beams import former_of
from cfml.system.channels import channels_of
from eval.benchmarks.measuring import label, simulated, table, timed

Rows = Iterator[list[str]]
BANDS = {"exact": np.inf, "2 or more": 2, "0.5 to 2": 0.5, "under 0.5": 0}


def random_system(rng: np.random.Generator) -> cfml.Config:
    while True:
        aps, users, antennas = int(rng.integers(2, 7)), int(rng.integers(3, 11)), int(rng.choice([1, 1, 2]))
        system = {
            "aps": aps,
            "users": users,
            "clusters": int(rng.integers(1, aps + 1)),
            "ap_antennas": int(rng.choice([1, 2, 3, 4, 6, 8, 12, 22])),
            "user_antennas": antennas,
            "streams": int(rng.integers(1, antennas + 1)),
            "precoder": str(rng.choice(["zf", "zf", "mmse", "mmse", "mrt"])),
            "pilots": int(rng.integers(2, users)) * antennas if rng.random() < 0.5 else None,
            "fronthaul_gbps": int(rng.choice([6, 14])),
            "area_m": int(rng.choice([250, 500, 800])),
            "shadowing_db": int(rng.choice([4, 8, 12])),
        }
        try:
            return cfml.load_config({"system": system, "seed": int(rng.integers(10**6))})
        except cfml.InputError:
            continue


def errors(result: cfml.Allocation, draws: int) -> tuple[float, float]:
    """The busiest AP's true load, and the relative error in sum SE."""
    se, load = cfml.brute_force(result, draws)
    return load.max(), abs(result.sum_se / max(np.minimum(se, result._config.system.se_cap).sum(), 1e-9) - 1)


def spread(found: Any) -> list[str]:
    load, error = np.transpose(found)
    return [f"{np.median(load):.3f}, {load.max():.3f}", f"{np.median(error):.2%}, {error.max():.2%}"]


def trust(systems: int) -> Rows:
    """Each system is optimised on the equivalent alone and, if any cluster is in doubt, again with default settings."""
    rng, found = np.random.default_rng(0), dict[tuple[str, bool], list[Any]]()
    for _ in range(systems):
        config = random_system(rng)
        drop = cfml.simulate(config)
        alone, default = (cfml.allocate(drop, cfml.load_config(config, {"audit.draws": n})) for n in (0, "auto"))
        if alone.sum_se > 0:
            band = next(name for name, least in BANDS.items() if alone._statistics.free_antennas.min() >= least)
            first = errors(alone, 12_000)
            second = errors(default, 12_000) if default.sampled.any() else first
            found.setdefault((band, config.system.reuses_pilots), []).append((first, second))
    for band in BANDS:
        for reuse in (False, True):
            if both := found.get((band, reuse)):
                alone, default = zip(*both, strict=True)
                yield [band, "reused" if reuse else "orthogonal", str(len(both)), *spread(alone), *spread(default)]


def own(drops: int, gains: Path | None, radio_map: Path | None) -> Rows:
    """Brute force checks the first drops, and as many of those that had a cluster sampled."""
    sources: dict[str, Any] = {}
    if gains:
        sources["measured"] = gains, cfml.read_gains(gains / "gains.npy").db, {}
    if radio_map:
        sources["ray-traced"] = radio_map, cfml.read_map(radio_map / "path_gain.npy"), {"users": 24, "drops": 200}
    for name, (folder, source, how) in sources.items():
        for precoder in ("zf", "mmse", "mrt"):
            positions = cfml.read_positions(folder / "positions.csv")
            results = cfml.allocate(source, {"system.precoder": precoder}, positions=positions, **how)
            checked = results[:drops] + [result for result in results[drops:] if result.sampled.any()][:drops]
            draws = 20_000 if precoder == "mrt" else 6000
            share = np.mean([result.sampled for result in results])
            yield [name, precoder, f"{share:.1%}", str(len(checked)), *spread([errors(one, draws) for one in checked])]


def sampling(draws: int = 500) -> Rows:
    """Sampled ZF statistics against the general path, which is plain batched complex128 NumPy."""

    def plain(one: Statistics, rng: np.random.Generator) -> Floats:
        delta = np.zeros_like(one.delta)
        for c in range(one.cluster.max() + 1):
            aps, users = np.flatnonzero(one.cluster == c), np.flatnonzero(one.amplitude[:, c])
            moments = cluster_moments(
                former_of(channels_of(one.network, aps), one.serves), draws, rng, Activity("sampling")
            )
            delta[np.ix_(aps, users)] = moments.delta
        return delta

    def quick(one: Statistics, rng: np.random.Generator) -> Floats:
        return sampled(one.network, one.serves, draws, rng).delta

    for clusters in (1, 2, 4):
        config, (drop,) = simulated(1, {"system.clusters": clusters})
        one, seconds, noise = Pipeline.named(config).prepare(drop).statistics, [], []
        for method in (plain, quick):
            deltas, each = timed(lambda seed, way=method, one=one: way(one, np.random.default_rng(seed)), range(12))
            served = np.array(deltas)[:, one.serves]
            seconds.append(each)
            noise.append(f"{np.sqrt(np.mean(served.var(axis=0, ddof=1) / served.mean(axis=0) ** 2)):.2%}")
        yield [
            label(clusters),
            f"{seconds[1] / draws * 1e6:.0f} µs",
            f"{seconds[0] / seconds[1]:.1f}×",
            ", ".join(noise),
        ]


def correlated(draws: int = 512) -> Rows:
    """Sampled MMSE under correlated fading against the general path, which is plain batched complex128 NumPy."""
    config, drops = simulated(3, "book", {"system.precoder": "mmse", "statistics.draws": 2})
    problems = [Pipeline.named(config).prepare(drop).statistics for drop in drops]

    def sample(one: Statistics) -> Floats:
        return sampled(one.network, one.serves, draws, np.random.default_rng(0)).delta

    seconds = timed(sample, problems)[1]
    with mock.patch("cfml.statistics.sampled.is_local_mmse", return_value=False):
        plain = timed(sample, problems)[1]
    yield ["`book` with MMSE", f"{seconds / draws * 1e6:.0f} µs", f"{plain / seconds:.1f}×"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["trust", "own", "sampling", "correlated"])
    parser.add_argument("--systems", type=int, default=400)
    parser.add_argument("--drops", type=int, default=12)
    parser.add_argument("--gains", type=Path, help="a folder with gains.npy and positions.csv")
    parser.add_argument("--map", type=Path, help="a folder with path_gain.npy and positions.csv")
    given, both = parser.parse_args(), ["busiest AP", "error in sum SE"]
    parts = {
        "trust": (
            [
                "free antennas",
                "pilots",
                "systems",
                *(f"{way}: {what}" for way in ("no draws", "default") for what in both),
            ],
            trust(given.systems),
        ),
        "own": (["gains", "precoder", "clusters sampled", "drops", *both], own(given.drops, given.gains, given.map)),
        "sampling": (["", "a draw", "speed-up", "noise in δ: plain, ours"], sampling()),
        "correlated": (["", "a draw", "speed-up"], correlated()),
    }
    with threadpool_limits(1):
        for part in given.parts:
            table(*parts[part])


if __name__ == "__main__":
    main()
