import numpy as np
import pytest

import cfml
from cfml.system import pathloss
from cfml.system.geometry import distances
from cfml.system.simulate import shadowing
from tests.helpers import settings


def test_three_slope():
    loss = pathloss.three_slope(np.array([1000.0, 100, 50, 25, 10, 0]), settings().system)
    assert loss == pytest.approx([140.7, 105.7, 95.2, 89.2, 81.2, 81.2], abs=0.05)


def test_urban_micro():
    # At 3.5 GHz with heights 10 and 1.5 m the break is at 210 m. The slant distances are 100.36 and 500.07 m.
    system = settings(carrier_mhz=3500, ap_height_m=10, user_height_m=1.5).system
    chance, clear, blocked = pathloss.urban_micro(np.array([15.0, 100, 500]), system)
    assert chance == pytest.approx([1, 0.2310, 0.0360], abs=1e-4)
    assert clear[1:] == pytest.approx([85.31, 107.11], abs=0.01)
    assert blocked[1:] == pytest.approx([104.64, 129.26], abs=0.01)


def test_indoor_hotspot():
    system = settings(carrier_mhz=10_000, ap_height_m=1, user_height_m=1).system
    chance, clear, blocked = pathloss.indoor_hotspot(np.array([1.0, 10, 100]), system)
    assert chance == pytest.approx([1, 0.9318, 0.4244], abs=1e-4)
    assert clear == pytest.approx([52.4, 69.7, 87.0]) and blocked == pytest.approx([42.2, 80.5, 118.8])


def test_line_of_sight_picks_the_loss_and_the_shadowing():
    system = settings(path_loss="urban-micro", carrier_mhz=3500, ap_height_m=10, user_height_m=1.5).system
    loss, deviation = pathloss.path_loss(np.full(20_000, 100.0), system, np.random.default_rng(0).random(20_000))
    assert np.mean(loss < 90) == pytest.approx(0.231, abs=0.01)
    assert set(deviation[loss < 90]) == {4} and set(deviation[loss > 90]) == {7.82}


def test_log_distance():
    system = settings(path_loss="log-distance", ap_height_m=2, user_height_m=2).system
    assert pathloss.path_loss(np.array([0.0, 100]), system, None)[0] == pytest.approx([30.5, 103.9])


def test_shadowing_correlates_across_the_wrapped_edge():
    system = settings(aps=20_000, users=3, shadowing_distance_m=100).system
    draws = shadowing(np.array([[10.0, 0], [910, 0], [500, 500]]), system, np.random.default_rng(0))
    assert np.cov(draws.T) == pytest.approx(np.array([[1, 0.368, 0], [0.368, 1, 0], [0, 0, 1]]), abs=0.03)


def test_grid_hotspots_and_clusters():
    config = settings(aps=4, clusters=2, ap_layout="grid", hotspots=1, hotspot_share=1)
    drop = cfml.simulate(config)
    assert drop.ap_positions.tolist() == [[250, 250], [750, 250], [250, 750], [750, 750]]
    assert drop.cluster.tolist() == [0, 1, 0, 1]
    assert distances(drop.user_positions, drop.user_positions, config.system).max() <= 100
    assert sorted(np.bincount(cfml.simulate().cluster)) == [2, 2, 3, 3]
