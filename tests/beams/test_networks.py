"""A network that chooses beams, as a stage of the controller; and the two tasks for it."""

import csv
import json

import numpy as np
import pytest
import scipy.io
import torch

import cfml
from cfml import nn
from cfml.evaluation.tasks import open_task
from tests import warned
from tests.beams.systems import small
from tests.helpers import run, wandb_records
from tests.networks import Matched

QUIET = {"logging.wandb": "disabled"}
QUICK = QUIET | {"train": {"epochs": 2, "epoch_drops": 96, "learning_rate": 0.2, "draws": 2}}
STORED_RULE = 37.770779
"""The sum SE of `local-mmse` on the first two drops of `beams-v1`, whose draws never change."""


class Peeking(Matched):
    """One AP's power depends a little on one other's estimates."""

    def __init__(self, at, of):
        super().__init__()
        self.at, self.of = at, of

    def choose_beams(self, drops):
        is_changed = (torch.arange(drops["estimates"].shape[2]) == self.at)[:, None, None]
        return super().choose_beams(drops) * (1 + 0.05 * is_changed * drops["estimates"][:, :, [self.of], :1, :1].sgn())


def test_cfml_checks_every_pair_of_aps_for_estimates_that_are_not_local():
    config = small(aps=5, beams="local")
    drop = cfml.simulate(config)
    for at in range(5):
        assert cfml.allocate(drop, config, policy=Peeking(at, at)).sum_se > 0
        for of in set(range(5)) - {at}:
            with pytest.raises(cfml.InputError, match=f"at AP {at} .* change with another cluster's estimates"):
                cfml.allocate(drop, config, policy=Peeking(at, of))


def test_the_true_channels_are_hidden_in_training(tmp_path):
    class Cheating(Matched):
        def choose_beams(self, drops):
            return drops["true_channels"] * self.tilt.exp()

    with pytest.raises(KeyError, match="true_channels"):
        cfml.train(None, tmp_path, cfml.load_config(small(), QUICK), network=Cheating())


def test_local_means_within_a_cluster(tmp_path):
    config = small(beams="local", clusters=[0, 0, 1])
    assert cfml.allocate(cfml.simulate(config), config, policy=Peeking(0, 1)).cluster.tolist() == [0, 0, 1]
    with pytest.raises(cfml.InputError, match="another cluster's estimates"):
        cfml.train(None, tmp_path, cfml.load_config(config, QUICK), network=Peeking(0, 2))
    with pytest.raises(cfml.InputError, match=r"wmmse-beams is not supported with system.beams=local"):
        cfml.allocate(cfml.simulate(config), config, policy="wmmse-beams")


@warned.of_training_range
def test_a_beamformer_trains_logs_loads_and_stands_in_a_report(tmp_path):
    config, network = cfml.load_config(small(20, beams="central"), QUICK, {"logging.wandb": "offline"}), Matched()
    model = cfml.train(None, tmp_path / "run", config, network=network)
    assert model.card.parts == ["beams"]
    with (tmp_path / "run" / "metrics.csv").open() as file:
        assert {"val/utility", "val/loss", "train/loss"} <= set(next(csv.DictReader(file)))
    logged = {item.nested_key[0] for record in wandb_records(tmp_path / "run") for item in record.history.item}
    assert {"val/utility", "val/comparison"} <= logged
    entries = {"before": Matched(), "after": network, "stored": f"{tmp_path / 'run'}@tests.networks:Matched"}
    summary = cfml.evaluate(None, tmp_path / "report", config, policies=entries | {"best": "wmmse-beams"}, drops=3)
    share = {name: row["share"] for name, row in summary["policies"].items()}
    assert 1.03 * share["before"] < share["after"] == share["stored"] < share["best"] == 1
    assert summary["policies"]["after"]["parameters"] == 1
    assert 'the best beams of "wmmse-beams"' in summary["description"]
    assert "wmmse-beams" in (tmp_path / "report" / "report.html").read_text()


