"""eval/checks/promises.py on a few random systems, and on those where a promise was once broken."""

from dataclasses import replace

import numpy as np
import pytest

import cfml
from cfml import nn
from eval.checks.promises import CHECKS, GRADIENTS, LOCAL, ORDER, misses
from eval.checks.random_systems import plain_case, random_case
from tests import warned


def broken(number, checks=tuple(CHECKS), draw=plain_case):
    return {promise: miss for promise, miss in misses(number, checks, draw).items() if not miss <= promise.allowed}


@pytest.mark.parametrize("number", range(100))
def test_every_promise_holds(number):
    assert not broken(number, draw=random_case)


@pytest.mark.parametrize(
    "number", [294, 353, 1453, 1586, 1939, 2431, 2888, 4892, 5160, 4924, 5465, 5783, 6364, 6978, 21229]
)
def test_systems_with_several_optima_or_a_corner_at_the_cap(number):
    assert not broken(number, ("status",))


@pytest.mark.slow
@pytest.mark.parametrize("number", [100398, 102368, 103135, 103327, 104947, 201177, 202194, 204409])
def test_systems_whose_best_links_are_hard_to_find(number):
    assert not broken(number, ("relaxing", "search", "order"))


@pytest.mark.parametrize("number", [311, 370])
def test_floors_and_a_user_with_no_signal_leave_the_gradients_finite(number):
    assert not broken(number, ("gradients",))


def test_the_checks_notice_a_broken_product(monkeypatch):
    monkeypatch.setattr("cfml.power.restarts._starts", lambda *_: iter(()))
    assert LOCAL in broken(5465, ("status",))
    monkeypatch.setattr(nn, "limit_cap", lambda power_mw, statistics: power_mw.sqrt())
    assert GRADIENTS in broken(0, ("gradients",))
    monkeypatch.setattr("cfml.association.strongest.top_links", lambda gains, count: (gains > 0).cumsum(1) == 1)
    assert any(ORDER in broken(number, ("order",)) for number in range(10))


@warned.of_infeasible_floors
def test_two_users_on_one_pilot():
    gains_db, reuse = [[-90, -95], [-95, -90]], {"system.pilots": 2}
    best = cfml.allocate(gains_db, reuse | {"objective": "max-min"})
    assert best.status == "converged" and best.utility == pytest.approx(3.095, abs=1e-3)
    for floor, status in ((2.5, "converged"), (3.0, "converged"), (3.1, "infeasible")):
        result = cfml.allocate(gains_db, reuse | {"min_se": floor})
        assert result.status == status and result.se.min() > min(floor, 3.09)


@pytest.mark.parametrize("objective, rival", [("max-min", "bisection"), ("sum", "wmmse"), ("fair", "apg")])
def test_four_aps_and_two_users_on_one_pilot(objective, rival):
    config = {"objective": objective, "audit.draws": 0, "system": {"aps": 4, "users": 2, "pilots": 2, "area_m": 300}}
    for drop in (cfml.simulate(config, index) for index in range(22, 30)):
        result = cfml.allocate(drop, config)
        assert result.status == "converged"
        assert result.utility > 0.9997 * cfml.allocate(drop, config, policy=rival).utility


@warned.of_no_convergence
def test_a_better_optimum_that_is_slow_to_settle_is_not_given_up():
    """Whether it settles turns on the last bits. The next best optimum is 2.4% lower."""
    case = plain_case(303604)
    for shift_db in 1e-9 * np.arange(12):
        result = case._replace(drop=replace(case.drop, gains_db=case.drop.gains_db + shift_db)).allocate()
        assert result.utility == pytest.approx(15.8e6, rel=0.012)
