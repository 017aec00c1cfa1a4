from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cfml
from cfml.pipeline.pipeline import Pipeline, Problem
from cfml.power.ascent import apg
from cfml.power.convex import Pairs
from cfml.power.goal import open_goal
from cfml.power.heuristics import equal_share, equal_shares
from cfml.power.kkt import residual_at
from cfml.power.mm import _printed_steps
from cfml.power.mm_cone import cone_steps
from cfml.power.solvers import solver_of
from cfml.power.steps import Effort
from cfml.power.waterfill import compiled_solution
from eval.checks.baselines import dense, slsqp
from tests import warned
from tests.helpers import (
    CAMPUS,
    MUNICH,
    REFERENCE,
    assert_feasible,
    drop_of,
    needs_campus,
    needs_munich,
    settings,
    statistics_of,
)

POLICIES = ["epa", "equal-share", "even", "fractional", "mm", "mm-cone", "wmmse", "apg", "waterfill", "learned"]
CLUSTERS = [1, 4, "distributed"]
EDGES = {
    "one AP": ({}, [[-100, -110, -120]]),
    "one user": ({}, [[-100], [-120]]),
    "a user with no link": ({"clusters": 1}, [[-100, -np.inf], [-110, -np.inf]]),
    "a cluster with no users": ({}, [[-100, -110], [-np.inf, -np.inf]]),
    "no link at all": ({}, [[-np.inf, -np.inf]]),
    "too few antennas": ({"ap_antennas": 4, "clusters": 2}, cfml.simulate().gains_db[:4]),
    "users heard by one AP only": ({"ap_antennas": 4, "clusters": 1}, [[-100, -101, -102], [-np.inf] * 3]),
    "everyone at the cap": ({"modulation_order": 4}, cfml.simulate().gains_db[:5, :4] + 20),
}


@warned.of_few_antennas
@warned.of_no_positions
@warned.of_training_range
@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("edge", EDGES)
def test_every_policy_on_every_edge(policy, edge):
    system, gains = EDGES[edge]
    result = cfml.allocate(gains, {"system": system, "audit.draws": 200}, policy=policy)
    assert_feasible(result, result._config)
    assert (result.se[result.unserved] == 0).all() and (result.sum_se > 0) == np.isfinite(gains).any()
    assert result.status in ("converged", "heuristic")
    if policy in ("mm", "mm-cone", "wmmse", "apg"):
        assert result.sum_se == pytest.approx(cfml.allocate(gains, result._config).sum_se, rel=0.01)


@pytest.mark.parametrize("policy", POLICIES[:-1])
def test_one_link_has_a_closed_form(policy):
    gain = 10 ** ((-115 + 112) / 10)
    known = 2 * gain**2 / (2 * gain + 1)
    expected = (1 - 2 / 2000) * np.log2(1 + 20 * known / (1 + gain - known))
    assert cfml.allocate([[-115.0]], policy=policy).sum_se == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("case", REFERENCE)
def test_reference_optima(case):
    config = {"system": case["system"], "audit.draws": 0, "statistics": {"method": "sampled", "draws": 4000}}
    equal = cfml.allocate(case["gains_db"], config, policy="epa")
    assert equal.sum_se == pytest.approx(case["epa_sum_se"], rel=0.01)
    statistics = equal._statistics  # sampling them takes most of the time, so the optimisers share them
    for policy in ("mm", "mm-cone", "waterfill", "wmmse", "apg"):
        result = Pipeline.named(equal._config, policy).allocate(Problem(statistics, 0, 0), statistics)
        assert 0.998 < result.sum_se / case["optimal_sum_se"] < 1.003


@pytest.mark.parametrize(
    "clusters, optimal, equal", [(1, 66.7, 39.2), (2, 65.7, 26.0), (4, 62.0, 20.0), ("distributed", 45.4, 10.9)]
)
def test_means_over_a_thousand_drops(clusters, optimal, equal):
    config = settings(clusters=clusters)
    drops = [cfml.simulate(config, index) for index in range(1000)]
    for policy, expected in (("epa", equal), ("waterfill", optimal)):
        results = list(map(Pipeline.named(config, policy).run, drops))
        sums = np.array([result.sum_se for result in results])
        assert sums.mean() == pytest.approx(expected, abs=3 * sums.std() * np.sqrt(2 / 1000))
    assert sum(result.status != "converged" for result in results) < 10


