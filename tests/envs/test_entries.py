"""Rules as functions, records, trained models as entries, copies, and the leaderboard's episodes."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers import FlattenObservation
from stable_baselines3 import PPO

import cfml
from cfml import envs
from cfml.evaluation.tasks import open_task

SMALL = {"system.aps": 3, "system.users": 4, "system.clusters": "distributed", "episode.steps": 15}
SLEEP = cfml.load_config("tasks/sleep-v1", SMALL, {"episode.files_per_s": 10})
HANDOVER = cfml.load_config("tasks/handover-v1", SMALL)


def make(config=None, **options):
    return gymnasium.make("cfml/CellFree-v1", config=config, **options)


def rewards_of(env, act, seed=0):
    (observation, _), rewards, is_over = env.reset(seed=seed), [], False
    while not is_over:
        observation, reward, _, is_over, _ = env.step(act(observation))
        rewards.append(reward)
    return np.array(rewards)


@pytest.mark.parametrize("name, rule", [("sleep-v1", "idle-timer"), ("handover-v1", "hysteresis")])
def test_the_reference_as_a_function_replays_a_leaderboards_episode(name, rule):
    env, act = make(task=name), envs.rule(rule, f"tasks/{name}")
    for index in (3, 1):
        assert rewards_of(env, act, index).mean() == pytest.approx(open_task(name).optimum[index], rel=2e-3)


def test_a_tasks_episodes_come_in_order_and_end():
    env = make(task="handover")
    assert [env.reset(seed=seed)[1]["index"] for seed in (None, None, 39, None)] == [9, 19, 399, 9]
    with pytest.raises(cfml.InputError, match="episodes 0 to 39"):
        env.reset(seed=40)
    with pytest.raises(cfml.InputError, match="cannot change the split from test"):
        env.reset(options={"split": "train"})


@pytest.mark.parametrize(
    "rule, config",
    [(rule, HANDOVER) for rule in ("hysteresis", "proportional-fair", "greedy-links")]
    + [(rule, SLEEP) for rule in ("max-weight", "idle-timer", "always-on", "worth-waking")],
)
def test_a_rule_earns_the_same_as_a_function_as_a_record_and_as_an_entry(tmp_path, rule, config):
    act, played = envs.rule(rule, config), envs.record(rule, config, 2, split="test")
    by_function = [rewards_of(make(config, split="test"), act, seed) for seed in (0, 1)]
    entry = cfml.play(tmp_path, config, policies={"mine": act}, episodes=2)["policies"]["mine"]
    np.testing.assert_allclose(by_function, played["rewards"], rtol=2e-3, atol=1e-3)
    assert played["rewards"].mean() == pytest.approx(entry["reward"], rel=1e-5)


def test_a_rule_takes_a_vectors_observations():
    vector, act = gymnasium.make_vec("cfml/CellFree-v1", 2, config=SLEEP), envs.rule("worth-waking", SLEEP)
    observation, played = vector.reset(seed=0)[0], envs.record("worth-waking", SLEEP, 2)
    for step in range(15):
        observation, rewards, *_ = vector.step(act(observation))
        np.testing.assert_allclose(rewards, played["rewards"][:, step], rtol=2e-3)


def test_only_a_tasks_settings_bring_its_tuning():
    def wake_worth(config, **more):
        return envs.rule("worth-waking", config, **more).agent.given["wake_worth"]

    assert wake_worth(cfml.load_config("tasks/sleep-v1", {"episode.action": "links", "episode.steps": 9})) == 0.1
    assert (wake_worth(SLEEP), wake_worth(SLEEP, parameters={"wake_worth": 2})) == (0.14, 2)


@pytest.mark.parametrize("kind", ["power", "links"])
@pytest.mark.parametrize(
    "entry", ["hysteresis", "epa", lambda observation: np.sin(np.arange(15) * observation["gains"][0, 0])]
)
def test_a_records_actions_give_its_observations_and_rewards_again(entry, kind):
    config = cfml.load_config(HANDOVER, {"episode.action": kind})
    played, env = envs.record(entry, config, episodes=2), make(config)
    observation = env.reset(seed=1)[0]
    for step, action in enumerate(played["actions"][1]):
        np.testing.assert_array_equal(observation["links"], played["observations"]["links"][1, step])
        observation, reward, _, _, info = env.step(action)
        assert reward == played["rewards"][1, step] and (info["se"] == played["infos"]["se"][1, step]).all()


def test_a_record_of_slots_replays_in_the_shared_environment():
    played, env = envs.record("worth-waking", SLEEP, slots="aps"), envs.shared_env(SLEEP)
    env.seed(0)
    features = env.reset()
    for step, choices in enumerate(played["actions"][0]):
        np.testing.assert_array_equal(features, played["observations"][0, step])
        features, rewards, *_ = env.step(choices)
        np.testing.assert_allclose(rewards, played["rewards"][0, step], rtol=1e-6)
    assert 0 < played["actions"].mean() < 1


def test_with_the_rules_memory_its_links_alone_earn_what_it_does():
    config = cfml.load_config("tasks/handover-v1", {"episode.steps": 20})
    memory = open_task("handover").rivals["tuned"]["hysteresis"]["memory"]
    own, unfiltered, filtered = (
        envs.record("hysteresis", cfml.load_config(config, more))["rewards"].mean()
        for more in ({}, {"episode.action": "links"}, {"episode.action": "links", "episode.power_memory": memory})
    )
    assert filtered == pytest.approx(own, rel=1e-5) and unfiltered < 0.997 * own


@pytest.mark.parametrize("flat", [False, True])
def test_a_trained_model_acts_as_an_entry_as_it_did_in_its_environment(tmp_path, flat):
    config, wrap = cfml.load_config(HANDOVER, {"episode.action": "links"}), FlattenObservation if flat else lambda x: x
    model = PPO("MlpPolicy" if flat else "MultiInputPolicy", wrap(make(config)), n_steps=64, seed=0).learn(64)
    expected = rewards_of(wrap(make(config, split="test")), lambda seen: model.predict(seen, deterministic=True)[0])
    model.save(tmp_path / "model.zip")
    entries = {"model": model, "predict": model.predict, "loaded": (PPO.load(tmp_path / "model.zip"), "links")}
    rows = cfml.play(tmp_path / "out", HANDOVER, policies=entries, episodes=1)["policies"]
    assert [row["reward"] for row in rows.values()] == pytest.approx([expected.mean()] * 3)
    with pytest.raises(cfml.InputError, match="the same numbers of APs and users"):
        cfml.play(tmp_path / "other", {"episode.steps": 2}, policies={"mine": model})


def test_an_agent_that_can_be_called_keeps_its_predict_to_itself():
    class Agent:
        def predict(self, gains):
            return gains > 0

        def __call__(self, observation):
            return np.append(self.predict(observation["gains"]), np.ones(3))

    assert envs.record(Agent(), HANDOVER)["actions"].shape == (1, 15, 15)


def test_rules_are_tuned_for_an_own_reward_and_scored_by_it(tmp_path):
    def lavish(info):
        return info["serves"].sum()

    how = {"policies": "hysteresis", "episodes": 1, "tuning_episodes": 1}
    usual, own = cfml.play(tmp_path / "a", HANDOVER, **how), cfml.play(tmp_path / "b", HANDOVER, reward=lavish, **how)
    act = envs.rule("hysteresis", HANDOVER, own["tuned"]["hysteresis"])
    assert own["tuned"]["hysteresis"]["users"] > 3 > usual["tuned"]["hysteresis"]["users"]
    expected = envs.record(act, HANDOVER, split="test", reward=lavish)["rewards"].mean()
    assert own["policies"]["hysteresis"]["reward"] == pytest.approx(expected)


@pytest.mark.parametrize("twin_of", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize(
    "options",
    [
        {"config": SLEEP},
        {"config": cfml.load_config("tasks/handover-v1", {"episode.action": "links", "episode.power_memory": 0.5})},
        {"config": {"episode.traffic": "files"}, "gains_db": np.random.default_rng(0).uniform(-110, -90, (20, 4, 3))},
        {"config": {"episode.action": "weights"}},
        {"task": "handover"},
    ],
)
@pytest.mark.filterwarnings("ignore:.*no AP positions:cfml.CfmlWarning")
def test_a_copy_in_mid_episode_goes_on_alike_and_apart(options, twin_of):
    env = make(**options)
    actions = np.random.default_rng(1).uniform(-1, 1, (12, *env.action_space.shape))
    env.reset(seed=2)
    for action in actions[:5]:
        env.step(action)
    twins = twin_of(env), twin_of(twin_of(env))
    expected = [env.step(action)[1] for action in actions[5:]], env.reset()[1]["index"]
    for twin in twins:
        assert ([twin.step(action)[1] for action in actions[5:]], twin.reset()[1]["index"]) == expected


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: envs.rule("hysterisis"), "there is no rule hysterisis.*hysteresis"),
        (lambda: envs.rule("idle-timer"), "episode.traffic=full"),
        (lambda: envs.rule("hysteresis", parameters={"margin": 1}), "no parameter margin"),
        (lambda: envs.rule("hysteresis")(make(SLEEP).reset()[0]), "the environment's config"),
        (lambda: envs.record("hysteresis", {"episode.action": "weights"}), "cannot express"),
        (lambda: make({"system.users": 3}, task="sleep"), "a task fixes system.users"),
        (lambda: make(task="sleep", split="train"), "leave out split"),
        (lambda: make(task="paper"), "no episodes"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(cfml.InputError, match=message):
        call()
