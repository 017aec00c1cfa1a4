import csv
import hashlib
import json
from html import escape

import numpy as np
import pytest
import scipy.io
import scipy.stats

import cfml
from cfml import nn
from cfml.evaluation import tasks
from cfml.evaluation.report.columns import report_headings
from cfml.evaluation.report.findings import finding
from cfml.evaluation.report.open_problems import ROOM, open_problems
from tests import warned
from tests.helpers import FIXTURES, run, wandb_records

OFF = {"logging.wandb": "disabled"}
RELEASED = {
    "association-v1": "42dba08ed9b8",
    "association-v2": "aa1762f6d694",
    "book-v1": "b4dab2ae3fee",
    "book-v2": "86b453de2c26",
    "energy-v1": "f08f329efd2f",
    "large-v1": "7b876110a9fa",
    "ngo-2017-v1": "12e28c503c89",
    "paper-v1": "a6d8fa40bb22",
    "shift-v1": "356c6b17e99c",
    "uplink-v1": "7fe208f0cae6",
}
OPEN_PROBLEMS = {
    "handover-v1": "9d8ceb68b961",
    "pilots-v1": "d826d088e262",
    "reports-v1": "7a98d99765c4",
    "sleep-v1": "01833d2b5231",
}
BEAMS = {"beams-v1": "081d283b0be4", "local-beams-v1": "1d040de56849", "beams": "da70a9a4b42f"}
DROPS = {
    "association": "cd29e474c1c3",
    "book": "ae3eea406604",
    "energy": "6542bbb9199e",
    "handover": "3bfa1ae083d0",
    "large": "a18d0ab6bd67",
    "ngo-2017": "f3162c2c8bf3",
    "paper": "6542bbb9199e",
    "pilots": "70cfa624f639",
    "reports": "9b6169d57ae8",
    "shift": "cfe98bf13fdc",
    "sleep": "43ed61fb3731",
    "uplink": "f088066dd575",
}


def test_a_task_never_changes():
    files = set(tasks.FROZEN.rglob("*.*")) - {tasks.ADDED_RULES}
    found = {path.stem: hashlib.sha256(path.read_bytes()).hexdigest()[:12] for path in files}
    assert found == RELEASED | OPEN_PROBLEMS | BEAMS | DROPS


@pytest.mark.parametrize("name", RELEASED)
def test_todays_code_gives_each_task_its_optima(name):
    """`search` is a local search, and the first version of `book` holds optima that `waterfill` now beats."""
    task = tasks.open_task(name)
    for drop, optimum in zip(task.drops(2), task.optimum, strict=False):
        found = cfml.allocate(drop, task.config, association="search" if task.free_links else None)
        assert found.utility == pytest.approx(optimum, rel=0.01 if task.free_links or name == "book-v1" else 3e-4)
    recipe = cfml.load_config(f"tasks/{name}")
    assert (recipe.system.model_dump() == task.config.system.model_dump()) != name.startswith("shift")
    assert task.config.energy.bandwidth_mhz == (20 if name.startswith(("book", "ngo")) else 100)


@pytest.mark.parametrize("name", [name for name in RELEASED if name.endswith("-v1")])
def test_the_stored_drops_are_those_that_the_first_versions_marked(name):
    marks = json.loads((tasks.FROZEN / f"{name}.json").read_text())["marks"]
    drops = list(tasks.open_task(name).drops())
    weights = np.cos(np.arange(drops[0].gains_db.size))
    found = [(drop.gains_db + drop.cluster[:, None]).ravel() @ weights / len(weights) ** 0.5 for drop in drops]
    assert found == pytest.approx(marks, abs=2e-5)


def test_a_task_needs_no_random_numbers(tmp_path, monkeypatch):
    """Its pilots are random, and those of another NumPy would move the share by per cents."""
    monkeypatch.setattr(cfml.Drop, "random", lambda drop, purpose: np.random.default_rng(1))
    monkeypatch.setattr("cfml.system.simulate.random_stream", None)
    standing = cfml.benchmark("ngo-2017", tmp_path, OFF, policies="waterfill", drops=3)["ngo-2017-v1"]
    assert standing["policies"]["waterfill"]["share"] == pytest.approx(1, abs=2e-4)


def test_no_training_stream_holds_a_test_drop():
    task = tasks.open_task("paper")
    for split in ("train", "validation"):
        drawn = nn.RandomDrops(task.config, split=split).batch(range(300))["index"].tolist()
        assert not set(drawn) & set(task.drops().indices)


