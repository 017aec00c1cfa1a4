import numpy as np
import pytest

import cfml
from tests.helpers import settings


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
