"""Controllers decide on the gains that they see, and are scored on the true ones."""

import json
import pickle
from dataclasses import replace

import numpy as np
import onnxruntime
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import loadmat

import cfml
from cfml import nn
from cfml.system.posterior import possible_gains
from tests import warned
from tests.helpers import assert_feasible, run

ROUGH = {"reports.error_db": 3}
REUSE = {"system.precoder": "mmse", "system.pilots": 10}
SMALL = {"system.aps": 4, "system.users": 5, "system.clusters": 2}
QUICK = {"train.epochs": 1, "train.epoch_drops": 64, "train.width": 8, "logging.wandb": "disabled"}


def test_the_error_has_its_spread_and_is_new_in_each_drop():
    drops = [cfml.simulate(ROUGH, index) for index in range(40)]
    errors = np.array([drop.seen_gains_db - drop.gains_db for drop in drops]).reshape(40, -1)
    assert errors.std() == pytest.approx(3, rel=0.03) and abs(errors.mean()) < 0.12
    assert abs(np.corrcoef(errors)[np.triu_indices(40, 1)]).max() < 0.35
    assert np.array_equal(drops[3].gains_db, cfml.simulate(None, 3).gains_db)
    assert cfml.simulate().seen_gains_db is None


def test_reports_are_rounded_and_cover_the_strongest_aps():
    true = np.array([[-100.4, -121.0], [-111.1, -np.inf], [-103.1, -98.9]])
    seen = cfml.allocate(true, {"reports.step_db": 2, "reports.strongest": 2}).seen_gains_db
    assert seen.tolist() == [[-100, -120], [-np.inf, -np.inf], [-104, -98]]


def test_a_drop_follows_the_settings_that_it_is_given():
    drop = cfml.simulate(ROUGH)
    assert np.array_equal(cfml.allocate(drop).seen_gains_db, drop.seen_gains_db)
    doubled = cfml.allocate(drop, {"reports.error_db": 6}).seen_gains_db
    assert doubled - drop.gains_db == pytest.approx(2 * (drop.seen_gains_db - drop.gains_db))
    assert cfml.allocate(drop, {"reports.error_db": 0}).status == "converged"
    own = replace(drop, reports=None, seen_gains_db=drop.gains_db - 1)
    assert np.array_equal(cfml.allocate(own, ROUGH).seen_gains_db, drop.gains_db - 1)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.fixed_dictionaries(
        {
            "aps": st.integers(1, 6),
            "users": st.integers(1, 7),
            "precoder": st.sampled_from(["zf", "mmse", "mrt"]),
            "link": st.sampled_from(["downlink", "uplink"]),
            "pilots": st.sampled_from([None, 4]),
            "pilot_assignment": st.sampled_from(["greedy", "dcc", "cut"]),
        }
    ),
    st.fixed_dictionaries(
        {
            "error_db": st.sampled_from([0.5, 8]),
            "step_db": st.sampled_from([0, 3]),
            "strongest": st.sampled_from([None, 2]),
        }
    ),
    st.sampled_from(["sum", "fair", "max-min"]),
    st.sampled_from(["strongest", "dcc", "best-count"]),
)
def test_it_is_the_allocation_for_the_seen_gains_scored_on_the_true_ones(system, reports, objective, association):
    exact = cfml.load_config({"system": system, "objective": objective, "association": association, "audit.draws": 0})
    drop = cfml.simulate(cfml.load_config(exact, {"reports": reports}))
    result = cfml.allocate(drop, exact)
    plain = {"clusters": drop.cluster, "config": exact}
    decided = cfml.allocate(drop.seen_gains_db, **plain)
    scored = cfml.score(drop.gains_db, decided.power_mw, serves=decided.serves, pilots=lambda _: decided.pilot, **plain)
    assert np.array_equal(result.serves, decided.serves) and np.array_equal(result.pilot, decided.pilot)
    assert result.se == pytest.approx(scored.se, rel=1e-5, abs=1e-9)
    assert result.status == "heuristic" and np.isnan(result.residual)
    assert_feasible(result, exact)


def test_the_score_is_that_of_brute_force_on_the_true_channel():
    result = cfml.allocate(cfml.simulate({**ROUGH, **SMALL, "objective": "max-min"}), {"objective": "max-min"})
    assert result.se == pytest.approx(np.minimum(cfml.brute_force(result, 4000)[0], 9), abs=0.08)
    assert np.ptp(result.se) > 0.5  # on the seen gains they are level


