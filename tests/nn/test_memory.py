"""A job that cannot fit is refused with its size, before it starts."""

import re

import pytest
import torch

import cfml
from cfml import nn
from cfml.nn.model.footprint import peak_bytes
from cfml.support import memory
from tests.helpers import run_process, settings
from tests.networks import QUICK, Mine

BIG = {"system": {"aps": 300, "users": 450, "clusters": 75, "area_m": 5477}, "audit.draws": 0}


@pytest.fixture
def small_machine(monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 300_000_000)


def test_the_peak_is_what_autograd_keeps_and_the_last_gradients():
    class Chain(nn.Network):
        def __init__(self):
            super().__init__()
            self.scale = torch.nn.Parameter(torch.ones(1000))

        def forward(self, drops):
            state = drops["gains_db"][..., None] * self.scale
            for _ in range(20):
                state = state.tanh()
            return state.sum(-1)

    drops, state = nn.RandomDrops().batch(range(4)), 4 * 150 * 1000 * 4
    assert 20 * state < peak_bytes(Chain(), drops) < 23 * state
    with torch.no_grad():
        assert 2 * state <= peak_bytes(Chain(), drops) < 3 * state


@pytest.mark.parametrize(
    "how", [{"config": {"train.architecture": "graph", "train.width": 64}}, {"network": Mine(width=256, depth=3)}]
)
def test_training(tmp_path, small_machine, how):
    with pytest.raises(cfml.InputError, match=r"step of this network on 300 APs × 450 users needs about [\d.]+ [MG]B"):
        cfml.train(None, tmp_path / "run", BIG | QUICK | how.get("config", {}), network=how.get("network"))
    assert not (tmp_path / "run").exists()


def test_the_sparse_network_fits_there(tmp_path, small_machine):
    model = cfml.train(None, tmp_path, cfml.load_config(BIG, QUICK, {"train.epoch_drops": 2}))
    assert cfml.allocate(cfml.simulate(BIG), BIG, model=model).overshoot < 1e-5


def test_weights_that_do_not_fit_are_never_made(tmp_path):
    with pytest.raises(cfml.InputError, match=r"weights needs about [\d,]+\.\d GB"):
        cfml.train(None, tmp_path, BIG | QUICK | {"train": {"architecture": "mlp", "width": 4096}})


def test_running_a_network(small_machine):
    with pytest.raises(cfml.InputError, match="this network on 300 APs × 450 users needs about"):
        cfml.allocate(cfml.simulate(BIG), BIG, policy=Mine(width=1024))


def test_the_simulators_statistics(small_machine):
    config = settings(aps=200, users=200, clusters=1, pilots=40)
    with pytest.raises(cfml.InputError, match="clusters of up to 200 APs and 200 users, needs about"):
        nn.Simulator(config).prepare(nn.RandomDrops(config).batch([0]))


@pytest.mark.slow
def test_a_process_limit_counts(tmp_path):
    import resource

    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (6 * 10**9,) * 2)

    system = "system={aps: 2000, users: 900, clusters: distributed, precoder: mrt, pilots: 2, fronthaul_gbps: inf}"
    ended = run_process("generate", "--out", tmp_path / "data", "--drops", 1, "--set", system, preexec_fn=limit)
    assert re.search(r"2,000 APs × 900 users needs about \d+\.\d GB of memory, and there are 6.0 GB", ended.stderr)
    assert not (tmp_path / "data").exists()
