"""The book's schemes, Rician fading and the three bounds in every command."""

import csv
import json

import numpy as np
import pytest
import torch

import cfml
from cfml import nn
from cfml.evaluation import book
from cfml.evaluation.book_figures import FIGURES
from cfml.pilots.rules import first_network
from cfml.power.waterfill import compiled_solution
from cfml.statistics.fixed_point import fixed_point
from tests import warned
from tests.helpers import assert_feasible, run

SMALL = {"aps": 8, "users": 6, "pilots": 3, "area_m": 300}
UNTRAINED = warned.of("model was trained with")


def small(*changes, **system):
    return cfml.load_config("book", {"system": SMALL | system, "audit.draws": 0, "statistics.draws": 100}, *changes)


@pytest.mark.parametrize(("objective", "rival"), [("sum", "mm-cone"), ("fair", "mm-cone"), ("max-min", "bisection")])
def test_waterfill_under_p_mmse_is_cvxpys(objective, rival):
    config = small({"objective": objective, "power.mm_tolerance": 1e-6}, precoder="p-mmse", fading="iid")
    for index in range(2):
        ours, theirs = (
            cfml.allocate(cfml.simulate(config, index), config, policy=each) for each in ("waterfill", rival)
        )
        assert ours.status == "converged" and ours.utility == pytest.approx(theirs.utility, rel=1e-3)
        assert_feasible(ours, config)


@UNTRAINED
@warned.of_training_range
@pytest.mark.parametrize(
    "system",
    [
        {"precoder": "p-mmse"},
        {"precoder": "lp-mmse"},
        {"rician_k_db": "distance"},
        {"precoder": "lp-mmse", "link": "uplink", "decoding": "near-optimal"},
    ],
    ids=str,
)
def test_learned_serves_them(system):
    config = small(**system)
    drops = [cfml.simulate(config, index) for index in range(3)]
    shares = [
        cfml.allocate(each, config, policy="learned").utility / cfml.allocate(each, config).utility for each in drops
    ]
    assert np.mean(shares) > 0.99


def test_a_model_of_ones_own_says_that_it_was_not_trained_on_them(tmp_path):
    copy = cfml.save_model(cfml.load_model(), tmp_path)
    with pytest.warns(cfml.CfmlWarning, match="not p-mmse"):
        cfml.allocate(
            cfml.simulate(), {"system.precoder": "p-mmse", "statistics.draws": 5, "audit.draws": 0}, policy=copy
        )


@pytest.mark.parametrize("clusters", [3, "distributed", [0, 0, 1, 1, 2, 2, 3, 3]])
def test_a_centralised_beam_has_one_power_whatever_the_clusters(clusters):
    drop = cfml.simulate(small(clusters=clusters))
    result = cfml.allocate(drop, small(precoder="p-mmse", clusters=clusters))
    assert drop.cluster.any() and not result.cluster.any() and result.eta.shape == (6, 1)
    assert result.se == pytest.approx(cfml.allocate(drop, small(precoder="p-mmse", clusters=1)).se)


@pytest.mark.parametrize("places", [1, 2, 6])
def test_a_small_cell_user_has_one_ap(places):
    gains = np.array([[-80, -81, -82, -83], [-100, -100, -90, -95], [-110, -99, -111, -112]])
    each = small().system.data_gbps_per_user + small().system.weights_gbps_per_user
    config = small(aps=3, users=4, fading="iid", fronthaul_gbps=(places + 0.5) * each)
    serves = cfml.allocate(gains, config, association="small-cell").serves
    assert [np.flatnonzero(row).tolist() for row in serves] == {
        1: [[0], [2], [1]],
        2: [[0, 1], [2, 3], []],
        6: [[0, 1, 2, 3], [], []],
    }[places]


