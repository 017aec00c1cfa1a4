"""Zero forcing where one antenna hears all but everything, so that the estimates are parallel but for rounding."""

from fractions import Fraction

import gymnasium
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cfml
import cfml.envs
from cfml.catalogue.precoders import duals


def test_the_beams_are_those_of_exact_arithmetic():
    channels = np.random.default_rng(0).normal(size=(3, 2)) * [[1e-10], [1], [1e-10]]
    exact = np.vectorize(Fraction)(channels)
    (a, b), (c, d) = exact.T @ exact
    expected = (exact @ np.array([[d, -b], [-c, a]]) / (a * d - b * c)).astype(float)
    assert duals(channels[None] + 0j, slice(None))[0] == pytest.approx(expected, rel=1e-9)


@pytest.mark.filterwarnings("ignore::cfml.CfmlWarning")
@given(weak=st.integers(-250, -100), aps=st.integers(3, 6), users=st.integers(1, 2), link=st.booleans())
def test_any_spread_of_gains_has_an_answer(weak, aps, users, link):
    system = {"ap_antennas": 1, "clusters": 1, "link": "uplink" if link else "downlink"}
    gains_db = np.full((aps, users), float(weak))
    gains_db[0] = -70
    result = cfml.allocate(gains_db, {"system": system, "statistics.draws": 50, "audit.draws": 50})
    assert np.isfinite(result.power_mw).all() and 0 <= result.sum_se < np.inf


@pytest.mark.filterwarnings("ignore::cfml.CfmlWarning")
def test_a_user_whose_second_antenna_needs_two_faint_aps():
    """Zero forcing must then spend all the power on those, and the user gets next to nothing."""
    result = cfml.allocate([[-70], [-170], [-170]], {"system": {"ap_antennas": 1, "clusters": 1}})
    assert 0 < result.sum_se < 1e-3 and result.ap_load.max() <= 1 + 1e-9


@pytest.mark.filterwarnings("ignore::cfml.CfmlWarning")
def test_an_episode_survives_wild_reports():
    system = {"aps": 3, "users": 2, "ap_antennas": 1, "clusters": 1}
    config = {"system": system, "reports.error_db": 30, "episode": {"steps": 30, "action": "links"}}
    env = gymnasium.make("cfml/CellFree-v1", config=config)
    env.reset(seed=1)
    assert np.isfinite(env.step(np.ones(env.action_space.shape, env.action_space.dtype))[1])