class Spy(nn.Network):
    def __init__(self, log):
        super().__init__()
        self.scale, self.note = torch.nn.Parameter(torch.zeros(())), lambda *seen: log.append(seen)

    def choose_pilots(self, drops):
        self.note({name: each.numpy().tobytes() for name, each in drops.items()})
        return drops["pilot"]

    def choose_links(self, drops):
        self.note({name: each.numpy().tobytes() for name, each in drops.items()})
        return drops["serves"]

    def forward(self, drops):
        self.note({name: each.numpy().tobytes() for name, each in drops.items()})
        return nn.feasible_power(self.scale * drops["serves"], self.statistics(drops))


@warned.of_no_positions
@warned.of_unknown_bearings
@pytest.mark.parametrize("system", [{}, {"system.link": "uplink"}, {"system.fading": "local-scattering"}])
@pytest.mark.parametrize("has_positions", [True, False])
def test_nothing_of_the_truth_reaches_an_entry(tmp_path, system, has_positions):
    """Two worlds that look alike must be alike in every byte that any entry is handed."""
    config = {**SMALL, "system.precoder": "mrt", "system.ap_antennas": 4, "system.pilots": 6, **system}
    seen, logs = cfml.simulate(config), []
    for index in (1, 2):
        logs.append(log := [])

        def policy(statistics, config, log=log):
            log.append(pickle.dumps(statistics))
            return {"power_mw": 1.0 * statistics.serves}

        def links(drop, log=log):
            log.append(pickle.dumps(drop))
            return drop.gains_db > np.median(drop.gains_db)

        def pilots(drop, log=log):
            log.append(pickle.dumps(drop))
            return drop.gains_db.argmax(axis=0) % 3

        truth = cfml.simulate(config, index)
        given = {"seen_gains_db": seen.gains_db, "user_positions": truth.user_positions}
        given |= {"positions": seen.ap_positions} if has_positions else {}
        result = cfml.allocate(truth.gains_db, config, policy=policy, association=links, pilots=pilots, **given)
        log.append(pickle.dumps(cfml.onnx_inputs(result)))
        cfml.allocate(truth.gains_db, config, policy=Spy(log), **given)
        entries = {"policies": [policy, Spy(log)], "association": links, "pilots": pilots, "figures": False}
        cfml.evaluate(truth.gains_db, tmp_path / str(index), config, **entries, **given)
    assert len(logs[0]) > 10 and logs[0] == logs[1]


@warned.of("does not reach your network")
@warned.of_unknown_bearings
@pytest.mark.parametrize("data", ["stream", "dataset"])
def test_training_hands_a_network_no_truth(tmp_path, data):
    config, log = {**SMALL, **ROUGH, "system.pilots": 6, "system.precoder": "mrt"}, []
    config["system.fading"] = "local-scattering"
    source = cfml.generate(tmp_path / "data", config, drops=20) if data == "dataset" else None
    cfml.train(source, tmp_path / "run", config | QUICK | {"train.epoch_drops": 16}, network=Spy(log))
    names = {name for (drops,) in log for name in drops}
    assert {"gains_db", "error_db", "statistics.gains"} <= names
    assert not [name for name in names if "true" in name or "user_positions" in name or name in ("se", "power_mw")]


@pytest.mark.parametrize("system", [{}, {"system.link": "uplink", **REUSE}])
def test_the_simulator_scores_as_the_pipeline_does(tmp_path, system):
    config = {**ROUGH, **system, "objective": "fair"}
    drops = nn.RandomDrops(config, dtype=torch.float64).batch(range(4))
    stored = nn.DropDataset(cfml.generate(tmp_path, config, drops=10), dtype=torch.float64).batch(range(4))
    results = [cfml.allocate(cfml.simulate(config, index), config) for index in range(4)]
    power_mw, simulator = torch.tensor(np.array([each.power_mw for each in results])), nn.Simulator(config)
    for batch in (drops, stored, simulator.prepare(drops), simulator.prepare(simulator.prepare(stored))):
        assert batch["gains_db"].numpy() == pytest.approx(np.array([each.seen_gains_db for each in results]))
        assert simulator(batch, power_mw).se.numpy() == pytest.approx(np.array([each.se for each in results]), rel=1e-4)
        gains = 10 ** (batch["gains_db"] / 10) * simulator.config.system.power_over_noise
        assert torch.allclose(simulator.statistics(batch).gains, gains * (gains > 1e-8))
    changed = simulator.prepare(drops) | {"true_gains_db": drops["true_gains_db"] - 20}
    assert (simulator(changed, power_mw).utility < simulator(drops, power_mw).utility).all()