@pytest.mark.parametrize(
    ("system", "cause"),
    [
        ({"se_bound": "estimated"}, "no meaning on the downlink"),
        ({"decoding": "none"}, "no meaning on the downlink"),
        ({"link": "uplink", "decoding": "none", "precoder": "p-mmse"}, "no meaning under p-mmse"),
        ({"link": "uplink", "se_bound": "estimated", "rician_k_db": 3, "los_phase": "unknown"}, "is no bound"),
        ({"rician_k_db": 3, "weight_noise": True}, "with a line of sight"),
        ({"rician_k_db": "far"}, "rician_k_db"),
        ({"rician_k_db": "distance", "precoder": "mrt"}, "needs the positions"),
    ],
    ids=str,
)
def test_what_has_no_meaning_is_refused(system, cause):
    with pytest.raises(cfml.InputError, match=cause):
        cfml.allocate([[-100, -110], [-105, -100]], {"system": system})


def test_another_bound_is_refused_in_episodes_and_for_one_entry_alone(tmp_path):
    with pytest.raises(cfml.InputError, match="se_bound=known"):
        cfml.play(tmp_path / "play", {"system.se_bound": "known"})
    with pytest.raises(cfml.InputError, match="same for the whole comparison"):
        cfml.evaluate(None, tmp_path / "report", policies={"a": cfml.Controller(settings={"system.se_bound": "known"})})
    known = {"system.se_bound": "known"}
    with pytest.warns(cfml.CfmlWarning, match="works on the hardening bound"):
        nn.Simulator(known)(nn.RandomDrops(known).batch([0]), torch.ones(1, 10, 15))


@pytest.mark.parametrize("goal", [{"objective": "max-min"}, {"objective": "energy"}, {"min_se": 50}], ids=str)
@warned.of_infeasible_floors
def test_every_figure_follows_the_bound_and_the_status_claims_no_optimum(goal):
    drop = cfml.simulate(small())
    plain, known = (cfml.allocate(drop, small(goal, se_bound=bound)) for bound in ("hardening", "known"))
    assert known.status == "hardening-only" != plain.status and (known.power_mw == plain.power_mw).all()
    assert known.sum_se > 1.1 * plain.sum_se and known.floor_fraction == pytest.approx(
        known.se.min() / 50 if "min_se" in goal else 1
    )
    assert known.energy_efficiency == pytest.approx(20e6 * known.sum_se / known.power_drawn_w)
    traffic_w = 20e6 * (known.se - plain.se) @ known.serves.sum(axis=0) * small().energy.fronthaul_w_per_gbps / 1e9
    assert known.power_drawn_w == pytest.approx(plain.power_drawn_w + traffic_w)
    expected = {"max-min": known.se.min(), "energy": known.energy_efficiency}.get(goal.get("objective"), known.sum_se)
    assert known.utility == pytest.approx(expected)
    assert cfml.brute_force(known, 2000)[0].sum() == pytest.approx(known.sum_se, rel=0.05)


def test_a_comparison_shows_the_bounds_side_by_side_and_says_when_the_ranking_changes(tmp_path):
    settings = "--config", "book", "--set", "system={aps: 30, users: 10, area_m: 500, se_bound: known}"
    how = "--set", "statistics.draws=60", "--drops", 2, "--no-figures", "--out", tmp_path
    shown = " ".join(run("evaluate", *settings, *how, "--policies", "waterfill,epa").stdout.split())
    assert (
        'The ranking changes with the bound. Under "hardening" it is waterfill, epa. Under "known" it is epa,' in shown
    )
    rows = json.loads((tmp_path / "summary.json").read_text())["policies"]
    assert rows["epa"]["bounds"]["known"]["sum_se"] == pytest.approx(rows["epa"]["sum_se"]) and rows["epa"]["share"] > 1
    assert f"{rows['epa']['bounds']['hardening']['sum_se']:.2f}" in shown
    assert "under hardening" in (tmp_path / "report.html").read_text()
    shown = " ".join(run("evaluate", *settings, *how, "--policies", "epa,even+small-cell").stdout.split())
    assert "The ranking is the same under every bound." in shown


