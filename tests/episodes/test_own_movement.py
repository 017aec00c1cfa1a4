"""Episodes on the user's own routes and traces."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cfml
import cfml.envs
from cfml.episodes.opening import open_worlds
from cfml.system.pathloss import path_loss
from cfml.system.splits import SPLITS
from cfml.system.timeline import routes_on_steps
from tests import warned

ALONE = {"system.clusters": "distributed"}
APS = [[0, 0], [300, 0]]
NAN = [np.nan, np.nan]


def moments(worlds, number=0):
    return [np.array(each) for each in zip(*worlds.world(number).moments, strict=True)]


def trace(length):
    """Each step's gains tell its number."""
    return -100 - np.arange(length)[:, None, None] / 1000 + np.array([[0, -5], [-5, 0]])


def steps_in(worlds, number):
    return np.rint(-1000 * (moments(worlds, number)[0][:, 0, 0] + 100)).astype(int)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(steps=st.integers(1, 9), episodes=st.integers(3, 14), spare=st.integers(0, 8), number=st.integers(0, 2**40))
def test_the_splits_never_share_a_step(steps, episodes, spare, number):
    worlds = open_worlds({**ALONE, "episode.steps": steps}, trace(steps * episodes + spare))
    train, validation, test = ([steps_in(worlds.of_split(split), number + n) for n in range(4)] for split in SPLITS)
    assert np.max(train) < np.min(validation) and np.max(validation) < np.min(test)
    assert (np.diff(np.array([*train, *validation, *test])[:, :steps]) == 1).all()


def test_training_starts_anywhere_and_testing_takes_its_stretch_in_turn():
    worlds = open_worlds({**ALONE, "episode.steps": 10}, trace(100))
    assert len({steps_in(worlds, number)[0] for number in range(40)}) > 20
    assert [steps_in(worlds.of_split("test"), number)[0] for number in range(3)] == [80, 90, 80]


def test_an_interval_counts_each_stretch_once(tmp_path):
    config, how = {**ALONE, "episode.steps": 4}, {"policies": "waterfill,epa"}
    gains = np.random.default_rng(0).uniform(-115, -90, (60, 2, 2))
    still = cfml.play(tmp_path / "a", config, gains_db=gains, **how)
    assert still["episodes"] == 3 and "the steps 48 to 59" in still["description"]
    few = {**config, "reports.error_db": 1e-6}
    noisy = cfml.play(tmp_path / "b", few, gains_db=gains, episodes=12, **how)
    width = still["policies"]["epa"]["share_ci95"]
    assert noisy["episodes"] == 12 and noisy["policies"]["epa"]["share_ci95"] == pytest.approx(width, rel=0.02)


def test_a_trace_that_cannot_be_divided_says_so_and_has_no_interval(tmp_path):
    with pytest.warns(cfml.CfmlWarning, match="all have the same steps"):
        summary = cfml.play(tmp_path, ALONE, gains_db=trace(5), policies="waterfill,epa")
    assert summary["policies"]["epa"]["share_ci95"] is None and "the same steps" in summary["description"]


def test_a_long_trace_is_cut_for_testing_without_being_asked():
    assert steps_in(open_worlds(ALONE, trace(1000), "test"), 0).tolist() == list(range(800, 901))
    with pytest.warns(cfml.CfmlWarning, match="the steps that testing takes"):
        assert open_worlds(ALONE, trace(1000)).config.episode.steps == 1000


def test_gains_along_a_route_are_those_of_the_path_loss_there():
    routes = np.array([[[10 + 30 * step, 20], NAN if step < 2 else [200, 50]] for step in range(6)])
    config = {**ALONE, "system.shadowing_db": 0, "episode.traffic": "files", "episode.files_per_s": 500}
    gains, _, positions, files = moments(open_worlds(config, routes=routes, positions=APS))
    system = cfml.load_config(config, {"system.wrap_around": False, "system.aps": 2}).system
    apart = np.linalg.norm(routes[2:, None] - np.array(APS)[:, None], axis=-1)
    np.testing.assert_allclose(gains[2:6], -path_loss(apart, system, None)[0])
    assert (gains[:2, :, 1] == -np.inf).all() and not files[:2, 1].any() and files[2:].all()
    np.testing.assert_array_equal(positions[:6, 0], routes[:, 0])


