"""The statistics as lists: against compiled code, against their matrices, and in how they grow."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import cfml
from cfml import nn
from cfml.nn.physics.conversion import from_compiled
from cfml.nn.physics.directions import direction_of
from cfml.nn.physics.served import true_entries
from cfml.nn.physics.statistics import as_lists, as_matrices
from cfml.pipeline.pipeline import Pipeline
from tests.helpers import settings
from tests.systems import ALL, CORRELATED, small

DOUBLE = torch.zeros((), dtype=torch.float64)
UNEVEN = [0] * 9 + [1, 2, 2, 3]
"""Clusters that are worked on in two lots, and a lone AP among them."""


def both_ways(config, count=3):
    drops = nn.RandomDrops(config, dtype=torch.float64).batch(range(count))
    problems = [
        Pipeline.named(config).prepare(cfml.simulate(config, int(index)), serves.numpy())
        for index, serves in zip(drops["index"], drops["serves"], strict=True)
    ]
    return drops, [problem.statistics for problem in problems]


@given(
    st.sampled_from(["zf", "mmse", "mrt"]),
    st.sampled_from([None, 2, 8, 20]),
    st.sampled_from([1, 3, UNEVEN, "distributed"]),
    st.sampled_from([2, 4]),
    st.integers(0, 999),
)
def test_the_limit_in_pytorch_gives_the_statistics_of_compiled_code(precoder, pilots, clusters, fronthaul, seed):
    system = {"aps": 13, "users": 12, "clusters": clusters, "precoder": precoder, "pilots": pilots, "ap_evm": 0.1}
    config = cfml.load_config(settings(**system, fronthaul_gbps=fronthaul), {"seed": seed})
    drops, compiled = both_ways(config)
    found, expected = nn.Simulator(config).statistics(drops), as_matrices(from_compiled(compiled, config, DOUBLE))
    power = torch.rand(found.amplitude.shape, generator=torch.manual_seed(seed)).double() * found.amplitude.sign()
    for name in ("share", "amplitude", "unknown"):
        torch.testing.assert_close(getattr(found, name), getattr(expected, name), rtol=1e-4, atol=1e-6)
    torch.testing.assert_close(found.interference(power), expected.interference(power), rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize(
    "system", [{}, ALL, {"precoder": "mmse", "pilots": 4}, CORRELATED | {"precoder": "mrt", "pilots": 4}]
)
def test_lists_matrices_and_compiled_code_give_one_sinr(system):
    config = small(**system)
    _, compiled = both_ways(config)
    served = from_compiled(compiled, config, DOUBLE)
    matrices, generator = as_matrices(served), torch.manual_seed(0)
    for lists in (served, as_lists(matrices), as_lists(matrices, true_entries)):
        power = lists.members * torch.rand(lists.members.shape, generator=generator)
        prices, whole = torch.rand(lists.weights.shape, generator=generator).double(), lists.pair_matrix(power)
        sinr, power_mw = direction_of(lists).outcome(power).sinr, direction_of(lists).to_mw(power).numpy()
        assert sinr.numpy() == pytest.approx(
            np.array([one.sinr(one.eta(mw)) for one, mw in zip(compiled, power_mw, strict=True)])
        )
        torch.testing.assert_close(sinr, (matrices.signal(whole) / matrices.disturbance(whole))[:, 0])
        torch.testing.assert_close(lists.interference(power), matrices.interference(whole))
        harm = lists.pair_matrix(lists.harm(prices) * lists.members)
        torch.testing.assert_close(harm, matrices.harm(prices[:, None]) * whole.sign())


@pytest.mark.parametrize("link", ["downlink", "uplink"])
@pytest.mark.parametrize(
    "system", [{}, {"precoder": "mmse", "pilots": 4}, CORRELATED | {"precoder": "mrt", "pilots": 4}]
)
def test_the_slopes_are_the_objectives_gradient(link, system):
    config = small(**{key: value for key, value in system.items() if key not in ALL}, link=link)
    link = direction_of(from_compiled(both_ways(config)[1], config, DOUBLE))
    power, worth = link.start().requires_grad_(), torch.linspace(1, 2, 6).double()
    outcome = link.outcome(power)
    (worth * outcome.sinr.log1p()).sum().backward()
    slopes, live = link.slopes(outcome, worth), link.served.members > 0
    live &= slopes.harm > 0.11 * slopes.scattered_harm  # below, it is held at a floor
    expected = link.by_pair(power * power.grad)
    torch.testing.assert_close((slopes.earned - link.by_pair(power) * slopes.harm)[live], expected[live])


class Largest(TorchDispatchMode):
    size = 0

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        result = operation(*args, **kwargs or {})
        tensors = [each for each in tree_leaves(result) if isinstance(each, torch.Tensor)]
        self.size = max([self.size, *(each.numel() for each in tensors)])
        return result


@pytest.mark.parametrize("precoder", ["zf", "mmse", "mrt"])
@pytest.mark.parametrize("link", ["downlink", "uplink"])
def test_in_a_training_step_nothing_is_larger_than_the_gains(precoder, link):
    """With more APs than users, M × M and C × K² are larger."""
    system = {"aps": 400, "users": 300, "area_m": 6000, "fronthaul_gbps": 5, "precoder": precoder, "link": link}
    config = settings(**system, clusters=[ap // 3 for ap in range(400)])
    drops, simulator = nn.RandomDrops(config).batch([0]), nn.Simulator(config, turn_down=False)
    with Largest() as largest:
        drops = simulator.prepare(drops)
        nn.utility_loss(simulator(drops, nn.Sparse()(drops))).backward()
    assert largest.size == 400 * 300
    whole = [name for name, value in drops.items() if value.numel() >= 134 * 300 and "from" not in name]
    assert whole == ["gains_db", "serves", "statistics.gains", "statistics.unknown"]


def test_a_slice_of_a_prepared_batch_is_those_drops():
    config = small(precoder="mmse", pilots=4)
    simulator, drops = nn.Simulator(config), nn.RandomDrops(config).batch(range(6))
    part, power_mw = {name: value[[4, 1]] for name, value in simulator.prepare(drops).items()}, torch.ones(2, 4, 6)
    alone = simulator({name: value[[4, 1]] for name, value in drops.items()}, power_mw)
    torch.testing.assert_close(simulator(part, power_mw).se, alone.se)
