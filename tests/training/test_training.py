import csv
import inspect
import json
import runpy
import shutil
import sys

import lightning
import mixture
import numpy as np
import pytest
import shipped as recipe
import torch
import yaml

import cfml
from cfml import nn
from cfml.training.optimiser import Soap
from tests import warned
from tests.helpers import FIXTURES, ROOT, Linear, full_disk, run, run_process, start, wait_until, wandb_records

QUICK = {"train": {"epochs": 2, "width": 8, "depth": 1}, "logging.wandb": "disabled"}


class Tilted(nn.Network):
    def __init__(self):
        super().__init__()
        self.tilt = torch.nn.Parameter(torch.zeros(2))

    def forward(self, drops):
        assert "power_mw" not in drops and "se" not in drops
        logits = self.tilt[0] * (drops["gains_db"].clamp(min=-200) + 110) / 10 + self.tilt[1]
        return nn.share_power(logits, drops["serves"], self.config.system.ap_power_mw)


class Broken(Linear):
    def forward(self, features, membership):
        return super().forward(features, membership) * torch.nan


def history(folder):
    with (folder / "metrics.csv").open() as file:
        return [{name: float(value) for name, value in row.items()} for row in csv.DictReader(file)]


@pytest.mark.slow
def test_demo_reaches_mm_and_wandb_holds_its_record(tmp_path):
    finished = run("demo", "--out", tmp_path, "--drops", 10, "--set", "generate.drops=2000")
    assert finished.returncode == 0 and finished.stdout.rstrip().endswith("report.html")
    policies = json.loads((tmp_path / "evaluation" / "summary.json").read_text())["policies"]
    assert policies["learned"]["sum_se"] > 0.98 * policies["mm"]["sum_se"] > policies["equal-share"]["sum_se"]
    records = list(wandb_records(tmp_path / "run"))
    logged = [(item.key or item.nested_key[0], item.value_json) for record in records for item in record.history.item]
    shares = [float(value) for key, value in logged if key == "val/se_share"]
    assert shares == pytest.approx([row["val/se_share"] for row in history(tmp_path / "run")]) and shares[-1] > 0.98
    assert {"train/loss", "val/power_violation", "val/cap_violation", "val/comparison", "val/sum_se_cdf"} <= dict(
        logged
    ).keys()
    assert {"model", "dataset"} <= {record.artifact.type for record in records}
    assert any(item.key == "config" for record in records for item in record.run.config.update)


@pytest.mark.slow
def test_a_killed_run_resumes_exactly(tmp_path, dataset):
    given = {"train.epochs": 8, "train.width": 8, "train.depth": 1, "logging.wandb": "disabled"}
    command = [
        "train",
        dataset,
        "--out",
        tmp_path / "killed",
        *(f"--set={key}={value}" for key, value in given.items()),
    ]
    process = start(*command)
    wait_until((tmp_path / "killed" / "resume.ckpt").exists, process)
    process.kill()
    process.wait()
    assert len(history(tmp_path / "killed")) < 8
    whole = cfml.train(dataset, tmp_path / "whole", given)
    steps = []
    resumed = cfml.train(dataset, tmp_path / "killed", given, progress=lambda done, total: steps.append(done))
    assert (
        steps[0] > 1 and resumed.digest == whole.digest and history(tmp_path / "killed") == history(tmp_path / "whole")
    )
    with pytest.raises(cfml.InputError, match="epochs is 8, not 3"):
        cfml.train(dataset, tmp_path / "whole", given | {"train.epochs": 3})


def test_training_with_no_labels_resumes_exactly_on_fresh_drops(tmp_path, monkeypatch):
    given, drawn, batch = cfml.load_config(QUICK, {"train": {"epochs": 4, "epoch_drops": 80}}), [], nn.RandomDrops.batch

    def noting(stream, numbers):
        drawn.extend(numbers if stream.split == "train" else ())
        return batch(stream, numbers)

    def stop(done, total):
        if done == 8:
            raise TimeoutError

    monkeypatch.setattr(nn.RandomDrops, "batch", noting)
    whole = cfml.train(None, tmp_path / "whole", given)
    assert sorted(drawn) == list(range(320))
    with pytest.raises(TimeoutError):
        cfml.train(None, tmp_path / "killed", given, progress=stop)
    assert len(history(tmp_path / "killed")) == 2
    assert cfml.train(None, tmp_path / "killed", given).digest == whole.digest
    shares = [row["val/se_share"] for row in history(tmp_path / "killed")]
    assert history(tmp_path / "killed") == history(tmp_path / "whole") and shares[-1] > shares[0]
    with pytest.raises(cfml.InputError, match="needs labels"):
        cfml.train(None, tmp_path / "other", {"train.loss": "imitation"})