def test_shares_are_of_the_optimum_on_the_truth(tmp_path):
    config = {**ROUGH, "objective": "max-min"}
    drops = [cfml.simulate(config, 9 + 10 * number) for number in range(5)]
    best = [cfml.allocate(drop, {"objective": "max-min", "reports.error_db": 0}).utility for drop in drops]
    share = np.mean([cfml.allocate(drop, config).utility for drop in drops] / np.array(best))
    dataset = cfml.generate(tmp_path / "data", config, drops=50)
    for source, settings_ in ((None, config), (dataset, None)):
        summary = cfml.evaluate(
            source, tmp_path / "report", settings_, policies="waterfill,apg", drops=5, figures=False
        )
        assert summary["policies"]["waterfill"]["share"] == pytest.approx(share) and share < 0.8
    rows = cfml.sweep(
        "reports.error_db", [0, 3], tmp_path / "sweep", config, policies="waterfill", metric="share", drops=5
    )
    assert [row["share"] for row in rows] == pytest.approx([1, share])


@warned.of_no_positions
def test_a_user_that_is_not_reported_is_not_passed_over(tmp_path):
    true = cfml.simulate().gains_db
    seen = np.where(np.arange(15) == true.max(axis=0).argmin(), -np.inf, true)
    with pytest.warns(cfml.CfmlWarning, match="on the seen gains leaves out users"):
        summary = cfml.evaluate(
            true, tmp_path, {"objective": "max-min"}, policies="waterfill", seen_gains_db=seen, figures=False
        )
    assert summary["policies"]["waterfill"]["share"] == 0


def test_a_link_that_is_seen_but_does_not_exist_carries_nothing():
    seen = np.array([[-100.0, -105], [-104, -101]])
    result = cfml.allocate([[-100, -np.inf], [-104, -101]], seen_gains_db=seen)
    assert result.serves.tolist() == [[True, False], [True, True]] and result.power_mw[0, 1] == 0


def test_given_powers_count_on_links_that_are_not_reported():
    drop = cfml.simulate()
    best = cfml.allocate(drop)
    assert cfml.score(drop, best.power_mw, {"reports.strongest": 1}).se == pytest.approx(best.se)


def test_the_posterior_is_calibrated():
    """The truth should look like one more draw: unbiased even for the strongest seen gains, and as far off."""
    config, scores = cfml.load_config({"reports.error_db": 6}), []
    for index in range(30):
        drop = cfml.simulate(config, index)
        draws = possible_gains(drop.seen_gains_db, config.reports, 64, np.random.default_rng(index))
        scores.append(((drop.gains_db - draws.mean(axis=0)) / draws.std(axis=0), drop.seen_gains_db))
    score, seen = map(np.array, zip(*scores, strict=True))
    assert score.std() == pytest.approx(1, abs=0.1) and abs(score[seen > np.quantile(seen, 0.8)].mean()) < 0.15


@pytest.mark.parametrize("link", ["downlink", "uplink"])
@pytest.mark.parametrize("policy", ["robust", "learned"])
def test_allowing_for_the_error_beats_the_plug_in_optimum(tmp_path, link, policy):
    config = {**ROUGH, "objective": "max-min", "system.link": link}
    rows = cfml.evaluate(None, tmp_path, config, policies=[policy, "waterfill"], drops=8, figures=False)["policies"]
    assert 1 > rows[policy]["share"] > 1.1 * rows["waterfill"]["share"]


@warned.of_no_positions
@warned.of_training_range
@pytest.mark.parametrize("objective", ["sum", "fair", "max-min"])
def test_the_model_that_is_told_the_error_needs_none(objective):
    name, config = f"shipped-robust-{objective}".removesuffix("-sum"), {"objective": objective}
    gains = [cfml.simulate(None, 9 + 10 * number).gains_db for number in range(20)]
    assert (cfml.allocate(gains, config, model=name).utility / cfml.allocate(gains, config).utility).mean() > 0.99
    picked, named = (cfml.allocate(gains[0], config | ROUGH, policy="learned", model=each) for each in (None, name))
    assert np.array_equal(picked.power_mw, named.power_mw)


def test_a_plain_model_says_that_it_knows_no_error():
    with pytest.warns(cfml.CfmlWarning, match="error of the seen gains in dB is outside"):
        cfml.allocate(cfml.simulate(ROUGH), model=cfml.load_model())


@pytest.mark.parametrize("shape", [(1, 1), (1, 3), (3, 1)])
@pytest.mark.parametrize("objective", ["sum", "max-min", "energy", lambda result: result.se.sqrt().sum(-1)])
def test_robust_serves_tiny_systems_and_any_objective(shape, objective):
    config = {"system.aps": shape[0], "system.users": shape[1], **ROUGH, "reports.strongest": 2}
    result = cfml.allocate(cfml.simulate(config), policy="robust", objective=objective)
    assert result.se.min() > 0
    assert_feasible(result, result._config)


