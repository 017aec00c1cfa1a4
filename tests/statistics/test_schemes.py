"""The book's schemes, Rician fading and the three bounds, against what is independent of cfml.

The SEs in book-schemes.json are from 40,000 draws of a separate implementation, and good to about 0.03 bit/s/Hz.
"""

import json
import tracemalloc

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.special import exp1

import cfml
from cfml.statistics.sampled import sampled
from cfml.system import regularised_beams
from cfml.system.beams import former_of
from cfml.system.channels import channels_of
from eval.checks.random_systems import plain_case, with_schemes
from tests import warned
from tests.helpers import FIXTURES, statistics_of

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
def test_the_local_uplink_is_the_references(case, precoder):
    expected = case["uplink"][precoder]
    found = {each: allocated(case, "epa", link="uplink", precoder=precoder, decoding=each).se for each in expected}
    for decoding, se in found.items():
        agrees(se, expected[decoding])
    # On the same draws, the little that near-optimal weights lose stands out from the noise.
    lost = np.subtract(expected["optimal"], expected["near-optimal"])
    assert found["optimal"] - found["near-optimal"] == pytest.approx(lost, rel=0.2, abs=0.01)


def small(**system):
    plain = {"aps": 5, "users": 6, "pilots": 3, "area_m": 300, "fading": "iid"}
    return cfml.load_config("book", {"system": plain | system, "audit.draws": 0})


def over_noise(result):
    return 10 ** ((result.seen_gains_db + 94) / 10)


@pytest.mark.parametrize(("antennas", "pilots"), [(8, 5), (6, 6), (2, 3), (1, 3)])
def test_partial_zf_has_its_published_closed_form(antennas, pilots):
    """Interdonato, Karlsson, Björnson and Larsson, "Local Partial Zero-Forcing Precoding", with every link served."""
    config = small(precoder="partial-zf", ap_antennas=antennas, pilots=pilots)
    result = cfml.allocate(cfml.simulate(config), config, policy="fractional", association="strongest")
    beta, power, shares = over_noise(result), result.power_mw, result.pilot[:, None] == result.pilot
    gamma = 100 * pilots * beta**2 / (100 * pilots * beta @ shares + 1)
    strong, spent = np.zeros(beta.shape), np.zeros((5, 1))
    for ap, gains in enumerate(beta):
        order = np.argsort(-gains)
        nulled = list(dict.fromkeys(result.pilot[order[gains[order].cumsum() - gains[order] < 0.95 * gains.sum()]]))
        strong[ap], spent[ap] = np.isin(result.pilot, nulled[: antennas - 1]), len(nulled[: antennas - 1])
    coherent = (np.sqrt(gamma).T @ np.sqrt((antennas - strong * spent) * power)) ** 2 * shares
    scattered = beta.T @ power.sum(axis=1) - (strong * gamma).T @ (strong * power).sum(axis=1)
    sinr = coherent.diagonal() / (coherent.sum(axis=1) - coherent.diagonal() + scattered + 1)
    assert 0 < strong.sum() < strong.size or antennas == 1
    assert result.se == pytest.approx((1 - pilots / 200) * np.log2(1 + sinr), rel=1e-6)
    if antennas > 2:  # with one antenna to spare, draws do not settle
        assert cfml.brute_force(result, 6000)[0] == pytest.approx(result.se, abs=0.08)


