"""The impairments' models against brute force, and a plot of what they cost.

python -m eval.benchmarks.impairments [--drops N] [--draws N] [--figure FILE] [models] [plot]
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import cfml
from cfml.pipeline.pipeline import Pipeline
from cfml.pipeline.workers import one_thread
from cfml.support.plotting import COLUMN, SMALL_TYPE, TYPE, blank_figure, gridded, save_figure, style
from eval.benchmarks.measuring import simulated, table

Rows = Iterator[list[str]]
MODELS = {
    "aged: 0 to 120 km/h, 1 ms": {"user_speed_kmh": np.linspace(0, 120, 15).tolist(), "csi_delay_s": 1e-3},
    "EVM 15%": {"ap_evm": 0.15},
    **{f"weights of {bits} bits": {"weight_noise": True, "weight_bits": bits} for bits in (2, 3, 4)},
    "uplink": {"link": "uplink"},
}
MODELS["uplink with all three"] = {key: value for each in MODELS.values() for key, value in each.items()}


def models(draws: int) -> Rows:
    """The error in one drop's sum SE, at the optimal powers."""
    for name, model in MODELS.items():
        errors = {}
        for precoder in ("zf", "mmse", "mrt"):
            for pilots in (None, 12):
                config, drops = simulated(
                    1, {"system": model | {"precoder": precoder, "pilots": pilots, "cap": "none"}}
                )
                result = cfml.allocate(drops[0], config)
                errors[precoder, pilots] = result.sum_se / cfml.brute_force(result, draws)[0].sum() - 1
        yield [name, *(f"{error:+.2%}" for error in errors.values())]


def plot(drops: int, path: Path) -> None:
    def sum_se(**system: object) -> float:
        config, cases = simulated(drops, {"system": system, "association": "best-count"})
        return float(np.mean([result.sum_se for result in Pipeline.named(config).run_all(cases)]))

    figure = blank_figure(2.9, width=2 * COLUMN)
    counts, (aged, distorted, rounded) = [1, 2, 4, 10], figure.subplots(1, 3)
    ideal = np.array([sum_se(clusters=count) for count in counts])
    speeds = {f"{speed} km/h": {"user_speed_kmh": speed, "csi_delay_s": 1e-3} for speed in (10, 30, 60, 120)}
    radios = {f"EVM {evm:.0%}": {"ap_evm": evm} for evm in (0.03, 0.08, 0.17)}
    for axes, title, cases in ((aged, "Estimates 1 ms old", speeds), (distorted, "Distortion", radios)):
        for number, (name, system) in enumerate(cases.items()):
            found = np.array([sum_se(clusters=count, **system) for count in counts])
            axes.plot(counts, 100 * (1 - found / ideal), label=name, **style(number))
        axes.set(title=title, xlabel="Clusters, C", ylabel="Sum SE lost (%)", xticks=counts, ylim=(0, None))
    bits = [2, 3, 4, 5, 6, 8, 12, 16]
    for number, gbps in enumerate((3.5, 7, 14)):
        found = np.array([sum_se(fronthaul_gbps=gbps, weight_noise=True, weight_bits=n) for n in bits])
        rounded.plot(bits, found, label=f"{gbps:g} Gbps: best at {bits[found.argmax()]}", **style(number))
    rounded.set(title="Rounded weights, C = 4", xlabel="weight_bits", ylabel="Sum SE (bit/s/Hz)", xticks=bits)
    for axes in figure.axes:
        axes.title.set_fontsize(TYPE)
        gridded(axes).legend(loc="upper center", bbox_to_anchor=(0.5, -0.22), frameon=False, fontsize=SMALL_TYPE)
    save_figure(figure, path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["models", "plot"])
    parser.add_argument("--drops", type=int, default=10, help="of each system")
    parser.add_argument("--draws", type=int, default=2000)
    parser.add_argument("--figure", type=Path, default=Path("impairments.png"))
    given = parser.parse_args()
    systems = [f"{name}{reuse}" for name in ("ZF", "MMSE", "MRT") for reuse in ("", ", 12 pilots")]
    parts = {
        "models": lambda: table(["setting", *systems], models(given.draws)),
        "plot": lambda: plot(5 * given.drops, given.figure),
    }
    with one_thread():
        for part in given.parts:
            parts[part]()


if __name__ == "__main__":
    main()