def test_shadowing_decorrelates_with_the_distance_that_a_route_covers():
    routes = np.zeros((3, 2, 2)) + 100
    routes[1:, 1, 0] = 150
    config = {**ALONE, "system.aps": 1500, "system.shadowing_distance_m": 50, "system.shadowing_db": 8}
    flat = {**config, "system.shadowing_db": 0}
    shadows = moments(open_worlds(config, routes=routes))[0] - moments(open_worlds(flat, routes=routes))[0]
    assert (shadows[0, :, 0] == shadows[1, :, 0]).all()
    assert np.corrcoef(shadows[:2, :, 1])[0, 1] == pytest.approx(np.exp(-1), abs=0.07)


def test_a_function_gives_each_episode_its_routes():
    worlds = open_worlds({"system.shadowing_distance_m": 50}, routes=lambda rng: rng.uniform(0, 400, (4, 3, 2)))
    first, again, second = (moments(worlds, number)[2] for number in (0, 0, 1))
    assert first.shape == (5, 3, 2) and (first == again).all() and (first != second).all()


@warned.of("lie off the radio map")
def test_routes_over_a_radio_map_take_the_nearest_place():
    db = np.random.default_rng(0).uniform(-120, -90, (2, 3, 4))
    radio_map = cfml.RadioMap(db, extent=(0, 40, 0, 30))
    routes = [[[6, 4]], [[36, 24]], [[900, 0]], [[14, 16]]]
    gains = moments(open_worlds(ALONE, radio_map, routes=routes))[0][:4, :, 0]
    np.testing.assert_allclose(gains, [db[:, 0, 0], db[:, 2, 3], [-np.inf] * 2, db[:, 1, 1]], rtol=1e-6)


@pytest.mark.parametrize("objective", ["sum", "max-min"])
def test_every_rule_serves_users_that_come_and_go(tmp_path, objective):
    routes = np.random.default_rng(0).uniform(0, 300, (18, 3, 2))
    routes[:13, 1] = routes[15:, 0] = routes[16] = np.nan
    config = {**ALONE, "system.shadowing_distance_m": 50, "episode.steps": 6, "objective": objective}
    config |= {"episode.traffic": "files", "episode.files_per_s": [5, 9, 0], "reports.error_db": 2}
    how = {"routes": routes, "positions": APS, "episodes": 1, "tuning_episodes": 1, "animate": objective == "sum"}
    rows = cfml.play(tmp_path, config, **how)["policies"]
    assert len(rows) == 7 and all(row["sum_se"] > 0 for row in rows.values())


def test_each_user_has_its_own_rate_of_files():
    config = {"system.users": 3, "episode.traffic": "files", "episode.files_per_s": [0, 10, 40], "episode.steps": 2000}
    assert moments(open_worlds(config))[3].mean(axis=0) == pytest.approx([0, 1, 4], abs=0.15)
    env = cfml.envs.CellFreeEnv(config | {"episode.delay_weight": 1})
    env.reset(seed=0)
    info = env.step(-np.ones(env.action_space.shape))[4]
    assert info["reward_delay"] == pytest.approx(-info["queue_bits"].sum() / (50 * 4e6)) != 0


def test_routes_go_straight_between_their_records_and_not_across_an_absence():
    routes = np.array([[[0, 0]], [[10, 0]], [NAN], [[30, 0]], [[40, 0]]], float)
    finer, step_s = routes_on_steps(routes, np.arange(5.0), 0.5)
    np.testing.assert_array_equal(finer[:, 0, 0], [0, 5, 10, np.nan, np.nan, np.nan, 30, 35, 40])
    assert step_s == 0.5


@pytest.mark.parametrize(
    "config, how, message",
    [
        ({}, {"routes": np.zeros((5, 2))}, "steps × users × 2"),
        ({}, {"routes": [[[1, np.nan]]]}, "step 0, user 0"),
        ({}, {"routes": np.full((2, 1, 2), np.nan)}, "nobody"),
        ({"episode.steps": 9}, {"routes": np.zeros((5, 1, 2))}, "the routes hold only 5"),
        ({}, {"routes": np.zeros((5, 1, 2)), "gains_db": trace(5)}, "pass user_positions"),
        ({"episode.files_per_s": [1, 2]}, {}, "2 rates for 15 users"),
        ({"episode.files_per_s": [0] * 15}, {}, "all 0"),
    ],
)
def test_mistakes_are_named(config, how, message):
    with pytest.raises(cfml.InputError, match=message):
        open_worlds(config, **how)


def test_routes_far_from_the_aps_are_questioned():
    with pytest.warns(cfml.CfmlWarning, match="in the same coordinates"):
        open_worlds({"system.shadowing_distance_m": 50}, routes=np.full((2, 1, 2), 5e5))