@pytest.mark.parametrize("phase", ["known", "unknown"])
@pytest.mark.parametrize("k_db", [-3, "distance"])
def test_rician_mrt_has_its_published_closed_forms(phase, k_db):
    """Özdogan, Björnson and Zhang, "Performance of Cell-Free Massive MIMO with Rician Fading and Phase Shifts": the
    uplink of single-antenna APs with optimal weights, under the phase-aware and under the linear MMSE estimator."""
    config = small(link="uplink", ap_antennas=1, rician_k_db=k_db, los_phase=phase, wrap_around=False)
    drop = cfml.simulate(config)
    result = cfml.allocate(drop, config, policy="epa", association="strongest")
    metres = np.hypot(np.linalg.norm(drop.ap_positions[:, None] - drop.user_positions, axis=-1), 10)
    factor = 10 ** (1.3 - 0.003 * metres if k_db == "distance" else k_db / 10)
    whole, shares, energy = over_noise(result), result.pilot[:, None] == result.pilot, 300
    sight = whole * factor / (factor + 1)
    scattered = whole - sight
    estimated = scattered if phase == "known" else whole
    filtered = energy * estimated / (energy * estimated @ shares + 1)
    sinr = []
    for k in range(6):
        mean = filtered[:, [k]] * estimated * shares[k]
        mean[:, k] += sight[:, k] * (phase == "known")
        spread = (100 * whole.sum(axis=1) + 1) * mean[:, k]
        if phase == "known":
            spread -= 100 * sight[:, k] ** 2
        else:
            spread += 100 * (
                filtered[:, k] ** 2 * ((scattered**2 + 2 * sight * scattered) @ shares[k]) - (mean**2).sum(axis=1)
            )
        rivals = np.delete(mean, k, axis=1)
        sinr.append(100 * mean[:, k] @ np.linalg.solve(np.diag(spread) + 100 * rivals @ rivals.T, mean[:, k]))
    assert result.se == pytest.approx(0.985 * np.log2(1 + np.array(sinr)), rel=1e-6)


@pytest.mark.parametrize("link", ["downlink", "uplink"])
def test_one_rayleigh_link_has_its_ergodic_capacity(link):
    system = {"link": link, "ap_antennas": 1, "pilot_power_mw": 1e9, "se_bound": "known", "user_power_mw": 200}
    config = cfml.load_config(small(aps=1, users=1, pilots=1, precoder="mrt", **system), {"statistics.draws": 40_000})
    snr = 200 * 10 ** ((-110 + 94) / 10)
    # MRT's beam is scaled by its mean power, so on the downlink the channel's gain counts twice.
    gains = np.random.default_rng(0).exponential(size=1_000_000)
    nats = np.exp(1 / snr) * exp1(1 / snr) if link == "uplink" else np.log1p(snr * gains**2).mean()
    assert cfml.allocate([[-110]], config, policy="epa").sum_se == pytest.approx(0.995 * nats / np.log(2), rel=0.015)


@pytest.mark.parametrize("precoder", ["zf", "p-mmse"])
@pytest.mark.parametrize(("link", "bound"), [("downlink", "known"), ("uplink", "known"), ("uplink", "estimated")])
def test_the_bounds_meet_where_channels_harden(link, bound, precoder):
    """Streams, distortion and ageing enter each bound by code of its own. What an error lets in does not harden."""
    system = {"aps": 2, "users": 2, "pilots": 4, "ap_antennas": 96, "user_antennas": 2, "streams": 2, "ap_evm": 0.5}
    stale = {"user_speed_kmh": 90, "csi_delay_s": 1e-3, "pilot_power_mw": 3}
    errors = stale if bound == "estimated" else {"pilot_power_mw": 1e5}
    config = small(link=link, precoder=precoder, se_bound=bound, **system, **errors)
    result = cfml.allocate([[-108, -115], [-118, -106]], config, policy="fractional")
    assert result.se == pytest.approx(result._se_under("hardening"), rel=0.015)


@pytest.mark.parametrize("number", range(24))
@warned.of("")
def test_random_systems_agree_with_brute_force(number):
    case = with_schemes(np.random.default_rng(number), plain_case(number), chance=0.7)
    case = case.changed({"association": "dcc", "audit.draws": 3000, "system.weight_noise": False, "system.cap": "none"})
    result = case.allocate(policy="fractional")
    se, ap_load = cfml.brute_force(result, 3000)
    assert se.sum() == pytest.approx(result.sum_se, rel=0.05, abs=0.005)
    assert ap_load == pytest.approx(result.ap_load, abs=0.1)


