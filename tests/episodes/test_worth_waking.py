"""The rule `worth-waking`."""

import math

import numpy as np
import pytest

from cfml.episodes.core import Episodes
from cfml.episodes.opening import open_worlds
from cfml.episodes.playing import steps_of
from cfml.episodes.rules.worth import LEAST_SNR, WorthWaking, worth_of_aps

FILES = {"traffic": "files", "step_s": 0.01, "files_per_s": 5, "file_mbit": 40, "wake_delay_s": 0.03}


def awake_by_step(gains_db, queues, parameters=None):
    """The APs that the rule keeps awake, when each step begins with the given queues in files."""
    worlds = open_worlds({"episode": FILES | {"steps": len(queues)}, "system.clusters": "distributed"}, gains_db)
    episodes, rule = Episodes(worlds), WorthWaking(worlds.config, parameters or {})
    situation, found = episodes.reset([0]), []
    for files in queues:
        queue_bits = worlds.config.episode.file_bits * np.array([files], float)
        step, situation = episodes.step(rule.decide(situation._replace(queue_bits=queue_bits)))
        found.append(np.flatnonzero(step.awake[0]).tolist())
    return found


@pytest.mark.parametrize(("aps", "users"), [(1, 1), (1, 4), (4, 1), (5, 6)])
def test_the_worth_is_that_of_a_plain_loop(aps, users):
    rng = np.random.default_rng(aps * users)
    snr = 10 ** rng.uniform(-4, 6, (8, aps, users)) * (rng.random((8, aps, users)) < 0.8)
    awake, files = rng.random((8, aps)) < 0.5, rng.poisson(1, (8, users)) * rng.random((8, users))

    def waiting(episode, serving):
        total = 0.0
        for user in range(users):
            summed = sum(snr[episode, ap, user] for ap in serving)
            total += files[episode, user] / math.log2(1 + LEAST_SNR + summed)
        return total

    worth = worth_of_aps(snr, awake, files)
    for episode, ap in np.ndindex(worth.shape):
        serving = set(np.flatnonzero(awake[episode]).tolist())
        expected = waiting(episode, serving - {ap}) - waiting(episode, serving | {ap})
        assert worth[episode, ap] == pytest.approx(expected, rel=1e-6, abs=1e-7)


def test_one_ap_wakes_in_a_step_and_the_one_of_most_worth_is_first():
    gains_db = [[-100.0, -np.inf], [-np.inf, -100.0], [-115.0, -np.inf]]
    assert awake_by_step(gains_db, [[0, 0], [1, 2], [1, 2], [1, 2]]) == [[], [1], [0, 1], [0, 1]]


def test_an_ap_stays_as_it_is_between_the_thresholds():
    """With no other AP, this one is worth about 7 for each file."""
    queues = [[0], [0.1], [0.2], *[[0.1]] * 6]
    found = awake_by_step([[-100.0]], queues, {"wake_worth": 1, "sleep_worth": 0.5})
    assert found == [[], [], *[[0]] * 7]


@pytest.mark.parametrize("idle_steps", [0, 1, 4])
def test_an_idle_ap_sleeps_after_its_time(idle_steps):
    found = awake_by_step([[-100.0]], [[1]] + [[0]] * 6, {"idle_steps": idle_steps})
    assert found == [[0]] * (1 + idle_steps) + [[]] * (6 - idle_steps)


def test_a_waking_runs_to_its_end():
    assert awake_by_step([[-100.0]], [[0], [1], [0], [0], [0]], {"idle_steps": 0}) == [[], [0], [0], [0], []]


def test_of_two_aps_that_stand_in_for_each_other_one_stays():
    assert awake_by_step([[-90.0], [-90.0]], [[1]] * 3) == [[1]] * 3


def test_a_user_that_no_ap_reaches_wakes_none():
    assert awake_by_step([[-100.0, -np.inf], [-105.0, -np.inf]], [[0, 1000]] * 3) == [[]] * 3


def test_a_user_is_served_by_the_aps_near_its_best():
    config = {"episode": FILES | {"steps": 3, "files_per_s": 1000}, "system.clusters": "distributed"}
    worlds = open_worlds(config, [[-120.0], [-129.0], [-131.0]])
    *_, last = steps_of(WorthWaking(worlds.config, {"sleep_worth": 0}), Episodes(worlds), [0])
    assert last.awake[0].all()
    assert last.serves[0, :, 0].tolist() == [True, True, False]