@pytest.mark.parametrize("steps", [_printed_steps, cone_steps])
@pytest.mark.parametrize("clusters", CLUSTERS)
def test_mm_never_falls(steps, clusters):
    config = settings(clusters=clusters)
    statistics = statistics_of(config)
    pairs = Pairs(statistics, config)
    start = pairs.y(0.5 * equal_shares(statistics.coupling[:]))
    values = [pairs.utility(start), *(step.objective for step in islice(steps(pairs, start, config), 8))]
    assert len(values) == 9 and np.diff(values).min() > -1e-5 and values[-1] > values[0] + 1


@warned.of_no_convergence
@warned.of_no_positions
@pytest.mark.parametrize("objective", ["sum", "fair", "max-min"])
@pytest.mark.parametrize("clusters", CLUSTERS)
@pytest.mark.parametrize("shift", [0, 30, -20, -35, pytest.param("campus", marks=needs_campus)])
def test_waterfill_matches_independent_solvers(objective, clusters, shift):
    for index in range(2):
        config = settings(objective, clusters=clusters)
        drop = np.load(CAMPUS / "gains.npy")[index] if shift == "campus" else drop_of(config, index, shift)
        result = cfml.allocate(drop, config)
        best = cfml.allocate(drop, config, policy="bisection" if objective == "max-min" else "mm-cone").utility
        if objective != "max-min":
            problem = dense(result._statistics, result._config)
            best = max(best, problem.utility(slsqp(problem)))
        assert result.utility == pytest.approx(best, rel=0.005)
        assert result.status in ("converged", "fallback") and result.residual <= 1e-4
        assert objective == "sum" or len(result.unserved) == 0
        for policy in ("wmmse", "apg"):
            rival = cfml.allocate(drop, config, policy=policy)
            assert rival.utility == pytest.approx(best, rel=0.005) and rival.status == "converged"
            assert rival.overshoot < 1e-9
        assert_feasible(result, result._config)


@pytest.mark.parametrize(
    "objective, rival", [("sum", "mm-cone"), ("sum", "mm"), ("fair", "mm-cone"), ("max-min", "bisection")]
)
@pytest.mark.parametrize("precoder", ["zf", "mrt"])
def test_solvers_agree_under_pilot_reuse(objective, rival, precoder):
    config = cfml.load_config(settings(objective, pilots=12, precoder=precoder), {"statistics.draws": 50})
    own, other = (cfml.allocate(cfml.simulate(config), config, policy=policy) for policy in ("waterfill", rival))
    assert own.utility == pytest.approx(other.utility, rel=0.01)


def test_the_slsqp_baseline_counts_pilot_contamination():
    config = settings(pilots=8, precoder="mrt")
    result = cfml.allocate(cfml.simulate(config), config)
    problem = dense(result._statistics, config)
    assert problem.utility(slsqp(problem)) == pytest.approx(result.utility, rel=2e-3)


@pytest.mark.parametrize("index", range(3))
def test_waterfill_finishes_when_interference_dominates(index):
    system = {"aps": 100, "users": 40, "ap_antennas": 1, "user_antennas": 1, "pilots": 20, "precoder": "mrt"}
    config = settings(**system, clusters="distributed", shadowing_db=8, fronthaul_gbps=1e4, modulation_order=2**40)
    statistics = statistics_of(config, index, 3)
    found = np.log1p(statistics.direction.sinr(compiled_solution(statistics, config).eta)).sum()
    assert found == pytest.approx(np.log1p(statistics.direction.sinr(apg(statistics, config).eta)).sum(), rel=3e-4)


def stalls(gains, config, **how):
    results = cfml.allocate(gains, cfml.load_config(config, {"power.mm_iterations": 1}), **how)
    return np.mean([result.status != "converged" for result in results])


@warned.of_no_positions
def test_waterfill_does_not_stall_at_the_cap():
    config = settings(aps=16, users=24, area_m=500, shadowing_db=25, wrap_around=False)
    gains = np.minimum([cfml.simulate(config, index).gains_db for index in range(300)], -55)
    assert stalls(gains, config) < 0.01


