"""`waterfill` on the uplink, for energy efficiency and with floors."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cfml
from eval.checks.reference import optimum, problem_of
from tests import warned
from tests.helpers import CAMPUS, needs_campus
from tests.systems import ALL, GOALS, UPLINK, small


def assert_optimal(result):
    config = result._config
    fraction, best = optimum(problem_of(result._statistics, config), starts=2)
    assert result.status == ("infeasible" if fraction < 1 else "converged")
    assert result.floor_fraction == pytest.approx(fraction, rel=0.002)
    assert fraction < 1 or 0.995 * best < result.utility < 1.02 * best
    return result.status


@warned.of_infeasible_floors
@pytest.mark.parametrize("system", [{}, {"precoder": "mmse", "pilots": 6}, {"precoder": "mrt", "modulation_order": 32}])
@pytest.mark.parametrize("goal", GOALS)
def test_waterfill_reaches_slsqp(goal, system):
    config = small(GOALS[goal], **system)
    for index in range(4):
        assert_optimal(cfml.allocate(cfml.simulate(config, index), config))


@warned.of_infeasible_floors
@needs_campus
@pytest.mark.parametrize("settings", [GOALS["uplink max-min"], GOALS["energy"], {"min_se": np.linspace(0, 3, 15)}])
def test_waterfill_reaches_slsqp_on_measured_gains(settings):
    positions = cfml.read_positions(CAMPUS / "positions.csv")
    for result in cfml.allocate(np.load(CAMPUS / "gains.npy")[2:5], settings, positions=positions):
        assert_optimal(result)


def test_uplink_max_min_is_the_geometric_programs_optimum():
    """One AP has no decoding weights to choose. Under ZF, SINR_k = q_k·γ_k·(L − K)/(1 + Σ q_j·(b_j − γ_j))."""
    gains_db = np.array([[-105.0, -112, -120, -126]])
    config = UPLINK | {"objective": "max-min", "system": {"ap_antennas": 8, "user_antennas": 1}}
    b = 10 ** ((gains_db[0] + 20 + 92) / 10)
    known, q, least = 4 * b * b / (4 * b + 1), cp.Variable(4, pos=True), cp.Variable(pos=True)
    heard = 1 + cp.sum(cp.multiply(b - known, q))
    cp.Problem(cp.Maximize(least), [q <= 1, least * heard <= cp.multiply(4 * known, q)]).solve(gp=True)
    result = cfml.allocate(gains_db, config)
    assert result.se == pytest.approx([0.998 * np.log2(1 + least.value)] * 4, rel=1e-3)
    assert result.user_power_mw == pytest.approx(100 * q.value, rel=0.01)


def test_the_power_drawn_by_hand():
    serves = [[1, 1], [0, 1], [0, 0]]
    config = {"objective": "energy", "energy.sleep_w": 0.3, "system.clusters": 3}
    result = cfml.allocate([[-100, -115], [-120, -104], [-125, -125]], config, association=serves)
    gbps = 0.1 * (result.se[0] + 2 * result.se[1])
    watts = result.power_mw.sum() / 400 + 2 * (22 * 0.2 + 0.825) + 0.3 + 0.25 * gbps
    assert result.power_drawn_w == pytest.approx(watts)
    assert result.utility == result.energy_efficiency == pytest.approx(1e8 * result.sum_se / watts)


@pytest.mark.parametrize("floor", [None, 1])
def test_search_puts_aps_to_sleep(floor):
    config = cfml.load_config({"objective": "energy", "min_se": floor, "system.clusters": "distributed"})
    usual, found = (
        cfml.allocate(cfml.simulate(config, 1), config, association=rule) for rule in ("best-count", "search")
    )
    assert (~found.serves.any(axis=1)).any() and found.utility > 1.05 * usual.utility
    assert found.status == "converged" and found.se.min() >= (floor or 0) * 0.9999


@warned.of_infeasible_floors
@pytest.mark.parametrize("link", ["downlink", "uplink"])
def test_floors_that_cannot_be_met_say_how_much_can_and_whose_are_the_cause(link):
    gains_db = [[-100, -102, -135, -300], [-104, -99, -138, -300]]
    floors, config = np.array([1, 0, 4, 0]), {"system.link": link}
    with pytest.warns(cfml.CfmlWarning, match="infeasible"):
        result = cfml.allocate(gains_db, config | {"min_se": floors})
    assert (result.status, result.limiting.tolist(), result.below_floor.tolist()) == ("infeasible", [2], [0, 2])
    for factor, status in ((0.99, "converged"), (1.01, "infeasible")):
        assert cfml.allocate(gains_db, config | {"min_se": floors * result.floor_fraction * factor}).status == status
    cut_off = cfml.allocate(gains_db, config | {"min_se": [1, 1, 0, 1]})
    assert (cut_off.status, cut_off.floor_fraction, cut_off.below_floor.tolist()) == ("infeasible", 0, [3])
    assert cut_off.limiting.tolist() == [3]


@warned.of_few_antennas
@warned.of_infeasible_floors
@warned.of_no_positions
@given(
    st.sampled_from(list(GOALS)),
    st.integers(0, 99),
    st.floats(-50, 40),
    st.sampled_from([{}, {"precoder": "mrt", "pilots": 4}, {"clusters": 4, "ap_antennas": 6} | ALL]),
    st.floats(0, 0.7),
)
def test_limits_and_floors_hold_and_a_status_never_lies(goal, index, shift_db, system, missing):
    config = small(GOALS[goal], {"audit.draws": 0}, **system)
    gains_db = np.minimum(cfml.simulate(config, index).gains_db + shift_db, -21)
    gains_db[np.random.default_rng(index).random(gains_db.shape) < missing] = -np.inf
    gains_db[0, 0] = -110
    result = cfml.allocate(gains_db, config)
    sent = result.user_power_mw / 100 if config.system.is_uplink else result.ap_load
    assert 0 <= sent.min() <= sent.max() <= 1 + 1e-9 and result.overshoot < 1e-9 and np.isfinite(result.utility)
    assert result._statistics.direction.sinr(result._eta).max() <= config.system.sinr_cap * (1 + 1e-6)
    assert (result.status == "infeasible") == (result.se < np.multiply(config.min_se or 0, 0.9998)).any()


@pytest.mark.parametrize(
    "settings, policy, message",
    [
        (UPLINK | {"objective": "energy"}, None, "objective=energy is not supported with system.link=uplink"),
        ({"objective": "fair", "min_se": 1}, None, "min_se is not supported with objective=fair"),
        ({"min_se": 10}, None, "no user can get over 9"),
        ({"min_se": [1, 2]}, None, "2 floors for 15 users"),
        ({"system.user_speed_kmh": [1, 2]}, None, "2 speeds for 15 users"),
        ({"system": {"weight_noise": True, "fading": "local-scattering"}}, None, "weight_noise is not supported"),
        (UPLINK, "mm", "mm is not supported with system.link=uplink"),
        (UPLINK, "equal-share", "equal-share is not supported with system.link=uplink"),
        ({"objective": "energy"}, "wmmse", "wmmse is not supported with objective=energy"),
        ({"min_se": 1}, "apg", "apg is not supported with min_se"),
        ({"objective": "alpha-fair"}, "learned", "for the objective sum, not alpha-fair"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(settings, policy, message):
    with pytest.raises(cfml.InputError, match=message):
        cfml.allocate(cfml.simulate(), settings, policy=policy)