def test_own_network_on_a_radio_map_from_the_command_line(tmp_path):
    np.save(tmp_path / "map.npy", np.random.default_rng(0).uniform(-140, -100, (4, 20, 20)))
    (tmp_path / "mine.py").write_text(f"import torch\nfrom cfml import nn\n{inspect.getsource(Tilted)}")
    common = ["map.npy", "--axes", "aps,y,x", "--users", 6, "--set", "system.ap_power_mw=10"]
    quick = ["--set", "train={epochs: 2, epoch_drops: 128, learning_rate: 0.3}"]
    finished = run("train", *common, *quick, "--network", "mine:Tilted", "--out", "run", cwd=tmp_path)
    assert "of the optimum's objective" in finished.stdout, finished.stderr
    entries = ["--policies", "mine=run@mine:Tilted,epa", "--drops", 3]
    assert run("evaluate", *common, *entries, "--no-figures", "--out", "report", cwd=tmp_path).returncode == 0
    rows = json.loads((tmp_path / "report" / "summary.json").read_text())["policies"]
    assert rows["mine"]["share"] > rows["epa"]["share"] and rows["mine"]["overshoot_worst"] < 1e-5


@warned.of("does not reach your network")
def test_an_instance_ends_with_the_best_weights(tmp_path, dataset):
    network = Tilted()
    model = cfml.train(dataset, tmp_path, QUICK, network=network)
    assert network.tilt.abs().min() > 0 and (model.weights["power.tilt"] == network.tilt.detach().numpy()).all()
    results = [cfml.allocate(cfml.simulate(), policy=each) for each in (network, cfml.load_model(tmp_path, Tilted))]
    assert (results[0].se == results[1].se).all()
    with pytest.raises(cfml.InputError, match="another kind"):
        cfml.load_model(tmp_path, Linear)


def test_the_lightning_parts_in_ones_own_trainer(tmp_path, dataset):
    data, network = nn.DataModule(dataset), nn.Graph(width=8, depth=1)
    trainer = lightning.Trainer(max_epochs=4, logger=False, default_root_dir=tmp_path, enable_progress_bar=False)
    module = nn.ControlModule(network, {"train.learning_rate": 0.02})
    before = trainer.validate(module, data, verbose=False)[0]["val/se_share"]
    trainer.fit(module, data)
    assert trainer.callback_metrics["val/se_share"] > before + 0.02


@pytest.mark.slow
def test_two_processes(tmp_path, dataset):
    finished = run_process("train", dataset, "--out", tmp_path, "--set", "train={devices: 2, epochs: 2, width: 8}")
    assert finished.returncode == 0, finished.stderr
    assert history(tmp_path)[1]["val/loss"] < history(tmp_path)[0]["val/loss"]
    assert torch.load(tmp_path / "resume.ckpt", weights_only=True)["global_step"] == 10


@warned.of("does not reach your network")
def test_early_stop_and_bad_loss(tmp_path, dataset):
    cfml.train(
        dataset,
        tmp_path / "flat",
        cfml.load_config(QUICK, {"train": {"epochs": 9, "patience": 2, "learning_rate": 1e-30}}),
    )
    described = json.loads((tmp_path / "flat" / "run.json").read_text())
    (tmp_path / "flat" / "run.json").write_text(json.dumps(described | {"finished": False}))
    cfml.train(dataset, tmp_path / "flat", described["config"])
    assert len(history(tmp_path / "flat")) == 3
    with pytest.raises(cfml.InputError, match="the loss is not finite"):
        cfml.train(dataset, tmp_path / "nan", QUICK, network=Broken)


@pytest.mark.parametrize("task", ["uplink", "energy"])
def test_recipes(tmp_path, task):
    quick = {"train": {"epoch_drops": 640, "width": 8}, "logging.wandb": "disabled"}
    config = cfml.load_config(ROOT / "train" / f"{task}.yaml", quick)
    model = cfml.train(None, tmp_path / "run", config)
    assert history(tmp_path / "run")[-1]["val/loss"] < history(tmp_path / "run")[0]["val/loss"]
    board = cfml.benchmark(task, tmp_path / "board", {"logging.wandb": "disabled"}, policies=[model], drops=10)
    assert 0.7 < board[f"{task}-v1"]["policies"]["Model"]["share"] < 1.0001
    with pytest.raises(cfml.InputError, match=r"for the uplink, not the downlink|objective energy, not sum"):
        cfml.allocate(cfml.simulate(), policy=model)
    with pytest.raises(cfml.InputError, match="export is not supported"):
        cfml.export(model, tmp_path / "model.onnx")