def test_centralised_and_local_schemes_stand_in_one_report(tmp_path):
    local = cfml.Controller(settings={"system.precoder": "lp-mmse"})
    ours, theirs = (
        cfml.evaluate(None, tmp_path, config, policies=entries, drops=2, figures=False)["policies"]
        for config, entries in ((small(precoder="p-mmse"), {"local": local}), (small(precoder="lp-mmse"), "waterfill"))
    )
    assert ours["local"]["sum_se"] == pytest.approx(theirs["waterfill"]["sum_se"]) and ours["local"]["share"] < 0.97


@warned.of_training_range
@warned.of("works on the hardening bound")
@pytest.mark.parametrize(
    "system",
    [
        {"precoder": "p-mmse", "rician_k_db": 6, "los_phase": "unknown"},
        {"precoder": "lp-mmse", "link": "uplink", "decoding": "near-optimal", "se_bound": "estimated"},
    ],
    ids=str,
)
def test_generate_train_evaluate_and_sweep(tmp_path, system):
    config = small(
        {"statistics.draws": 30, "train.epochs": 1, "generate.verify": 1, "logging.wandb": "disabled"}, **system
    )
    dataset = cfml.generate(tmp_path / "data", config, drops=20)
    stored = nn.DropDataset(tmp_path / "data", dtype=torch.float64).batch(range(3))
    simulated = nn.Simulator(config)(stored, stored["power_mw"]).se
    if config.system.se_bound == "hardening":
        assert simulated.numpy() == pytest.approx(stored["se"].numpy(), rel=1e-3, abs=1e-4)
    else:
        assert (
            cfml.open_dataset(dataset).manifest.statuses == {"hardening-only": 20}
            and simulated.sum() < stored["se"].sum()
        )
    model = cfml.train(dataset, tmp_path / "run", config)
    summary = cfml.evaluate(dataset, tmp_path / "report", policies={"mine": model}, figures=False)
    assert summary["policies"]["mine"]["share"] > 0.95
    rows = cfml.sweep("system.ap_antennas", [2, 8], tmp_path / "sweep", config, policies="waterfill", drops=1)
    assert rows[0]["sum_se"] < rows[1]["sum_se"]


@pytest.mark.parametrize(
    "system",
    [
        {"precoder": "partial-zf"},
        {"precoder": "p-mmse"},
        {"link": "uplink", "decoding": "none"},
        {"link": "uplink", "decoding": "near-optimal", "precoder": "lp-mmse"},
    ],
    ids=str,
)
def test_robust_does_not_lose_under_them(system):
    for objective, least in (("sum", 0.98), ("max-min", 1.0)):
        config = small({"objective": objective, "reports.error_db": 3}, fading="iid", pilots=6, **system)
        drops = [cfml.simulate(config, index) for index in range(8)]
        careful, trusting = (
            sum(cfml.allocate(drop, config, policy=each).utility for drop in drops) for each in ("robust", "waterfill")
        )
        assert careful > least * trusting


def total(result):
    return result.se.sum(-1)


def test_robust_does_not_lose_under_them_with_an_objective_of_ones_own():
    config = small({"reports.error_db": 1}, precoder="partial-zf", fading="iid", pilots=6)
    drop = cfml.simulate(config)
    assert (
        cfml.allocate(drop, config, policy="robust", objective=total).sum_se > 0.98 * cfml.allocate(drop, config).sum_se
    )


@pytest.mark.parametrize("fading", [{}, {"fading": "iid", "rician_k_db": 3}], ids=str)
def test_the_stand_in_for_other_fading_is_the_iid_system_on_the_uplink_too(fading):
    found = []
    for config in (small(link="uplink", pilots=2, **fading), small(link="uplink", pilots=2, fading="iid")):
        stand_in = fixed_point(first_network(cfml.simulate(config), config.system), np.ones((8, 6), bool))
        found.append(stand_in.direction.se(compiled_solution(stand_in, config).eta))
    assert found[0] == pytest.approx(found[1])


