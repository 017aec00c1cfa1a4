import hashlib
import json

import numpy as np
import onnxruntime
import pytest
import safetensors.numpy
import torch
from hypothesis import assume, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import cfml
from cfml import nn
from cfml.catalogue import shipped
from cfml.nn.model.loading import load_model
from tests import warned
from tests.helpers import FIXTURES, assert_feasible, drop_of, settings


@pytest.mark.parametrize("clusters", [1, 2, 4, "distributed"])
def test_the_shipped_model_matches_its_teachers(clusters):
    config, drops = settings(clusters=clusters), [cfml.simulate(None, 10 * i + 9) for i in range(20)]

    def mean(**how):
        return cfml.allocate(
            [drop.gains_db for drop in drops], config, positions=[drop.ap_positions for drop in drops], **how
        ).sum_se.mean()

    assert mean(policy="learned") > 0.995 * mean()
    assert mean(policy="learned", association="learned") > 0.98 * mean(association="search")


@warned.of_no_positions
@pytest.mark.parametrize("objective", ["sum", "fair", "max-min"])
@pytest.mark.parametrize("pilots", [None, 12])
@pytest.mark.parametrize("precoder", ["zf", "mmse", "mrt"])
def test_the_default_serves_every_precoder_and_objective(precoder, pilots, objective):
    config = settings(objective, precoder=precoder, pilots=pilots)
    gains = [cfml.simulate(None, 10 * i + 9).gains_db for i in range(10)]
    found, best = (cfml.allocate(gains, config, policy=policy) for policy in ("learned", "waterfill"))
    assert np.mean(found.utility / best.utility) > 0.99


def test_the_default_follows_the_users_weights():
    drop, config = cfml.simulate(None, 9), cfml.load_config({"user_weights": [4, 1, 0.25] * 5})
    blind = cfml.score(drop, cfml.allocate(drop).power_mw, config)
    assert (
        cfml.allocate(drop, config, policy="learned").utility
        > 0.99 * cfml.allocate(drop, config).utility
        > blind.utility
    )


@warned.of_no_positions
def test_fair_does_not_abandon_a_user_with_next_to_no_signal():
    gains_db = cfml.simulate(None, 9).gains_db.copy()
    gains_db[:, 0] = -185
    found, best = (cfml.allocate(gains_db, settings("fair"), policy=policy) for policy in ("learned", "waterfill"))
    assert best.se[0] < 1e-10 and found.utility > 0.98 * best.utility


def test_every_shipped_model_is_there_with_its_curve_and_all_are_small():
    files = {path.name: path.stat().st_size for path in shipped.FOLDER.iterdir()}
    assert set(files) == {f"{name}.{kind}" for name in shipped.NAMES for kind in ("safetensors", "csv")}
    assert sum(files.values()) < 5_000_000


@warned.of_rivals
@warned.of_no_positions
@warned.of_training_range
@warned.of_weak_gains
@given(
    arrays(float, array_shapes(min_dims=2, max_dims=2, max_side=7), elements=st.floats(-400, -1)),
    st.sampled_from([{}, {"clusters": 1}, {"precoder": "mmse", "pilots": 4}, {"precoder": "mrt", "pilots": 2}]),
    st.sampled_from(["sum", "fair", "max-min"]),
)
def test_no_violation_on_any_finite_input(gains, system, objective):
    assume(gains.max() > -200 and np.mean(gains > -20) <= 0.5)
    result = cfml.allocate(gains, settings(objective, **system), policy="learned", association="learned")
    assert_feasible(result, result._config)
    assert result.overshoot < 1e-5 and result.status == "heuristic"


@pytest.mark.parametrize("name", ["shipped", "direct"])
def test_a_shipped_network_answers_for_its_overshoot_as_a_users_does(name):
    model = cfml.load_model(name)
    model.networks["power"].register_forward_hook(lambda module, given, power_mw: 3 * power_mw)
    result = cfml.allocate(cfml.simulate(), settings(clusters="distributed"), policy=model)
    assert result.overshoot == pytest.approx(2, abs=0.01)


def test_equivariance():
    drop, rng = cfml.simulate(), np.random.default_rng(0)
    aps, users, how = rng.permutation(10), rng.permutation(15), {"policy": "learned", "association": "learned"}
    moved = cfml.allocate(drop.gains_db[aps][:, users], settings(clusters=3 - drop.cluster[aps]), **how)
    assert moved.power_mw == pytest.approx(cfml.allocate(drop, settings(), **how).power_mw[aps][:, users], abs=0.01)


@warned.of_weak_gains
def test_it_refuses_or_warns_outside_its_training(tmp_path):
    for config, message in (
        (settings("fair"), "objective sum"),
        (settings(link="uplink"), "for the downlink, not the uplink"),
        (settings(precoder="mrt"), "association was trained with system.precoder zf, not mrt"),
        (settings(pilots=8), "reused"),
    ):
        with pytest.raises(cfml.InputError, match=message):
            cfml.allocate(
                cfml.simulate(), config, association="learned", model=FIXTURES / "model-2-shipped.safetensors"
            )
    for drop, config, message in (
        (cfml.simulate(), settings(ap_antennas=64), "ap_antennas"),
        (drop_of(None, 0, -70), settings(), "SNR"),
        (cfml.simulate(), settings(ap_evm=0.1), "distortion"),
    ):
        with pytest.warns(cfml.CfmlWarning, match=message):
            cfml.allocate(drop, config, policy=cfml.save_model(cfml.load_model(), tmp_path))  # no longer a shipped one


