"""Autocast, the compiler, the meta device, and the wrappers that PyTorch puts around a network."""

import pytest
import torch
from torch.optim.swa_utils import AveragedModel
from torch.utils._python_dispatch import TorchDispatchMode

import cfml
from cfml import nn
from tests.networks import SMALL, Mine, shaken

BUILT_IN = [nn.Sparse, nn.Graph, nn.Mlp, nn.Cnn, nn.Transformer, nn.Direct, nn.Local, nn.Exchange]
SYSTEMS = {
    "sum": {},
    "max-min": {"objective": "max-min", "system.precoder": "mmse", "system.pilots": 6},
    "energy": {"objective": "energy", "min_se": 1},
    "uplink": {"system": {"link": "uplink", "precoder": "mrt", "pilots": 6, "fading": "local-scattering"}},
}
CASES = [(kind, "sum") for kind in BUILT_IN]
CASES += [(kind, name) for kind in (nn.Sparse, nn.Graph) for name in list(SYSTEMS)[1:]]


def case(kind, name, **options):
    config = cfml.load_config(SMALL, SYSTEMS[name], {"system.modulation_order": 8})  # so that some are at the cap
    network, simulator = shaken(kind(config, 4, 1)), nn.Simulator(config, **options)
    return network, simulator, simulator.prepare(nn.RandomDrops(config).batch(range(6)))


def loss_of(network, simulator):
    return lambda drops: nn.utility_loss(simulator(drops, network(drops)))


@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float16])
@pytest.mark.parametrize("kind, name", [*CASES, (Mine, "sum"), (Mine, "uplink")])
def test_under_autocast_the_physics_stays_in_single_precision(kind, name, dtype):
    network, simulator, drops = case(kind, name)
    plain = nn.RandomDrops(simulator.config).batch(range(6))
    with torch.autocast("cpu", dtype):
        power_mw = network(plain)
        result = simulator(plain, power_mw)
        loss = nn.utility_loss(result)
    loss.backward()
    assert power_mw.dtype == torch.float32 and torch.equal(result.se, simulator(drops, power_mw).se)
    assert loss.item() == pytest.approx(loss_of(network, simulator)(drops).item(), abs=0.02)
    assert all(each.grad.isfinite().all() for each in network.parameters() if each.grad is not None)


def test_every_layer_and_equation_is_the_same_under_autocast():
    _, simulator, drops = case(nn.Graph, "max-min")
    statistics, half = simulator.statistics(drops), torch.rand(6, 4, 5).bfloat16()

    def answers(values):
        power = statistics.cluster_power(values)
        layers = [layer(values, statistics) for layer in (nn.feasible_power, nn.limit_cap, nn.level_sinr)]
        equations = [statistics.interference(power), statistics.disturbance(power), statistics.ap_load(power)]
        return [*layers, *equations, nn.share_power(values, drops["serves"], 100), simulator(drops, values).se]

    with torch.autocast("cpu", torch.bfloat16):
        found = answers(half)
    torch.testing.assert_close(found, answers(half.float()), rtol=0, atol=0)


@pytest.mark.parametrize("kind, name", CASES)
def test_a_step_runs_on_the_meta_device(kind, name):
    network, simulator, drops = case(kind, name)
    loss_of(network.to("meta"), simulator)({key: value.to("meta") for key, value in drops.items()}).backward()
    assert any(each.grad is not None and each.grad.is_meta for each in network.parameters())


def assert_compiles(network, simulator, drops, backend):
    if torch.__version__ < "2.13":
        pytest.skip("older compilers cannot trace the named tuples")
    torch.compiler.reset()
    step = loss_of(network, simulator)
    found = []
    for function in (step, torch.compile(step, fullgraph=True, backend=backend)):
        loss = function(drops)
        found.append([loss, *torch.autograd.grad(loss, list(network.parameters()), materialize_grads=True)])
    torch.testing.assert_close(*found, rtol=1e-2, atol=1e-4)
    with pytest.raises(RuntimeError, match="changed since they were prepared"):
        function(drops | {"gains_db": drops["gains_db"] - 20})


@pytest.mark.parametrize("kind, name", [CASES[0], *(pytest.param(*each, marks=pytest.mark.slow) for each in CASES[1:])])
def test_a_step_compiles_as_one_graph(kind, name):
    assert_compiles(*case(kind, name), "eager")


@pytest.mark.slow
def test_a_network_that_was_told_no_system_compiles_with_its_backward_pass():
    _, simulator, drops = case(nn.Graph, "max-min")
    assert_compiles(shaken(nn.Graph(None, 4, 1)), simulator, drops, "aot_eager")


@pytest.mark.slow
def test_a_compiled_network_takes_unprepared_drops_of_any_system():
    network = Mine()
    compiled = torch.compile(network, backend="eager")
    for system in ("paper", "tasks/energy-v1"):
        drops = nn.RandomDrops(system).batch(range(4))
        torch.testing.assert_close(compiled(drops), network(nn.Simulator(system).prepare(drops)))


@pytest.mark.parametrize("kind", [nn.Sparse, nn.Graph])
def test_a_training_step_reads_back_only_its_checks(kind):
    class Reads(TorchDispatchMode):
        count = 0

        def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
            self.count += any(name in str(operation) for name in ("_local_scalar_dense", "nonzero", "equal", "check"))
            return operation(*args, **kwargs or {})

    network, simulator, drops = case(kind, "sum", turn_down=False)
    with Reads() as reads:
        loss_of(network, simulator)(drops).backward()
    assert reads.count == 3  # that the drops are as prepared, twice; and that no power is negative


class Keywords(torch.nn.Module):
    def __init__(self, network):
        super().__init__()
        self.network = network

    def forward(self, drops, **options):
        return self.network(drops)


@pytest.mark.parametrize("wrap", [torch.compile, AveragedModel, torch.nn.DataParallel, Keywords, nn.ControlModule])
def test_a_wrapped_network_is_a_policy(wrap, tmp_path):
    network, drop = Mine(), cfml.simulate(SMALL)
    expected = cfml.allocate(drop, policy=network).sum_se
    assert (
        cfml.allocate(drop, policy=wrap(network)).sum_se == cfml.allocate(drop, model=wrap(network)).sum_se == expected
    )
    rows = cfml.evaluate(None, tmp_path, SMALL, policies=[network, wrap(network)], drops=2, figures=False)["policies"]
    assert len(rows) == 2 and len({row["share"] for row in rows.values()}) == 1
