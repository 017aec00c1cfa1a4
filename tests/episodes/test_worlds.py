"""Paths, shadowing, line of sight and files, against what their settings promise."""

from itertools import pairwise

import numpy as np
import pytest

import cfml
from cfml.episodes.opening import open_worlds
from cfml.episodes.stored import read_worlds, write_worlds
from cfml.system.geometry import distances
from cfml.system.pathloss import three_slope, urban_micro

MOVING = {"system.user_speed_kmh": 36, "episode.step_s": 1, "episode.mobility": "straight"}


def unrolled(config, number=0, gains_db=None, **beside):
    worlds = open_worlds(config, gains_db, **beside)
    start, moments = worlds.world(number)
    return worlds.config, start, *map(np.array, zip(*moments, strict=True))


@pytest.mark.parametrize("mobility", ["straight", "waypoint"])
@pytest.mark.parametrize("wrap_around", [True, False])
def test_users_move_at_their_speeds_and_stay_in_the_square(mobility, wrap_around):
    speeds = [0, 18, 72]
    system = {"users": 3, "user_speed_kmh": speeds, "wrap_around": wrap_around, "shadowing_distance_m": 50}
    config, start, gains_db, _, places, _ = unrolled(
        cfml.load_config(MOVING, {"system": system, "episode": {"mobility": mobility, "steps": 500}})
    )
    strides = np.array([distances(one, next_, config.system).diagonal() for one, next_ in pairwise(places)])
    assert np.median(strides, axis=0) == pytest.approx([0, 5, 20]) and (strides < np.array(speeds) / 3.6 + 1e-6).all()
    assert 0 <= places.min() < places.max() <= 1000
    assert gains_db[0] == pytest.approx(start.gains_db) and np.ptp(gains_db[..., 0], axis=0).max() < 1e-9


def test_shadowing_decorrelates_over_its_distance():
    config, start, gains_db, _, places, _ = unrolled(
        MOVING | {"system.shadowing_distance_m": 50, "episode.steps": 1000}
    )
    shadowing = gains_db + three_slope(distances(start.ap_positions, places, config.system), config.system)
    assert shadowing.std() == pytest.approx(4, rel=0.02)
    for lag in (1, 5, 10):  # of 10 m each
        assert (shadowing[lag:] * shadowing[:-lag]).mean() / shadowing.var() == pytest.approx(
            np.exp(-lag / 5), abs=0.02
        )


def test_line_of_sight_lasts_and_keeps_its_chance():
    system = {"path_loss": "urban-micro", "area_m": 200, "shadowing_db": 0}
    config, start, gains_db, _, places, _ = unrolled(
        cfml.load_config(MOVING, {"system": system, "episode": {"step_s": 0.1, "steps": 3000}})
    )
    chance, clear, blocked = urban_micro(distances(start.ap_positions, places, config.system), config.system)
    in_sight, differs = np.isclose(-gains_db, clear), blocked > clear + 0.1
    assert in_sight[differs].mean() == pytest.approx(chance[differs].mean(), abs=0.02)
    assert 0.01 < (in_sight[1:] != in_sight[:-1]).mean() < 0.07  # if it were drawn anew, about 0.35


def test_each_step_has_a_fresh_error_and_poisson_files():
    _, _, gains_db, seen_db, _, files = unrolled(
        {"reports.error_db": 3, "episode": {"steps": 2000, "traffic": "files", "files_per_s": 7}}
    )
    errors = seen_db - gains_db
    assert errors.std() == pytest.approx(3, rel=0.01) and abs((errors[1:] * errors[:-1]).mean()) < 0.1
    assert (files.mean(), files.var()) == pytest.approx((0.7, 0.7), rel=0.04)


@pytest.mark.parametrize("mobility", ["straight", "waypoint"])
def test_users_walk_on_a_maps_covered_cells(mobility):
    grid = np.random.default_rng(0).uniform(-130, -90, (4, 30, 30))
    grid[:, 5:25, 12:18] = -np.inf
    radio_map = cfml.RadioMap(grid, extent=[0, 300, 0, 300])
    config = MOVING | {"episode.mobility": mobility, "episode.steps": 150, "system.users": 5}
    _, _, gains_db, _, places, _ = unrolled(config, gains_db=radio_map)
    x, y = (places // 10).astype(int).transpose(2, 0, 1)
    assert np.array_equal(gains_db, grid[:, y, x].swapaxes(0, 1)) and np.isfinite(gains_db).all()
    assert abs(np.diff(places, axis=0)).max() <= 10 and np.ptp(places, axis=0).max(axis=1).min() > 50


def test_own_gains_are_followed_from_a_file(tmp_path):
    own = np.random.default_rng(0).uniform(-130, -90, (7, 4, 3))
    np.save(tmp_path / "gains.npy", own)
    config, _, gains_db, *_ = unrolled(None, 5, tmp_path / "gains.npy")
    assert config.episode.steps == 7 and np.array_equal(gains_db[:7], own)


@pytest.mark.parametrize("task", ["handover-v1", "sleep-v1"])
def test_stored_episodes_are_the_drawn_ones(tmp_path, task):
    drawn = open_worlds(cfml.load_config(f"tasks/{task}", {"episode.steps": 30}), split="test")
    write_worlds(tmp_path / "episodes.h5", drawn, 2)
    for one, other in zip(
        drawn.world(1).moments, read_worlds(tmp_path / "episodes.h5", drawn.config).world(1).moments, strict=True
    ):
        assert abs(one.gains_db - other.gains_db).max() < 0.0501 and abs(one.seen_db - other.seen_db).max() < 0.0501
        assert np.array_equal(one.files, other.files)


@pytest.mark.parametrize("given", [lambda config: config, cfml.load_config])
def test_line_of_sight_changes_sooner_indoors(given):
    assert open_worlds(given("urban")).config.episode.sight_distance_m == 50
    assert open_worlds(given("indoor")).config.episode.sight_distance_m == 10
    assert (
        open_worlds(cfml.load_config("indoor", {"episode.sight_distance_m": 50})).config.episode.sight_distance_m == 50
    )
