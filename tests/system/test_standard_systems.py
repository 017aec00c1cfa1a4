"""Ngo's and the book's systems.

The SEs in book-cases.json were computed with the code of Demir, Björnson and Sanguinetti, "Foundations of User-Centric
Cell-Free Massive MIMO".
"""

import json

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import cfml
from cfml import nn
from cfml.pipeline.pipeline import Pipeline
from cfml.statistics import sampled as sampling
from cfml.system.beams import former_of
from cfml.system.channels import channels_of
from cfml.system.geometry import distances
from cfml.system.pathloss import three_slope
from cfml.system.scattering import local_scattering
from eval.checks.baselines import dense, slsqp
from tests import warned
from tests.helpers import FIXTURES

CASES = json.loads((FIXTURES / "book-cases.json").read_text())
SMALL = {"aps": 6, "users": 6, "pilots": 2, "area_m": 250}


def small(**system):
    return cfml.load_config("book", {"system": SMALL | system})


@pytest.mark.parametrize("case", CASES)
def test_the_books_own_code_agrees(case):
    system = case["system"] | {"fronthaul_gbps": "inf", "cap": "none"}
    placed = {"positions": case["ap_positions"], "user_positions": case["user_positions"]}
    own = {"system": system | {"pilot_assignment": case["pilot"]}}
    assert cfml.score(case["gains_db"], case["power_mw"], own, **placed).se == pytest.approx(case["se"], abs=0.002)
    dcc = {"system": system | {"pilot_assignment": "dcc"}, "association": "dcc"}
    result = cfml.allocate(case["gains_db"], dcc, policy="fractional", **placed)
    assert result.pilot.tolist() == case["pilot"] and (result.serves == case["serves"]).all()
    assert result.se == pytest.approx(case["se"], abs=0.002)


def test_the_book_preset_gives_the_books_mean():
    config = cfml.load_config("book", {"system.fading": "iid"})
    se = [
        result.se
        for result in Pipeline.named(config, "fractional").run_all(cfml.simulate(config, i) for i in range(100))
    ]
    assert np.mean(se) == pytest.approx(2.46, rel=0.02) and np.percentile(se, 5) == pytest.approx(1.54, rel=0.05)


def test_ngos_system_shadows_far_links_only_and_serves_all(tmp_path):
    config = cfml.load_config("ngo-2017")
    drop = cfml.simulate(config)
    apart = distances(drop.ap_positions, drop.user_positions, config.system)
    shadow = drop.gains_db + three_slope(apart, config.system)
    assert not shadow[apart <= 50].any() and (apart <= 50).any() and shadow[apart > 50].std() == pytest.approx(8, 0.05)
    result = cfml.allocate(drop, config)
    assert result.serves.all() and np.ptp(result.se) < 0.01
    cfml.write_results(tmp_path / "a.json", result)
    assert cfml.load_config(json.loads((tmp_path / "a.json").read_text())["config"]).system.fronthaul_gbps == np.inf


def test_no_cap_is_no_cap():
    assert cfml.allocate([[-60.0]], {"system.cap": None}).sum_se > 15 > cfml.allocate([[-60.0]]).sum_se


@given(st.floats(-3.2, 3.2), st.floats(0, 1.5), st.floats(3, 40), st.none() | st.floats(0, 40), st.integers(1, 9))
def test_local_scattering_is_its_integral(bearing, elevation, spread, tilt, antennas):
    system = {"ap_antennas": antennas, "precoder": "mrt", "angular_spread_deg": spread, "elevation_spread_deg": tilt}
    found = local_scattering(np.array([bearing, elevation]), cfml.load_config({"system": system}).system)
    points = np.linspace(-7, 7, 701)
    weights = np.exp(-(points**2) / 2) / np.exp(-(points**2) / 2).sum()
    level = np.ones(701) if tilt is None else np.cos(elevation + np.deg2rad(tilt) * points)
    phase = np.pi * np.sin(bearing + np.deg2rad(spread) * points)[:, None] * level
    for lag in {0, antennas - 1}:
        assert found[lag, 0] == pytest.approx(weights @ np.exp(1j * lag * phase) @ weights, abs=1e-7)
    assert np.allclose(found, found.conj().T)