@warned.of_training_range
def test_model_files(tmp_path):
    stored = cfml.load_model(FIXTURES / "run-1")
    expected = json.loads((FIXTURES / "model-1.json").read_text())
    assert cfml.allocate(expected["gains_db"], settings(), policy="learned", model=stored).se == pytest.approx(
        expected["se"], abs=1e-3
    )
    safetensors.numpy.save_file(stored.weights, tmp_path / "upgrade", {"cfml": '{"format_version": 99}'})
    torch.save({}, tmp_path / "not a cfml model")
    for path in tmp_path.iterdir():
        with pytest.raises(cfml.InputError, match=f"{path.name}(;| cfml)"):
            cfml.load_model(path)


def test_export_replaces_only_its_own_files(tmp_path):
    (tmp_path / "mine.onnx").write_text("mine")
    with pytest.raises(cfml.InputError, match="not written by cfml"):
        cfml.export(None, tmp_path / "mine.onnx")


@pytest.mark.slow
@warned.of_rivals
def test_pilot_reuse_and_levelling_export(tmp_path):
    config, model = settings("max-min", precoder="mmse", pilots=12), cfml.load_model("shipped-max-min")
    network = model.networks["power"]
    network.rounds = network.rounds[:1]  # an export's time goes with the rounds
    session = onnxruntime.InferenceSession(cfml.export(model, tmp_path / "model.onnx", config=config))
    result = cfml.allocate(cfml.simulate(), config, policy=model)
    assert 100 * session.run(None, cfml.onnx_inputs(result))[0][0] == pytest.approx(result.power_mw, abs=0.1)
    network.rounds = network.rounds[:0]
    levelling_alone = cfml.allocate(cfml.simulate(), config, policy=model)
    assert np.abs(levelling_alone.power_mw - result.power_mw).max() > 1


@warned.of_training_range
def test_format_2_opens_and_notices_damage(tmp_path):
    path = FIXTURES / "run-2" / "model.safetensors"
    expected = json.loads((FIXTURES / "model-2.json").read_text())
    assert cfml.allocate(expected["gains_db"], policy=cfml.load_model(path)).se == pytest.approx(
        expected["se"], abs=1e-3
    )
    (tmp_path / "model").write_bytes(path.read_bytes()[:-40] + bytes(40))
    with pytest.raises(cfml.InputError, match="checksum"):
        cfml.load_model(tmp_path / "model")


def test_a_format_1_model_keeps_its_digest_until_it_changes(tmp_path):
    """Runs that fine-tune it and datasets that it labels are recognised by that."""
    path = FIXTURES / "model-1-shipped.safetensors"
    model = cfml.load_model(path)
    assert model.digest == hashlib.sha256(path.read_bytes()).hexdigest()
    model.networks["power"].embed.weight.data += 1
    model.save(tmp_path / "changed")
    assert cfml.load_model(tmp_path / "changed").digest == model.digest != cfml.load_model(path).digest


@warned.of_no_positions
def test_a_batch_gives_what_its_drops_give_alone():
    gains, how = (
        [cfml.simulate(None, index).gains_db for index in range(70)],
        {"policy": "learned", "association": "learned"},
    )
    model, sizes = cfml.load_model(), []
    model.networks["power"].register_forward_hook(lambda module, given, power: sizes.append(len(power)))
    results = cfml.allocate(gains, model=model, **how)
    assert sizes == [66, 4]
    for index in (0, 65, 69):
        assert cfml.allocate(gains[index], **how).power_mw == pytest.approx(results[index].power_mw, abs=0.01)


@pytest.mark.parametrize("kind", [nn.Graph, nn.Mlp, nn.Cnn, nn.Transformer])
def test_networks_keep_the_limits_and_the_equivariant_ones_follow_any_order(kind):
    torch.manual_seed(0)
    network, drops = kind(width=4, depth=1), nn.RandomDrops().batch(range(3))
    for weight in network.parameters():
        torch.nn.init.normal_(weight, std=0.2)
    power_mw, aps, users = network(drops), torch.randperm(10), torch.randperm(15)
    assert power_mw.sum(-1).max() < 100.001 and not power_mw[~drops["serves"]].any()
    moved = {name: drops[name][:, aps][:, :, users] for name in ("gains_db", "serves")}
    again = network(drops | moved | {"cluster": drops["cluster"][:, aps]})
    assert torch.allclose(again, power_mw[:, aps][:, :, users], atol=0.01) == (kind in (nn.Graph, nn.Transformer))


@pytest.mark.parametrize("name", [name for name in shipped.NAMES if name != "shipped-pilots" and "beams" not in name])
def test_a_shipped_network_is_built_for_the_papers_system(name):
    model = cfml.load_model(name)
    config = cfml.load_config({"objective": model.card.objective, "system.link": model.card.link})
    drops = nn.RandomDrops(config).batch(range(4))
    found, even = (
        nn.Simulator(config)(drops, power_mw).utility
        for power_mw in (model.networks["power"](drops), nn.share_power(torch.zeros(4, 10, 15), drops["serves"], 100))
    )
    assert (found > even).all()


def test_a_file_is_loaded_once_and_again_when_it_changes(tmp_path, monkeypatch):
    file, drop, loaded = tmp_path / "model.safetensors", cfml.simulate(), []
    cfml.load_model("shipped").save(file)
    monkeypatch.setattr("cfml.nn.model.loading.load_model", lambda path: loaded.append(path) or load_model(path))
    first, again = (cfml.allocate(drop, model=file).power_mw for _ in range(2))
    assert len(loaded) == 1
    assert np.array_equal(first, again)
    load_model("direct").save(file)
    assert np.array_equal(cfml.allocate(drop, model=file).se, cfml.allocate(drop, model=load_model("direct")).se)
