"""The Python API refuses what the readers refuse, and never gives a wrong number in silence."""

import cvxpy
import numpy as np
import pytest
import torch

import cfml
from eval.checks.baselines import dense, slsqp
from tests.helpers import settings

DROP = cfml.simulate()
GAINS = np.array([[-98.0, -121], [-117, -102]])


@pytest.mark.parametrize(
    "gains, message",
    [
        (DROP.gains_db + 112, "not over the noise"),
        (10 ** (GAINS / 10), "not linear"),
        ([[-98, 0], [-117, -102]], "AP 0, user 1 .* write -inf"),
        (2 * GAINS - 20, "10·log10"),
        ([[-98, -121], [-117]], "rows of one length"),
        ([[-98, None]], "real numbers"),
    ],
)
def test_wrong_gains_are_refused(tmp_path, gains, message):
    for call in (cfml.allocate, lambda gains: cfml.generate(tmp_path / "data", gains=gains)):
        with pytest.raises(cfml.InputError, match=message):
            call(gains)


def test_doubtful_numbers_are_questioned():
    with pytest.warns(cfml.CfmlWarning, match="10·log10"):
        cfml.allocate(2 * GAINS)
    with pytest.warns(cfml.CfmlWarning, match="write 3500"):
        cfml.load_config({"system.carrier_mhz": 3.5})


def test_gains_in_every_container(tmp_path):
    np.save(tmp_path / "gains.npy", GAINS)
    expected, tensor = cfml.allocate(GAINS).se, torch.tensor(GAINS, requires_grad=True)
    for gains in (tensor, tensor.bfloat16(), [tensor], cfml.read_gains(tmp_path / "gains.npy")):
        assert (cfml.allocate(gains).se == expected).all()
    masked = cfml.allocate(np.ma.masked_less(GAINS, -120))
    assert (masked.se == cfml.allocate([[-98, -np.inf], [-117, -102]]).se).all() and not masked.serves[0, 1]


def test_no_shape_reaches_compiled_code_unchecked():
    def policy(statistics, config):
        for call in (statistics.se, statistics.sinr, statistics.ap_load):
            with pytest.raises(cfml.InputError, match="users × clusters"):
                call(np.ones((10, 15)))
        return {"power_mw": statistics.serves}

    assert cfml.allocate(DROP, policy=policy).sum_se > 0
    assert cfml.allocate(cfml.Drop(GAINS, np.array([7, 99]))).cluster.tolist() == [0, 1]
    with pytest.raises(cfml.InputError, match="a cluster for each AP"):
        cfml.allocate(cfml.Drop(GAINS, np.array([0])))


def test_a_drop_brings_its_system_and_follows_the_settings():
    config = {"system": {"ap_antennas": 64, "clusters": 2, "noise_dbm": -100}}
    drop = cfml.simulate(config)

    def as_array(*changes, positions=drop.ap_positions):
        return cfml.allocate(drop.gains_db, cfml.load_config(config, *changes), positions=positions).se

    assert (cfml.allocate(drop).se == as_array()).all()
    for clusters in (1, 3, [0, 1] * 5):
        assert (cfml.allocate(drop, {"system.clusters": clusters}).se == as_array({"system.clusters": clusters})).all()
    moved = drop.ap_positions[::-1]
    assert (cfml.allocate(drop, positions=moved).se == as_array(positions=moved)).all()
    assert (as_array(positions=moved) != as_array()).any()


def test_a_model_implies_learned_or_is_said_to_be_unused():
    result = cfml.allocate(DROP, model="shipped")
    assert (result.policy, result.association) == ("learned", "strongest")
    assert (result.se == cfml.allocate(DROP, policy="learned").se).all()
    assert cfml.allocate(DROP, model="shipped", association="learned").policy == "waterfill"
    with pytest.warns(cfml.CfmlWarning, match="not used"):
        cfml.allocate(DROP, model="shipped", policy="epa")


def test_a_weight_of_zero():
    config = cfml.load_config({"user_weights": 1.0 * (np.arange(15) % 3 > 0)})
    result = cfml.allocate(DROP, config)
    problem = dense(result._statistics, config)
    assert result.status == "converged" and result.se[::3].max() < 0.05
    assert result.utility == pytest.approx(problem.utility(slsqp(problem)), rel=2e-3)
    assert cfml.allocate(DROP, config, policy="mm-cone").utility == pytest.approx(result.utility, rel=1e-3)


def test_no_link_is_told_from_not_chosen():
    result = cfml.allocate([[-100, -110, -np.inf]], settings(fronthaul_gbps=2))
    assert (result.unserved.tolist(), result.unreachable.tolist()) == ([1, 2], [2])


@pytest.mark.parametrize("policy, objective", [("mm", "sum"), ("mm-cone", "sum"), ("bisection", "max-min")])
@pytest.mark.parametrize("sound", [1, 2])
def test_a_solver_that_fails_midway_certifies_nothing(monkeypatch, policy, objective, sound):
    solve, calls = cvxpy.Problem.solve, []

    def failing(problem, **options):
        calls.append(problem)
        if len(calls) > sound:
            raise cvxpy.SolverError
        return solve(problem, **options)

    monkeypatch.setattr(cvxpy.Problem, "solve", failing)
    result = cfml.allocate(DROP, settings(objective), policy=policy)
    assert result.status == "unconverged" and result.iterations <= sound + (policy == "bisection")


def test_a_list_of_drops_is_refused_with_the_remedy(tmp_path):
    drops = [cfml.simulate(index=index) for index in range(2)]
    for call in (lambda: cfml.allocate(drops), lambda: cfml.evaluate(drops, tmp_path / "out")):
        with pytest.raises(cfml.InputError, match="one drop at a time"):
            call()
