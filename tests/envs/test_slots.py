"""Slots: the shared environment, PettingZoo's agents of the same kind, and the entries that come of them."""

import copy

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pettingzoo.test import parallel_api_test
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import VecNormalize

import cfml
from cfml import envs
from tests import warned

SMALL = {"system.aps": 3, "system.users": 4, "system.clusters": "distributed", "episode.steps": 12}
SLEEP = cfml.load_config("tasks/sleep-v1", SMALL, {"episode.files_per_s": 20, "episode.slot_steps": 1})
HANDOVER = cfml.load_config("tasks/handover-v1", SMALL)
QUIET = {"logging.wandb": "disabled"}


def worthy(features):
    return features[:, 2] > 0


def run(env, policy, seed=0):
    env.seed(seed)
    features, rows = env.reset(), []
    for _ in range(env.config.episode.steps):
        before, (features, rewards, ends, infos) = features, env.step(policy(features))
        rows.append((before, rewards, ends, infos))
    return rows


def test_the_slots_follow_from_what_is_charged_for():
    assert envs.shared_env("tasks/sleep-v1").num_envs == 10
    assert envs.shared_env("tasks/handover-v1", episodes=2).num_envs == 300
    assert envs.shared_env(SLEEP, slots="links").num_envs == 12


@pytest.mark.parametrize("config, kind", [(SLEEP, "aps"), (HANDOVER, "links")])
def test_pettingzoo_has_the_same_features_choices_and_rewards(config, kind):
    rows, zoo = run(envs.shared_env(config), worthy, seed=5), envs.parallel_env(config, slots=kind)
    observations, _ = zoo.reset(seed=5)
    for features, rewards, *_ in rows:
        np.testing.assert_array_equal(list(observations.values()), features)
        np.testing.assert_array_equal(zoo.state(), features.ravel())
        observations, own, *_ = zoo.step(dict(zip(zoo.agents, worthy(features).astype(int), strict=True)))
        np.testing.assert_allclose(list(own.values()), rewards, rtol=1e-6)
    assert len({str(zoo.observation_space(agent)) + str(zoo.action_space(agent)) for agent in zoo.possible_agents}) == 1
    parallel_api_test(zoo, num_cycles=15)


@pytest.mark.parametrize("config", [SLEEP, HANDOVER])
def test_an_entry_scores_what_the_policy_earned_in_the_environment(tmp_path, config):
    env = envs.shared_env(config, episodes=2, split="test")
    earned = np.mean([[info["team_reward"] for info in row[3]] for row in run(env, worthy)])
    played = cfml.play(tmp_path, config, policies={"mine": env.agent(worthy)}, episodes=2)
    assert played["policies"]["mine"]["reward"] == pytest.approx(earned)


def test_an_episode_ends_as_stable_baselines_expects():
    rows = run(envs.shared_env(SLEEP, episodes=2), worthy)
    *_, ends, infos = rows[-1]
    assert ends.all() and not np.any([row[2] for row in rows[:-1]])
    assert all(info["TimeLimit.truncated"] and info["terminal_observation"].shape == (12,) for info in infos)
    totals = [sum(row[3][slot]["team_reward"] for row in rows) for slot in (0, 3)]
    assert [info["episode"]["r"] for info in infos if "episode" in info] == pytest.approx(totals)


def test_an_aps_choice_holds_for_two_steps_in_the_environment_and_in_its_entry():
    def contrary(features):
        return features[:, 0] < 0

    config = cfml.load_config(SLEEP, {"episode.slot_steps": None, "episode.steps": 21})
    env = envs.shared_env(config)
    env.seed(0)
    features, earned, ends = env.reset(), [], [False]
    while not ends[0]:
        features, _, ends, infos = env.step(contrary(features))
        earned.append(infos[0]["team_reward"])
    by_step = envs.record(env.agent(contrary), config)["rewards"][0]
    assert earned == pytest.approx(np.add.reduceat(by_step, range(0, 21, 2)), rel=1e-5)


def test_a_waking_runs_to_its_end():
    env = envs.shared_env(SLEEP)
    env.reset()
    awake = [env.step(np.full(3, choice))[3][0]["awake"][0] for choice in (0, 1, 0, 0, 0, 0, 0)]
    assert awake == [False, True, True, True, True, True, False]


def test_the_aps_pay_for_the_power_drawn_between_them():
    env = envs.shared_env(cfml.load_config(SLEEP, {"episode.delay_weight": 0}))
    rows = run(env, worthy)
    assert all(info["slot_rewards"].sum() == pytest.approx(info["team_reward"]) for *_, (info, *_) in rows)
    assert any(np.ptp(rewards) > 0 for _, rewards, *_ in rows)


def test_a_link_earns_the_sum_se_with_it_less_that_without_it():
    config = cfml.load_config(HANDOVER, {"episode.link_delay_s": 0})
    env, held = envs.shared_env(config), np.array([[1, 1, 0, 0], [0, 1, 1, 0], [0, 0, 0, 1]])
    (_, first, _, _), (_, rewards, _, (info, *_)) = run(env, lambda _: held.ravel())[:2]
    static = cfml.load_config({"system.clusters": "distributed"})
    assert not first.reshape(3, 4)[held == 0].any()
    for ap, user in np.argwhere(held):
        power_mw = info["power_mw"].copy()
        power_mw[ap, user] = 0
        power_mw[ap] *= info["power_mw"][ap].sum() / (power_mw[ap].sum() or 1)
        without = cfml.score(info["true_gains_db"], power_mw, static).sum_se
        assert info["slot_rewards"][4 * ap + user] == pytest.approx(gain := info["se"].sum() - without, abs=1e-4)
        assert rewards[4 * ap + user] == pytest.approx(min(gain / 2, 0.15), abs=1e-4)


