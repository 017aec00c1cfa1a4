from itertools import product

import hypothesis
import numpy as np
import pytest
from hypothesis import strategies as st

import cfml
from cfml.association.best_count import _candidates
from cfml.association.limits import Limits, fitted, limits_of, respects
from cfml.association.strongest import strongest_few
from cfml.pilots.rules import first_network
from cfml.pipeline.pipeline import Pipeline
from tests import warned
from tests.helpers import assert_feasible, settings


def sums(config, rule, count):
    return np.array(
        [Pipeline.named(config, association=rule).run(cfml.simulate(config, i)).sum_se for i in range(count)]
    )


@pytest.mark.parametrize("clusters", [1, 2, "distributed"])
def test_search_is_close_to_exhaustive(clusters):
    config = settings(aps=4, users=3, ap_antennas=8, fronthaul_gbps=3, clusters=clusters)
    best, found = sums(config, "exhaustive", 8), sums(config, "search", 8)
    assert (best >= found - 1e-9).all() and found.mean() > 0.99 * best.mean()


def test_search_beats_the_papers_rules_when_distributed():
    full, swept, found = (
        sums(settings(clusters="distributed"), rule, 60) for rule in ("strongest", "best-count", "search")
    )
    assert (found >= swept).all() and (swept >= full).all()
    assert found.mean() > 1.01 * swept.mean() and found.mean() > 1.3 * full.mean()


def test_exhaustive_refuses_with_the_count():
    with pytest.raises(cfml.InputError, match=r"2\.8e44 associations"):
        cfml.allocate(cfml.simulate(), association="exhaustive")


def test_shedding_keeps_the_strongest_and_says_so():
    with pytest.warns(cfml.CfmlWarning, match="shed"):
        result = cfml.allocate([[-110, -100, -120, -105]], {"system.ap_antennas": 6})
    assert result.serves.tolist() == [[False, True, False, True]]


def test_fairness_serves_everyone_that_fits():
    gains = np.array([[-100, -101, -130, -140, -150], [-102, -103, -135, -131, -151]])
    assert cfml.allocate(gains, settings(fronthaul_gbps=3.1)).unserved.tolist() == [2, 3, 4]
    assert cfml.allocate(gains, settings("fair", fronthaul_gbps=3.1)).unserved.tolist() == [4]


@warned.of_rivals
@warned.of_few_antennas
@warned.of_no_positions
@hypothesis.settings(max_examples=120)
@hypothesis.given(
    st.sampled_from(["strongest", "best-count", "search", "learned"]),
    st.sampled_from(["sum", "fair", "max-min"]),
    st.integers(1, 5),
    st.integers(1, 8),
    st.integers(3, 12),
    st.sampled_from([0, 0.4]),
    st.integers(0, 999),
)
def test_every_rule_keeps_the_limits(rule, objective, aps, users, antennas, holes, seed):
    rng = np.random.default_rng(seed)
    gains = np.where(rng.random((aps, users)) < holes, -np.inf, rng.uniform(-140, -90, (aps, users)))
    config = settings(
        objective,
        ap_antennas=antennas,
        fronthaul_gbps=5,
        clusters=rng.integers(1, aps + 1),
    )
    result = cfml.allocate(gains, config, association=rule)
    assert_feasible(result, result._config)
    assert np.isfinite(gains[result.serves]).all()


@hypothesis.given(st.integers(1, 3), st.integers(1, 5), st.sampled_from([3, 4, 22]), st.integers(0, 999))
def test_one_link_each_is_the_best_assignment(aps, users, antennas, seed):
    rng = np.random.default_rng(seed)
    gains = np.where(rng.random((aps, users)) < 0.2, 0, 10 ** rng.uniform(-3, 3, (aps, users)))
    cluster = rng.integers(0, 2, aps)
    limits = Limits(cluster, rng.integers(1, 4, aps), np.array([antennas // 2, 1]))

    def worth(serves):
        return serves.sum(), np.log(gains[serves]).sum()

    every = (np.arange(aps)[:, None] == np.array(choice) for choice in product(range(-1, aps), repeat=users))
    best = max(worth(serves) for serves in every if gains[serves].all() and respects(limits, serves))
    assert worth(fitted(limits, np.zeros(gains.shape, bool), gains, gains, cover=True)) == pytest.approx(best)


def test_reversing_the_aps_changes_nothing():
    config = settings("max-min", precoder="mmse", clusters=1, fronthaul_gbps=4.7)
    gains = np.array([cfml.simulate(config, index).gains_db for index in range(20)])
    assert (cfml.allocate(gains[:, ::-1], config).serves[:, ::-1] == cfml.allocate(gains, config).serves).all()


@pytest.mark.parametrize(
    "goal, annealed",
    [({"objective": "energy", "min_se": 1}, 129.88e6), ({"objective": "max-min", "system.link": "uplink"}, 1.954)],
)
def test_search_reaches_a_long_annealing(goal, annealed):
    """The figures are from 40,000 steps of eval/checks/annealing.py."""
    assert cfml.allocate(cfml.simulate(None, 0), goal, association="search").utility > 0.99 * annealed


@warned.of_no_positions
@hypothesis.given(st.integers(0, 999), st.sampled_from([0, 0.3]))
def test_relative_takes_the_users_for_whom_an_ap_comes_closest_to_their_best(index, missing):
    gains_db = cfml.simulate(None, index).gains_db
    gains_db[np.random.default_rng(index).random(gains_db.shape) < missing] = -np.inf
    gains_db[0] = np.maximum(gains_db[0], -150)
    serves = cfml.allocate(gains_db, {"system.fronthaul_gbps": 5}, policy="epa", association="relative").serves
    for ap, row in enumerate(gains_db):
        ranked = sorted(np.flatnonzero(row > -np.inf), key=lambda k: (gains_db[:, k].max() - row[k], -row[k]))
        assert set(np.flatnonzero(serves[ap])) == set(ranked[:3])


def test_selective_passes_over_users_that_a_cluster_hardly_reaches():
    gains_db = np.array([[-100, -100, -125], [-116, -114, -110], [-130, -np.inf, -110.0]])
    serves = cfml.allocate(gains_db, {"system.clusters": "distributed"}, policy="epa", association="selective").serves
    assert serves.tolist() == [[True, True, False], [False, True, True], [False, False, True]]  # 2.4% and 3.8%


def test_selective_gives_an_aps_places_to_the_weak_users():
    gains_db, three_places = np.array([[-100.0, -120, -105, -115, -110]]), {"system.fronthaul_gbps": 5}
    serves = cfml.allocate(gains_db, three_places, policy="epa", association="selective").serves
    assert np.flatnonzero(serves).tolist() == [1, 3, 4]


def test_selective_serves_a_user_of_whom_no_ap_has_its_share():
    gains_db = np.linspace(-110, -111, 50)[:, None]
    serves = cfml.allocate(gains_db, {"system.clusters": "distributed"}, policy="epa", association="selective").serves
    assert np.flatnonzero(serves).tolist() == [0]


def test_best_count_tries_every_count_with_every_number_of_places():
    config = settings("fair", aps=4, users=12, precoder="mrt")
    for index in range(8):
        network = first_network(cfml.simulate(config, index), config.system)
        limits, most = limits_of(network), config.system.places_per_ap
        narrowed = {places: limits._replace(per_ap=np.full(4, places)) for places in range(1, most + 1)}
        every = [
            strongest_few(network, config, narrowed[places], n) for places in narrowed for n in range(1, places + 1)
        ]
        assert {each.tobytes() for each in _candidates(network, config)} == {each.tobytes() for each in every}
