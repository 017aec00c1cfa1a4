from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cfml
from cfml.pilots.rules import first_network
from cfml.statistics.fixed_point import fixed_point
from cfml.system.pilot_signals import pilot_rivals
from eval.checks.equivalent import errors, random_system
from tests import warned
from tests.helpers import CAMPUS, MUNICH, assert_feasible, needs_campus, needs_munich, settings, statistics_of

LOPSIDED = np.array([[-96, -99, -104, -101.0], [-118, -112, -107, -121], [-125, -115, -113, -110]])
CROWDED = {"system": {"aps": 4, "users": 6, "ap_antennas": 6, "clusters": [0, 0, 1, 2], "area_m": 300}}


@warned.of_few_antennas
@pytest.mark.parametrize("precoder", ["zf", "mmse"])
@pytest.mark.parametrize("pilots", [4, 3])
def test_the_limit_approaches_brute_force_as_the_antennas_grow(precoder, pilots):
    """L and N grow together, so nulls take the same share of the antennas. A wrong limit keeps its error."""
    found = []
    for n, draws in ((1, 40_000), (6, 1200)):
        system = {"ap_antennas": 3 * n, "user_antennas": n, "streams": n, "pilots": pilots * n, "clusters": 1}
        config = settings(**system, precoder=precoder, fronthaul_gbps=500, cap="stream", noise_dbm=-102)
        result = cfml.allocate(LOPSIDED, config, policy="equal-share")
        found.append(np.abs(cfml.brute_force(result, draws)[1] / result.ap_load - 1).max())
    assert found[1] < 0.01 and found[1] < found[0] / 3


@given(st.integers(0, 999), st.sampled_from(["zf", "mmse"]), st.sampled_from([1, 4, 10]))
def test_the_form_for_shared_pilots_reduces_to_the_cheap_one(index, precoder, clusters):
    cheap = statistics_of(settings(precoder=precoder, clusters=clusters), index)
    same_energy = {"pilots": 28, "pilot_power_mw": cheap.network.system.pilot_power_mw * 30 / 28}
    sharing = settings(precoder=precoder, clusters=clusters, **same_energy).system
    network = replace(cheap.network, system=sharing, pilot_gains=cheap.gains)
    general, eta = fixed_point(network, cheap.serves), np.random.default_rng(index).random((15, clusters)) / 100
    assert general.sinr(eta) == pytest.approx(cheap.sinr(eta), rel=1e-5)
    assert general.free_antennas == pytest.approx(cheap.free_antennas, rel=1e-5)


@given(st.integers(2, 12), st.integers(1, 11), st.integers(0, 99))
def test_rivals_are_the_others_on_a_pilot(users, pilots, seed):
    config = settings(users=users, user_antennas=1, pilots=min(pilots, users - 1), pilot_assignment="random")
    pilot = first_network(cfml.simulate(config, seed), config.system).pilot
    for user, listed in enumerate(pilot_rivals(pilot, config.system).T):
        assert sorted(listed[listed != user]) == [k for k in range(users) if pilot[k] == pilot[user] and k != user]


@warned.of_few_antennas
@pytest.mark.slow
def test_default_settings_agree_with_brute_force_on_random_systems():
    trusted, doubted = [], []
    for seed in range(24):
        config = random_system(np.random.default_rng(seed))
        result = cfml.allocate(cfml.simulate(config), config)
        assert_feasible(result, config)
        (doubted if result.sampled.any() else trusted).append(errors(result, 6000))
    assert (np.max(trusted, axis=0) < (1.05, 0.015)).all()
    assert len(doubted) > 4 and (np.median(doubted, axis=0) < (1.02, 0.01)).all()  # their tails are heavy


@warned.of_few_antennas
def test_sampling_rescues_single_antenna_mmse():
    config = {"system": {"aps": 4, "users": 4, "ap_antennas": 1, "user_antennas": 1, "precoder": "mmse", "clusters": 1}}
    limit, default = (errors(cfml.allocate(LOPSIDED, config | {"audit.draws": n}), 20_000) for n in (0, "auto"))
    assert default[1] < 0.01 and limit[1] > 0.025


@warned.of_few_antennas
@warned.of_sampling
def test_auto_samples_only_the_clusters_in_doubt():
    drop = cfml.simulate(CROWDED, 1)
    with pytest.warns(cfml.CfmlWarning, match="free antennas"):
        limit = cfml.allocate(drop, CROWDED | {"audit.draws": 0})
    default = cfml.allocate(drop, CROWDED)
    assert default.sampled.tolist() == [True, False, False] and not limit.sampled.any()
    assert (default._statistics.delta[2:] == limit._statistics.delta[2:]).all()
    assert default._statistics.delta[:2] != pytest.approx(limit._statistics.delta[:2], rel=0.01)
    everywhere = cfml.allocate(drop, CROWDED | {"system.precoder": "mrt", "audit.draws": 50})
    assert everywhere.sampled.all() and everywhere.ap_load.max() <= 1 + 1e-9
    assert not cfml.allocate(drop, CROWDED | {"system.precoder": "mrt"}).sampled.any()
    assert cfml.allocate(drop, CROWDED | {"system.fading": "local-scattering"}).sampled.all()


@needs_campus
@needs_munich
@pytest.mark.parametrize("precoder", ["zf", "mmse", "mrt"])
@pytest.mark.parametrize("folder", [CAMPUS, MUNICH], ids=["campus", "munich"])
@pytest.mark.slow
def test_brute_force_confirms_real_gains(precoder, folder):
    gains = cfml.read_map(folder / "path_gain.npy") if folder == MUNICH else np.load(folder / "gains.npy")
    positions = cfml.read_positions(folder / "positions.csv")
    (result,) = cfml.allocate(gains, {"system": {"precoder": precoder, "users": 24}}, positions=positions, drops=1)
    load, error = errors(result, 3000)
    assert load < 1.02 and error < 0.005
