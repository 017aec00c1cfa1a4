"""`direct`, `local` and `exchange`, and their hand-made rivals."""

from dataclasses import replace

import numpy as np
import onnxruntime
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import cfml
from cfml import nn
from cfml.association.limits import limits_of, respects
from cfml.pilots.rules import first_network
from tests import warned
from tests.helpers import script

NAMES = ["direct", "local", "exchange"]
DROPS = [cfml.simulate(None, 10 * i + 9) for i in range(20)]
GAINS, PLACES = (np.array([getattr(drop, name) for drop in DROPS]) for name in ("gains_db", "ap_positions"))
BARE = {"gains_db": torch.tensor(GAINS[:3]).float(), "cluster": torch.tensor(np.array([d.cluster for d in DROPS[:3]]))}


def network_of(name):
    return cfml.load_model(name).networks["power"]


def shortened(name):
    """An export's time goes with the blocks."""
    model = cfml.load_model(name)
    for blocks in ("first", "second", "third"):
        setattr(model.networks["power"], blocks, getattr(model.networks["power"], blocks)[:1])
    return model


def mean(clusters=4, **how):
    return cfml.allocate(GAINS, {"system.clusters": clusters}, positions=PLACES, **how).sum_se.mean()


@pytest.mark.parametrize(
    "name, power, joint", [("direct", 0.99, 0.99), ("local", 0.96, 0.94), ("exchange", 0.985, 0.99)]
)
def test_the_shipped_ones_come_near_the_optimum_and_beat_the_rules_in_closed_form(name, power, joint):
    rule = f"{name.replace('direct', 'exchange')}-rule"
    assert mean(model=name, policy="learned") > max(power * mean(), mean(policy=rule))
    alone = {"clusters": "distributed"}
    assert mean(**alone, model=name) > max(
        joint * mean(**alone, association="search"), mean(**alone, policy=rule, association=rule)
    )


@pytest.mark.parametrize("name", NAMES)
def test_only_local_is_deaf_to_other_clusters(name):
    own = BARE["cluster"] == 0
    moved = BARE | {
        "gains_db": BARE["gains_db"] + 6 * torch.randn(3, 10, 15, generator=torch.manual_seed(0)) * ~own[..., None]
    }
    before, after = (network_of(name).decide(drops) for drops in (BARE, moved))
    same = torch.equal(before.serves[own], after.serves[own]) and torch.equal(before.power_mw[own], after.power_mw[own])
    assert same == (name == "local")


@pytest.mark.parametrize("name", ["local", "exchange"])
@pytest.mark.parametrize("cluster", [DROPS[0].cluster, np.arange(10)[::-1].copy()])
def test_clusters_one_by_one_give_the_batched_answer(name, cluster):
    network, gains_db, cluster = network_of(name), BARE["gains_db"][:1], torch.tensor(cluster)
    whole = network.decide({"gains_db": gains_db, "cluster": cluster[None]})
    parts = [cluster == c for c in cluster.unique()]
    heard = [sum(network.send(gains_db[:, aps]) for aps in parts)] if name == "exchange" else []
    assert all(totals.shape == (1, 15, 2) for totals in heard)
    for aps in parts:
        step = network.step(gains_db[:, aps], *heard)
        assert torch.equal(step.serves, whole.serves[:, aps])
        assert torch.allclose(step.power_mw, whole.power_mw[:, aps], atol=0.01)


@given(
    st.sampled_from(NAMES),
    arrays(float, array_shapes(min_dims=2, max_dims=2, max_side=12), elements=st.floats(-400, 100)),
    st.integers(1, 4),
    st.sampled_from([3, 4, 8, 22]),
    st.booleans(),
)
def test_no_limit_is_broken_on_any_finite_input(name, gains, clusters, antennas, greedy):
    """With `greedy`, every link scores far above 0."""
    sizes = {"aps": len(gains), "users": gains.shape[1], "ap_antennas": antennas, "fronthaul_gbps": 4, "clusters": 1}
    config, network, cluster = cfml.load_config({"system": sizes}), network_of(name), np.arange(len(gains)) % clusters
    network.config = config
    if greedy:
        network.score.register_forward_hook(lambda module, given, scores: scores.abs() + 5)
    with torch.no_grad():
        found = network.decide({"gains_db": torch.tensor(gains[None]).float(), "cluster": torch.tensor(cluster[None])})
    serves, power_mw = found.serves[0].numpy(), found.power_mw[0].numpy()
    assert respects(limits_of(first_network(cfml.Drop(np.minimum(gains, 0), cluster), config.system)), serves)
    assert (power_mw >= 0).all() and power_mw.sum(axis=1).max() < 100.001 and not power_mw[~serves].any()