def test_a_new_link_pays_its_cost():
    chosen = np.arange(12) == 5
    _, rewards, _, infos = run(envs.shared_env(HANDOVER), lambda _: chosen)[0]
    assert rewards == pytest.approx(-1 / 16 * chosen) and infos[0]["slot_rewards"] == pytest.approx(-1.0 * chosen)


def test_the_features_of_an_ap_do_not_depend_on_the_users_order():
    gains, config = cfml.simulate(SMALL).gains_db, {"system.clusters": "distributed", "episode.steps": 2}
    first, second = (envs.shared_env(config, slots="aps", gains_db=each).reset() for each in (gains, gains[:, ::-1]))
    np.testing.assert_allclose(first, second, atol=1e-6)


@warned.of_few_antennas
@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    kind=st.sampled_from(["aps", "links"]),
    aps=st.integers(1, 3),
    users=st.integers(1, 3),
    aim=st.sampled_from([{}, {"objective": "energy"}, {"objective": "max-min"}, {"system.link": "uplink"}]),
    traffic=st.sampled_from(["full", "files"]),
    seed=st.integers(0, 99),
)
def test_features_and_rewards_stay_in_range_on_any_small_system(kind, aps, users, aim, traffic, seed):
    rng = np.random.default_rng(seed)
    gains = np.where(rng.random((5, aps, users)) < 0.3, -np.inf, rng.uniform(-130, -70, (5, aps, users)))
    gains[0, 0, 0] = -90
    config = {"system.clusters": "distributed", "episode.traffic": traffic, "episode.files_per_s": 9, **aim}
    env = envs.shared_env(config, slots=kind, gains_db=gains)
    for features, rewards, *_ in run(env, lambda _: rng.integers(2, size=env.num_envs)):
        assert all(map(env.observation_space.contains, features)) and (abs(rewards) < 1000).all()


@pytest.mark.parametrize("slots, count", [("aps", 3), (None, 3)])
def test_an_own_reward_may_be_one_for_each_agent(slots, count):
    env = envs.parallel_env(SLEEP, slots=slots, reward=lambda info: np.arange(count) + 0.0 * info["se"].sum())
    env.reset(seed=0)
    rewards = env.step({agent: env.action_space(agent).sample() for agent in env.agents})[1]
    assert list(rewards.values()) == [0, 1, 2]
    env = envs.parallel_env(SLEEP, slots=slots, reward=lambda _: dict(zip(rewards, (4, 5, 6), strict=True)))
    env.reset(seed=0)
    assert list(env.step({agent: env.action_space(agent).sample() for agent in env.agents})[1].values()) == [4, 5, 6]


@pytest.mark.parametrize("algorithm", [PPO, DQN])
def test_a_model_trained_on_slots_is_an_entry_as_it_is(tmp_path, algorithm):
    env = envs.shared_env(SLEEP)
    normalised = VecNormalize(env)
    model = algorithm("MlpPolicy", normalised, seed=0, **({"n_steps": 64} if algorithm is PPO else {})).learn(192)

    def by_hand(features):
        return model.predict(normalised.normalize_obs(features), deterministic=True)[0]

    entries = {"model": model, "predict": model.predict, "agent": env.agent(model), "hand": env.agent(by_hand)}
    rows = cfml.benchmark("sleep", tmp_path, QUIET, policies=entries, drops=1)["sleep-v1"]["policies"]
    assert len({row["reward"] for row in rows.values()}) == 1 and rows["model"]["parameters"] > 1000


def test_a_copy_of_the_shared_environment_goes_on_alike():
    env = envs.shared_env(HANDOVER)
    features = env.step(worthy(env.reset()))[0]
    twin = copy.deepcopy(env)
    for own, other in zip(env.step(worthy(features))[:2], twin.step(worthy(features))[:2], strict=True):
        np.testing.assert_array_equal(own, other)


@pytest.mark.parametrize(
    "act, message",
    [
        (lambda env: env.step(np.full(3, 0.3)), "is 0 or 1, not 0.3"),
        (lambda env: env.step(np.ones(4)), "each of the 3 slots"),
        (lambda env: env.agent("ppo.zip"), "a model that has predict"),
        (lambda env: env.agent(PPO("MlpPolicy", envs.shared_env(HANDOVER))), "these slots have 12"),
        (lambda env: envs.shared_env(SLEEP, slots="users"), "choose from aps, links"),
        (lambda env: run(envs.shared_env(SLEEP, reward=lambda _: [1, 2]), worthy), "each of the 3 agents"),
    ],
)
def test_mistakes_are_named(act, message):
    env = envs.shared_env(SLEEP)
    env.reset()
    with pytest.raises(cfml.InputError, match=message):
        act(env)
