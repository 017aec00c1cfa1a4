"""`local-reply`, `exchange-reply` and `joint-reply`: what they reach, and that a cluster uses only what it may know."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import cfml
from cfml.association import replying
from cfml.pipeline.pipeline import Pipeline
from cfml.power import decentralised, messages
from cfml.power.replying import Message, best_reply, own_statistics
from tests.helpers import assert_feasible, drop_of, settings, statistics_of

ENTRIES = [("local-reply", "local-reply"), ("exchange-reply", "local-reply"), ("joint-reply", "joint-reply")]
"""Policies, and their links."""


def decided(drop, config, policy, association):
    """The links and η before the audit, whose turning down to the cap is a central step."""
    pipeline = Pipeline.named(config, policy, association)
    statistics = pipeline.prepare(drop).statistics
    return statistics.serves, pipeline.stages.powers.function(statistics, config)


def mean_se(config, policy, association="strongest", shift_db=0):
    pipeline = Pipeline.named(config, policy, association)
    return np.mean([pipeline.run(drop_of(config, index, shift_db)).sum_se for index in range(5)])


@pytest.mark.parametrize("precoder", ["zf", "mmse", "mrt"])
def test_the_messages_add_up_to_the_true_interference(precoder):
    statistics = statistics_of(settings(precoder=precoder))
    replies = list(map(best_reply, own_statistics(statistics), messages.guessed(statistics.network)))
    eta = np.array([reply.eta for reply in replies]).T
    signal = (statistics.amplitude * np.sqrt(eta)).sum(axis=1) ** 2
    interference = 1 + sum(reply.message.interference for reply in replies)
    assert signal / interference == pytest.approx(statistics.sinr(eta))
    assert statistics.ap_load(eta).max() <= 1 + 1e-9


@pytest.mark.parametrize(
    "precoder, shift_db, gap", [("zf", 0, 1e-3), ("zf", -15, 1e-3), ("mmse", 10, 1e-3), ("mrt", 0, 1e-2)]
)
def test_replying_again_and_again_reaches_the_optimum(precoder, shift_db, gap):
    """Under MRT interference dwarfs the noise, and a reply's iterations end before its prices have settled."""
    config = settings(precoder=precoder)
    statistics = statistics_of(config, 0, shift_db)
    clusters, heard = own_statistics(statistics), messages.guessed(statistics.network)
    for _ in range(8):
        replies = list(map(best_reply, clusters, heard))
        heard = messages.exchange([reply.message for reply in replies])
    reached = statistics.se(np.array([reply.eta for reply in replies]).T).sum()
    assert reached == pytest.approx(cfml.allocate(drop_of(config, 0, shift_db), config).sum_se, rel=gap)


def test_a_reply_is_worth_the_sum_se_where_there_are_no_others():
    config = settings(clusters=1)
    statistics = statistics_of(config)
    reply = best_reply(*own_statistics(statistics), Message(*np.zeros((2, 15))))
    assert reply.value * config.system.prelog / np.log(2) == pytest.approx(statistics.se(reply.eta[:, None]).sum())


@pytest.mark.parametrize("policy, association", [*ENTRIES, ("exchange-reply", "strongest")])
@pytest.mark.parametrize(
    "system", [{}, {"clusters": "distributed"}, {"precoder": "mmse", "pilots": 12, "pilot_assignment": "random"}]
)
def test_other_clusters_gains_count_only_through_the_sums(monkeypatch, policy, association, system):
    config = settings(**system)
    drop, rng = drop_of(config), np.random.default_rng(0)
    own = drop.cluster == 0
    moved = replace(drop, gains_db=drop.gains_db + 6 * rng.standard_normal((10, 15)) * ~own[:, None])

    def own_part(drop):
        serves, eta = decided(drop, config, policy, association)
        return serves[own].tolist(), eta[:, 0].tolist()

    assert (own_part(drop) == own_part(moved)) == (policy == "local-reply")

    sums, own_messages = Message(*rng.exponential([[20], [2]], (2, 15))), []

    def same_sums(sent):
        own_messages.append(np.array(sent[0]))
        return [sums] * len(sent)

    for module in (decentralised, replying):
        monkeypatch.setattr(module, "exchange", same_sums)
    assert own_part(drop) == own_part(moved)
    # One message serves the links and the powers, and it owes nothing to the other clusters either.
    assert all(message.shape == (2, 15) for message in own_messages)
    assert all(np.array_equal(message, own_messages[0]) for message in own_messages)


