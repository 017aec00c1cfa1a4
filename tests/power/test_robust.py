"""`robust`'s compiled ascent, against brute force and against PyTorch's gradients."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

import cfml
from cfml.power.averaging import climb_mean
from cfml.power.goal import open_goal, utility
from cfml.power.robust import Ascent, best_on_average, draws_for
from cfml.power.solvers import solver_of
from cfml.statistics.ensemble import ensemble_of, members_of
from cfml.statistics.fixed_point import fixed_point
from cfml.statistics.statistics import audit, radiated_mw
from cfml.system.posterior import possible_gains
from cfml.system.radio_network import build_network
from tests import warned
from tests.helpers import statistics_of
from tests.systems import ALL, small

ROUGH = {"reports.error_db": 4, "audit.draws": 0}


def one_by_one(statistics, gains_db):
    network = statistics.network
    draws = [build_network(replace(network.drop, gains_db=each), network.system, network.pilot) for each in gains_db]
    return [fixed_point(draw, statistics.serves & (draw.gains > 0)) for draw in draws]


def mean_over(draws, power_mw, config):
    return np.mean([utility(draw, audit(draw, draw.direction.eta(power_mw))[0], config) for draw in draws])


@given(
    st.sampled_from(["zf", "mmse", "mrt"]), st.sampled_from([None, 6]), st.sampled_from([{}, ALL]), st.integers(0, 99)
)
def test_the_statistics_of_many_draws_are_those_of_each(precoder, pilots, impairments, index):
    statistics = statistics_of(small(ROUGH, precoder=precoder, pilots=pilots, **impairments), index)
    gains_db = statistics.gains_db + np.random.default_rng(index).normal(0, 4, (3, 4, 6))
    gains_db[1, 0, statistics.serves[0].argmax()] = -np.inf
    together = members_of(*ensemble_of(statistics.network, statistics.serves, gains_db))
    for coupling, alone in zip(together, one_by_one(statistics, gains_db), strict=True):
        eta = alone.eta(np.full((4, 6), 10.0))
        assert replace(alone, coupling=coupling).sinr(eta) == pytest.approx(alone.sinr(eta), rel=1e-9)


@pytest.mark.parametrize(
    "goal",
    [
        {"objective": "sum", "user_weights": [1, 3]},
        {"objective": "fair"},
        {"objective": "alpha-fair"},
        {"objective": "max-min"},
        {"objective": "energy", "system.ap_power_mw": 4000},
        {"objective": "max-min", "system.link": "uplink"},
        {"objective": "max-min", "system.pilots": 2},
    ],
    ids=str,
)
def test_no_point_of_a_grid_does_better_on_the_same_draws(goal):
    """Two APs in one cluster, so that it has to back off in some draws."""
    system = {"aps": 2, "users": 2, "clusters": 1, "area_m": 500, "precoder": "mrt"}
    config = cfml.load_config(ROUGH, {"system": system}, goal)
    seen = statistics_of(config, 3)
    gains_db = draws_for(seen, config, 16)
    draws, found_mw = (
        one_by_one(seen, gains_db),
        radiated_mw(seen, best_on_average(seen, config, gains_db, Ascent())),
    )
    levels = config.system.power_limit_mw * np.geomspace(0.003, 1, 14)
    grid = (audit(seen, seen.direction.eta(np.array([each] * 2)), cap=False)[0] for each in product(levels, levels))
    best = max(mean_over(draws, radiated_mw(seen, eta), config) for eta in grid)
    assert mean_over(draws, found_mw, config) > 0.99 * best


@pytest.mark.parametrize("link", ["downlink", "uplink"])
def test_it_does_as_well_as_pytorch_does_for_the_same_objective(link):
    config = small(ROUGH, {"objective": "max-min"}, link=link, precoder="mmse", pilots=8)
    seen = statistics_of(config)
    unseen = one_by_one(seen, possible_gains(seen.gains_db, config.reports, 300, np.random.default_rng(1)))
    rough = {"seen_gains_db": seen.gains_db, "clusters": seen.cluster}
    compiled, by_autograd, plug_in = (
        mean_over(unseen, cfml.allocate(seen.gains_db, config, **rough, **how).power_mw, config)
        for how in ({"policy": "robust"}, {"policy": "robust", "objective": lambda result: result.se.amin(-1)}, {})
    )
    assert compiled > 0.985 * by_autograd
    assert by_autograd > 1.02 * plug_in


@warned.of_no_positions
@warned.of_nulled_users
@warned.of_unknown_bearings
@given(
    st.sampled_from([{"error_db": 30}, {"error_db": 0.01}, {"step_db": 5}, {"strongest": 1}]),
    st.sampled_from(["sum", "fair", "max-min"]),
    st.sampled_from([{}, {"link": "uplink"}, {"precoder": "mmse", "pilots": 4}, {"clusters": "distributed"}]),
    st.sampled_from([{}, {}, {"precoder": "mrt", "pilots": 4, "fading": "local-scattering"}]),
    st.sampled_from([-40, 0, 40]),
    st.integers(0, 99),
)
def test_its_powers_keep_the_limits_on_the_seen_gains(reports, objective, system, fading, shift_db, index):
    config = small({"reports": reports, "objective": objective, "audit.draws": 0}, **system | fading)
    gains_db = cfml.simulate(config, index).gains_db + shift_db
    gains_db[np.random.default_rng(index).random(gains_db.shape) < 0.2] = -np.inf
    result = cfml.allocate(gains_db, config, policy="robust", seen_gains_db=gains_db)
    assert result.overshoot < 1e-6
    assert np.isfinite(result.power_mw).all()
    assert result.utility > 0.2 * cfml.allocate(gains_db, config, policy="epa", seen_gains_db=gains_db).utility


def test_no_small_change_does_better_where_clusters_back_off():
    config = small(ROUGH, {"objective": "alpha-fair", "alpha": 6}, area_m=1000)
    seen = statistics_of(config, 1)
    gains_db = draws_for(seen, config, 8)
    draws, eta = one_by_one(seen, gains_db), best_on_average(seen, config, gains_db, Ascent())

    def mean(steps):
        return mean_over(draws, radiated_mw(seen, audit(seen, eta * np.exp(steps), cap=False)[0]), config)

    polished = minimize(lambda steps: -mean(steps), 0 * eta, method="BFGS", options={"maxiter": 15})
    assert max(audit(draw, draw.direction.eta(radiated_mw(seen, eta)))[1] for draw in draws) > 0.05
    assert mean(0 * eta) > 0.997 * -polished.fun


@pytest.mark.parametrize("index", range(3))
def test_the_first_step_follows_the_signs_of_finite_differences(index):
    """Adam's first step is the gradient's sign. The start is just inside the limits, so that most draws back off."""
    config = cfml.load_config(ROUGH, {"system.modulation_order": 4096})
    seen = statistics_of(config, index, shift_db=-15)
    gains_db, solver = draws_for(seen, config, 2), solver_of(seen)
    draws, start = one_by_one(seen, gains_db), 0.99 * audit(seen, 9 * solver.even_start(), cap=False)[0]

    def mean(steps):
        return mean_over(draws, radiated_mw(seen, start * np.exp(steps)), config)

    slopes = np.array([mean(step) - mean(-step) for step in 1e-5 * np.eye(len(start))])
    moved, (shared, ensemble) = start.copy(), ensemble_of(seen.network, seen.serves, gains_db)
    plan = np.array([1e-4]), np.array([1e-3])
    climb_mean(seen.coupling[:], (shared[:], ensemble[:]), open_goal(config)[:], moved, plan, 2, solver.counter)
    is_clear = abs(slopes) > 1e-3 * abs(slopes).max()
    assert np.array_equal(np.sign(moved - start)[is_clear], np.sign(slopes)[is_clear])
