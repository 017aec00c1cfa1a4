"""The solvers on lists of the served pairs."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cfml
from cfml.association.limits import fitted, limits_of
from cfml.association.rating import Judge
from cfml.association.strongest import top_links
from cfml.pilots.rules import first_network
from cfml.power.ascent import apg
from cfml.power.goal import open_goal, utility
from cfml.power.kkt import residual_at
from cfml.power.solvers import solver_of
from cfml.power.steps import Effort
from cfml.power.waterfill import compiled_solution
from cfml.statistics.coupling import Coupling
from cfml.statistics.ensemble import Ensemble
from cfml.statistics.fixed_point import fixed_point
from cfml.statistics.layout import Layout, layout_of
from cfml.statistics.statistics import as_matrix
from tests.helpers import settings, statistics_of
from tests.systems import GOALS, small

WIDE = {"aps": 240, "users": 240, "clusters": 120, "area_m": 4900, "fronthaul_gbps": 6}


def random_links(network, seed):
    rng = np.random.default_rng(seed)
    wanted = rng.random(network.gains.shape) < rng.random()
    return fitted(limits_of(network), wanted, network.gains, network.gains, cover=False)


@given(st.integers(1, 7), st.integers(1, 7), st.integers(0, 999))
def test_the_layout_lists_each_pair_once_and_gives_each_ap_a_row_of_its_own(aps, users, seed):
    rng = np.random.default_rng(seed)
    cluster, links = np.unique(rng.integers(3, size=aps), return_inverse=True)[1], rng.random((aps, users)) < 0.4
    layout = layout_of(cluster, links)
    expected = sorted({(cluster[m], k) for m, k in np.argwhere(links)})
    assert list(zip(layout.pair_cluster, layout.pair_user, strict=True)) == expected
    for k in range(users):
        own = layout.user_pairs[layout.first_of_user[k] : layout.first_of_user[k + 1]]
        assert own.tolist() == [p for p, (_, user) in enumerate(expected) if user == k]
    places = [layout.offset[m] + p for m in range(aps) for p, (c, _) in enumerate(expected) if c == cluster[m]]
    assert sorted(places) == list(range(layout.offset[-1]))


@given(
    st.sampled_from([{}, {"objective": "fair"}, {"objective": "max-min"}, *GOALS.values()]),
    st.sampled_from(["zf", "mmse", "mrt"]),
    st.sampled_from([None, 6]),
    st.integers(0, 999),
)
def test_the_lists_give_what_the_matrix_of_all_pairs_gives(goal, precoder, pilots, seed):
    config = small(goal, precoder=precoder, pilots=pilots)
    network = first_network(cfml.simulate(config, seed), config.system)
    serves = random_links(network, seed)
    lists = fixed_point(network, serves)
    matrix = fixed_point(network, serves, layout_of(network.drop.cluster, np.ones_like(serves)))
    eta = np.random.default_rng(seed).random((6, 2)) * lists.eta(np.full(serves.shape, 10.0))
    assert lists.sinr(eta) == pytest.approx(matrix.sinr(eta), rel=1e-9)
    found = [(each, compiled_solution(each, config, restarts=False)) for each in (lists, matrix)]
    assert found[0][1].status == found[1][1].status
    first, second = (utility(each, solution.eta, config) for each, solution in found)
    assert first == pytest.approx(second, rel=5e-4)


def test_a_coupling_begins_with_its_layout():
    assert Coupling._fields == (*Layout._fields, *Ensemble._fields[:-1], "rival", "coherent")


def test_only_the_gains_and_e_have_an_entry_for_every_ap_and_user():
    config = settings(**WIDE | {"clusters": "distributed"})
    result = cfml.allocate(cfml.simulate(config), config)
    network, coupling = result._statistics.network, result._statistics.coupling
    held = coupling._asdict() | {name: getattr(network, name) for name in network.__slots__}
    held |= {"eta": result._eta, "solution": result._solution.eta}
    large = {name for name, each in held.items() if np.size(each) > result.serves.sum()}
    assert large == {"gains", "unknown"}


@pytest.mark.parametrize("system", [{}, {"precoder": "mrt"}, {"area_m": 1200}])
@pytest.mark.parametrize("objective", ["sum", "fair"])
def test_the_certificate_holds_where_the_steps_go_by_old_products(objective, system):
    config = settings(objective, **WIDE | system)
    statistics = statistics_of(config)
    coupling, solver, goal = statistics.coupling, solver_of(statistics), open_goal(config)
    assert coupling.unknown.size > 3 * (len(coupling.delta) + len(coupling.leak))
    for limit in (2, 6, 5000):
        point = solver.blank_point()
        claimed, _ = solver.ascend(goal, point, Effort(1e-4, limit))
        assert claimed == pytest.approx(residual_at(solver.arrays, goal[:], point[:])[0], rel=1e-6)
    assert claimed <= 1e-4
    assert utility(statistics, point.eta, config) > 0.9995 * utility(statistics, apg(statistics, config).eta, config)


def test_a_start_carries_over_to_other_links():
    config = small()
    network = first_network(cfml.simulate(config), config.system)
    few, many = (solver_of(fixed_point(network, top_links(network.gains, count))) for count in (1, 3))
    near = Judge(config).rated(many, many.statistics.serves, None)
    moved = as_matrix(few.moved_here(near.point, many).eta, few.statistics)
    assert np.array_equal(moved, as_matrix(near.point.eta, many.statistics) * (few.statistics.amplitude > 0))