@warned.of_parts_left_out
def test_powers_made_from_the_export_compete(tmp_path):
    assert run("benchmark", "paper", "--export", tmp_path / "{task}.mat", "--drops", 4).returncode == 0
    given = scipy.io.loadmat(tmp_path / "paper-v1.mat")
    config, gains = json.loads(given["config"][0]), cfml.read_gains(tmp_path / "paper-v1.mat").db
    best = cfml.allocate(gains, config, positions=given["ap_positions"], association=given["serves"])
    scipy.io.savemat(tmp_path / "paper-v1-best.mat", {"P": best.power_mw})
    np.save(tmp_path / "greedy.npy", given["serves"] * 100.0)
    entries = f"the_best={tmp_path}/{{task}}-best.mat,greedy={tmp_path}/greedy.npy,learned,waterfill+search"
    ended = run("benchmark", "paper", "--out", tmp_path / "out", "--policies", entries, "--drops", 4)
    assert ended.returncode == 0 and "waterfill+search is left out" in ended.stderr, ended.stderr
    with (tmp_path / "out" / "leaderboard.csv").open() as file:
        rows = {row["policy"]: row for row in csv.DictReader(file)}
    assert list(rows) == ["the_best", "learned", "greedy"]
    assert float(rows["the_best"]["share"]) == pytest.approx(1, abs=3e-4) and rows["the_best"]["seconds"] == ""
    assert [row["violations"] for row in rows.values()] == ["0.0", "0.0", "1.0"]
    weights = cfml.load_model().networks["power"].parameters()
    assert int(rows["learned"]["parameters"]) == sum(each.numel() for each in weights)
    for suffix, name in (("md", r"the\_best"), ("tex", r"the\_best"), ("html", ">the_best")):
        text = (tmp_path / "out" / f"leaderboard.{suffix}").read_text()
        assert name in text and "Only the first 4 drops" in text
    logged = {
        item.key or item.nested_key[0] for record in wandb_records(tmp_path / "out") for item in record.history.item
    }
    assert {"benchmark/leaderboard", "benchmark/paper-v1/greedy"} <= logged


@warned.of_entries_left_out
@warned.of_shed_links
def test_the_default_entries_and_those_that_cannot_serve(tmp_path):
    standings = cfml.benchmark(["association", "uplink"], tmp_path, OFF, drops=2)
    assert 0.997 < standings["association-v2"]["policies"]["waterfill+search"]["share"] < 1.0001
    assert standings["association-v2"]["policies"]["waterfill"]["share"] < 0.9
    assert list(standings["uplink-v1"]["unsuited"]) == ["wmmse", "apg", "equal-share", "even"]
    for how, message in (
        ({"tasks": "uplink", "policies": "apg"}, "no entry can serve"),
        ({"tasks": "papre"}, "did you mean paper"),
        ({"config": {"system.aps": 4}}, "a task fixes system.aps"),
        ({"export": tmp_path / "all.mat"}, "one task"),
        ({"tasks": "paper", "export": tmp_path / "leaderboard.csv"}, "new file"),
    ):
        with pytest.raises(cfml.InputError, match=message):
            cfml.benchmark(out=tmp_path / "other", **how)
    assert not (tmp_path / "other").exists()


@warned.of_training_range
def test_the_report_says_what_it_found(tmp_path):
    model = cfml.load_model(FIXTURES / "run-2")
    summary = cfml.evaluate(None, tmp_path, policies={"best": "waterfill", "<mine>": model, "even": "epa"}, drops=6)
    with (tmp_path / "drops.csv").open() as file:
        utility = np.reshape([float(row["utility"]) for row in csv.DictReader(file)], (3, 6))
    low, high = scipy.stats.ttest_rel(utility[2] / utility[0], np.ones(6)).confidence_interval()
    even = summary["policies"]["even"]
    assert (even["difference"], even["difference_ci95"]) == pytest.approx(((low + high) / 2, (high - low) / 2))
    assert (
        summary["finding"].startswith("The leader is best, which reaches 100.00% of the optimum")
        and "<mine> is" in summary["finding"]
    )
    page = (tmp_path / "report.html").read_text()
    assert (
        "<mine>" not in page
        and model.digest in page
        and all(f"<dt>{escape(heading)}<" in page for heading in report_headings(summary))
    )
    plots = {"runtime", "gap", "differences", "sum-se", "user-se", "fairness", "training-1"}
    assert {path.stem for path in tmp_path.glob("*.pdf")} == {path.stem for path in tmp_path.glob("*.png")} == plots
    cfml.evaluate(None, tmp_path, policies="epa", drops=1)
    assert {path.stem for path in tmp_path.glob("*.pdf")} == plots - {"differences", "training-1"}


def test_a_difference_within_its_interval_is_not_claimed():
    row = {"policy": "mm", "share": 0.99, "seconds": 0.002, "difference": -0.01, "difference_ci95": 0.02}
    row |= {"floors_missed": None, "statuses": {}}
    rows = {"a": row, "b": row | {"share": 1.0, "seconds": 0.001, "difference": 0}}
    assert finding(rows) == (
        "The leader is b, which reaches 100.00% of the optimum in 1.00 ms a drop. "
        "The entry a is 1.00 percentage points behind, and takes 2.0 times as long. "
        "That gap may be chance, since its margin of error is 2.00 points."
    )


@pytest.mark.parametrize(
    "task, share, complete, left",
    [
        ("reports-v1", ROOM["reports-v1"].reachable - 0.05, True, "5.0 percentage points"),
        ("reports-v1", ROOM["reports-v1"].reachable + 0.01, True, "unknown"),
        ("reports-v1", 0.5, False, "unknown"),
        ("sleep-v1", 1.0, True, "unknown"),
        ("handover-v1", -0.5, True, "unknown"),
    ],
)
def test_what_is_left_to_win_is_only_what_has_been_reached(task, share, complete, left):
    row = {"share": share, "seconds": None, "parameters": None, "policy": "epa"}
    assert open_problems({task: {"policies": {"epa": row}, "complete": complete, "drops": 3}})[0][3] == left
