"""`Simulator.draw` and `Simulator.transmit`, against the engine and against formulas written out here."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings

import cfml
from cfml import nn
from cfml.nn.data.datasets import as_batch, item_of
from tests import warned
from tests.beams.systems import FADINGS, scoring_draws, small, systems
from tests.networks import Matched


def engine_batch(config, drop):
    chosen, *arrays = scoring_draws(config, drop)
    drops = as_batch([item_of(chosen.truth, chosen.serves)], config, torch.float64)
    names = "true_channels", "estimates", "error_covariance"
    return drops | {name: torch.from_numpy(each)[None] for name, each in zip(names, arrays, strict=True)}


@given(systems())
@settings(max_examples=80)
def test_transmit_gives_what_the_engine_does_on_the_same_draws(system):
    config, network = small(settings={"objective": "sum"}, **system), Matched(amplitude=7.0).double()
    drop = cfml.simulate(config, 1)
    drops, result = engine_batch(config, drop), cfml.allocate(drop, config, policy=network)
    given_names = network.given
    found = nn.Simulator(config).transmit(drops, network.choose_beams(drops))
    for name in ("se", "power_mw", "ap_load", "overshoot", "utility", "power_drawn_w"):
        np.testing.assert_allclose(getattr(found, name)[0].detach(), getattr(result, name), 1e-6, 1e-9, err_msg=name)
    assert not any(name.startswith("true_") for name in given_names)


def test_user_k_hears_h_adjoint_w_and_an_ap_over_its_limit_is_scaled_down_in_that_draw_alone():
    config = small(coherence_samples=8)
    simulator = nn.Simulator(config)
    drops = simulator.draw(nn.RandomDrops(config, dtype=torch.float64).batch([0]), draws=5)
    drops["serves"][0, 1, 2] = False
    beams = 3.5 * torch.randn_like(drops["estimates"])
    rates, loads = np.zeros((5, 4)), np.zeros((5, 3))
    for draw in range(5):
        h, w = drops["true_channels"][0, draw].numpy(), beams[0, draw].numpy().copy()
        w[1, :, 2] = 0
        for ap in range(3):
            loads[draw, ap] = np.linalg.norm(w[ap]) ** 2 / 100
            w[ap] /= max(loads[draw, ap], 1) ** 0.5
        for k in range(4):
            heard = [abs(np.vdot(h[..., k], w[..., j])) ** 2 for j in range(4)]
            rates[draw, k] = 0.5 * np.log2(1 + heard[k] / (1 + sum(heard) - heard[k]))
    assert loads.min() < 1 < loads.max()
    result = simulator.transmit(drops, beams)
    np.testing.assert_allclose(result.se[0], rates.mean(0))
    np.testing.assert_allclose(result.ap_load[0], loads.clip(max=1).mean(0))
    assert result.overshoot.item() == pytest.approx(loads.max() - 1)


@pytest.mark.parametrize("fading", FADINGS)
@pytest.mark.parametrize("further", [{}, {"pilots": 4, "user_antennas": 2, "user_speed_kmh": 80, "csi_delay_s": 1e-3}])
def test_draws_have_the_engines_distribution(fading, further):
    config = small(20_000, aps=2, users=3, noise_dbm=-72, **fading, **further)
    engine = engine_batch(config, cfml.simulate(config, 3))
    own = nn.Simulator(config).draw(engine, 20_000, torch.Generator().manual_seed(0))
    np.testing.assert_allclose(own["error_covariance"], engine["error_covariance"], 1e-7, 1e-12)

    def moments(drops):
        """Of all with all, in units of each link's gain; and the fourth ones, which a line of sight lowers."""
        scale = engine["true_channels"].abs().square().mean(1, keepdim=True).rsqrt()
        both = torch.cat([(drops[name] * scale).flatten(2)[0] for name in ("true_channels", "estimates")], 1)
        return both.mH @ both / len(both), both.abs().pow(4).mean(0) / 5

    for found, expected in zip(moments(own), moments(engine), strict=True):
        np.testing.assert_allclose(found, expected, atol=0.05)
    errors = (own["true_channels"] - own["estimates"])[0].unflatten(-1, (3, -1))[..., 0]
    measured = torch.einsum("dmxk,dmyk->mkxy", errors, errors.conj()) / len(errors)
    stated = own["error_covariance"][0]
    assert ((measured - stated).abs().amax((2, 3)) < 0.04 * stated.abs().amax((2, 3))).all()


