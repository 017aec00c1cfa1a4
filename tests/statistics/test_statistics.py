import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cfml
from cfml.association.strongest import strongest
from cfml.pilots.rules import first_network
from cfml.pipeline.scenario import Scenario
from cfml.pipeline.sources import open_source
from cfml.power.heuristics import equal_share
from cfml.statistics.brute_force import simulated_se
from cfml.statistics.fixed_point import fixed_point
from cfml.statistics.moments import cluster_moments
from cfml.statistics.sampled import sampled
from cfml.statistics.statistics import as_matrix, audit, by_pair
from cfml.statistics.zero_forcing import zf_moments
from cfml.support.progress import Activity
from cfml.system.beams import former_of
from cfml.system.channels import channels_of
from tests import warned
from tests.helpers import REFERENCE, settings, statistics_of

SMALL = {"aps": 4, "users": 6, "ap_antennas": 14, "clusters": 2, "fronthaul_gbps": 6, "area_m": 600}


@pytest.mark.parametrize("case", REFERENCE)
def test_reference_cases(case):
    config = settings(**case["system"])
    (drop,) = open_source(Scenario(case["gains_db"]), config).take([0])
    network = first_network(drop, config.system)
    serves, eta = strongest(network, config), np.array(case["eta"])
    assert (serves == case["serves"]).all()
    for statistics in (fixed_point(network, serves), sampled(network, serves, 2000, np.random.default_rng(0))):
        assert statistics.se(eta * config.system.power_over_noise).sum() == pytest.approx(sum(case["se"]), rel=0.005)
        assert statistics.ap_load(eta * config.system.power_over_noise) == pytest.approx(case["ap_load"], abs=0.03)
    normalised = by_pair(eta * config.system.power_over_noise, statistics)
    assert simulated_se(statistics, normalised, 600)[0].sum() == pytest.approx(sum(case["se"]), rel=0.005)


def agrees_with_brute_force(config):
    draws = 25_000 if config.system.precoder == "mrt" else 4000  # MRT's gains fluctuate most
    result = cfml.allocate(cfml.simulate(config), cfml.load_config(config, {"audit.draws": draws}))
    se, load = cfml.brute_force(result, draws)
    assert se.sum() == pytest.approx(result.sum_se, rel=0.005)
    assert load == pytest.approx(result.ap_load, abs=0.04)
    if config.system.fading == "iid":
        limit = fixed_point(result._statistics.network, result.serves)
        assert se.sum() == pytest.approx(limit.link.se(result._eta).sum(), rel=0.005)
        assert load == pytest.approx(limit.link.ap_load(result._eta), abs=0.02)


@pytest.mark.parametrize("precoder", ["zf", "mmse", pytest.param("mrt", marks=pytest.mark.slow)])
@pytest.mark.parametrize("reuse", [False, True])
@pytest.mark.parametrize("antennas, streams, clusters", [(1, 1, 2), (2, 1, 4), (2, 2, 2)])
def test_precoders_agree_with_brute_force(precoder, reuse, antennas, streams, clusters):
    system = {"precoder": precoder, "user_antennas": antennas, "streams": streams, "clusters": clusters}
    agrees_with_brute_force(settings(**SMALL | system, pilots=3 * antennas if reuse else None))


@warned.of_sampling
@pytest.mark.parametrize("precoder", ["zf", "mmse"])
def test_correlated_fading_agrees_with_brute_force(precoder):
    agrees_with_brute_force(settings(**SMALL, precoder=precoder, fading="local-scattering", angular_spread_deg=30))


@warned.of_sampling
def test_vanishing_correlation_gives_the_iid_result():
    def sum_se(**fading):
        config = cfml.load_config(settings(**SMALL, **fading), {"audit.draws": 2000})
        return cfml.allocate(cfml.simulate(config), config).sum_se

    faint = sum_se(fading="local-scattering", angular_spread_deg=180, antenna_spacing=500)
    assert faint == pytest.approx(sum_se(), rel=0.005)
    assert sum_se(fading="local-scattering", angular_spread_deg=5) != pytest.approx(faint, rel=0.02)


@pytest.mark.parametrize("method, tolerance", [("sampled", 0.04), ("fixed-point", 1e-12)])
def test_mrt_matches_its_closed_form(method, tolerance):
    config = cfml.load_config(settings(**SMALL, precoder="mrt"), {"statistics": {"method": method, "draws": 6000}})
    statistics = statistics_of(config)
    eta, gains = equal_share(statistics, config), statistics.gains
    per_link, known = eta.T[statistics.cluster] * statistics.serves, 12 * gains**2 / (12 * gains + 1)
    expected = (14 * np.sqrt(per_link) * known).sum(axis=0) ** 2 / (1 + (14 * per_link * known).sum(axis=1) @ gains)
    assert statistics.sinr(eta) == pytest.approx(expected, rel=tolerance)


def test_single_precision_path_matches_the_general_one_or_declines():
    statistics = statistics_of(settings(**SMALL | {"streams": 2, "fronthaul_gbps": 12}))
    network, aps, users = (
        statistics.network,
        np.flatnonzero(statistics.cluster == 0),
        np.flatnonzero(statistics.amplitude[:, 0]),
    )
    block, rng = np.ix_(aps, users), np.random.default_rng(0)
    quick = zf_moments(network.known[block], statistics.serves[block], network.system, 8000, rng, Activity("test"))
    general = cluster_moments(former_of(channels_of(network, aps), statistics.serves), 8000, rng, Activity("test"))
    assert quick.delta == pytest.approx(general.delta, rel=0.08)
    assert quick.power == pytest.approx(general.power, rel=0.15, abs=1e-12)
    lopsided = np.array([[1.0] * 12, [1e-9] * 12])
    assert zf_moments(lopsided, np.ones((2, 12), bool), network.system, 50, rng, Activity("test")) is None


@given(st.integers(0, 99), st.floats(-30, 50), st.floats(0.1, 100))
def test_audit_makes_any_eta_feasible_and_only_turns_down(index, shift, scale):
    config = settings()
    statistics = statistics_of(config, index, shift)
    eta = scale * equal_share(statistics, config) * np.random.default_rng(index).random((15, 4))
    feasible, overshoot = audit(statistics, by_pair(eta, statistics))
    feasible = as_matrix(feasible, statistics)
    assert overshoot == pytest.approx(max(statistics.ap_load(eta).max() - 1, 0))
    assert (feasible <= eta).all() and statistics.ap_load(feasible).max() <= 1 + 1e-12
    assert statistics.sinr(feasible).max() <= config.system.sinr_cap * (1 + 1e-6)
    if overshoot == 0:
        assert (statistics.se(feasible) >= statistics.se(eta) - 1e-6).all()


def test_an_ap_with_no_link_to_a_user_still_nulls_its_beam():
    """So leaving that AP out lets the beam leak to the others, though the user itself loses nothing."""
    gains = [[-80, -85, -np.inf], [-np.inf, -84, -82]]
    for draws in ("auto", 2000):
        result = cfml.allocate(gains, {"system.clusters": 1, "audit.draws": draws}, policy="equal-share")
        assert np.minimum(cfml.brute_force(result, 4000)[0], 9) == pytest.approx(result.se, abs=0.1)