@pytest.mark.parametrize("fading", ["iid", "local-scattering"])
@pytest.mark.parametrize("sight", [{}, {"rician_k_db": 5}, {"rician_k_db": 5, "los_phase": "unknown"}])
def test_estimates_are_orthogonal_to_their_errors_and_have_their_covariances(fading, sight):
    network = statistics_of(small(aps=2, users=3, pilots=2, area_m=600, fading=fading, **sight)).network
    source, scale = channels_of(network), np.sqrt(network.gains)[:, None, :]
    channels, estimates = (each[..., 0] / scale for each in source.draw(30_000, np.random.default_rng(0)))
    quick = source.estimates(30_000, np.random.default_rng(1), np.arange(3))[1][..., 0] / scale

    def covariance(one, other):
        return np.einsum("dmak,dmbk->mkab", one, other.conj()) / len(one)

    def expected(matrices):
        return (matrices * np.eye(4) if matrices.shape[-1] == 1 else matrices) / network.gains[..., None, None]

    errors = channels - estimates
    assert abs(covariance(errors, estimates)).max() < 0.02
    assert abs(covariance(errors, errors) - expected(source.error)).max() < 0.03
    assert abs(covariance(channels, channels) - expected(source.covariance)).max() < 0.03
    assert abs(covariance(quick, quick) - covariance(estimates, estimates)).max() < 0.04


@pytest.mark.parametrize("precoder", ["p-mmse", "p-rzf", "c-mmse", "lp-mmse", "l-mmse"])
@pytest.mark.parametrize(("shift_db", "antennas"), [(0, 2), (0, 16), (70, 16)])
def test_a_beam_is_the_regularised_inverse_in_either_space_and_precision(precoder, shift_db, antennas):
    """With two antennas at each user, in one cluster. The strongest gains are beyond single precision."""
    system = {"users": 12, "pilots": 24, "user_antennas": 2, "clusters": 1, "area_m": 900, "fading": "local-scattering"}
    config = cfml.load_config(small(precoder=precoder, ap_antennas=antennas, **system), {"statistics.draws": 2})
    network, serves = statistics_of(config, 0, shift_db).network, np.random.default_rng(0).random((5, 12)) < 0.5
    serves[0] |= ~serves.any(axis=0)
    channels = channels_of(network)
    former, estimates = former_of(channels, serves), channels.draw(1, np.random.default_rng(0))[1]
    assert any(group.whitener.dtype == np.complex128 for group in former.groups) == (shift_db > 0)
    for user, beam in enumerate(np.moveaxis(former.beams(estimates)[0, ..., 0], 2, 0)):
        aps = serves[:, user]
        heeded = serves[aps].any(axis=0) | (precoder in ("c-mmse", "l-mmse"))
        stacked = estimates[0, aps][:, :, heeded].reshape(aps.sum() * antennas, -1)
        errors = 2 * block_diag(*channels.error[aps][:, heeded].sum(axis=1)) * (precoder != "p-rzf")
        inverted = stacked @ stacked.conj().T + errors + 2 * np.eye(len(stacked))
        expected = np.linalg.solve(inverted, estimates[0, aps, :, user, 0].ravel())
        assert np.linalg.norm(beam[aps].ravel() - expected) < 5e-3 * np.linalg.norm(expected) and not beam[~aps].any()


def test_an_inverse_that_rounding_has_made_singular_still_gives_a_beam():
    same = np.full((1, 20, 16), 1e12 + 0j)
    assert np.isfinite(regularised_beams._inverted(same, np.array([0]))).all()


@pytest.mark.parametrize("precoder", ["p-mmse", "lp-mmse"])
def test_memory_does_not_grow_with_the_draws(precoder):
    config = small(precoder=precoder, fading="local-scattering", ap_antennas=8)
    statistics, peaks = statistics_of(config), []
    for draws in (5000, 20_000):
        tracemalloc.start()
        sampled(statistics.network, statistics.serves, draws, np.random.default_rng(0))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]
