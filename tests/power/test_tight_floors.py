"""Floors that leave next to no room, against the independent optimum of eval/checks/reference.py."""

import numpy as np
import pytest

import cfml
from eval.checks.random_systems import plain_case, with_tight_floors
from eval.checks.reference import optimum, problem_of
from tests import warned

UPLINK = {"system.link": "uplink", "objective": "sum"}
CASES = [
    (UPLINK, 36),
    (UPLINK, 127),
    (UPLINK, 152),
    (UPLINK, 172),
    ({"system.link": "downlink", "objective": "energy"}, 142),
]


def tight_case(goal, number):
    plain = {"alpha": None, "user_weights": None, "min_se": 1e-3, "association": "strongest", "audit.draws": 0}
    return with_tight_floors(np.random.default_rng(number), plain_case(number).changed(goal | plain))


@warned.of_few_antennas
@warned.of_infeasible_floors
@pytest.mark.parametrize("goal, number", CASES)
def test_they_are_met_at_the_optimum(goal, number):
    case = tight_case(goal, number)
    result = case.allocate()
    assert result.status == "converged"
    assert (result.se >= 0.9999 * np.array(case.config.min_se)).all()
    assert result.overshoot < 1e-6
    assert result.utility > 0.998 * optimum(problem_of(result._statistics, case.config), 4, 1e-7)[1]


@warned.of_infeasible_floors
@warned.of_no_convergence
def test_a_system_that_is_too_large_to_finish_keeps_its_floors_and_says_so(monkeypatch):
    case = tight_case(UPLINK, 127)
    monkeypatch.setattr("cfml.power.restarts.MOST_POWERS", 0)
    result = case.allocate()
    assert result.status == "unconverged"
    assert len(result.below_floor) == 0


def test_the_iterations_under_floors_count_the_test_of_feasibility_too():
    drop = cfml.simulate()
    free, idle_floors = cfml.allocate(drop), cfml.allocate(drop, {"min_se": 1e-9})
    assert idle_floors.iterations > free.iterations