@pytest.mark.parametrize("beams, kind", [("central", nn.CentralBeams), ("local", nn.LocalBeams)])
def test_the_settings_alone_train_the_network_that_suits_them(tmp_path, beams, kind):
    config = cfml.load_config(small(beams=beams), QUICK, {"train": {"width": 4, "depth": 1, "learning_rate": 0.01}})
    cfml.train(None, tmp_path, config)
    assert type(cfml.load_model(tmp_path).networks["power"]) is kind
    with pytest.raises(cfml.InputError, match="export is not supported for a network that chooses beams"):
        cfml.export(tmp_path, tmp_path / "model.onnx")


@warned.of_training_range
def test_beams_train_on_a_datasets_drops_and_on_links_of_their_own(tmp_path, dataset):
    class Choosy(Matched):
        def choose_links(self, drops):
            return drops["serves"] & (drops["gains_db"] == drops["gains_db"].amax(2, keepdim=True))

    with pytest.warns(cfml.CfmlWarning, match="flatter the hardening bound"):
        model = cfml.train(dataset, tmp_path, QUIET | {"train": {"epochs": 1, "draws": 2}}, network=Choosy())
    assert model.card.parts == ["beams", "association"]
    result = cfml.allocate(cfml.simulate(None, 0), {"statistics.draws": 4}, policy=model)
    assert result.serves.sum(axis=1).tolist() == [1] * 10


def test_on_the_uplink_a_forward_sets_the_users_powers():
    class Half(Matched):
        def forward(self, drops):
            return torch.tensor([[50.0, 50.0, 50.0, 200.0]])

    config = small(link="uplink")
    full, half = (cfml.allocate(cfml.simulate(config), config, policy=each) for each in (Matched(), Half()))
    np.testing.assert_allclose(full.user_power_mw, 100)
    np.testing.assert_allclose(half.user_power_mw, [50, 50, 50, 100])
    assert half.overshoot == pytest.approx(1)
    assert half.se[3] > full.se[3]


def test_where_beams_are_compared_a_power_policy_keeps_the_limit_in_every_draw():
    in_the_mean, each_draw = (small(200, beams=beams) for beams in (None, "local"))
    free, held = (cfml.allocate(cfml.simulate(each), each, policy="even") for each in (in_the_mean, each_draw))
    assert free.beams is None
    assert (abs(held.beams) ** 2).sum(axis=(2, 3)).max() == pytest.approx(100, rel=1e-5)
    assert held.ap_load.max() < 0.9
    assert held.sum_se == pytest.approx(free.sum_se, rel=0.15)
    assert held.overshoot < 1e-9


@pytest.mark.parametrize("beams", [None, "central"])
def test_chosen_beams_lose_no_links_to_zero_forcing(tmp_path, beams):
    class Counting(Matched):
        def choose_beams(self, drops):
            assert drops["serves"].all()
            return super().choose_beams(drops)

    system = {"aps": 3, "users": 6, "ap_antennas": 2, "user_antennas": 1, "se_bound": "known", "beams": beams}
    config = cfml.load_config({"system": system, "statistics.draws": 4}, QUICK)
    assert cfml.allocate(cfml.simulate(config), config, policy="wmmse-beams").serves.all()
    cfml.train(None, tmp_path, config, network=Counting())


def test_results_hold_the_beams(tmp_path):
    result = cfml.allocate(cfml.simulate(small()), small(), policy="wmmse-beams")
    for name in ("r.mat", "r.json", "r.csv", "r.npz", "r.npz"):
        cfml.write_results(tmp_path / name, result)
    np.testing.assert_array_equal(np.load(tmp_path / "r.npz")["beams"][0], result.beams)
    np.testing.assert_allclose(scipy.io.loadmat(tmp_path / "r.mat")["beams"][0], result.beams)
    assert json.loads((tmp_path / "r.json").read_text())["drops"][0]["sum_se"] == result.sum_se
    np.testing.assert_allclose((abs(result.beams) ** 2).sum(axis=2).mean(axis=0), result.power_mw, rtol=1e-5)
    cfml.draw_map(result, tmp_path / "map.png")