def test_gains_that_are_already_rough_keep_their_margin():
    rough = np.array([[-90.0, -125], [-124, -91]])
    allowed = cfml.allocate(rough, ROUGH, policy="robust", seen_gains_db=rough)
    assert np.array_equal(allowed.seen_gains_db, rough)
    faded = [cfml.score(rough - 3, each.power_mw).sum_se for each in (allowed, cfml.allocate(rough))]
    assert faded[0] > 17.9 > 17 > faded[1]  # both users are at the cap, and only a margin keeps them there


@pytest.mark.parametrize("architecture", ["sparse", "graph"])
def test_a_network_that_is_trained_on_error_is_built_for_it(tmp_path, architecture):
    config = {**ROUGH, **QUICK, "objective": "max-min", "train.architecture": architecture}
    network = cfml.train(None, tmp_path / "run", config).networks["power"]
    again = cfml.load_model(cfml.save_model(network, tmp_path / "copy")).networks["power"]
    drops = nn.RandomDrops(config).batch(range(4))
    assert network.cautious and torch.equal(network(drops), again(drops))


def test_the_model_is_the_same_in_the_pipeline_and_in_pytorch():
    config = {"reports.error_db": 5, "objective": "max-min"}
    network, simulator = (
        cfml.load_model("shipped-robust-max-min").networks["power"],
        nn.Simulator({"objective": "max-min"}),
    )
    drops = simulator.prepare(nn.RandomDrops(config).batch([0]))
    expected = cfml.allocate(cfml.simulate(config), config, policy="learned").se
    assert simulator(drops, network(drops)).se[0].detach().numpy() == pytest.approx(expected, rel=1e-3)


def test_the_seen_gains_come_from_files_by_name_and_from_maps(tmp_path):
    (tmp_path / "true.csv").write_text(",a,b\nnorth,-98,-121\nsouth,-117,-102\n")
    (tmp_path / "seen.csv").write_text(",b,a\nsouth,-105,-110\nnorth,-119,-99\n")
    arguments = "allocate", "true.csv", "--seen-gains", "seen.csv", "--set", "objective=max-min", "--out", "r.json"
    assert run(*arguments, cwd=tmp_path).returncode == 0
    expected = cfml.allocate(
        [[-98, -121], [-117, -102]], {"objective": "max-min"}, seen_gains_db=[[-99, -119], [-110, -105]]
    )
    assert json.loads((tmp_path / "r.json").read_text())["drops"][0]["se"] == pytest.approx(expected.se)
    grid = np.random.default_rng(0).uniform(-130, -90, (4, 12, 12))
    np.save(tmp_path / "seen.npy", grid - 2)
    result = cfml.allocate(cfml.RadioMap(grid), users=3, seen_gains_db=tmp_path / "seen.npy")[0]
    assert result.seen_gains_db == pytest.approx(grid.reshape(4, -1)[:, result.places] - 2)
    drops = nn.RandomDrops({"system.users": 3}, cfml.RadioMap(grid), seen_gains_db=grid - 2).batch([0])
    assert torch.allclose(drops["gains_db"], drops["true_gains_db"] - 2)


@warned.of_no_positions
def test_a_dataset_brings_its_seen_gains(tmp_path):
    gains = np.array([cfml.simulate(None, index).gains_db for index in range(3)])
    dataset = cfml.generate(tmp_path, gains=gains, seen_gains_db=gains[::-1])
    assert cfml.allocate(dataset).se == pytest.approx(cfml.open_dataset(dataset)[:]["se"])
    with pytest.raises(cfml.InputError, match="other seen_gains_db"):
        cfml.generate(tmp_path, gains=gains, seen_gains_db=gains - 1)


