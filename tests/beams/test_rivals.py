"""`wmmse-beams`, `team-mmse` and the other rivals, against CVXPY, autograd and least squares."""

from itertools import product

import cvxpy as cp
import numpy as np
import pytest
import torch
from hypothesis import assume, given

import cfml
from cfml.nn.physics.mmse import Streams
from cfml.nn.policies.local_beams import local_stage, statistical_stage
from tests import warned
from tests.beams.systems import scoring_draws, small, systems


def estimated_rates(beams, estimates, error, system):
    """What the optimiser aims at in one draw: each stream has an MMSE filter, and the errors count as noise."""
    antennas, streams, rates = system.user_antennas, system.streams, []
    sent, loads = beams.flatten(0, 1), (beams * beams.conj()).real.sum((1, 2))
    for stream in range(beams.shape[-1]):
        user = stream // streams
        own = estimates[..., user * antennas : (user + 1) * antennas]
        heard, spill = own.flatten(0, 1).mH @ sent, (system.ap_evm**2 / system.ap_antennas * loads).to(beams)
        noise = 1 + torch.einsum("mxj,mxy,myj->", beams.conj(), error[:, user], beams)
        noise = (noise + spill @ torch.einsum("mxx->m", error[:, user])) * torch.eye(antennas)
        others = heard * (torch.arange(beams.shape[-1]) != stream)
        covariance = others @ others.mH + noise + torch.einsum("m,mxa,mxb->ab", spill, own.conj(), own)
        rates.append((heard[:, stream].conj() @ torch.linalg.solve(covariance, heard[:, stream])).real.log1p())
    return torch.stack(rates)


@given(systems(["downlink"], ["known"]))
def test_converged_beams_meet_the_kkt_conditions(system):
    weights = [1.0, 2.0, 0.5, 1.0][: system["users"]]
    config = small(2, {"user_weights": weights, "power.tolerance": 1e-6}, **system)
    drop = cfml.simulate(config, 4)
    result, (chosen, _, estimates, error) = (
        cfml.allocate(drop, config, policy="wmmse-beams"),
        scoring_draws(config, drop),
    )
    assert result.overshoot < 1e-9
    assume(result.status == "converged")
    links = torch.from_numpy(chosen.serves.repeat(config.system.streams, 1))[:, None]
    for draw in range(2):
        beams = torch.tensor(result.beams[draw], dtype=torch.complex128, requires_grad=True)
        rates = estimated_rates(beams, torch.from_numpy(estimates[draw]), torch.from_numpy(error), config.system)
        weighted = rates * torch.tensor(weights).repeat_interleave(config.system.streams)
        slope = torch.autograd.grad(weighted.sum(), beams)[0] * links
        beams = beams.detach()
        assert not (beams * ~links).any()
        power = beams.abs().square().sum((1, 2), keepdim=True)
        price = ((beams.conj() * slope).real.sum((1, 2), keepdim=True) / (power + 1e-30)).clamp(min=0) * (power > 99.9)
        assert ((slope - price * beams).abs() * beams.abs()).sum() < 3e-3 * weighted.sum()


def cvxpy_step(beams, estimates, error, serves):
    """The textbook step of WMMSE, whose subproblem CVXPY solves."""
    aps, antennas, users = beams.shape
    h, w = estimates.reshape(-1, users), beams.reshape(-1, users)
    heard = h.conj().T @ w
    total = 1 + (abs(heard) ** 2).sum(1) + np.einsum("mxj,mkxy,myj->k", beams.conj(), error, beams).real
    filters, weights = heard.diagonal() / total, total / (total - abs(heard.diagonal()) ** 2)
    new = cp.Variable(w.shape, complex=True)
    cost = cp.sum_squares((np.sqrt(weights) * filters.conj())[:, None] * h.conj().T @ new - np.diag(np.sqrt(weights)))
    limits = []
    for ap in range(aps):
        own = new[ap * antennas : (ap + 1) * antennas]
        root = np.linalg.cholesky(np.tensordot(weights * abs(filters) ** 2, error[ap], 1)).conj().T
        cost += cp.sum_squares(root @ own)
        limits += [cp.norm(own, "fro") <= 10, *(own[:, k] == 0 for k in np.flatnonzero(~serves[ap]))]
    cp.Problem(cp.Minimize(cost), limits).solve(cp.CLARABEL)
    return new.value.reshape(beams.shape)


@pytest.mark.parametrize("system", [{}, {"fading": "local-scattering", "pilots": 2, "fronthaul_gbps": 1.6}])
def test_cvxpy_neither_improves_on_the_beams_nor_finds_better_ones(system):
    config = small(2, aps=2, users=3, noise_dbm=-84, **system)
    drop = cfml.simulate(config, 5)
    result, (chosen, _, estimates, error) = (
        cfml.allocate(drop, config, policy="wmmse-beams"),
        scoring_draws(config, drop),
    )

    def value(beams):
        return estimated_rates(*map(torch.from_numpy, (beams, estimates[0], error)), config.system).sum().item()

    ours, theirs = result.beams[0].astype(complex), estimates[0] * chosen.serves[:, None]
    theirs *= 10 / np.linalg.norm(theirs, axis=(1, 2), keepdims=True)
    first = value(theirs)
    for _ in range(40):
        theirs = cvxpy_step(theirs, estimates[0], error, chosen.serves)
    assert result.status == "converged"
    assert chosen.serves.all() == (not system)
    assert value(cvxpy_step(ours, estimates[0], error, chosen.serves)) == pytest.approx(value(ours), rel=3e-4)
    assert 1.005 * first < value(theirs) < value(ours) * (1 + 1e-4)
    assert value(theirs) == pytest.approx(value(ours), rel=0.02)


