"""`greedy-links` and `worth-waking` on unusual systems, and every rule on the benchmark's tasks."""

import json

import numpy as np
import pytest

import cfml
from cfml.episodes.core import Episodes
from cfml.episodes.opening import open_worlds
from cfml.episodes.playing import play, steps_of
from cfml.episodes.rules import EPISODE_RULES
from cfml.evaluation import tasks
from cfml.evaluation.episode_entries import supported_rules, usual_entries
from tests import warned

RULES = ("greedy-links", "worth-waking")
BUSY = {
    "system": {"aps": 4, "users": 5, "area_m": 400, "user_speed_kmh": 100, "shadowing_distance_m": 50, "clusters": 2},
    "reports.error_db": 3,
    "statistics.draws": 20,
    "audit.draws": 0,
    "episode": {"steps": 6, "mobility": "straight", "traffic": "files", "files_per_s": 6, "wake_delay_s": 0.1},
}
SYSTEMS = [
    {"system.clusters": 1, "objective": "max-min", "system.pilots": 4},
    {"system.precoder": "mmse", "objective": "energy", "episode.link_delay_s": 0.1},
    {"system.precoder": "mrt", "objective": "alpha-fair", "alpha": 2, "reports.strongest": 1},
    {"system.link": "uplink", "objective": "fair", "system.pilots": 4},
    {"system.link": "uplink", "objective": "max-min", "reports.strongest": 2},
    {"system.ap_antennas": 3, "objective": "fair", "reports.strongest": 2},
    {"system.aps": 1, "system.clusters": 1, "user_weights": [1, 2, 3, 4, 5]},
    {"system.users": 1, "objective": "fair"},
]


@warned.of_few_antennas
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("settings", SYSTEMS, ids=lambda settings: ",".join(map(str, settings.values())))
@pytest.mark.parametrize("rule", RULES)
def test_a_rule_delivers_on_any_system_and_alike_in_a_batch_and_alone(rule, settings):
    worlds = open_worlds(cfml.load_config(BUSY, settings))
    agent = EPISODE_RULES[rule](worlds.config, {})
    together = play(agent, worlds, 2)
    agent.batch_size = 1
    assert np.isfinite(together.reward).all()
    assert (together.sum_se > 0).all()
    assert play(agent, worlds, 2).reward == pytest.approx(together.reward)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("rule", RULES)
def test_a_rule_follows_own_gains_whose_links_come_and_go(rule):
    gone = -np.inf
    first, second = [[-100.0, gone], [gone, gone]], [[gone, gone], [gone, -60.0]]
    config = {"episode": {"traffic": "files", "files_per_s": 100}, "system.clusters": "distributed"}
    worlds = open_worlds(config, np.array([first, first, second, second, first]))
    played = steps_of(EPISODE_RULES[rule](worlds.config, {}), Episodes(worlds), [0])
    assert [np.argwhere(step.serves[0]).tolist() for step in played] == [[[0, 0]]] * 2 + [[[1, 1]]] * 2 + [[[0, 0]]]


@pytest.mark.parametrize("name", tasks.EPISODIC)
def test_every_rule_that_a_task_supports_is_tuned_and_its_own_file_stands(name):
    task = tasks.open_task(name)
    frozen = json.loads((tasks.FROZEN / f"{task.name}.json").read_text())["rivals"]
    tuned = {rule: set(parameters) for rule, parameters in task.rivals["tuned"].items()}
    assert tuned == {rule: set(EPISODE_RULES[rule].grid) for rule in supported_rules(task.config)}
    assert {rule: task.rivals["tuned"][rule] for rule in frozen["tuned"]} == frozen["tuned"]
    assert task.rivals["reference"] == frozen["reference"]


def test_the_added_rules_are_no_task():
    with pytest.raises(cfml.InputError, match="there is no task"):
        tasks.open_task(tasks.ADDED_RULES.stem)


@pytest.mark.parametrize(("name", "rule"), [("handover-v1", "greedy-links"), ("sleep-v1", "worth-waking")])
def test_a_rule_is_a_usual_entry_of_its_task_with_a_curve(name, rule):
    task = tasks.open_task(name)
    assert rule in usual_entries(task.config)
    assert len(task.rivals["curves"][rule]) > 1