@warned.of_sampling
@pytest.mark.parametrize(
    "system",
    [
        {},
        {"precoder": "mmse"},
        {"precoder": "mmse", "mmse_regulariser": "even"},
        {"precoder": "mmse", "clusters": 2},
        {"precoder": "mmse", "fading": "iid", "ap_antennas": 8},
        {"precoder": "zf", "ap_antennas": 12, "clusters": 3, "angular_spread_deg": 30},
        {"clusters": 2, "user_antennas": 2, "streams": 2, "pilots": 4},
    ],
    ids=str,
)
def test_shared_pilots_with_correlated_fading_agree_with_brute_force(system):
    config = cfml.load_config(small(**system), {"audit.draws": "auto" if "precoder" not in system else 8000})
    result = cfml.allocate(cfml.simulate(config), config, policy="equal-share", association="strongest")
    se, load = cfml.brute_force(result, 16_000)
    assert result.sampled.any() == ("precoder" in system)
    assert se.sum() == pytest.approx(result.sum_se, rel=0.007) and se == pytest.approx(result.se, abs=0.06)
    assert load == pytest.approx(result.ap_load, abs=0.04)


def test_the_books_regulariser_is_local_mmse():
    """One AP and two users on pilots of their own, against the book's formula on draws of its own."""
    changes = {"aps": 1, "users": 2, "precoder": "mmse", "fading": "iid", "ap_antennas": 3}
    gains, rng = 10 ** (np.array([-95.0, -105.0]) / 10 + 9.4), np.random.default_rng(0)
    known = 200 * gains**2 / (200 * gains + 1)
    estimates = rng.standard_normal((100_000, 3, 4)).view(complex) * np.sqrt(known / 2)
    heard = 100 * estimates @ estimates.conj().swapaxes(1, 2) + (100 * (gains - known).sum() + 1) * np.eye(3)
    beams = np.linalg.solve(heard, estimates)
    expected = (estimates.conj() * beams).sum(1).mean(0).real ** 2 / (abs(beams) ** 2).sum(1).mean(0) * 200
    config = cfml.load_config(small(**changes), {"audit.draws": 50_000})
    found = cfml.allocate([[-95, -105]], config, policy="epa")._statistics
    assert found.amplitude[:, 0] ** 2 / found.delta[0] == pytest.approx(expected, rel=0.02)


@warned.of_sampling
@pytest.mark.parametrize("precoder", ["mmse", "lp-mmse"])
def test_compiled_mmse_is_the_general_path(monkeypatch, precoder):
    config = small(precoder=precoder)
    statistics = Pipeline.named(config, "epa").prepare(cfml.simulate(config)).statistics
    quick = sampling.sampled(statistics.network, statistics.serves, 20_000, np.random.default_rng(0))
    assert sampling.is_local_mmse(former_of(channels_of(statistics.network, np.array([0])), statistics.serves))
    monkeypatch.setattr(sampling, "is_local_mmse", lambda *_: False)
    plain = sampling.sampled(statistics.network, statistics.serves, 20_000, np.random.default_rng(1))
    assert quick.delta == pytest.approx(plain.delta, rel=0.05)
    assert quick.coupling.coherent == pytest.approx(plain.coupling.coherent, abs=0.02)


@pytest.mark.parametrize("objective", ["sum", "fair", "max-min"])
@pytest.mark.parametrize("association", ["dcc", "strongest"])
def test_solvers_cope_with_complex_mean_gains(objective, association):
    config = cfml.load_config(small(), {"objective": objective, "association": association})
    for drop in (cfml.simulate(config, index) for index in range(3)):
        found = [cfml.allocate(drop, config, policy=policy) for policy in ("waterfill", "wmmse", "apg")]
        assert found[0]._statistics.coupling.coherent.min() < 0
        if objective == "max-min":
            best = cfml.allocate(drop, config, policy="bisection").utility
        else:
            best = (problem := dense(found[0]._statistics, config)).utility(slsqp(problem))
        assert [result.utility for result in found[1:]] == pytest.approx([best] * 2, rel=0.002)
        assert 0.998 < found[0].utility / best < (1.002 if objective == "max-min" else 1.02)  # it tries several starts
    assert cfml.allocate(drop, config, policy="mm-cone").utility == pytest.approx(best, rel=0.02)


@pytest.mark.parametrize(
    "system", [{}, {"fading": "iid"}, {"fading": "iid", "precoder": "mmse"}, {"pilot_assignment": [0, 0, 0, 0, 1, 0]}]
)
def test_the_simulator_takes_uneven_pilots(system):
    config = cfml.load_config(small(**system), {"association": "strongest"})
    drops = nn.RandomDrops(config, dtype=torch.float64).batch(range(8))
    results = [cfml.allocate(cfml.simulate(config, index), config, policy="epa") for index in range(8)]
    found = nn.Simulator(config)(drops, torch.tensor(np.array([result.power_mw for result in results])))
    assert found.se.numpy() == pytest.approx(
        np.array([result.se for result in results]), abs=0.02 * results[0].sampled.any() + 1e-5
    )
