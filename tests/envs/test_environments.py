"""The three kinds of environment, through Gymnasium's and PettingZoo's own interfaces."""

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from pettingzoo.test import parallel_api_test, parallel_seed_test
from PIL import Image

import cfml
import cfml.envs
from tests import warned
from tests.helpers import script

ID = "cfml/CellFree-v1"
EVERYTHING = {
    "system": {"aps": 5, "users": 6, "clusters": 2, "user_speed_kmh": 100, "shadowing_distance_m": 50},
    "system.path_loss": "urban-micro",
    "system.area_m": 300,
    "reports": {"error_db": 2, "strongest": 4},
    "episode": {"steps": 6, "mobility": "waypoint", "traffic": "files", "files_per_s": 5, "file_mbit": 60},
    "episode.link_delay_s": 0.1,
    "episode.wake_delay_s": 0.2,
    **{f"episode.{name}": 0.3 for name in ("link_cost", "wake_cost", "energy_weight", "delay_weight")},
}


def make(*config, **options):
    return gymnasium.make(ID, config=cfml.load_config(*config), **options).unwrapped


def links_action(serves, awake=-1.0):
    return np.concatenate([2.0 * np.ravel(serves) - 1, np.broadcast_to(awake, len(serves))])


def rollout(env, seed, act):
    observation, _ = env.reset(seed=seed)
    rows = []
    for step in range(env.config.episode.steps):
        observation, reward, terminated, truncated, info = env.step(act(step))
        assert not terminated and truncated == (step + 1 == env.config.episode.steps)
        rows.append(info | {"reward": reward, "seen": observation["gains"]})
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


@pytest.mark.parametrize(
    "config",
    [
        None,
        "tasks/sleep-v1",
        "tasks/handover-v1",
        EVERYTHING | {"episode.action": "links"},
        EVERYTHING | {"episode.action": "weights"},
        {"system.link": "uplink", "episode.steps": 2},
    ],
)
@pytest.mark.filterwarnings("error::UserWarning:gymnasium")
def test_gymnasiums_checker_passes(config):
    check_env(make(config), skip_render_check=config is not None)


@pytest.mark.parametrize("config", [EVERYTHING, {"system.clusters": "distributed", "episode.steps": 5}])
def test_pettingzoos_checkers_pass(config):
    parallel_api_test(cfml.envs.parallel_env(config), 20)
    parallel_seed_test(lambda: cfml.envs.parallel_env(config), 20)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"objective": "max-min", "system.precoder": "mmse", "system.pilots": 10, "system.pilot_assignment": "cut"},
        {"objective": "energy", "system.ap_power_mw": 4000},
        {"objective": "fair", "system.link": "uplink", "system.precoder": "mmse"},
        {"reports.error_db": 3, "reports.strongest": 6, "objective": "fair"},
        {"system": {"aps": 3, "users": 4, "ap_antennas": 4, "precoder": "mrt", "fading": "local-scattering"}},
        {"system": {"aps": 2, "users": 3, "clusters": 1, "ap_antennas": 4}},  # it is sampled
    ],
)
def test_one_step_is_the_static_task(changes):
    config = cfml.load_config(changes, {"episode.steps": 1})
    drop, system = cfml.simulate(config, 3), config.system
    best = cfml.allocate(drop, config)
    limit_mw = system.user_power_mw if system.is_uplink else system.ap_power_mw
    asked = np.where(best.serves, np.sqrt(0.9 * best.power_mw / limit_mw), -1)
    scored = cfml.score(drop, 0.9 * best.power_mw, config)
    for kind, links, expected in (("power", asked, scored), ("links", 2.0 * best.serves - 1, best)):
        if kind == "links" and best.sampled.any():
            continue  # `allocate` carries η to the audit's draws, and an episode the radiated powers, as `score` does
        step = rollout(
            make(config, {"episode.action": kind}), 3, lambda _, links=links: np.append(links, [-1] * system.aps)
        )
        assert np.array_equal(step["true_gains_db"][0], drop.gains_db) and np.array_equal(step["pilot"][0], best.pilot)
        assert step["se"][0] == pytest.approx(expected.se, rel=1e-6) and step["reward"][0] == pytest.approx(
            expected.utility
        )
        assert step["power_mw"][0] == pytest.approx(expected.power_mw, rel=1e-6)
        assert system.is_uplink or step["power_drawn_w"][0] == pytest.approx(expected.power_drawn_w)


