"""The sparse power network and its association network, whatever their weights."""

import numpy as np
import onnxruntime
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import cfml
from cfml import nn
from cfml.catalogue import shipped
from cfml.nn.networks.association import PlausibleLinks
from tests import warned
from tests.helpers import settings
from tests.networks import QUICK, shaken
from tests.systems import GOALS, small

PURPOSES = {"sum": {}, "fair": {"objective": "fair"}, "max-min": {"objective": "max-min"}} | GOALS
PURPOSES |= {"alpha-fair": {"objective": "alpha-fair", "alpha": 3}}


@warned.of_no_positions
@pytest.mark.parametrize("purpose", PURPOSES)
def test_a_stored_network_answers_from_its_lists_as_from_its_forward(tmp_path, purpose):
    """The drops' lists differ in length, so the batch is padded."""
    config = small(PURPOSES[purpose], {"audit.draws": 0}, precoder="mmse", pilots=4)
    network = shaken(nn.Sparse(config, 8, 2))
    gains = [cfml.simulate(config, index).gains_db for index in range(4)]
    gains[1][:, 2] = gains[2][1] = -np.inf
    stored = cfml.allocate(gains, config, model=cfml.save_model(network, tmp_path))

    class Whole(nn.Network):
        def forward(self, drops):
            return network.eval()(drops)

    assert stored.power_mw == pytest.approx(cfml.allocate(gains, config, policy=Whole()).power_mw, rel=1e-3, abs=1e-3)
    assert stored.overshoot.max() < 1e-5 and (stored.utility > 0).all()


@warned.of_no_positions
@warned.of_weak_gains
@given(
    st.sampled_from(list(PURPOSES)),
    st.sampled_from([{}, {"precoder": "mmse", "pilots": 4}, {"precoder": "mrt", "pilots": 2}]),
    st.sampled_from([(-200, -150), (-190, -50), (-70, -30)]),
    st.sampled_from([0, 0.6]),
    st.integers(0, 999),
)
def test_powers_and_gradients_are_finite_on_any_gains(purpose, system, span, holes, seed):
    config, rng = small(PURPOSES[purpose], {"audit.draws": 0}, **system), np.random.default_rng(seed)
    gains = np.where(rng.random((4, 6)) < holes, -np.inf, rng.uniform(*span, (4, 6)))
    gains[0, 0] = span[1]
    result = cfml.allocate(gains, config, policy="epa")
    drops = {name: torch.tensor(getattr(result, name)[None]) for name in ("cluster", "pilot", "serves")}
    simulator, network = nn.Simulator(config, turn_down=False), shaken(nn.Sparse(config, 8, 4))
    drops = simulator.prepare(drops | {"gains_db": torch.tensor(gains[None]).float()})
    found = simulator(drops, network(drops))
    nn.utility_loss(found).backward()
    assert found.overshoot < 1e-5 and all(
        each.grad is None or each.grad.isfinite().all() for each in network.parameters()
    )


@warned.of_no_positions
@warned.of_nulled_users
@warned.of_training_range
@pytest.mark.parametrize("purpose", ["sum", "uplink max-min"])
def test_training_improves_on_the_untrained_rounds(tmp_path, purpose):
    config = small(PURPOSES[purpose], QUICK, {"train": {"epoch_drops": 480, "depth": 1}}, precoder="mmse", pilots=4)
    gains = [cfml.simulate(config, index).gains_db for index in range(9, 200, 10)]
    best, untrained, trained = (
        cfml.allocate(gains, config, policy=policy).utility.mean()
        for policy in ("waterfill", nn.Sparse(config, depth=1), cfml.train(None, tmp_path, config))
    )
    assert best - trained < 0.8 * (best - untrained)


@pytest.mark.parametrize("link, objective", shipped.DEFAULTS)
@pytest.mark.parametrize(
    "system", [{}, {"precoder": "mmse", "pilots": 12}, {"precoder": "mrt", "clusters": "distributed"}]
)
def test_learned_serves_each_link_and_objective(link, objective, system):
    config = settings(objective, link=link, **system)
    drops = [cfml.simulate(config, index) for index in range(9, 100, 10)]
    learned, best = (
        np.array([cfml.allocate(drop, config, policy=policy).utility for drop in drops])
        for policy in (cfml.load_model(shipped.DEFAULTS[link, objective]), "waterfill")
    )
    assert (learned / best).mean() > 0.99
    assert cfml.allocate(drops[0], config, policy="learned").utility == learned[0]


@pytest.mark.parametrize("system", [{"precoder": "mmse"}, {"precoder": "mrt", "pilots": 12}, {"pilots": 12}])
def test_learned_links_beat_the_strongest_under_every_precoder(system):
    config = settings(**system)
    drops = [cfml.simulate(config, index) for index in range(9, 200, 10)]
    strongest, learned = (
        np.mean([cfml.allocate(drop, config, association=rule).sum_se for drop in drops])
        for rule in ("strongest", "learned")
    )
    assert learned > 1.002 * strongest


def test_the_association_keeps_a_state_for_the_plausible_links_alone():
    statistics = nn.Simulator("large").statistics(nn.RandomDrops("large").batch([0]))
    network, rows = shaken(PlausibleLinks(4, 1)), []
    network.head.register_forward_hook(lambda layer, inputs, output: rows.append(len(output)))
    scores, gains = network(statistics.gains, statistics.membership, statistics.system)[0], statistics.gains[0]
    plausible = (gains >= gains.topk(18).values[:, -1:]) | (gains == gains.amax(0))
    assert rows == [plausible.sum()] and torch.equal(scores > -20, plausible)


def test_the_association_follows_any_order_and_any_batch():
    config = settings(users=25, precoder="mmse", pilots=10, fronthaul_gbps=5)
    drops, network = nn.RandomDrops(config).batch(range(3)), shaken(PlausibleLinks(4, 1))
    gains, membership, system = nn.Simulator(config).statistics(drops)[:3]
    aps, users = (torch.randperm(count, generator=torch.manual_seed(1)) for count in (10, 25))
    scores = network(gains, membership, system, pilot=drops["pilot"])[1:2]
    moved = network(gains[1:2, aps][..., users], membership[1:2, :, aps], system[:1], pilot=drops["pilot"][1:2, users])
    torch.testing.assert_close(moved, scores[:, aps][..., users], rtol=1e-4, atol=1e-5)
    assert not torch.allclose(network(gains, membership, system)[1:2], scores, atol=1e-4)


@pytest.mark.slow
def test_the_association_is_exported_with_its_precoder_and_the_pilots(tmp_path):
    config, model = settings(precoder="mmse", pilots=12, fronthaul_gbps=5), cfml.load_model()
    network = model.networks["association"]
    network.blocks = network.blocks[:1]
    session = onnxruntime.InferenceSession(
        cfml.export(model, tmp_path / "a.onnx", part="association-reuse", config=config)
    )
    drops = [cfml.onnx_inputs(cfml.allocate(cfml.simulate(config, i), config), "association-reuse") for i in (0, 1)]
    inputs = {name: np.concatenate([drop[name] for drop in drops]) for name in drops[0]}
    expected = network(**{name: torch.from_numpy(value) for name, value in inputs.items()}, precoder=(False, True))
    assert session.run(None, inputs)[0] == pytest.approx(expected.detach().numpy(), abs=2e-3)
    with pytest.warns(cfml.CfmlWarning, match="export association-reuse"):
        cfml.export(model, tmp_path / "a.onnx", part="association", config=config)
