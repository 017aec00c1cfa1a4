import json

import numpy as np
import pytest
import safetensors.numpy
import torch
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import cfml
from cfml.learn import physics
from cfml.learn.graph import graph_power
from cfml.learn.inputs import eta_per_power, power_inputs
from cfml.nn.model import SHIPPED
from cfml.learn.networks import Controller
from tests.support import FIXTURES, assert_feasible, drop_of, settings, statistics_of


def tensors(inputs):
    return {name: torch.from_numpy(value) for name, value in inputs.items()}


@pytest.mark.parametrize("system", [{}, {"clusters": "distributed"}, {"pilots": 12, "precoder": "mrt"}])
@pytest.mark.parametrize("shift", [0, 40])
def test_the_last_layer_agrees_with_the_compiled_equations(system, shift):
    config = cfml.load_config(settings(**system, modulation_order=16), {"statistics.draws": 20})
    statistics = statistics_of(config, 0, shift)
    inputs = tensors(power_inputs(statistics, np.ones(15)))
    wild = (
        torch.randn(inputs["strength"].shape, generator=torch.manual_seed(0)).mul(2).exp() * inputs["strength"].sign()
    )
    power = physics.within_cap(inputs, physics.within_power(inputs, wild))
    eta = (power[0].numpy() * eta_per_power(statistics)).T
    assert physics.sinr(inputs, power)[0, 0].numpy() == pytest.approx(statistics.sinr(eta), rel=1e-3, abs=1e-9)
    assert statistics.ap_load(eta).max() <= 1 + 1e-5 and statistics.sinr(eta).max() <= config.system.sinr_cap * 1.001


@pytest.mark.parametrize("clusters", [1, 2, 4, "distributed"])
def test_the_shipped_model_matches_its_teachers(clusters):
    config = settings(clusters=clusters)

    def mean(**how):
        return np.mean([cfml.allocate(cfml.simulate(config, 10 * i + 9), config, **how).sum_se for i in range(20)])

    assert mean(policy="learned") > 0.995 * mean()
    assert mean(policy="learned", association="learned") > 0.98 * mean(association="search")
    assert SHIPPED.stat().st_size < 2_000_000


@given(arrays(float, array_shapes(min_dims=2, max_dims=2, max_side=7), elements=st.floats(-400, -1)), st.booleans())
def test_no_violation_on_any_finite_input(gains, together):
    result = cfml.allocate(
        gains, settings(clusters=1) if together else settings(), policy="learned", association="learned"
    )
    assert_feasible(result, result._config)
    assert result.overshoot < 1e-9 and result.status == "heuristic"


def test_equivariance():
    drop, rng = cfml.simulate(), np.random.default_rng(0)
    aps, users, how = rng.permutation(10), rng.permutation(15), {"policy": "learned", "association": "learned"}
    moved = cfml.allocate(drop.gains_db[aps][:, users], settings(clusters=3 - drop.cluster[aps]), **how)
    assert moved.power_mw == pytest.approx(cfml.allocate(drop, settings(), **how).power_mw[aps][:, users], abs=0.01)


def test_it_refuses_or_warns_outside_its_training():
    for config, message in (
        (settings("fair"), "objective sum"),
        (settings(precoder="mrt"), "not mrt"),
        (settings(pilots=8), "reused"),
    ):
        with pytest.raises(cfml.InputError, match=message):
            cfml.allocate(cfml.simulate(), config, policy="learned")
    for drop, config, message in (
        (cfml.simulate(), settings(ap_antennas=64), "ap_antennas"),
        (drop_of(None, 0, 85), settings(), "SNR"),
    ):
        with pytest.warns(cfml.CfmlWarning, match=message):
            cfml.allocate(drop, config, policy="learned")


def test_model_files(tmp_path):
    stored = cfml.load_model(FIXTURES / "run-1")
    expected = json.loads((FIXTURES / "model-1.json").read_text())
    assert cfml.allocate(expected["gains_db"], settings(), policy="learned", model=stored).se == pytest.approx(
        expected["se"], abs=1e-3
    )
    safetensors.numpy.save_file(stored.weights, tmp_path / "upgrade", {"cfml": '{"format_version": 2}'})
    torch.save({}, tmp_path / "not a cfml model")
    for path in tmp_path.iterdir():
        with pytest.raises(cfml.InputError, match=f"{path.name}(;| cfml)"):
            cfml.load_model(path)


def test_export_replaces_only_its_own_files(tmp_path):
    (tmp_path / "mine.onnx").write_text("mine")
    with pytest.raises(cfml.InputError, match="not written by cfml"):
        cfml.export(None, tmp_path / "mine.onnx")


@pytest.mark.parametrize("system", [{}, {"clusters": "distributed", "users": 40}, {"pilots": 12, "precoder": "mmse"}])
@pytest.mark.parametrize("shift, fair", [(0, False), (30, False), (-30, True)])
def test_compiled_steps_equal_pytorch(system, shift, fair):
    statistics = statistics_of(cfml.load_config(settings(**system), {"statistics.draws": 20}), 0, shift)
    inputs, model = power_inputs(statistics, np.linspace(1, 2, statistics.gains.shape[1])), cfml.load_model()
    with torch.no_grad():
        expected = graph_power(Controller.of(model).power, tensors(inputs), 3, fair).numpy()
    assert graph_power(model._parts["power"], inputs, 3, fair) == pytest.approx(expected, rel=2e-3, abs=1e-6)