@pytest.mark.slow
def test_the_shipped_recipe_runs_and_keeps_clear_of_the_benchmarks(tmp_path, monkeypatch):
    plans = [
        plan for name in {name for names, _ in recipe.RUNS.values() for name in names} for plan in mixture.family(name)
    ]
    assert len({plan.settings["seed"] for plan in plans} - {0, 1_000_003}) == len(plans)
    plan = next(plan for plan in mixture.family("max-min") if plan.blocked and 20 < plan.drops < 50)
    recipe.make_dataset(tmp_path / "data" / "max-min-000", plan)
    assert np.isinf(cfml.open_dataset(tmp_path / "data" / "max-min-000")[:]["gains_db"]).mean() == pytest.approx(
        plan.blocked, abs=0.01
    )
    monkeypatch.setattr("cfml.catalogue.shipped.FOLDER", tmp_path)
    monkeypatch.setenv("WANDB_MODE", "disabled")
    recipe.train_run(tmp_path, "shipped-max-min")
    recipe.install(tmp_path, "shipped-max-min")
    installed, trained = (cfml.load_model(each).card for each in ("shipped-max-min", tmp_path / "shipped-max-min"))
    assert installed.checksum == trained.checksum and installed.config.system == cfml.load_config().system


def test_soap_solves_an_ill_conditioned_fit_that_adam_is_slow_on():
    def left(kind):
        torch.manual_seed(0)
        inputs, wanted = torch.randn(64, 8) @ (torch.logspace(0, -2, 8)[:, None] * torch.randn(8, 8)), torch.randn(8, 8)
        layer = torch.nn.Linear(8, 8)
        optimiser = kind(layer.parameters(), 0.05, weight_decay=0)
        for step in range(400):
            optimiser.zero_grad()
            (loss := (layer(inputs) - inputs @ wanted).square().mean()).backward()
            optimiser.param_groups[0]["lr"] = optimiser.param_groups[-1]["lr"] = 0.05 * (1 - step / 400)
            optimiser.step()
        return loss.item()

    assert left(Soap) < 0.3 * left(torch.optim.AdamW)


@pytest.mark.parametrize("name, data", [("run-1", FIXTURES / "dataset-1"), ("run-2", None)])
def test_stored_runs_resume(tmp_path, name, data):
    folder = shutil.copytree(FIXTURES / name, tmp_path / "run")
    described = json.loads((folder / "run.json").read_text())
    (folder / "run.json").write_text(json.dumps(described | {"finished": False}))
    assert cfml.train(data, folder, described["config"]).digest == cfml.load_model(FIXTURES / name).digest


def test_a_sweep_trial(tmp_path, dataset, monkeypatch):
    parameters = yaml.safe_load((ROOT / "train" / "sweep.yaml").read_text())["parameters"]
    trial = {name: choice.get("min") or choice["values"][0] for name, choice in parameters.items()} | {"epochs": 1}
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("WANDB_RUN_ID", "one")
    monkeypatch.setenv("WANDB_MODE", "disabled")
    monkeypatch.setattr(sys, "argv", ["sweep_trial.py", str(dataset), json.dumps(trial)])
    runpy.run_path(str(ROOT / "train" / "sweep_trial.py"), run_name="__main__")
    assert cfml.load_model(tmp_path / "runs" / "sweep" / "one").card.width == trial["width"]


@pytest.mark.slow
def test_sigterm_and_a_full_disk_lose_nothing(tmp_path, dataset):
    given = {"train.epochs": 6, "train.depth": 1, "train.optimiser": "soap", "logging.wandb": "disabled"}
    command = ["train", dataset, "--out", tmp_path / "run", *(f"--set={key}={value}" for key, value in given.items())]
    with full_disk(30_000):
        full = run(*command)
    assert full.returncode == 2 and "free space" in full.stderr
    process = start(*command)
    wait_until((tmp_path / "run" / "resume.ckpt").exists, process)
    process.terminate()
    errors = process.communicate()[1]
    assert process.returncode == 143 and "Traceback" not in errors and "resumes from the last whole epoch" in errors
    assert cfml.train(dataset, tmp_path / "run", given).digest == cfml.train(dataset, tmp_path / "whole", given).digest