def test_a_lone_user_gets_every_aps_whole_power_along_its_channel():
    config = small(users=1, pilot_power_mw=1e9)
    drop = cfml.simulate(config, 0)
    channels = scoring_draws(config, drop)[1]
    best = config.system.prelog * np.log2(1 + 100 * np.linalg.norm(channels, axis=2).sum(axis=(1, 2)) ** 2).mean()
    assert cfml.allocate(drop, config, policy="wmmse-beams").sum_se == pytest.approx(best, rel=1e-4)


def test_a_user_at_the_cap_leaves_its_power_to_the_others():
    capped, free = (small(30, cap=cap, modulation_order=4, noise_dbm=-85, ap_antennas=3) for cap in ("user", "none"))
    drop = cfml.simulate(capped, 1)
    aware, unaware = (cfml.allocate(drop.gains_db, each, policy="wmmse-beams") for each in (capped, free))
    assert unaware.se.max() > 3
    assert aware.sum_se > 1.02 * unaware.se.clip(max=2).sum()


def test_too_few_iterations_are_owned_up_to_and_more_starts_do_no_harm():
    config = cfml.load_config("tasks/beams-v1", {"statistics.draws": 10})
    drop = cfml.simulate(config, 8)
    cut, usual, many = (
        cfml.allocate(drop, cfml.load_config(config, {"power": power}))
        for power in ({"iterations": 3}, {}, {"starts": 10})
    )
    assert (cut.status, usual.status, usual.policy) == ("unconverged", "converged", "wmmse-beams")
    assert cut.overshoot < 1e-9
    assert cut.sum_se < usual.sum_se < many.sum_se < 1.02 * usual.sum_se


def test_under_the_hardening_bound_wmmse_warns_and_claims_nothing():
    config = small(se_bound="hardening")
    with pytest.warns(cfml.CfmlWarning, match="set system.se_bound=known"):
        assert cfml.allocate(cfml.simulate(config), config, policy="wmmse-beams").status == "heuristic"


@pytest.mark.parametrize("serves", [[[1, 1, 1]] * 3, [[1, 1, 0], [0, 1, 1], [1, 1, 1]]])
def test_team_mmse_has_the_least_mse_of_any_beams_from_local_estimates(serves):
    """Each AP has one of three estimates, whatever the others have. So the best beams are a least-squares fit."""
    rng, serves = np.random.default_rng(0), np.array(serves)
    own = rng.normal(size=(3, 3, 2, 3)) + 1j * rng.normal(size=(3, 3, 2, 3)) + 1  # AP, case, antenna, user
    weights, ridge, error = np.array([0.5, 1, 2]), np.array([0.3, 1, 0.6]), rng.uniform(0.1, 0.3, (3, 3))
    cases = list(product(range(3), repeat=3))
    estimates = np.array([own[range(3), case] for case in cases])
    arrays = estimates, error[..., None, None] * np.eye(2, dtype=complex), error, serves * 1.0
    known = Streams(*(torch.from_numpy(each)[None] for each in arrays))
    local, responses = local_stage(known, *(torch.from_numpy(each)[None, None] for each in (weights[None], ridge)))
    beams = (local @ statistical_stage(responses, known.serves)[:, None])[0].numpy()
    rows = np.zeros((len(cases), 3, 3, 3, 2), complex)  # case, listener; AP, its case, antenna
    for number, case in enumerate(cases):
        for ap in range(3):
            rows[number, :, ap, case[ap]] = (own[ap, case[ap]] * weights**0.5).conj().T / len(cases) ** 0.5
    costs = np.sqrt((ridge + error @ weights) / 3).repeat(6)
    for user in range(3):
        used = serves[:, user].repeat(6) > 0
        matrix = np.vstack([rows.reshape(-1, 18), np.diag(costs)])[:, used]
        wanted = np.r_[np.tile(np.eye(3)[user], len(cases)) / len(cases) ** 0.5, np.zeros(18)]
        best = np.zeros(18, complex)
        best[used] = np.linalg.lstsq(matrix, wanted)[0]
        expected = np.array([best.reshape(3, 3, 2)[range(3), case] for case in cases])
        np.testing.assert_allclose(beams[..., user], expected, atol=1e-4)


def test_local_mmse_points_as_the_books_l_mmse_does_with_powers_by_the_gains():
    config = small(beams="local", precoder="l-mmse", fading="local-scattering", pilots=2)
    drop = cfml.simulate(config, 0)
    rule, book = (cfml.allocate(drop, config, policy=name) for name in ("local-mmse", "even"))
    unit = [each.beams / np.linalg.norm(each.beams, axis=2, keepdims=True) for each in (rule, book)]
    np.testing.assert_allclose(*unit, atol=2e-3)
    shares = 10 ** (0.15 * drop.gains_db)
    np.testing.assert_allclose(rule.power_mw, 100 * shares / shares.sum(axis=1, keepdims=True))


@pytest.mark.parametrize("system", [{}, {"user_antennas": 2, "streams": 2, "fronthaul_gbps": 4}])
@warned.of_sampling
def test_tuning_beats_the_local_rule_and_all_the_estimates_beat_tuning(system):
    config = small(100, {"power.tuning_steps": 60}, area_m=150, **system)
    drop, names = cfml.simulate(config, 6), ("local-mmse", "team-mmse", "tuned-mmse", "wmmse-beams")
    rule, team, tuned, central = (cfml.allocate(drop, config, policy=name) for name in names)
    assert 1.02 * rule.sum_se < min(team.sum_se, tuned.sum_se)
    assert max(team.sum_se, tuned.sum_se) < central.sum_se
    assert max(team.overshoot, tuned.overshoot) < 1e-5
