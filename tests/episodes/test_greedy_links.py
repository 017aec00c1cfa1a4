"""The rule `greedy-links`."""

import numpy as np
import pytest

import cfml
from cfml.association.rating import Rater
from cfml.catalogue.user_functions import named
from cfml.episodes.core import Episodes
from cfml.episodes.opening import open_worlds
from cfml.episodes.playing import play, steps_of
from cfml.episodes.rules import EPISODE_RULES
from cfml.episodes.rules.greedy import GreedyLinks
from cfml.evaluation.episode_entries import usual_entries
from cfml.evaluation.tasks import open_task
from tests import warned

SMALL = {"aps": 4, "users": 6, "clusters": "distributed", "area_m": 500}
THRESHOLDS = {"memory": 0, "add_gain": 0.06, "remove_gain": 0.02}


def own_beams(estimates):
    return estimates


def optimum(gains_db, config, serves):
    return cfml.allocate(gains_db, config, association=serves).utility


@pytest.mark.parametrize("settings", [{}, {"objective": "fair"}, {"system.link": "uplink"}], ids=str)
def test_a_change_is_kept_if_and_only_if_it_raises_the_objective_by_its_threshold(monkeypatch, settings):
    """The judge is a full solve from a cold start, which the rule's rough ones must match to 0.1%."""
    config, tries, beats = cfml.load_config({"system": SMALL}, settings), [], Rater.beats
    gains_db = np.array([cfml.simulate(config, index).gains_db for index in range(8)])

    def recorded(rater, serves, near, to_beat):
        rated = beats(rater, serves, near, to_beat)
        tries.append((near.serves, serves, rated is not None))
        return rated

    monkeypatch.setattr(Rater, "beats", recorded)
    worlds, kept = open_worlds(config, gains_db), set()
    episodes, rule = Episodes(worlds), GreedyLinks(worlds.config, THRESHOLDS)
    for now_db, _ in zip(gains_db, steps_of(rule, episodes, [0]), strict=True):
        held = tries[0][0]
        for before, after, is_kept in tries:
            assert (before == held).all()
            held = after if is_kept else held
            kind = "add_gain" if after.sum() > before.sum() else "remove_gain"
            if config.serves_all and not after.any(axis=0).all():
                assert not is_kept
                continue
            lead = optimum(now_db, config, after) / optimum(now_db, config, before) - 1 - THRESHOLDS[kind] / 6
            assert lead > -1e-3 if is_kept else lead < 1e-3
            kept |= {kind} if is_kept else set()
        assert (episodes.links[0] == held).all()
        tries.clear()
    assert kept == {"add_gain", "remove_gain"}


def test_links_of_like_strength_all_get_their_turn(monkeypatch):
    """A step tries 6 of the 24 links. With no change kept, it would otherwise try the same ones for ever."""
    tried = np.zeros((4, 6), bool)

    def refused(rater, serves, near, to_beat):
        tried[serves != near.serves] = True

    monkeypatch.setattr(Rater, "beats", refused)
    gains_db = np.random.default_rng(0).uniform(-110, -107, tried.shape)
    worlds = open_worlds({"system.clusters": "distributed", "episode.steps": 30}, gains_db)
    list(steps_of(GreedyLinks(worlds.config, {}), Episodes(worlds), [0]))
    assert tried.all()


@warned.of_few_antennas
def test_a_full_ap_hands_its_place_over_once_the_filter_has_followed():
    """Two antennas zero-force one user. Half of a swing of 30 dB takes a filter of 0.85 five steps."""
    config = {"system": {"ap_antennas": 2, "user_antennas": 1}}
    gains_db = np.array([[[-100.0, -115.0]]] + [[[-115.0, -100.0]]] * 7)
    for memory, steps in ((0, 1), (0.85, 5)):
        worlds = open_worlds(config, gains_db)
        played = steps_of(GreedyLinks(worlds.config, {"memory": memory}), Episodes(worlds), [0])
        assert [int(step.serves[0, 0].argmax()) for step in played] == [0] * steps + [1] * (8 - steps)


def test_a_user_keeps_its_link_while_it_has_no_data():
    worlds = open_worlds({"episode": {"steps": 30, "traffic": "files", "files_per_s": 3}}, [[-100.0]])
    played = list(steps_of(GreedyLinks(worlds.config, {}), Episodes(worlds), [0]))
    assert 1 < sum(step.serves.any() for step in played) < 20
    assert sum(step.new_links[0] for step in played) == 1


def test_it_beats_hysteresis_on_validation_episodes():
    task = open_task("handover-v1")
    worlds = open_worlds(cfml.load_config(task.config, {"episode.steps": 60}), split="validation")
    greedy, hysteresis = (
        play(EPISODE_RULES[name](worlds.config, task.rivals["tuned"][name]), worlds, 2).reward.mean()
        for name in ("greedy-links", "hysteresis")
    )
    assert greedy > 1.005 * hysteresis


@pytest.mark.parametrize(
    ("settings", "is_usual"),
    [
        ({}, False),
        ({"episode.link_cost": 1}, True),
        ({"episode.link_delay_s": 0.1}, True),
        ({"episode.link_cost": 1, "episode.traffic": "files"}, False),
        ({"episode.link_cost": 1, "system.aps": 21}, False),
    ],
)
def test_it_plays_unnamed_only_where_it_is_meant_to_help(settings, is_usual):
    assert ("greedy-links" in usual_entries(cfml.load_config(settings))) == is_usual


def test_a_precoder_with_no_equivalent_is_refused(tmp_path):
    config = cfml.load_config({"system.precoder": named(own_beams, "precoder"), "episode.link_cost": 1})
    assert "greedy-links" not in usual_entries(config)
    with pytest.raises(cfml.InputError, match="greedy-links is not supported with the precoder"):
        cfml.play(tmp_path, config, policies="greedy-links")
