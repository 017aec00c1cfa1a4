"""Ageing, distortion and rounded weights on both links, against brute force and the book's own code."""

import json

import numpy as np
import pytest

import cfml
from cfml.system.impairments import ageing
from tests import warned
from tests.helpers import FIXTURES
from tests.systems import ALL, CORRELATED, IMPAIRED, UPLINK, small


def assert_brute_force_agrees(config, draws=3000):
    result = cfml.allocate(cfml.simulate(config), config)
    se, load = cfml.brute_force(result, draws)
    assert result.sum_se == pytest.approx(se.sum(), rel=0.005)
    assert result.se == pytest.approx(se, abs=0.08) and result.ap_load == pytest.approx(load, abs=0.04)
    return result


@pytest.mark.parametrize("pilots", [None, 6])
@pytest.mark.parametrize("precoder", ["zf", "mmse", "mrt"])
@pytest.mark.parametrize("link", ["downlink", "uplink"])
def test_all_impairments_at_once_agree_with_brute_force(link, precoder, pilots):
    assert_brute_force_agrees(small(link=link, precoder=precoder, pilots=pilots, **ALL))


@pytest.mark.parametrize("name", IMPAIRED)
def test_each_impairment_costs_what_brute_force_says(name):
    plain = {key: value for key, value in IMPAIRED[name].items() if key in ("weight_bits", "fronthaul_gbps")}
    result = assert_brute_force_agrees(small(**IMPAIRED[name]))
    assert result.sum_se < 0.985 * cfml.allocate(cfml.simulate(small()), small(**plain)).sum_se


@warned.of_sampling
@pytest.mark.parametrize(
    "system",
    [
        {"link": "uplink", "streams": 2, "fronthaul_gbps": 10, "cap": "none"},
        CORRELATED | {"precoder": "mrt", "pilots": 6},
        CORRELATED | {"precoder": "mmse", "pilots": 6, "link": "uplink"},
        CORRELATED | {"precoder": "mmse", "pilots": 3, "user_antennas": 1, "clusters": "distributed"},
    ],
)
def test_streams_and_correlated_fading_agree_with_brute_force(system):
    assert_brute_force_agrees(small({"audit.draws": 4000 * (system.get("precoder") == "mmse")}, **system), 8000)


def test_ageing_follows_the_bessel_function():
    """J0's first zero is 2.404826, and 108 km/h is a ten-millionth of the speed of light."""
    delay = 2.404826 / (2 * np.pi * 100)
    system = small(
        carrier_mhz=1000, csi_delay_s=delay, user_speed_kmh=[0, 107.9253, 107.9253 / 2.404826, 0, 0, 0]
    ).system
    assert ageing(system)[:3] == pytest.approx([1, 0, 0.765198], abs=1e-5)


@pytest.mark.parametrize("case", json.loads((FIXTURES / "book-cases.json").read_text()))
def test_the_books_own_uplink_agrees(case):
    system = case["system"] | {"fronthaul_gbps": "inf", "cap": "none", "pilot_assignment": case["pilot"]}
    placed = {"positions": case["ap_positions"], "user_positions": case["user_positions"]}
    result = cfml.allocate(case["gains_db"], UPLINK | {"system": system}, policy="epa", **placed)
    assert result.se == pytest.approx(case["uplink_se"], abs=0.002) and result.user_power_mw == pytest.approx([100] * 8)
