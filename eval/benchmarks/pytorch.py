"""The PyTorch side: the simulator's cost, reading a large dataset, and the shipped model's time.

python -m eval.benchmarks.pytorch [--drops N] [simulator] [reading] [model]
"""

import argparse
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import onnxruntime
import torch
from threadpoolctl import threadpool_limits

import cfml
from cfml import nn
from eval.benchmarks.measuring import SYSTEMS, simulated, table, timed

Rows = Iterator[list[str]]
BATCH = 64


def simulator() -> Rows:
    """Each cell is microseconds a drop, and that over the compiled statistics and solve."""
    for name, system in SYSTEMS.items():
        config, drops = simulated(300, {"system": system})
        results = cfml.allocate(
            [drop.gains_db for drop in drops], config, positions=[drop.ap_positions for drop in drops]
        )
        compiled = np.median([result.seconds.statistics + result.seconds.power for result in results])
        batches = [nn.RandomDrops(config).batch(range(n * BATCH, (n + 1) * BATCH)) for n in range(15)]
        cells, layer = [], nn.Simulator(config)
        for gains in (False, True):

            def step(batch: dict[str, torch.Tensor], gains: bool = gains, layer: nn.Simulator = layer) -> None:
                batch["gains_db"].requires_grad_(gains)
                layer(batch, torch.full((BATCH, 10, 15), 10.0, requires_grad=True)).se.sum().backward()

            each = timed(step, batches)[1] / BATCH
            cells.append(f"{each * 1e6:.0f} µs ({each / compiled:.1f}×)")
        yield [name, f"{compiled * 1e6:.0f} µs", *cells]


def epoch(folder: Path) -> tuple[float, float]:
    torch.set_num_threads(1)
    data, started = nn.DropDataset(folder), time.process_time()
    for _ in torch.utils.data.DataLoader(data, batch_size=BATCH, shuffle=True):
        pass
    peak = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]  # getrusage would count the parent's
    return (time.process_time() - started) / len(data), int(peak) / 1024


def reading(drops: int) -> Rows:
    """Each epoch has a process of its own. The dataset is a quarter larger than its training split."""
    network, layer = nn.Graph(), nn.Simulator()
    optimiser = torch.optim.AdamW(network.parameters(), fused=True)

    def step(batch: dict[str, torch.Tensor]) -> None:
        optimiser.zero_grad()
        batch = layer.prepare(batch)
        nn.utility_loss(layer(batch, network(batch))).backward()
        optimiser.step()

    for count in (drops // 10, drops):
        with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, get_context("spawn")) as pool:
            data = cfml.generate(
                Path(folder) / "data", {"generate.verify": 0}, drops=count * 5 // 4, policy="equal-share"
            )
            seconds, memory = pool.submit(epoch, data).result()
        learning = timed(step, [nn.RandomDrops().batch(range(BATCH))] * 20)[1] / BATCH
        yield [f"{count:,}", f"{seconds * 1e6:.0f} µs", f"{learning * 1e6:.0f} µs", f"{memory:.0f} MB"]


def model() -> Rows:
    """Association and statistics are counted in every row."""
    with tempfile.TemporaryDirectory() as folder:
        few = cfml.evaluate(None, folder, policies="mm", drops=30)["policies"]
        rows = cfml.evaluate(
            None, folder, policies="waterfill,learned,learned+learned,waterfill+learned,waterfill+search", drops=260
        )["policies"]
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        session = onnxruntime.InferenceSession(cfml.export(None, Path(folder) / "model.onnx"), options)
    gains = np.array([drop.gains_db for drop in simulated(1000, {})[1]])
    for name, row in (few | rows).items():
        policy, _, association = name.partition("+")
        count = int(np.clip(1 / row["seconds_batched"], 30, 1000))
        whole = (
            timed(partial(cfml.allocate, policy=policy, association=association or None), [gains[:count]])[1] / count
        )
        times = (f"{seconds * 1e3:.2f} ms" for seconds in (row["seconds"], row["seconds_batched"], whole))
        yield [f"`{name}`", *times]
    results = [cfml.allocate(drop) for drop in simulated(200, {})[1]]
    before = np.median([result.seconds.association + result.seconds.statistics for result in results])
    each = timed(lambda inputs: session.run(None, inputs), [cfml.onnx_inputs(result) for result in results])[1] + before
    yield ["`learned` in ONNX Runtime", f"{each * 1e3:.2f} ms", "", ""]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["simulator", "reading", "model"])
    parser.add_argument("--drops", type=int, default=1_000_000)
    given = parser.parse_args()
    parts = {
        "simulator": (["system", "compiled", "gradient in the powers", "and in the gains"], simulator()),
        "reading": (["samples", "reading one", "`graph`'s step", "peak memory"], reading(given.drops)),
        "model": (["policy and association", "one drop", "in a batch", "all of `allocate`"], model()),
    }
    torch.set_num_threads(1)
    with threadpool_limits(1):
        for part in given.parts:
            table(*parts[part])


if __name__ == "__main__":
    main()