@pytest.mark.parametrize("kind", ["json", "npz", "mat"])
def test_a_result_brings_the_positions_that_its_fading_needs(tmp_path, kind):
    drop = cfml.simulate(config := small(rician_k_db="distance"))
    cfml.write_results(path := tmp_path / f"result.{kind}", result := cfml.allocate(drop, config))
    cfml.write_results(path, result)
    np.save(tmp_path / "gains.npy", drop.gains_db)
    assert f"Sum SE: {result.sum_se:.2f}" in run("score", tmp_path / "gains.npy", path).stdout


def test_an_entry_in_a_file_may_have_its_whole_text_and_settings(tmp_path):
    (file := tmp_path / "entries.yaml").write_text("a: {policy: epa+small-cell, settings: {system.precoder: p-mmse}}")
    row = cfml.evaluate(None, tmp_path / "report", small(), policies=file, drops=1, figures=False)["policies"]["a"]
    assert (row["policy"], row["association"], row["settings"]) == ("epa", "small-cell", {"system.precoder": "p-mmse"})
    with pytest.raises(cfml.InputError, match=r"the entry a, .*no meaning under p-mmse"):
        cfml.evaluate(None, tmp_path / "report", small(link="uplink", decoding="none"), policies=file)


def medians(folder, name):
    with (folder / f"{name}.csv").open(encoding="utf-8") as file:
        return {row["series"]: float(row["median"]) for row in csv.DictReader(file)}


def test_every_figure_of_the_book_is_drawn_with_its_table(tmp_path, monkeypatch):
    monkeypatch.setattr("cfml.support.plotting._PIXELS", 200)
    settings = "--set", "system={aps: 12, users: 6, pilots: 3, area_m: 350}", "--set", "statistics.draws=40"
    shown = run("reproduce", "book", *settings, "--drops", 2, "--out", tmp_path).stdout
    found = {name: medians(tmp_path, name) for name in FIGURES}
    assert len(found) == 13 and all(
        list(found[name]) == [each.label for each in FIGURES[name].curves] for name in found
    )
    assert f"{found['book-7.3']['even']:.2f}" in shown and "5th percentile" in (tmp_path / "book-7.3.md").read_text(
        "utf-8"
    )
    assert (
        found["book-5.4b"]["c-mmse, all links"] > found["book-5.4b"]["p-mmse"] > found["book-5.4b"]["mrt, one cluster"]
    )
    assert found["book-6.3b"]["p-mmse"] > found["book-6.5b"]["lp-mmse"] > found["book-6.5b"]["mrt"]
    assert found["book-7.2a"]["υ = -0.5, κ = 0.5"] == found["book-7.2b"]["rule (7.43)"] == found["book-6.3b"]["p-mmse"]


def test_a_figure_of_the_book_goes_on_where_it_stopped(tmp_path, monkeypatch):
    settings, seen, real = {"system": SMALL, "statistics.draws": 20}, [], book._users_se

    def watched(curve, config, drop, problems):
        if drop.index not in seen:
            seen.append(drop.index)
        if len(seen) == stop_at:
            raise KeyboardInterrupt
        return real(curve, config, drop, problems)

    monkeypatch.setattr(book, "_users_se", watched)
    stop_at = 3
    with pytest.raises(KeyboardInterrupt):
        cfml.reproduce(tmp_path / "stopped", ["book-7.3"], settings, drops=3)
    stop_at, seen[:] = 0, []
    cfml.reproduce(tmp_path / "stopped", ["book-7.3"], settings, drops=3)
    assert len(seen) == 1
    cfml.reproduce(tmp_path / "whole", ["book-7.3"], settings, drops=3)
    assert medians(tmp_path / "stopped", "book-7.3") == medians(tmp_path / "whole", "book-7.3")
    cfml.reproduce(tmp_path / "stopped", ["book-7.3"], settings | {"seed": 1}, drops=3)
    assert medians(tmp_path / "stopped", "book-7.3") != medians(tmp_path / "whole", "book-7.3")
