import numpy as np
import pytest

import cfml
from cfml.system.fading import gaussian
from cfml.system.pilot_signals import estimators
from tests.helpers import settings


def test_estimates_from_any_pilots_are_orthogonal_to_their_errors():
    rng, gains = np.random.default_rng(0), np.array([[1.0, 0.5, 2.0]])
    pilots = gaussian(rng, 3, 4, 2)
    pilots /= np.linalg.norm(pilots, axis=1, keepdims=True)
    channels = gaussian(rng, 200_000, 3, 2) * np.sqrt(gains[0])[:, None]
    received = 2 * np.einsum("dkn,ktn->dt", channels, pilots.conj()) + gaussian(rng, 200_000, 4)
    for k in range(3):
        despread = received @ pilots[k]
        error = channels[:, k] - despread @ estimators(gains, pilots, 4.0, 1.0)[0, k]
        assert np.abs(despread.conj().T @ error / len(error)).max() < 0.03


def test_greedy_pilots_are_balanced_and_beat_random_ones():
    means = {}
    for rule in ("greedy", "random"):
        config = cfml.load_config(
            settings(pilots=10, pilot_assignment=rule, clusters="distributed"), {"statistics.draws": 30}
        )
        results = [cfml.allocate(cfml.simulate(config, index), config) for index in range(4)]
        assert np.bincount(results[0].pilot).tolist() == [3] * 5
        means[rule] = np.mean([result.sum_se for result in results])
    assert means["greedy"] > means["random"]


def test_costs_follow_the_papers_formulas():
    config = settings(clusters="distributed")
    result = cfml.allocate(cfml.simulate(config), config)
    assert result.beamforming_flops == 10 * (2 * 9 + 24 * 2 * 22**2 * 9 + 56 * 4 * 22 * 81 + 54 * 8 * 729)
    assert result.power_flops == pytest.approx((25 + 1500) ** 0.5 * (150 * 21 + 25) * (150 * 11) ** 2)
    assert result.fronthaul_data_gbps == pytest.approx(9 * 9 * 3264 * 14 / 0.85 / 5e-4 / 1e9)
    assert result.fronthaul_weights_gbps == pytest.approx(9 * 2 * 22 * 16 * 136 / 0.85 / 2e-4 / 1e9)
