import csv
import json

import numpy as np
import pytest

import cfml
from cfml.evaluation.experiments import EXPERIMENTS
from cfml.evaluation.metrics import se_metrics
from cfml.power.heuristics import epa
from tests import warned
from tests.helpers import FIXTURES, run, settings


def test_metrics_by_hand():
    found = se_metrics(np.array([[1.0, 1.0], [0.0, 4.0]]))
    assert found == pytest.approx(
        {"sum_se": 3, "sum_se_ci95": 12.7062, "user_se_p5": 0.15, "min_se": 0.5, "jain": 0.75}
    )


def test_evaluate_uses_the_test_split_and_escapes_names(tmp_path, dataset):
    def own(statistics, config):
        return epa(statistics, config)

    own.__name__ = "<b>$x^$"
    summary = cfml.evaluate(
        dataset, tmp_path, {"audit.draws": 0}, policies=["waterfill", "waterfill+search", "epa", own], drops=3
    )
    rows = summary["policies"]
    assert rows["waterfill"]["sum_se"] == pytest.approx(cfml.open_dataset(dataset).read([9, 19, 29])["se"].sum() / 3)
    assert (
        rows["waterfill+search"]["share"]
        > rows["waterfill"]["share"]
        == 1
        > rows["epa"]["share"]
        == rows["<b>$x^$"]["share"]
    )
    best = summary["objectives"]
    assert best["sum"]["sum_se"] > best["fair"]["sum_se"] > best["max-min"]["sum_se"]
    assert best["sum"]["min_se"] < best["fair"]["min_se"] < best["max-min"]["min_se"]
    page = (tmp_path / "report.html").read_text()
    assert "<b>" not in page and page.count("data:image/png") == 6 and "://" not in page
    with pytest.raises(cfml.InputError, match="objective is sum"):
        cfml.evaluate(dataset, tmp_path, {"objective": "fair"})


def test_a_report_without_figures_has_the_same_numbers_and_no_earlier_plots(tmp_path):
    model = FIXTURES / "run-2"
    command = ["evaluate", "--policies", f"mine={model},epa", "--drops", 2, "--out", tmp_path]

    def sum_se():
        return json.loads((tmp_path / "summary.json").read_text())["policies"]["mine"]["sum_se"]

    assert run(*command).returncode == 0
    assert len(list(tmp_path.glob("*.png"))) == len(list(tmp_path.glob("*.pdf"))) == 7
    with_figures = sum_se()
    (tmp_path / "mine.png").write_text("the user's own")
    assert run(*command, "--no-figures").returncode == 0
    left = {path.name for path in tmp_path.glob("[!.]*")}
    assert {"report.html", "summary.json", "summary.csv", "drops.csv"} < left
    assert [name for name in left if name.endswith((".png", ".pdf"))] == ["mine.png"]
    page = (tmp_path / "report.html").read_text()
    assert "<img" not in page and "no training curve" not in page
    assert ">mine</td>" in page and cfml.load_model(model).digest in page and sum_se() == with_figures


def test_sweep_matches_allocate(tmp_path):
    rows = cfml.sweep("system.clusters", [1, "distributed"], tmp_path, settings(), policies="epa", drops=1)
    expected = cfml.allocate(cfml.simulate(settings(clusters=1), 9), settings(clusters=1), policy="epa").sum_se
    assert rows[0]["sum_se"] == pytest.approx(expected) and rows[1]["sum_se"] < expected


@warned.of_few_antennas
@pytest.mark.parametrize("name", EXPERIMENTS)
def test_every_experiment_draws_its_curves(tmp_path, name):
    cfml.reproduce(tmp_path, [name], {"audit.draws": 0, "statistics.draws": 20}, drops=1)
    with (tmp_path / f"{name}.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len({row["series"] for row in rows}) == sum(len(group.policies) for group in EXPERIMENTS[name].curves)
    assert all(float(row.get("sum_se") or row["objective"]) > 0 for row in rows)
    assert (tmp_path / f"{name}.pdf").read_bytes().startswith(b"%PDF") and (tmp_path / f"{name}.png").exists()