def test_a_cluster_hears_the_sum_of_the_others_messages():
    sent = [Message(*each) for each in np.random.default_rng(0).random((3, 2, 4))]
    assert np.array(messages.exchange(sent)[1]) == pytest.approx(np.add(sent[0], sent[2]))


def test_results_count_the_numbers_sent():
    entries = [*ENTRIES, ("exchange-reply", "joint-reply")]
    found = [cfml.allocate(cfml.simulate(), policy=policy, association=links).exchanged for policy, links in entries]
    assert found == [0, 30, 30, 60]


@pytest.mark.parametrize("shift_db", [-15, 0, 15])
def test_one_exchange_comes_near_the_optimum_at_any_snr(shift_db):
    config = settings()
    local, exchanged, best = (
        mean_se(config, policy, shift_db=shift_db) for policy in ("local-reply", "exchange-reply", "waterfill")
    )
    assert local > 0.94 * best
    assert exchanged > 0.995 * best


@pytest.mark.parametrize("clusters", [4, "distributed"])
def test_the_links_come_near_those_of_search(clusters):
    config = settings(clusters=clusters)
    assert mean_se(config, "joint-reply", "joint-reply") > 0.988 * mean_se(config, "waterfill", "search")
    assert mean_se(config, "local-reply", "local-reply") > mean_se(config, "local-rule", "local-rule")


@pytest.mark.parametrize("index", range(3))
def test_one_ap_finds_the_best_of_all_its_links(index):
    config = settings(aps=1, users=5, ap_antennas=8, clusters=1)
    drop = drop_of(config, index, 15)
    every = (np.array([links]) for links in product([False, True], repeat=5) if 0 < sum(links) < 4)
    best = max(cfml.allocate(drop, config, association=lambda _, links=links: links).sum_se for links in every)
    assert cfml.allocate(drop, config, policy="joint-reply", association="joint-reply").sum_se > 0.995 * best


@pytest.mark.parametrize("policy, association", ENTRIES)
def test_the_users_order_changes_nothing(policy, association):
    config, order = settings(), np.random.default_rng(0).permutation(15)
    drop = drop_of(config)
    serves, eta = decided(drop, config, policy, association)
    moved_serves, moved_eta = decided(
        replace(drop, gains_db=drop.gains_db[:, order].copy()), config, policy, association
    )
    assert np.array_equal(serves[:, order], moved_serves)
    assert eta[order] == pytest.approx(moved_eta, rel=1e-6)


EXTREMES = {
    "one link": [[-100.0]],
    "one AP": [[-100.0, -110.0, -np.inf]],
    "one user": [[-100.0], [-120.0], [-np.inf]],
    "tied": np.full((4, 30), -105.0),
    "a deaf cluster": [[-100.0, -np.inf], [-110.0, -90.0], [-np.inf, -np.inf], [-np.inf, -np.inf]],
    "far apart": [[-20.0, -185.0, -100.0], [-185.0, -185.0, -20.0]],
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("gains", EXTREMES.values(), ids=EXTREMES)
@pytest.mark.parametrize("changes", [{}, {"objective": "max-min", "system.precoder": "mmse", "system.pilots": 2}])
def test_extreme_systems_keep_the_constraints(gains, changes):
    aps, users = np.shape(gains)
    system = {"aps": aps, "users": users, "clusters": [ap // 2 for ap in range(aps)]}
    config = cfml.load_config({"system": system, "audit.draws": 0}, changes)
    for policy, association in ENTRIES:
        result = cfml.allocate(gains, config, policy=policy, association=association)
        assert_feasible(result, config)
        assert result.sum_se > 0
        assert result.overshoot < 1e-9


def test_the_uplink_is_refused():
    with pytest.raises(cfml.InputError, match=r"not supported with system\.link=uplink"):
        cfml.allocate(cfml.simulate(), {"system.link": "uplink"}, association="joint-reply")
