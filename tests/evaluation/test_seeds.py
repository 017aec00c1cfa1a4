"""Several seeds as one entry, against each of them on its own."""

import csv

import numpy as np
import pytest
import torch

import cfml
from tests.helpers import run
from tests.networks import SMALL, Mine, Scoring

SEEDS = [(torch.manual_seed(seed), Mine())[1] for seed in range(3)]
ENTRIES = {"all": SEEDS, "pair": tuple(SEEDS[:2]), "0": SEEDS[0], "1": SEEDS[1], "2": SEEDS[2]}


def assert_pooled(rows):
    each = [rows[name] for name in "012"]
    for key in ("share", "sum_se"):
        values = [row[key] for row in each]
        assert (rows["all"][key], rows["all"][f"{key}_std"]) == pytest.approx((np.mean(values), np.std(values, ddof=1)))
    assert rows["all"]["share_worst"] == min(row["share_worst"] for row in each)
    assert [rows[name]["seeds"] for name in ("all", "pair", "0")] == [3, 2, 1] and rows["0"]["share_std"] is None


def test_in_evaluate(tmp_path):
    entries = ENTRIES | {"copies": [SEEDS[0]] * 3, "best": "waterfill"}
    rows = cfml.evaluate(None, tmp_path, SMALL, policies=entries, drops=4, figures=False)["policies"]
    assert_pooled(rows)
    assert rows["copies"]["share_ci95"] == pytest.approx(rows["0"]["share_ci95"])  # seeds are no further drops
    assert rows["all"]["difference_ci95"] > rows["all"]["share_ci95"]
    drops = [row for row in csv.DictReader((tmp_path / "drops.csv").read_text().splitlines()) if row["policy"] == "all"]
    assert [(row["seed"], row["drop"]) for row in drops] == [(s, d) for s in "012" for d in "0123"]


def test_in_the_benchmark_and_its_latex(tmp_path):
    standings = cfml.benchmark("paper", tmp_path, {"logging.wandb": "disabled"}, policies=ENTRIES, drops=3)
    assert_pooled(rows := standings["paper-v1"]["policies"])
    line = next(line for line in (tmp_path / "leaderboard.tex").read_text().splitlines() if "{}all &" in line)
    assert line.split(" & ")[2:4] == ["3", f"{100 * rows['all']['share_std']:.2f}"]


def test_a_sweep_of_the_share_from_the_command_line(tmp_path):
    for number, network in enumerate(SEEDS):
        cfml.save_model(network, tmp_path / f"seed-{number}")
    how = ["--network", "tests.networks:Mine", "--metric", "share", "--drops", 3, "--out", "swept"]
    ended = run("sweep", "system.users", "5,15", "--policies", "mine=seed-*,waterfill", *how, cwd=tmp_path)
    assert ended.returncode == 0 and "100.00%" in ended.stdout, ended.stderr
    swept = list(csv.DictReader((tmp_path / "swept" / "system.users.csv").read_text().splitlines()))[2]
    row = cfml.evaluate(None, tmp_path / "a", policies={"all": SEEDS}, drops=3, figures=False)["policies"]["all"]
    assert (float(swept["share"]), float(swept["spread"])) == pytest.approx((row["share"], row["share_std"]))
    assert "no file or folder matches" in run("evaluate", "--policies", "no-*", "--out", "b", cwd=tmp_path).stderr


def test_an_ablation_among_the_seeds_draws_a_warning(tmp_path):
    with pytest.warns(cfml.CfmlWarning, match="not all built the same way"):
        cfml.evaluate(None, tmp_path, SMALL, policies={"a": [Mine(), Mine(links=False)]}, drops=1, figures=False)


def test_a_network_for_links_alone_has_seeds_too(tmp_path):
    networks = [Scoring(), Scoring()]
    networks[1].threshold.data.fill_(-0.5)
    for seed, network in enumerate(networks):
        cfml.save_model(network, tmp_path / f"links-{seed}", "tasks/reports-v1")
    entries = {
        "both": cfml.Controller("waterfill", networks),
        "files": f"waterfill+{tmp_path}/links-*@tests.networks:Scoring",
        **{str(seed): ("waterfill", network) for seed, network in enumerate(networks)},
    }
    rows = cfml.benchmark("reports", tmp_path / "board", policies=entries, drops=3)["reports-v1"]["policies"]
    alone = [rows[seed]["share"] for seed in "01"]
    assert abs(alone[0] - alone[1]) > 0.01
    for name in ("both", "files"):
        assert (rows[name]["seeds"], rows[name]["share"]) == (2, pytest.approx(sum(alone) / 2))
    with pytest.raises(cfml.InputError, match="3 seeds, but 2 for its association"):
        cfml.evaluate(None, tmp_path / "out", policies=[cfml.Controller([Mine(), Mine(), Mine()], networks)])