@pytest.mark.parametrize("link", ["downlink", "uplink"])
def test_matched_filters_on_many_draws_reach_the_closed_form(link):
    config = small(se_bound="hardening", pilots=2, link=link, clusters=1, ap_power_mw=1e4, noise_dbm=-75)
    drop = cfml.simulate(config, 0)
    closed = cfml.allocate(drop, config, policy="epa")
    if link == "downlink":  # far below the limit, so that no draw is scaled down
        closed = cfml.allocate(drop, config, policy=lambda known, _: {"power_mw": closed.power_mw / 30})
    simulator = nn.Simulator(config)
    drops = simulator.draw(engine_batch(config, drop), 40_000)
    unit = drops["estimates"] / drops["estimates"].abs().square().sum(3, keepdim=True).mean(1, keepdim=True).sqrt()
    beams = unit * torch.from_numpy(closed.power_mw).sqrt()[:, None] if link == "downlink" else drops["estimates"]
    np.testing.assert_allclose(simulator.transmit(drops, beams).se[0], closed.se, 0.04, 0.004)


@pytest.mark.parametrize(
    "system", [{}, {"link": "uplink", "se_bound": "estimated", **FADINGS[2]}, {"user_antennas": 2, **FADINGS[3]}]
)
def test_gradients_in_the_gains_and_the_beams(system):
    config = small(aps=2, users=2, pilots=system.get("user_antennas", 1), ap_evm=0.1, **system)
    drops, simulator = nn.RandomDrops(config, dtype=torch.float64).batch([0]), nn.Simulator(config)

    def se(gains_db, change):
        drawn = simulator.draw(drops | {"gains_db": gains_db}, 2, torch.Generator().manual_seed(0))
        return simulator.transmit(drawn, drawn["estimates"] * 30 + change).se

    change = torch.randn_like(simulator.draw(drops, 2)["estimates"])
    assert torch.autograd.gradcheck(se, (drops["gains_db"].requires_grad_(), change.requires_grad_()))


@pytest.mark.parametrize("fading", FADINGS[:2])
@pytest.mark.parametrize("link", ["downlink", "uplink"])
def test_missing_links_and_beams_of_nothing_have_finite_gradients(fading, link):
    config = small(link=link, **fading)
    drops = nn.RandomDrops(config).batch([0, 1])
    drops["gains_db"][:, :, 0] = -torch.inf
    gains_db = drops["gains_db"].requires_grad_()
    drawn = nn.Simulator(config).draw(drops, 3)
    beams = (drawn["estimates"].detach() * torch.tensor([1, 0, 1, 1])).requires_grad_()
    result = nn.Simulator(config).transmit(drawn, beams)
    result.utility.sum().backward()
    assert not result.se[:, :2].any()
    assert gains_db.grad.isfinite().all()
    assert beams.grad.isfinite().all()


def test_mistakes_are_named():
    config = small()
    simulator, drops = nn.Simulator(config), nn.RandomDrops(config).batch([0])
    drawn = simulator.draw(drops, 1)
    for call, message in (
        (lambda: simulator.transmit(drops, drawn["estimates"]), "call drops = simulator.draw"),
        (lambda: simulator.transmit(drawn, drawn["estimates"].real), "must be complex"),
        (lambda: simulator.transmit(drawn, drawn["estimates"].mT), r"\(1, 1, 3, 2, 4\); they are"),
        (lambda: simulator.transmit(drawn, drawn["estimates"], torch.ones(1, 4)), "is for the uplink"),
        (lambda: simulator.draw(drops, 0), "a whole number from 1"),
        (lambda: nn.Simulator(small(se_bound="hardening")).transmit(drawn, drawn["estimates"]), "needs many draws"),
        (lambda: nn.Simulator(small(weight_noise=True)).draw(drops), "weight_noise"),
        (lambda: nn.Simulator(small(settings={"reports.error_db": 3})).draw(drops), "rough gains"),
    ):
        with pytest.raises(cfml.InputError, match=message):
            call()


@warned.of_sampling
@pytest.mark.parametrize(
    "system, objective, gain",
    [
        ({"precoder": "mrt", "ap_antennas": 1}, "sum", 1.03),
        ({"precoder": "l-mmse"}, "max-min", 1.02),
        ({"link": "uplink", "precoder": "mrt", "clusters": 1, "ap_antennas": 1}, "sum", 1.03),
    ],
)
def test_autograd_tunes_the_powers_for_the_bound_that_scores_them(system, objective, gain):
    config = small(1000, {"objective": objective}, **system)
    drop = cfml.simulate(config, 2)
    hardening, tuned = (cfml.allocate(drop, config, policy=name) for name in ("waterfill", "autograd"))
    assert tuned.utility > gain * hardening.utility
    assert tuned.ap_load.max() < 1 + 1e-9
