"""The uplink, energy efficiency, floors and impairments through every command."""

import csv
import json

import numpy as np
import pytest
import scipy.io

import cfml
from tests import warned
from tests.helpers import run

UPLINK = {"system.link": "uplink"}
GAINS = np.array([[-98.0, -121, -115], [-117, -112, -125]])
QUICK = {"train": {"epochs": 2, "width": 4, "depth": 1}, "logging.wandb": "disabled"}


@warned.of_the_powers_scale
def test_uplink_powers_come_for_each_user_or_as_columns():
    config = UPLINK | {"system.cap": "none"}
    by_user = cfml.score(GAINS, [20, 100, 150], config)
    assert by_user.user_power_mw == pytest.approx([20, 100, 100]) and by_user.overshoot == pytest.approx(0.5)
    assert cfml.score(GAINS, [[19, 50, 1], [1, 50, 99]], config).se == pytest.approx(by_user.se)
    assert cfml.score([GAINS] * 2, [[20, 100, 100], [1, 1, 1]], config).se[0] == pytest.approx(by_user.se)
    own = cfml.allocate(GAINS, config, policy=lambda statistics, config: {"user_power_mw": [20, 100, 100]})
    assert own.se == pytest.approx(by_user.se) and not own.ap_load.any()
    for wrong, message in (([1, 2], "3 users"), ([1, -2, 3], "user 1"), ([[1, 2, 3]] * 3, "holds 3 drops")):
        with pytest.raises(cfml.InputError, match=message):
            cfml.score(GAINS, wrong, config)


def test_fractional_power_control_on_the_uplink():
    heard = (10 ** (GAINS / 10)).sum(axis=0)
    sent = cfml.allocate(GAINS, UPLINK, policy="fractional").user_power_mw
    assert sent == pytest.approx(100 * np.sqrt(heard.min() / heard))


@pytest.mark.parametrize("text", ["cy,ann,bob\n30,10,20\n", "user,power\ncy,30\nann,10\nbob,20\n", "10\n20\n30\n"])
def test_users_powers_from_a_file(tmp_path, text):
    (tmp_path / "gains.csv").write_text("ap,ann,bob,cy\nroof,-108,-121,-115\nyard,-117,-112,-125\n")
    (tmp_path / "powers.csv").write_text(text)
    command = ["score", tmp_path / "gains.csv", tmp_path / "powers.csv", "--out", tmp_path / "out.json"]
    ended = run(*command, "--set", "system.link=uplink")
    assert "mW at a user" in ended.stderr
    assert json.loads((tmp_path / "out.json").read_text())["drops"][0]["user_power_mw"] == pytest.approx([10, 20, 30])


@warned.of_infeasible_floors
def test_results_hold_energy_and_floors_in_every_format(tmp_path):
    results = cfml.allocate([GAINS, GAINS - [0, 0, 25]], {"objective": "energy", "min_se": 2})
    assert [result.status for result in results] == ["converged", "infeasible"]
    for suffix in ("json", "csv", "npz", "mat") * 2:
        cfml.write_results(tmp_path / f"out.{suffix}", results)
    assert json.loads((tmp_path / "out.json").read_text())["drops"][1]["limiting"] == [2]
    assert scipy.io.loadmat(tmp_path / "out.mat")["limiting"].tolist() == [[0, 0, 0], [0, 0, 1]]
    assert np.load(tmp_path / "out.npz")["energy_efficiency"] == pytest.approx(results.utility)
    last = list(csv.DictReader((tmp_path / "out.csv").open()))[-1]
    assert (last["status"], last["limiting"], float(last["floor_fraction"])) == (
        "infeasible",
        "1",
        results[1].floor_fraction,
    )
    assert cfml.read_powers(tmp_path / "out.csv") == pytest.approx(results.power_mw)
    assert set(cfml.allocate(GAINS).to_dict()).isdisjoint({"user_power_mw", "power_drawn_w", "floor_fraction"})


@warned.of_infeasible_floors
@warned.of_no_positions
def test_a_floor_missed_in_the_audit_is_no_success():
    config = {"min_se": 2.5, "audit.draws": 4, "system.precoder": "mmse"}
    results = cfml.allocate([cfml.simulate(None, index).gains_db for index in range(10)], config)
    assert {result.status for result in results if len(result.below_floor)} == {"infeasible", "unconverged"}


@warned.of_infeasible_floors
@warned.of_training_range
@pytest.mark.parametrize(
    "settings, architecture",
    [
        (UPLINK | {"min_se": 0.5, "system.pilots": 20}, "graph"),
        (UPLINK | {"objective": "fair"}, "mlp"),
        ({"objective": "energy", "min_se": 1, "system": {"user_speed_kmh": 50, "csi_delay_s": 1e-3}}, "graph"),
    ],
)
def test_generate_train_and_evaluate(tmp_path, settings, architecture):
    data = cfml.generate(tmp_path / "data", settings, drops=100)
    sample = cfml.open_dataset(data)[9]
    again = cfml.allocate(cfml.simulate(settings, 9), settings)
    assert sample["se"] == pytest.approx(again.se) and sample["power_mw"] == pytest.approx(again.power_mw, rel=1e-5)
    assert "skipped" in cfml.inspect(data)["verification"]
    model = cfml.train(data, tmp_path / "run", QUICK | {"train.architecture": architecture})
    rows = cfml.evaluate(data, tmp_path / "report", model=model, figures=False)["policies"]
    assert list(rows) == ["learned", "waterfill", "fractional", "epa"] and rows["waterfill"]["share"] == 1
    page = (tmp_path / "report" / "report.html").read_text()
    assert ("floors missed" in page, "Mbit/J" in page) == ("min_se" in settings, settings.get("objective") == "energy")


@warned.of_infeasible_floors
@warned.of_rivals
def test_a_learned_policys_missed_floors_are_counted_and_it_does_not_lead(tmp_path):
    summary = cfml.evaluate(None, tmp_path, {"min_se": 1.5}, drops=10, figures=False)
    results = [cfml.allocate(cfml.simulate(None, 10 * i + 9), {"min_se": 1.5}, policy="learned") for i in range(10)]
    lacking = np.array([1 - result.se.min() / 1.5 for result in results if result.se.min() < 1.4985])
    row = summary["policies"]["learned"]
    assert row["floors_missed"] == len(lacking) / 10 > summary["policies"]["waterfill"]["floors_missed"]
    assert [row["shortfall"], row["shortfall_worst"]] == pytest.approx([lacking.mean(), lacking.max()], rel=1e-3)
    assert (
        row["share"] > 1
        and summary["finding"].startswith("The leader is waterfill")
        and "misses floors" in summary["finding"]
    )


@warned.of_infeasible_floors
def test_sweeps(tmp_path):
    def swept(setting, values, metric, config=None):
        return [
            row[metric]
            for row in cfml.sweep(setting, values, tmp_path, config, policies="waterfill", metric=metric, drops=3)
        ]

    still, fast = swept("system.user_speed_kmh", [0, 100], "sum_se", {"system.csi_delay_s": 1e-3})
    assert fast < 0.8 * still
    plain, thrifty = swept("objective", ["sum", "energy"], "energy_efficiency", {"system.ap_power_mw": 4000})
    assert thrifty > 1.2 * plain
    assert swept("min_se", [0.1, 8], "floors_missed", UPLINK) == [0, 1]
    with pytest.raises(cfml.InputError, match=r"not supported with .*uplink"):
        swept("system.link", ["uplink"], "power_drawn_w")
