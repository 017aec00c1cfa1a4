"""The uplink, energy efficiency and floors in PyTorch."""

import pytest
import torch

import cfml
from cfml import nn
from tests import warned
from tests.systems import ALL, CORRELATED, GOALS, UPLINK, small


def test_graph_keeps_one_uplink_user_at_its_limit_under_max_min():
    config = cfml.load_config("tasks/uplink-v1")
    drops, network = nn.RandomDrops(config).batch(range(4)), nn.Graph(config, width=8, depth=2)
    torch.nn.init.normal_(network.direct[-1].weight, std=0.02, generator=torch.manual_seed(0))
    sent = network(drops).detach().sum(1)
    assert sent.amax(-1) == pytest.approx([100] * 4) and sent.min() < 99


def test_levelling_alone_solves_the_uplinks_max_min():
    config = cfml.load_config("tasks/uplink-v1")
    drops, simulator = nn.RandomDrops(config).batch(range(8)), nn.Simulator(config)
    start = 0.01 + torch.rand(8, 10, 15, generator=torch.manual_seed(0))
    found = simulator(drops, nn.level_sinr(start, simulator.statistics(drops))).utility
    assert found == pytest.approx([cfml.allocate(cfml.simulate(config, i), config).utility for i in range(8)], rel=2e-3)


@warned.of("differentiable in the powers only")
@pytest.mark.parametrize(
    "settings",
    [
        GOALS["energy floors"] | {"system": ALL | {"precoder": "mmse", "pilots": 6}},
        UPLINK | {"system": ALL | {"pilots": 6}},
        UPLINK | {"system": {"precoder": "mmse", "mmse_regulariser": "book", "pilots": 4}},  # some links carry nothing
        UPLINK | {"objective": "fair", "system": {"modulation_order": 4, "streams": 2}},
        UPLINK | {"objective": "max-min", "system": CORRELATED | {"precoder": "mrt", "pilots": 4}},
    ],
)
def test_the_simulator_agrees_with_score_and_has_the_right_gradients(settings):
    config = small(settings, {"audit.draws": 0, "system.pilot_assignment": "random"})
    drops, simulator = nn.RandomDrops(config, dtype=torch.float64).batch(range(4)), nn.Simulator(config)
    power_mw = 90 * torch.rand(4, 4, 6, generator=torch.manual_seed(0), dtype=torch.float64) * drops["serves"]
    found = simulator(drops, power_mw)
    for row, index in enumerate(drops["index"].tolist()):
        scored = cfml.score(cfml.simulate(config, index), power_mw[row].numpy(), config, drops["serves"][row].numpy())
        for key in ("se", "utility", "power_mw", "overshoot", "power_drawn_w"):
            assert getattr(found, key)[row].numpy() == pytest.approx(getattr(scored, key), 2e-4, 1e-6, nan_ok=True)
        assert found.shortfall[row].nonzero().ravel().tolist() == scored.below_floor.tolist()

    def utility(steps):
        moved = drops["gains_db"] + steps[0] * torch.arange(6) * (config.system.fading == "iid")
        return simulator(drops | {"gains_db": moved}, power_mw * (steps[1] * torch.arange(6)).exp()).utility.log()

    assert torch.autograd.gradcheck(
        utility, torch.zeros(2, dtype=torch.float64, requires_grad=True), eps=1e-4, atol=1e-3
    )
