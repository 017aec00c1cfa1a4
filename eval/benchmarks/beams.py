"""Learned beams against their rivals: python -m eval.benchmarks.beams time | local | sizes | step | file"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

import cfml
from cfml import nn
from cfml.beams.scoring import scored
from cfml.evaluation.metrics import confidence
from cfml.evaluation.tasks import open_task
from cfml.nn.data.batch import Batch
from cfml.nn.physics.mmse import local_mmse, shared_out, streams_of, with_powers
from cfml.nn.physics.transmission import squared
from cfml.nn.policies.local_beams import TunedMmse
from cfml.pipeline.pipeline import Pipeline
from eval.benchmarks.measuring import simulated, table

_SAMPLES, _POOL, _REPLY_STEPS = 12, 512, 80


def against_time() -> None:
    """On `beams-v1`, with the entries taking turns. One draw at a time is what a radio that cannot wait has."""
    task, entries = open_task("beams-v1"), {"`learned`": ("learned", {})}
    entries |= {f"WMMSE, {n} iterations": ("wmmse-beams", {"power.iterations": n}) for n in (5, 10, 20, 30)}
    entries["WMMSE, 2 starts of 15"] = "wmmse-beams", {"power.iterations": 15, "power.starts": 2}
    entries |= {"WMMSE, converged": ("wmmse-beams", {}), "WMMSE, 10 starts": ("wmmse-beams", {"power.starts": 10})}
    pipelines = {
        name: Pipeline.named(cfml.load_config(task.config, own), policy) for name, (policy, own) in entries.items()
    }
    rows: dict[str, list[tuple[float, float, float]]] = {name: [] for name in entries}
    for drop in task.drops():
        one = replace(drop, channels=drop.channels[:1], pilot_noise=drop.pilot_noise[:1])
        for name, pipeline in pipelines.items():
            alone, result = min(pipeline.run(one).seconds.power for _ in range(2)), pipeline.run(drop)
            rows[name].append((result.utility, result.seconds.power / len(drop.channels), alone))
    shares = {name: np.array(each)[:, 0] / task.optimum for name, each in rows.items()}
    table(
        ["entry", "share", "less the network's", "time for a draw, of 25 (ms)", "for one draw alone (ms)"],
        (
            [name, f"{shares[name].mean():.2%}", _apart(shares[name] - shares["`learned`"])]
            + [f"{1e3 * seconds:.2f}" for seconds in np.median(each, axis=0)[1:]]
            for name, each in rows.items()
        ),
    )


def _apart(differences: np.ndarray) -> str:
    return f"{100 * differences.mean():+.2f} ± {100 * confidence(differences):.2f}" if differences.any() else "–"


class WeightedRule(nn.Network):
    """`local-mmse` with four constants in place of one: powers and weights also go with the user's total gain."""

    def __init__(self) -> None:
        super().__init__("tasks/local-beams-v1")
        self.constants = torch.nn.Parameter(torch.tensor([1.5, 0.0, 0.0, 0.7]))

    def choose_beams(self, drops: Batch) -> Tensor:
        known, (by_link, by_user, weight, ridge) = streams_of(drops, self.config.system), self.constants
        level = known.gains.log()[:, None]
        total = level.logsumexp(2, keepdim=True)
        weights = (weight * (total - total.mean(-1, keepdim=True))).exp().expand_as(level)
        shares = shared_out(by_link * level + by_user * total, known.serves[:, None])
        return with_powers(
            local_mmse(known, weights, ridge.exp().view(1, 1, 1)), shares * self.config.system.ap_power_mw
        )

    def fitted(self) -> "WeightedRule":
        simulator, stream = nn.Simulator(self.config), nn.RandomDrops(self.config)
        optimiser = torch.optim.Adam(self.parameters(), 0.05)
        for step in range(200):
            drops = simulator.draw(stream.batch(range(32 * step, 32 * step + 32)), 4)
            optimiser.zero_grad()
            nn.utility_loss(simulator.transmit(drops, self.choose_beams(drops))).backward()
            optimiser.step()
        return self


