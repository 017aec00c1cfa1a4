"""Tied users sit on a saddle, which meets the optimality conditions."""

from itertools import product

import numpy as np
import pytest

import cfml

ONE_PILOT = {"system": {"ap_antennas": 64, "user_antennas": 1, "precoder": "mrt", "pilots": 1}}
TIED = {"equal": [[-100.0] * 5], "three of five": [[-128.0, -125, -126, -125, -125]]}


def best_even_split(gains_db):
    """The best over all sets of users, between whom the AP splits its power evenly."""
    sets = np.array(list(product((0, 1), repeat=5))[1:], float)[:, None]
    everyone = np.ones((1, 5), bool)
    return cfml.score([gains_db] * len(sets), 100 * sets / sets.sum(2, keepdims=True), ONE_PILOT, everyone).sum_se.max()


@pytest.mark.parametrize("policy", ["waterfill", "wmmse", "apg", "mm", "mm-cone"])
@pytest.mark.parametrize("case", TIED)
def test_an_optimiser_leaves_the_saddle_of_tied_and_nearly_tied_users(case, policy):
    for apart_db in (0, 1e-6, 0.01, 0.05):
        gains_db = TIED[case] + apart_db * np.array([0.3, 1, -0.5, 0, -1])
        result = cfml.allocate(gains_db, ONE_PILOT, policy=policy)
        assert result.status == "converged"
        assert result.sum_se > 0.999 * best_even_split(gains_db)


def test_one_of_five_equal_users_gets_it_all():
    assert cfml.allocate(TIED["equal"], ONE_PILOT).sum_se == pytest.approx(3.686, abs=1e-3)


@pytest.mark.parametrize("objective", ["sum", "fair", "max-min"])
@pytest.mark.parametrize("link", ["downlink", "uplink"])
def test_tied_users_that_do_best_alike_end_alike(objective, link):
    se = cfml.allocate(np.full((2, 4), -120.0), {"objective": objective, "system.link": link}).se
    assert se == pytest.approx([se.mean()] * 4, rel=0.01)
