import numpy as np
import pytest
import torch
from hypothesis import assume, given
from hypothesis import strategies as st

import cfml
from cfml import nn
from cfml.evaluation.held_out import held_out_drops
from cfml.nn.data.datasets import as_batch, item_of
from tests import warned
from tests.helpers import settings
from tests.pilots.test_choices import SILENCING

SYSTEMS = [{"precoder": precoder, "pilots": pilots} for precoder in ("zf", "mmse", "mrt") for pilots in (None, 4)]
SMALL = {"aps": 4, "users": 5, "clusters": [0, 0, 0, 1], "fronthaul_gbps": 5, "area_m": 500}


def batch(config, count, dtype=torch.float64, seed=0):
    drops = nn.RandomDrops(config, dtype=dtype).batch(range(count))
    return drops, (1 + 40 * torch.rand(drops["serves"].shape, generator=torch.manual_seed(seed))).to(dtype)


def scored(config, drops, power_mw):
    return [
        cfml.score(cfml.simulate(config, int(index)), power * serves, config, serves)
        for index, power, serves in zip(drops["index"], power_mw, drops["serves"], strict=True)
    ]


def assert_agrees(config, dtype=torch.float64, tolerance=1e-5, count=8):
    drops, power_mw = batch(config, count, dtype)
    found, expected = nn.Simulator(config)(drops, power_mw), cfml.Allocations(scored(config, drops, power_mw))
    for name in ("se", "utility", "ap_load", "power_mw", "overshoot"):
        assert getattr(found, name).dtype == dtype
        assert getattr(found, name).numpy() == pytest.approx(getattr(expected, name), rel=tolerance, abs=tolerance), (
            name
        )
    return expected


@pytest.mark.parametrize("system", SYSTEMS, ids=str)
@pytest.mark.parametrize("clusters", [1, 4, "distributed"])
def test_it_agrees_with_the_compiled_statistics(system, clusters):
    config = settings(
        **system | {"pilots": system["pilots"] and 12}, clusters=clusters, modulation_order=4, fronthaul_gbps=7
    )
    assert config.system.max_served < config.system.users  # or nothing would leak
    assert assert_agrees(config).se.max() > 1.999 or system["precoder"] == "mrt"  # the cap comes into it
    assert_agrees(config, torch.float32, 2e-3)


@pytest.mark.parametrize("change", [{"objective": "fair"}, {"objective": "max-min"}, {"user_weights": [1, 2, 3, 4, 5]}])
def test_every_objective_and_two_streams(change):
    assert_agrees(cfml.load_config(settings(**SMALL, streams=2, precoder="mmse"), change))


@pytest.mark.parametrize("system", SYSTEMS, ids=str)
def test_gradients(system):
    config = settings(**SMALL, **system, modulation_order=32)
    drops, power_mw = batch(config, 1)

    def run(gains_db, power):
        return nn.Simulator(config)(drops | {"gains_db": gains_db}, power)[:3]

    assert torch.autograd.gradcheck(run, (drops["gains_db"].requires_grad_(), power_mw.requires_grad_()), atol=1e-5)


@warned.of("puts power on links that are not served")
@warned.of_weak_gains
@given(
    st.sampled_from(SYSTEMS),
    st.sampled_from(["sum", "fair", "max-min"]),
    st.sampled_from([torch.float32, torch.float64]),
    st.sampled_from([0, 0.5, 1]),
    st.sampled_from([0, 0.5, 1]),
    st.integers(0, 999),
)
def test_gradients_are_finite_at_zero_power_and_on_missing_links(system, objective, dtype, holes, zeros, seed):
    config, rng = settings(objective, **SMALL, **system), np.random.default_rng(seed)
    gains = np.where(rng.random((4, 5)) < holes, -np.inf, rng.uniform(-270, -60, (4, 5)))
    assume(not -np.inf < gains.max() < -200)
    result = cfml.allocate(gains, config, policy="epa")
    drops = {name: torch.tensor(getattr(result, name)) for name in ("cluster", "pilot", "serves")}
    drops["gains_db"] = torch.tensor(gains, dtype=dtype, requires_grad=True)
    power = torch.tensor(50 * rng.random((4, 5)) * (rng.random((4, 5)) >= zeros), dtype=dtype, requires_grad=True)
    found = nn.Simulator(config)(drops, power)
    (found.se.sum() + nn.utility_loss(found)).backward()
    assert power.grad.isfinite().all() and drops["gains_db"].grad.isfinite().all()
    expected = cfml.score(gains, power, config, result.serves).se
    assert found.se.detach().numpy() == pytest.approx(expected, abs=1e-4 if dtype == torch.float64 else 0.03)


@warned.of_sampling
@pytest.mark.parametrize("system", [{"fading": "local-scattering"}, {"precoder": "mmse", "ap_antennas": 3}], ids=str)
def test_sampled_statistics_give_gradients_in_the_powers_only_and_say_so(system):
    config = cfml.load_config({"system": SMALL | system, "statistics.draws": 400})
    drops, power_mw = batch(config, 2)
    drops["gains_db"].requires_grad_()
    with pytest.warns(cfml.CfmlWarning, match="powers only"):
        found = nn.Simulator(config)(drops, power_mw.requires_grad_())
    found.utility.sum().backward()
    assert power_mw.grad.abs().sum() > 0 and (drops["gains_db"].grad is None or not drops["gains_db"].grad.any())
    assert found.utility.tolist() == pytest.approx([one.sum_se for one in scored(config, drops, power_mw)], rel=0.03)