class BestReply(TunedMmse):
    """In each draw, each AP optimises all its beams for its own estimates, against draws of what the other APs do under
    `tuned-mmse`. All reply at once, so each goes only a `part` of the way."""

    part = 1.0
    found: tuple[Tensor, Tensor] | None = None

    def choose(self, drops: Batch) -> Tensor:
        self.found = self.found or self._replies(drops)
        tuned, reply = self.found
        mixed = tuned + self.part * (reply - tuned)
        power = squared(tuned).sum((3, 4), keepdim=True).lerp(squared(reply).sum((3, 4), keepdim=True), self.part)
        return (mixed * (power / squared(mixed).sum((3, 4), keepdim=True)).sqrt())[..., None]

    def _replies(self, drops: Batch) -> tuple[Tensor, Tensor]:
        pool, tuned, limit = self.drawn(_POOL), super().choose(drops)[..., 0], self.system.ap_power_mw
        by_ap = (pool["true_channels"].mH @ super().choose(pool)[..., 0])[0]
        others, estimates = by_ap.sum(1, keepdim=True) - by_ap, drops["estimates"][0]
        errors, apart = (pool["true_channels"] - pool["estimates"])[0], 1 - torch.eye(self.system.users)
        beams = (tuned[0] / limit**0.5).requires_grad_()
        optimiser = torch.optim.Adam([beams], maximize=True)
        for step in range(_REPLY_STEPS):
            optimiser.param_groups[0]["lr"] = 0.03 * (1 - step / _REPLY_STEPS)
            rows = torch.randint(_POOL, (_SAMPLES,), generator=self.generator)
            sent = beams * (limit / squared(beams).sum((2, 3), keepdim=True).clamp(min=1)).sqrt()
            channels = (estimates[:, None] + errors[rows]).conj()
            heard = squared(torch.einsum("dsmlk,dmlj->dsmkj", channels, sent) + others[rows])
            optimiser.zero_grad()
            (heard.diagonal(dim1=-2, dim2=-1) / (1 + (heard * apart).sum(-1))).log1p().sum().backward()
            optimiser.step()
        return tuned, (beams * (limit / squared(beams).sum((2, 3), keepdim=True).clamp(min=1)).sqrt()).detach()[None]


def local() -> None:
    """On `local-beams-v1`: rivals that cfml does not ship, to take the network's win away."""
    task, rule = open_task("local-beams-v1"), WeightedRule().fitted()
    sums: dict[str, list[float]] = {}
    for drop in task.drops():
        found = {f"`{name}`": Pipeline.named(task.config, name).run(drop).sum_se for name in ("learned", "local-mmse")}
        found["local MMSE with four fitted constants"] = cfml.allocate(drop, task.config, policy=rule).sum_se
        replying = BestReply(Pipeline.named(task.config, "local-mmse").prepare(drop).statistics, task.config)
        for part, name in (
            (0.0, "`tuned-mmse`"),
            (0.5, "then half way to each AP's best reply"),
            (1.0, "the whole way"),
        ):
            replying.part = part
            found[name] = scored(replying, name, False).rates["known"].sum()
        for name, value in found.items():
            sums.setdefault(name, []).append(value)
    ours = np.array(sums["`learned`"])
    table(
        ["entry", "sum SE", "share", "the network is above it by (%)"],
        (
            [name, f"{np.mean(each):.2f}", f"{np.mean(each / task.optimum):.1%}", _apart(ours / each - 1)]
            for name, each in sums.items()
        ),
    )


SIZES = {
    "4 APs × 6 users": {"aps": 4, "users": 6, "area_m": 290},
    "6 APs × 30 users": {"aps": 6, "users": 30, "area_m": 350},
    "30 APs × 10 users": {"aps": 30, "users": 10, "area_m": 790},
    "60 APs × 60 users": {"aps": 60, "users": 60, "area_m": 1120},
    "8 antennas": {"ap_antennas": 8},
    "5 pilots": {"pilots": 5},
    "K_max = 8": {"fronthaul_gbps": 8.7},
    "local scattering, 4 antennas": {"fading": "local-scattering", "ap_antennas": 4},
    "users of 2 antennas": {"user_antennas": 2},
}


def sizes() -> None:
    def ratio(task: str, system: dict[str, Any], rival: str, count: int) -> str:
        config, drops = simulated(count, f"tasks/{task}-v1", {"system": system, "statistics.draws": 25})
        ours, theirs = (
            sum(each.sum_se for each in Pipeline.named(config, name).run_all(drops)) for name in ("learned", rival)
        )
        return f"{ours / theirs:.1%}"

    rivals = ("beams", "wmmse-beams", 5), ("local-beams", "local-mmse", 5), ("local-beams", "tuned-mmse", 3)
    table(
        ["the tasks' system, but for", "central, of `wmmse-beams`", "local, of `local-mmse`", "local, of `tuned-mmse`"],
        ([name, *(ratio(task, system, *rival) for task, *rival in rivals)] for name, system in SIZES.items()),
    )


class Small(nn.Network):
    """A network that costs next to nothing, so that the simulator's time shows."""

    def __init__(self) -> None:
        super().__init__()
        self.layer = torch.nn.Linear(1, 1)

    def choose_beams(self, drops: Batch) -> Tensor:
        return drops["estimates"] * self.layer((drops["gains_db"][..., None] + 100) / 50)[:, None, :, None, :, 0].exp()