def test_what_beams_cannot_do_is_refused(tmp_path):
    class Broken(Matched):
        def choose_beams(self, drops):
            return drops["estimates"] * torch.nan

    config, drop = small(), cfml.simulate(small())
    for call, message in (
        (lambda: cfml.allocate(drop, config, policy=Broken()), "the beams of Broken .* hold NaN or infinity"),
        (lambda: cfml.allocate(drop, config, policy=Matched(), seen_gains_db=drop.gains_db + 1), "rough gains"),
        (lambda: cfml.allocate(drop, small(settings={"objective": "fair"}), policy="wmmse-beams"), "objective=fair"),
        (lambda: cfml.allocate(drop, config, policy=np.ones((6, 3, 2, 4), complex)), "none that are fixed"),
        (lambda: cfml.brute_force(cfml.allocate(drop, config, policy=Matched())), "a simulation already"),
        (lambda: cfml.generate(tmp_path, "tasks/beams-v1", drops=10), "beams need no labels"),
        (lambda: small(beams="local", precoder="p-mmse"), "rules out the centralised precoder"),
    ):
        with pytest.raises(cfml.InputError, match=message):
            call()


def test_the_shipped_networks_on_their_tasks(tmp_path):
    central = cfml.benchmark("beams", tmp_path, QUIET, drops=3)["beams-v1"]["policies"]
    assert 0.99 < central["learned"]["share"] < 1.005
    assert 0.985 < central["wmmse-beams"]["share"] < 1.002
    assert central["wmmse-beams, stopped"]["settings"].keys() == {"power.iterations"}
    with pytest.warns(cfml.CfmlWarning, match="wmmse-beams is left out of local-beams-v1"):
        standing = cfml.benchmark("local-beams", tmp_path, QUIET, drops=3, policies="learned,local-mmse,wmmse-beams")
    local = standing["local-beams-v1"]["policies"]
    assert local["learned"]["share"] > max(1.0, 1.2 * local["local-mmse"]["share"])
    with pytest.raises(cfml.InputError, match="another cluster's estimates"):
        cfml.benchmark("local-beams", tmp_path, QUIET, drops=1, policies="shipped-beams")


@warned.of_training_range
@pytest.mark.parametrize("size", [(1, 1, 1), (3, 9, 4), (20, 6, 2), (5, 14, 1)])
@pytest.mark.parametrize("task, rival, share", [("beams", "wmmse-beams", 0.97), ("local-beams", "local-mmse", 0.99)])
def test_the_shipped_networks_serve_other_sizes(size, task, rival, share):
    system = dict(zip(("aps", "users", "ap_antennas"), size, strict=True))
    config = cfml.load_config(f"tasks/{task}-v1", {"system": system, "statistics.draws": 20})
    learned, theirs = (cfml.allocate(cfml.simulate(config, 9), config, policy=name) for name in ("learned", rival))
    assert learned.sum_se > share * theirs.sum_se
    assert learned.overshoot < 1e-4


def test_a_tasks_draws_are_stored_and_another_program_can_enter_beams(tmp_path):
    (drop,) = open_task("beams").drops(1)
    assert drop.channels.shape == (25, 12, 2, 20)
    assert (abs(drop.channels) ** 2 / 10 ** (drop.gains_db[:, None] / 10)).mean() == pytest.approx(1, abs=0.03)
    assert run("benchmark", "beams", "--drops", 2, "--export", tmp_path / "task.mat").returncode == 0
    exported = scipy.io.loadmat(tmp_path / "task.mat")
    assert "channels" not in exported
    beams = Matched().double().choose_beams({"estimates": torch.from_numpy(exported["estimates"])})
    scipy.io.savemat(tmp_path / "theirs.mat", {"beams": beams.detach().numpy()})
    entries = {"file": tmp_path / "theirs.mat", "network": Matched(), "rule": "local-mmse"}
    rows = cfml.benchmark("beams", tmp_path / "board", QUIET, drops=2, policies=entries)["beams-v1"]["policies"]
    assert rows["file"]["share"] == pytest.approx(rows["network"]["share"], rel=1e-5)
    assert rows["rule"]["sum_se"] == pytest.approx(STORED_RULE, rel=1e-6)