@pytest.mark.slow
def test_directs_onnx_file_is_the_whole_controller(tmp_path):
    config = {"system.noise_dbm": -98, "system.fronthaul_gbps": 8}
    model = shortened("direct")
    cfml.export(model, tmp_path / "direct.onnx", config=config)
    drop = cfml.simulate(config | {"system": {"aps": 13, "users": 40}})
    drop = replace(drop, gains_db=drop.gains_db.round())  # whole dB are full of ties
    np.savez(tmp_path / "drop.npz", gains_db=np.float32([drop.gains_db]), cluster=[drop.cluster])
    code = """
        import sys, numpy, onnxruntime
        numpy.savez("out.npz", *onnxruntime.InferenceSession("direct.onnx").run(None, dict(numpy.load("drop.npz"))))
        assert not {"torch", "cfml"} & set(sys.modules)
    """
    assert script(code, tmp_path).returncode == 0
    serves, power_mw = (each[0] for each in np.load(tmp_path / "out.npz").values())
    inside = cfml.allocate(drop, model=model)
    assert (serves == inside.serves).all() and (inside.policy, inside.association) == ("learned", "learned")
    assert cfml.score(drop, power_mw, serves=serves).se == pytest.approx(inside.se, abs=0.002)


@pytest.mark.slow
def test_a_clusters_step_exports(tmp_path):
    model = shortened("exchange")
    network = model.networks["power"]
    send, step = (
        onnxruntime.InferenceSession(cfml.export(model, tmp_path / part, part=part)) for part in ("send", "power")
    )
    for gains_db in (BARE["gains_db"][:, :1], BARE["gains_db"][:1, :3]):
        (message,) = send.run(None, {"gains_db": gains_db.numpy()})
        assert message == pytest.approx(network.send(gains_db).detach().numpy(), rel=1e-3)
        serves, power_mw = step.run(None, {"gains_db": gains_db.numpy(), "totals": 3 * message})
        expected = network.step(gains_db, 3 * torch.tensor(message))
        assert (serves == expected.serves.numpy()).all() and power_mw == pytest.approx(
            expected.power_mw.detach().numpy(), abs=0.02
        )


@warned.of_no_positions
def test_results_say_what_was_exchanged_and_what_the_audit_added(tmp_path):
    entries = "local+learned,exchange+learned,exchange-rule+exchange-rule,waterfill-cut,direct,waterfill,local+search"
    rows = cfml.evaluate(None, tmp_path, {"power.exchanges": 2}, policies=entries, drops=2, figures=False)["policies"]
    assert [row["exchanged"] for row in rows.values()] == [0, 30, 15, 150, None, None, None]
    assert rows["direct"]["seconds"] == rows["direct"]["seconds_without_statistics"]
    loud = cfml.allocate(GAINS[0] + 10, {"system.modulation_order": 16}, policy="local-rule")
    plain = loud._statistics.direction.se(loud._solution.eta).sum()
    assert loud.central_gain == pytest.approx(loud.sum_se / plain - 1) and loud.to_dict()["central_gain"] > 0.01


def test_more_exchanges_bring_waterfill_cut_to_the_optimum():
    found = [
        cfml.allocate(GAINS, {"power.exchanges": n}, positions=PLACES, policy="waterfill-cut").sum_se.mean()
        for n in (0, 1, 3, 40)
    ]
    assert found == sorted(found) and found[-1] == pytest.approx(mean(), rel=1e-3)


def test_they_train_like_any_architecture(tmp_path):
    data = cfml.generate(
        tmp_path / "data", {"generate.verify": 0, "system.clusters": "distributed"}, drops=80, association="search"
    )
    quick = {"train": {"architecture": "exchange", "width": 8, "depth": 1, "epochs": 8}, "logging.wandb": "disabled"}
    model = cfml.train(data, tmp_path / "run", quick)
    rows = np.genfromtxt(tmp_path / "run" / "metrics.csv", delimiter=",", names=True)
    assert isinstance(model.networks["power"], nn.Exchange) and model.card.parts == ["power", "association"]
    assert (
        rows["valassociation"][-1] < 0.8 * rows["valassociation"][0]
        and rows["valse_share"][-1] > rows["valse_share"][0]
    )
