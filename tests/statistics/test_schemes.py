"""The book's schemes, Rician fading and the three bounds.

The SEs in book-schemes.json are from 40,000 draws of a separate implementation, and good to about 0.03 bit/s/Hz.
"""

import json

import numpy as np
import pytest

import cfml
from tests.helpers import FIXTURES

CASES = json.loads((FIXTURES / "book-schemes.json").read_text())
LOCAL, CENTRALISED = ["mrt", "lp-mmse", "l-mmse"], ["p-rzf", "p-mmse", "c-mmse"]
DRAWS = 8000
NOISE = 0.1
"""The most that one user's SE may be off, on so many draws. The mean over the users has a third of that."""


def allocated(case, policy, **system):
    config = {"system": case["system"] | system, "statistics.draws": DRAWS, "audit.draws": 0}
    placed = {"positions": case["ap_positions"], "user_positions": case["user_positions"]}
    return cfml.allocate(case["gains_db"], config, policy=policy, association=np.array(case["serves"]), **placed)


def agrees(found, expected):
    assert found == pytest.approx(expected, abs=NOISE)
    assert found.mean() == pytest.approx(np.mean(expected), abs=NOISE / 3)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("precoder", LOCAL + CENTRALISED)
def test_the_downlink_is_the_references(case, precoder):
    expected = case["downlink"][precoder]
    result = allocated(case, "fractional", precoder=precoder, se_bound="known")
    assert result.power_mw == pytest.approx(np.array(expected["power_mw"]), rel=0.08, abs=0.1)
    agrees(result.se, expected["known"])
    agrees(result._se_under("hardening"), expected["hardening"])


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("precoder", CENTRALISED)
def test_the_centralised_uplink_is_the_references(case, precoder):
    result = allocated(case, "epa", link="uplink", precoder=precoder, se_bound="estimated")
    agrees(result.se, case["uplink"][precoder]["estimated"])
    for bound in ("known", "hardening"):
        agrees(result._se_under(bound), case["uplink"][precoder][bound])


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("precoder", LOCAL)
@pytest.mark.parametrize("decoding", ["optimal", "near-optimal", "none"])
def test_the_local_uplink_is_the_references(case, precoder, decoding):
    result = allocated(case, "epa", link="uplink", precoder=precoder, decoding=decoding)
    agrees(result.se, case["uplink"][precoder][decoding])