def test_weights_are_those_of_the_weighted_sum():
    weights = np.random.default_rng(0).uniform(0.05, 1, 15)
    step = rollout(make({"episode.steps": 1, "episode.action": "weights"}), 0, lambda _: 2 * weights - 1)
    assert step["se"][0] == pytest.approx(cfml.allocate(cfml.simulate(), {"user_weights": weights}).se, abs=0.02)


@warned.of_few_antennas
@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.data(), st.sampled_from(["power", "links", "weights"]), st.sampled_from(["zf", "mmse"]), st.booleans())
def test_no_action_breaks_a_limit_and_bits_are_conserved(data, kind, precoder, is_uplink):
    system = {
        "precoder": precoder,
        "ap_antennas": 6,
        "fronthaul_gbps": 4,
        "link": "uplink" if is_uplink else "downlink",
    }
    env = make(EVERYTHING, {"system": system, "episode.action": kind, "episode.energy_weight": 0, "audit.draws": 0})
    wild = arrays(np.float64, env.action_space.shape, elements=st.floats(allow_nan=False) | st.floats(-1, 1))
    actions = [data.draw(wild) for _ in range(2)]
    steps, system = rollout(env, data.draw(st.integers(0, 2**70)), lambda step: actions[step // 4]), env.config.system
    assert steps["serves"].sum(axis=2).max() <= system.max_served < 6
    assert steps["power_mw"].sum(axis=1 if is_uplink else 2).max() <= 100 * (1 + 1e-9)
    assert not steps["power_mw"][~steps["serves"]].any() and 0 <= steps["se"].min() <= steps["se"].max() <= 9
    for c in range(2 if precoder == "zf" else 0):
        links = steps["serves"][:, steps["cluster"][0] == c]
        assert 2 * links.any(axis=1).sum(axis=1).max() < 6 * links.shape[1]
    queue = (steps["arrived_bits"] - steps["served_bits"]).cumsum(axis=0)
    assert steps["queue_bits"] == pytest.approx(queue, abs=1e-3) and queue.min() > -1e-3
    assert (steps["served_bits"] <= steps["se"] * 1e7 * (1 + 1e-12)).all()
    assert steps["reward"] == pytest.approx(sum(values for name, values in steps.items() if name.startswith("reward_")))


def test_a_link_and_an_ap_take_their_time_and_have_their_cost():
    episode = {"steps": 9, "link_delay_s": 0.15, "wake_delay_s": 0.3, "link_cost": 2, "wake_cost": 5, "action": "links"}
    env = make({"episode": episode, "energy.sleep_w": 1}, gains_db=[[-100.0]])
    link, awake = [1, 1, 1, 0, 0, 1, 1, 1, 1], [0, 0, 0, 1, 0, 0, 0, 0, 0]
    steps = rollout(env, 0, lambda step: links_action([[link[step]]], 2.0 * awake[step] - 1))
    assert steps["serves"].ravel().tolist() == [0, 0, 1, 0, 0, 0, 0, 0, 1] == (steps["se"] > 0).ravel().tolist()
    assert steps["reward_links"].tolist() == [-2, 0, 0, 0, 0, -2, 0, 0, 0]
    assert steps["reward_wakings"].tolist() == [0, 0, 0, 0, 0, -5, 0, 0, 0]
    idle_w = 22 * 0.2 + 0.825
    assert steps["power_drawn_w"][[0, 3, 4, 5]] == pytest.approx([idle_w, idle_w, 1, idle_w])


def test_a_seed_fixes_the_episode_whatever_the_agent_does():
    env = make(EVERYTHING)
    first, second, other = (
        rollout(env, seed, lambda _, action=action: np.full(35, action)) for seed, action in ((5, 1), (5, -1), (6, 1))
    )
    for name in ("true_gains_db", "arrived_bits", "seen"):
        assert np.array_equal(first[name], second[name]) and not np.array_equal(first[name], other[name])
    assert first["served_bits"].any() and not second["served_bits"].any()


def test_the_splits_share_no_episode():
    indices = {}
    for split in ("train", "validation", "test"):
        env = make({"episode.steps": 1}, split=split)
        indices[split] = {
            env.reset(seed=each)[1]["index"] % 10 for seed in range(20) for each in (seed, None, 2**64 + seed)
        }
    assert indices == {"train": set(range(8)), "validation": {8}, "test": {9}}


@warned.of_no_positions
def test_an_observation_holds_the_reports_and_neither_the_truth_nor_the_future():
    seen = np.array([cfml.simulate(None, index).gains_db for index in range(3)])
    later = np.concatenate([seen[:1], seen[:0:-1]])
    first, second = (
        make(gains_db=true, seen_gains_db=each).reset(seed=0)[0]
        for true, each in ((seen + 3, seen), (seen[::-1], later))
    )
    assert data_equivalence(first, second, exact=True)
    assert 20 * first["gains"] - 112 == pytest.approx(seen[0], abs=1e-4)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("kind", ["power", "links", "weights"])
def test_the_vector_environment_equals_the_single_ones(mode, kind):
    config = cfml.load_config(EVERYTHING, {"episode.action": kind})
    native = gymnasium.make_vec(ID, 3, config=config, autoreset_mode=mode)
    singles = gymnasium.make_vec(ID, 3, "sync", {"autoreset_mode": mode}, config=config)
    assert isinstance(native, cfml.envs.CellFreeVectorEnv) and native.observation_space == singles.observation_space
    assert data_equivalence(native.reset(seed=7), singles.reset(seed=7), exact=True)
    native.action_space.seed(0)
    for step in range(15):
        action = native.action_space.sample() if step % 3 == 0 else action  # noqa: F821
        ours, theirs = native.step(action), singles.step(action)
        for one, other in zip(ours[4].pop("final_obs", ()), theirs[4].pop("final_obs", ()), strict=True):
            assert data_equivalence(one, other, exact=True)
        assert data_equivalence(ours, theirs, exact=True) and ours[0] in native.observation_space


def test_the_clusters_together_are_the_single_agent_and_see_only_their_own_gains():
    whole, parts = make(EVERYTHING), cfml.envs.parallel_env(EVERYTHING)
    cluster, _ = whole.reset(seed=2)[1]["cluster"], parts.reset(seed=2)
    values = np.random.default_rng(0).uniform(-1, 1, (5, 7))
    for _ in range(6):
        observation, reward, *_ = whole.step(np.append(values[:, :6], values[:, 6]))
        own = {f"cluster_{c}": np.append(values[cluster == c, :6], values[cluster == c, 6]) for c in range(2)}
        observations, rewards, _, truncations, infos = parts.step(own)
        for c, agent in enumerate(own):
            assert np.array_equal(observations[agent]["gains"], observation["gains"][cluster == c])
            assert rewards[agent] == reward and len(infos[agent]["true_gains_db"]) == (cluster == c).sum()
        assert parts.state() in parts.state_space
    assert all(truncations.values()) and parts.agents == []


def test_the_reward_can_be_ones_own():
    steps = rollout(
        make(EVERYTHING, reward=lambda info: info["se"].min() - info["new_links"]), 0, lambda _: np.ones(35)
    )
    assert steps["reward"] == pytest.approx(steps["se"].min(axis=1) - steps["new_links"])
    with pytest.raises(cfml.InputError, match="one finite number"):
        rollout(make(EVERYTHING, reward=lambda info: info["se"]), 0, lambda _: np.ones(35))


def test_leaving_a_user_out_does_not_pay_under_a_fair_objective():
    env = make({"objective": "max-min", "episode": {"steps": 1, "action": "links"}}, gains_db=[[-100.0, -125.0]])
    assert (
        rollout(env, 0, lambda _: links_action([[1, 0]]))["reward"]
        == 0
        < rollout(env, 0, lambda _: links_action([[1, 1]]))["reward"]
    )


@warned.of("changes nothing while")
@warned.of_no_positions
@pytest.mark.parametrize("gains_db", [None, np.full((6, 5, 6), -110.0)])
def test_frames_change_and_make_an_animation(tmp_path, gains_db):
    still = {} if gains_db is None else {"episode.mobility": "still"}
    env = make(EVERYTHING, still, render_mode="rgb_array", gains_db=gains_db)
    env.reset(seed=0)
    frames = [env.render()] + [(env.step(np.ones(35)), env.render())[1] for _ in range(2)]
    with Image.open(cfml.envs.save_animation(frames, tmp_path / "a.gif")) as image:
        assert image.n_frames == 3 and frames[0].dtype == np.uint8
    with pytest.raises(cfml.InputError, match="a new file"):
        cfml.envs.save_animation(frames, tmp_path / "a.gif")


@pytest.mark.parametrize(
    "action, message", [(np.zeros((10, 15)), r"must have the shape \(160,\)"), (np.full(160, np.nan), "holds NaN")]
)
def test_a_bad_action_is_refused_and_changes_nothing(action, message):
    env = make({"episode.steps": 1})
    with pytest.raises(cfml.InputError, match="call reset"):
        env.step(np.zeros(160))
    env.reset(seed=0)
    with pytest.raises(cfml.InputError, match=message):
        env.step(action)
    assert env.step(np.zeros(160))[3]
    with pytest.raises(cfml.InputError, match="call reset"):
        env.step(np.zeros(160))


@pytest.mark.parametrize(
    "config, options, message",
    [
        ({"min_se": 1}, {}, "do not support min_se"),
        ({"system.link": "uplink", "episode.energy_weight": 1}, {}, "energy_weight on the uplink"),
        ({"episode.delay_weight": 1}, {}, "delay_weight under episode.traffic=full"),
        ({"episode.mobility": "straight"}, {}, "no speed"),
        ({"episode.mobility": "straight", "system.user_speed_kmh": 3}, {"gains_db": [[-100]]}, "gains of your own"),
        (
            {"episode.mobility": "straight", "system.user_speed_kmh": 3},
            {"gains_db": cfml.RadioMap(np.full((4, 30, 30), -100))},
            "in metres",
        ),
        ({"episode.steps": 4}, {"gains_db": np.full((3, 2, 2), -100)}, "hold only 3"),
        ({"episode.steps": 0}, {}, "episode.steps cannot be 0"),
        (None, {"gains_db": lambda rng: [[-100]]}, "channel model is not supported"),
        (None, {"split": "dev"}, "no split 'dev'"),
        (None, {"gains": [[-100]]}, "takes no gains"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(config, options, message):
    with pytest.raises(cfml.InputError, match=message):
        gymnasium.make(ID, config=config, **options)


def test_a_missing_extra_is_named(tmp_path):
    finished = script("import sys; sys.modules['pettingzoo'] = None; import cfml.envs", tmp_path)
    assert "needs pettingzoo, from the rl extra" in finished.stderr


@pytest.mark.parametrize("count, config, said", [(100_000, None, "to 50,000"), (50_000, "city", "of memory")])
def test_too_many_environments_are_refused(count, config, said):
    with pytest.raises(cfml.InputError, match=said):
        gymnasium.make_vec("cfml/CellFree-v1", count, config=config)


@pytest.mark.parametrize("make", [cfml.envs.CellFreeEnv, cfml.envs.CellFreeVectorEnv, cfml.envs.parallel_env])
def test_reset_refuses_another_split(make):
    with pytest.raises(cfml.InputError, match="make an environment with split='test'"):
        make().reset(options={"split": "test"})
    make(split="test").reset(options={"split": "test"})