@pytest.mark.parametrize(
    "arguments, message",
    [
        (
            {"seen_gains_db": np.full((15, 10), -110)},
            r"1 × 15 × 10 \(drops × APs × users\), and the true gains 1 × 10 × 15",
        ),
        ({"seen_gains_db": np.full((2, 10, 15), -110)}, "the seen gains: they are 2 × 10 × 15"),
        ({"seen_gains_db": np.full((10, 15), np.nan)}, "the seen gains: the gain of drop 0, AP 0, user 0 .* NaN"),
        ({"seen_gains_db": np.full((10, 15), 1e-11)}, "the seen gains: .* not linear"),
        ({"seen_gains_db": cfml.RadioMap(np.full((10, 15), -110))}, "in the same form"),
        ({"config": {"reports.error_db": -1}}, "reports.error_db cannot be -1"),
        ({"config": {"reports.step_db": "fine"}}, "reports.step_db cannot be"),
        ({"config": {"reports.strongest": 0}}, "reports.strongest cannot be 0"),
        ({"config": {"min_se": 1, **ROUGH}, "policy": "robust"}, "robust is not supported with min_se"),
    ],
)
def test_bad_input_is_refused_by_name(arguments, message):
    with pytest.raises(cfml.InputError, match=message):
        cfml.allocate(cfml.simulate().gains_db, **arguments)


def test_a_channel_model_gives_seen_gains_in_every_drop_or_in_none(tmp_path):
    def channel(rng, always=True):
        gains = rng.uniform(-130, -90, (2, 3))
        return cfml.Drop(gains, np.arange(2), seen_gains_db=gains + 1 if always or rng.random() < 0.5 else None)

    samples = cfml.open_dataset(cfml.generate(tmp_path / "all", gains=channel, drops=10))[:]
    assert np.array_equal(samples["seen_gains_db"], samples["gains_db"] + 1)
    with pytest.raises(cfml.InputError, match="seen_gains_db"):
        cfml.generate(tmp_path / "some", gains=lambda rng: channel(rng, False), drops=10)


def test_seen_gains_need_true_ones(tmp_path):
    with pytest.raises(cfml.InputError, match="for simulated drops set reports"):
        cfml.generate(tmp_path, seen_gains_db=np.full((10, 15), -110))


@warned.of_parts_left_out
def test_the_task_exports_no_truth_and_takes_powers_back(tmp_path):
    from cfml.evaluation.tasks import open_task

    cfml.benchmark("reports", export=tmp_path / "task.mat", drops=3)
    content, drops = loadmat(tmp_path / "task.mat"), list(open_task("reports").drops(3))
    assert not {"user_positions", "optimum"} & content.keys() and "seed" not in content["config"][0]
    assert np.array_equal(content["gains_db"], [drop.seen_gains_db for drop in drops])
    theirs = cfml.allocate(tmp_path / "task.mat")
    assert np.array_equal(theirs[0].seen_gains_db, drops[0].seen_gains_db)
    entries = {"theirs": theirs.power_mw, "waterfill": "waterfill", "learned": "learned"}
    standing = cfml.benchmark("reports", tmp_path / "board", {"logging.wandb": "disabled"}, policies=entries, drops=3)
    rows = standing["reports-v1"]["policies"]
    assert rows["theirs"]["share"] == pytest.approx(rows["waterfill"]["share"], rel=1e-4)
    opening = (tmp_path / "board" / "leaderboard.md").read_text().split("### reports-v1")[0]
    assert f"learned: {rows['learned']['share']:.1%}" in opening
    assert "which no entry sees" in opening


@warned.of_the_powers_scale
def test_a_cluster_that_backs_off_is_no_violation_and_asking_for_too_much_is(tmp_path):
    def greedy(statistics, config):
        return {"power_mw": 1000.0 * statistics.serves}

    entries = {"waterfill": "waterfill", "greedy": greedy}
    rough = cfml.evaluate(None, tmp_path / "rough", ROUGH, policies=entries, drops=10, figures=False)["policies"]
    assert [row["violations"] for row in rough.values()] == [0, 1]
    assert rough["waterfill"]["backed_off"] > 0.7
    assert "backs off" in (tmp_path / "rough" / "report.html").read_text()
    exact = cfml.evaluate(None, tmp_path / "exact", policies=entries, drops=2, figures=False)["policies"]
    assert [(row["violations"], row["backed_off"]) for row in exact.values()] == [(0, None), (1, None)]


@warned.of_no_positions
@pytest.mark.slow
def test_an_exported_model_keeps_the_error_that_it_was_told(tmp_path):
    config = cfml.load_config(ROUGH, {"objective": "max-min"})
    session = onnxruntime.InferenceSession(cfml.export(None, tmp_path / "model.onnx", config=config))
    rough = cfml.simulate(None, 9).gains_db
    told, more = (
        cfml.allocate(rough, cfml.load_config(config, {"reports.error_db": db}), policy="learned", seen_gains_db=rough)
        for db in (3, 6)
    )
    power_mw = 100 * session.run(None, cfml.onnx_inputs(told))[0][0]
    assert power_mw == pytest.approx(told.power_mw, abs=0.05)
    assert power_mw != pytest.approx(more.power_mw, abs=0.5)