def by_hand(network: Any, drops: Batch, draws: int) -> Tensor:
    """The task's mathematics alone."""
    gains, shape = 10 ** ((drops["gains_db"][:, None, :, None] + 94) / 10), (32, draws, 12, 2, 20)
    known = 2000 * gains**2 / (2000 * gains + 1)
    estimates = known.sqrt() * torch.randn(shape, dtype=torch.cfloat)
    channels = estimates + (gains / (2000 * gains + 1)).sqrt() * torch.randn(shape, dtype=torch.cfloat)
    error = (gains / (2000 * gains + 1))[:, 0, :, 0, :, None, None] * torch.eye(2, dtype=torch.cfloat)
    beams = network.choose_beams({**drops, "estimates": estimates, "error_covariance": error})
    beams = beams * (squared(beams).sum((3, 4), keepdim=True) / 200).clamp(min=1).rsqrt()
    heard = squared(channels.flatten(2, 3).mH @ beams.flatten(2, 3))
    signal = heard.diagonal(dim1=2, dim2=3)
    return -torch.log2(1 + signal / (1 + heard.sum(-1) - signal)).sum(-1).mean(1).log().mean()


def step() -> None:
    config = cfml.load_config("tasks/local-beams-v1")
    simulator, stream = nn.Simulator(config), nn.RandomDrops(config)
    ready = stream.batch(range(32))

    def with_cfml(network: Any, drops: Batch, draws: int) -> Tensor:
        drops = simulator.draw(drops, draws)
        return nn.utility_loss(simulator.transmit(drops, network.choose_beams(drops)))

    def seconds(loss: Callable[..., Tensor], network: Any, draws: int) -> float:
        started = time.perf_counter()
        loss(network, ready, draws).backward()
        return time.perf_counter() - started

    rows = []
    for name, network in (("one weight", Small()), ("`nn.LocalBeams`", nn.LocalBeams(config, depth=2))):
        for draws in (1, 16):
            turns = [[seconds(loss, network, draws) for loss in (with_cfml, by_hand)] for _ in range(30)]
            ours, plain = 1e3 * np.median(turns, axis=0)
            rows.append([name, draws, f"{ours:.1f}", f"{plain:.1f}", f"{ours / plain:.2f}"])
    table(["network", "draws", "`draw` and `transmit` (ms)", "by hand (ms)", "ratio"], rows)


_USE = """
import resource, sys, time, warnings, cfml
warnings.simplefilter("ignore")
started, config = time.perf_counter(), {{"system.precoder": "mmse", "system.clusters": 1, "logging.wandb": "disabled"}}
beams = config | {{"system.se_bound": "known", "system.beams": "central", "train.epochs": 1, "train.epoch_drops": 320}}
channels = cfml.read_channels(sys.argv[1])
{}
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9, time.perf_counter() - started)
"""
_USES = {
    "`waterfill`": "cfml.allocate(channels, config)",
    "`local-mmse`, with the beams kept": "cfml.allocate(channels, beams, policy='local-mmse')",
    "`cfml.train`": "cfml.train(channels, sys.argv[1] + '-run', beams)",
}


def file() -> None:
    """The peak of a process's memory, for 1.0 GB of 16 APs × 8 antennas × 16 users."""
    import h5py
    import scipy.io

    rng, rows = np.random.default_rng(0), []
    parts = rng.standard_normal((61_036, 16, 8, 16, 2), np.float32)
    parts *= (10 ** rng.uniform(-6, -5, (16, 1, 16, 1))).astype(np.float32)
    values = parts.view(np.complex64)[..., 0]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.save(folder / "complex.npy", values)
        with h5py.File(folder / "two.h5", "w") as two:
            two["h_real"], two["h_imag"] = values.real, values.imag
        stacked = values[: len(values) // 2].reshape(-1, 128, 16).swapaxes(0, 1).astype(complex)
        scipy.io.savemat(folder / "stacked.mat", {"H": stacked, "L": 16, "N": 8})
        forms = {"complex.npy": list(_USES), "two.h5": ["`waterfill`"], "stacked.mat": ["`waterfill`"]}
        for form, use in ((form, use) for form, uses in forms.items() for use in uses):
            # Through a shell, so that the peak is not this process's.
            command = ["sh", "-c", '"$@"; exit $?', "sh", sys.executable, "-c", _USE.format(_USES[use]), folder / form]
            peak, seconds = map(float, subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.split())
            rows.append([form, use, f"{peak:.2f}", f"{seconds:.0f}"])
    table(["file", "used for", "peak (GB)", "time (s)"], rows)


if __name__ == "__main__":
    torch.set_num_threads(1)
    torch.manual_seed(0)
    for part in sys.argv[1:]:
        {"time": against_time, "local": local, "sizes": sizes, "step": step, "file": file}[part]()