@needs_munich
def test_waterfill_does_not_stall_on_a_ray_traced_map():
    positions = cfml.read_positions(MUNICH / "positions.csv")
    assert stalls(cfml.read_map(MUNICH / "path_gain.npy"), None, users=24, drops=500, positions=positions) < 0.01


def test_weights_favour_their_user():
    plain = cfml.allocate(cfml.simulate(), settings())
    weakest = plain.se.argmin()
    config = cfml.load_config(settings(), {"user_weights": 1 + 9 * (np.arange(15) == weakest)})
    weighted = cfml.allocate(cfml.simulate(), config)
    problem = dense(weighted._statistics, config)
    assert weighted.se[weakest] > plain.se[weakest] + 0.5
    assert weighted.utility == pytest.approx(problem.utility(slsqp(problem)), rel=1e-3)


@warned.of_no_convergence
@pytest.mark.parametrize("objective", ["sum", "max-min"])
def test_a_stalled_iteration_falls_back_and_says_so(objective):
    config, drop = settings(objective), cfml.simulate()
    with pytest.warns(cfml.CfmlWarning, match="finished them"):
        rescued = cfml.allocate(drop, cfml.load_config(config, {"power.iterations": 1}))
    assert rescued.status == "fallback" and rescued.utility == pytest.approx(
        cfml.allocate(drop, config).utility, rel=1e-3
    )
    starved = cfml.load_config(config, {"power": {"iterations": 1, "mm_iterations": 1, "tolerance": 1e-9}})
    assert cfml.allocate(drop, starved).status == "unconverged"


def test_the_residual_sees_a_user_wrongly_off_and_power_left_unused():
    config = settings()
    statistics = statistics_of(config)
    goal, solver = open_goal(config), solver_of(statistics)
    point = solver.blank_point()
    assert solver.ascend(goal, point, Effort(1e-7, 5000))[0] < 1e-7
    off = point.eta * (solver.owner != statistics.direction.sinr(point.eta).argmax())
    for eta, least in ((0.9 * point.eta, 1e-3), (off, 1e-2)):
        assert residual_at(solver.arrays, goal[:], point._replace(eta=eta)[:])[0] > least


def test_the_even_split_by_hand():
    serves = np.array([[1, 1, 0], [1, 1, 1]])
    result = cfml.allocate(np.full((2, 3), -120.0), policy="even", association=serves)
    assert result.power_mw == pytest.approx(serves * [[50], [100 / 3]]) and result.exchanged is None
    joint = cfml.allocate(cfml.simulate(), policy="even")
    assert joint.overshoot < 1e-9 and joint.exchanged == 0
    assert joint.se == pytest.approx(cfml.score(cfml.simulate(), joint.serves * 100 / 9).se)


@given(st.integers(0, 999), st.floats(-20, 20))
def test_order_and_common_scale_do_not_matter(index, shift):
    drop, rng = cfml.simulate(None, index), np.random.default_rng(index)
    aps, users = rng.permutation(10), rng.permutation(15)
    plain = cfml.allocate(drop, settings())
    moved = cfml.allocate(
        drop.gains_db[aps][:, users] + shift, settings(clusters=drop.cluster[aps], noise_dbm=-92 + shift)
    )
    assert moved.se == pytest.approx(plain.se[users], abs=1e-3)


def test_plug_in_policies_are_checked_and_audited():
    greedy = cfml.allocate(
        cfml.simulate(), settings(), policy=lambda statistics, config: 3 * equal_share(statistics, config)
    )
    assert greedy.overshoot > 1 and greedy.ap_load.max() == pytest.approx(1)
    for policy, message in (
        (lambda *_: np.ones(3), "users × clusters"),
        ("nowhere:thing", "cannot load"),
        ("waterfil", "did you mean"),
    ):
        with pytest.raises(cfml.InputError, match=message):
            cfml.allocate(cfml.simulate(), policy=policy)
    with pytest.raises(cfml.InputError, match=r"AP 0, user 1 .* NaN"):
        cfml.allocate([[-100, np.nan]])