def test_without_turning_down_capped_users_still_interfere():
    config = settings(modulation_order=4)
    drops, power_mw = batch(config, 4)
    exact, plain = (nn.Simulator(config, turn_down=way)(drops, power_mw.requires_grad_()) for way in (True, False))
    assert (plain.se <= exact.se + 1e-9).all() and plain.utility.sum() < exact.utility.sum()
    statistics = cfml.allocate(cfml.simulate(config), config)._statistics
    assert plain.se[0].tolist() == pytest.approx(statistics.se(statistics.eta(plain.power_mw[0].detach().numpy())))


def test_it_makes_no_tensor_off_its_inputs_device():
    """With `meta` as the default device, any tensor that ignores the inputs' device breaks the call."""
    for system in SYSTEMS:
        config = settings(**SMALL, **system, modulation_order=4)
        (drops, power_mw), simulator = batch(config, 2), nn.Simulator(config)
        with torch.device("meta"):
            found = simulator(drops, power_mw).se
        assert torch.equal(found, simulator(drops, power_mw).se)


@pytest.mark.parametrize(
    "change, message",
    [
        (lambda d, p: (d, p.mT), "drops × APs × users"),
        (lambda d, p: (d, -p), "drop 0, AP 0, user 0 .* negative"),
        (lambda d, p: (d | {"gains_db": 10 ** (d["gains_db"] / 10)}, p), "in dB"),
        (lambda d, p: (d | {"serves": torch.ones_like(d["serves"])}, p), "AP 0 .* K_max = 9"),
        (lambda d, p: (d | {"cluster": 2 * d["cluster"]}, p), "with no gaps"),
        (lambda d, p: (d | {"pilot": d["pilot"] // 2}, p), "not this simulator's"),
        (lambda d, p: ({"gains_db": d["gains_db"]}, p), "'cluster'.* missing"),
    ],
)
def test_mistakes(change, message):
    with pytest.raises(cfml.InputError, match=message):
        nn.Simulator()(*change(*batch(None, 2)))


@pytest.mark.parametrize("system", [{}, {"clusters": "distributed"}, {"pilots": 12, "precoder": "mmse"}])
def test_the_layers_keep_the_limits_on_the_compiled_statistics(system):
    config = settings(**system, modulation_order=2, fronthaul_gbps=6, noise_dbm=-120)
    drops, wild = batch(config, 4)
    statistics = nn.Simulator(config).statistics(drops)
    power_mw = nn.limit_cap(nn.feasible_power(wild / 5, statistics), statistics)
    for asked, result in zip(power_mw, scored(config, drops, power_mw), strict=True):
        assert result.overshoot < 1e-6 and result.se.max() > 0.95
        assert result.power_mw == pytest.approx(asked.numpy(), rel=1e-4, abs=1e-9)  # the audit had nothing to do
    shared = nn.share_power(wild, drops["serves"], 100)
    assert shared.sum(-1).max() <= 100 + 1e-9 and not shared[~drops["serves"]].any()


def test_losses_by_hand():
    def result(se, power):
        return nn.Simulation(torch.tensor([[se]]), torch.tensor([se]), None, torch.tensor([[[power]]]), *[None] * 3)

    own, label = result(2.0, 4.0), result(8.0, 25.0)
    assert nn.utility_loss(own) == pytest.approx(-np.log(2)) and nn.shortfall_loss(own, label) == 0.75
    assert nn.imitation_loss(own, label) == 9 and nn.imitation_loss(own, label, rates=True) == pytest.approx(np.log(4))


@warned.of("leaves out users that could have a link")
@pytest.mark.parametrize("objective", ["max-min", "fair"])
def test_leaving_a_user_out_scores_0_as_in_a_comparison(objective):
    config = settings(objective, **SMALL)
    drops, power_mw = batch(config, 3)
    whole = nn.Simulator(config)(drops, power_mw).utility
    drops["serves"][1:, :, 0] = False
    drops["gains_db"][2, :, 0] = -torch.inf  # no AP hears this one, which is no fault of the network's
    found = nn.Simulator(config)(drops, power_mw).utility
    assert whole[1] > 0 and found[0] == whole[0] and found[1] == 0 and found[2] > 0


@pytest.mark.parametrize("objective", ["max-min", "fair"])
def test_a_user_that_is_silenced_by_its_pilot_scores_0(objective):
    config = cfml.load_config("tasks/uplink-v1", {"objective": objective})
    drop = next(iter(held_out_drops(config, 1)))
    with pytest.warns(cfml.CfmlWarning, match="gets no signal"):
        results = [cfml.allocate(drop, config, pilots=pilots) for pilots in ("greedy", SILENCING)]
    drops = as_batch([item_of(result._statistics.network, result.serves) for result in results], config, torch.float64)
    found = nn.Simulator(config)(drops, torch.tensor(np.array([result.power_mw for result in results])))
    assert results[1].utility > 0 and found.utility.tolist() == [pytest.approx(results[0].utility, rel=1e-5), 0]


@warned.of_sampling
def test_the_uplink_needs_no_complex_solver(monkeypatch):
    """Apple's GPUs have none."""
    solve, seen = torch.linalg.solve_ex, []
    monkeypatch.setattr(torch.linalg, "solve_ex", lambda a, b: seen.append(a.is_complex()) or solve(a, b))
    config = cfml.load_config(
        "book", settings(**SMALL, link="uplink", precoder="mmse", pilots=2, fading="local-scattering")
    )
    assert_agrees(config, count=2, tolerance=1e-3)
    assert seen and not any(seen)
