"""Files in place of arrays, relative units, and what cfml's own files bring."""

import re

import numpy as np
import pytest
import scipy.io

import cfml
from tests import warned
from tests.helpers import run, settings
from tests.systems import small

REUSE = small({"audit.draws": 0}, precoder="mmse", pilots=6, pilot_assignment="random", noise_dbm=-97)


def drops_of(config, count=3):
    drops = [cfml.simulate(config, index) for index in range(count)]
    return np.array([drop.gains_db for drop in drops]), np.array([drop.ap_positions for drop in drops])


def printed(ended):
    assert ended.returncode == 0, ended.stderr
    return float(re.search(r"Sum SE: (\S+)", ended.stdout)[1])


@warned.of_parts_left_out
@pytest.mark.parametrize("task, suffix", [("paper", "mat"), ("uplink", "npz"), ("energy", "mat"), ("ngo-2017", "npz")])
def test_a_tasks_export_gives_the_tasks_optimum(tmp_path, task, suffix):
    file = tmp_path / f"task.{suffix}"
    cfml.benchmark(task, export=file, drops=3)
    optimum = np.ravel((np.load if suffix == "npz" else scipy.io.loadmat)(file)["optimum"])
    results = cfml.allocate(file)
    assert results.utility == pytest.approx(optimum, rel=1e-3)
    np.save(tmp_path / "mine.npy", results.power_mw)
    assert printed(run("score", file, tmp_path / "mine.npy")) == round(results.sum_se.mean(), 2)
    assert cfml.allocate(cfml.read_gains(file)).utility.tolist() == results.utility.tolist()


@warned.of_parts_left_out
def test_the_user_overrules_what_a_file_brings(tmp_path):
    cfml.benchmark("uplink", export=tmp_path / "task.npz", drops=2)
    mine = {"system": {"clusters": 1, "pilots": 30}, "objective": "sum"}
    result = cfml.allocate(tmp_path / "task.npz", mine)[0]
    assert not result.cluster.any() and len({*result.pilot}) == 15
    assert result.utility == pytest.approx(result.sum_se) and np.isnan(result.power_drawn_w)


@pytest.mark.parametrize("suffix", ["json", "npz", "mat", "csv"])
def test_a_result_brings_its_clusters_pilots_and_settings(tmp_path, suffix):
    """A CSV file has no room for the settings."""
    gains, positions = drops_of(REUSE)
    results = cfml.allocate(gains, REUSE, positions=positions, seed=5)
    cfml.write_results(tmp_path / f"r.{suffix}", results)
    config = cfml.load_config(REUSE).model_dump(
        exclude_unset=True, exclude={"system": {"clusters", "pilots", "pilot_assignment"}}
    )
    scored = cfml.score(gains, tmp_path / f"r.{suffix}", config if suffix == "csv" else None)
    assert [each.cluster.tolist() for each in scored] == [each.cluster.tolist() for each in results]
    assert scored.se == pytest.approx(results.se, rel=1e-6)
    more = np.concatenate([gains, gains])
    assert cfml.score(more, tmp_path / f"r.{suffix}", config, drops=2).se == pytest.approx(results.se[:2], rel=1e-6)


def test_a_result_is_matched_by_name(tmp_path):
    rows = ["roof,-98,-121,-110", "yard,-117,-102,-125", "mast,-105,-99,-131", "gate,-119,-108,-101"]
    (tmp_path / "a.csv").write_text("\n".join(["ap,ann,bob,cyd", *rows]))
    first = printed(run("allocate", "a.csv", "--set", "system.clusters=[0,0,0,1]", "--out", "r.mat", cwd=tmp_path))
    (tmp_path / "b.csv").write_text("\n".join(["ap,ann,bob,cyd", *rows[::-1]]))
    assert printed(run("score", "b.csv", "r.mat", cwd=tmp_path)) == first


def test_a_dataset_goes_wherever_gains_and_powers_do(tmp_path):
    data = cfml.generate(tmp_path / "data", cfml.load_config(REUSE, {"generate.verify": 0, "seed": 4}), drops=12)
    labels = cfml.open_dataset(data)[:]["se"]
    assert cfml.allocate(data, drops=5).se == pytest.approx(labels[:5], rel=2e-2, abs=1e-2)
    assert printed(run("score", data, data)) == pytest.approx(labels.sum(axis=1).mean(), abs=0.02)


@warned.of_no_positions
def test_a_dataset_keeps_the_pilots_that_it_was_given(tmp_path):
    gains, pilots = drops_of(REUSE, 10)[0], np.random.default_rng(0).integers(3, size=(10, 6))
    data = cfml.generate(tmp_path / "data", cfml.load_config(REUSE, {"generate.verify": 0}), gains=gains, pilots=pilots)
    assert cfml.open_dataset(data)[:]["pilot"].tolist() == pilots.tolist()
    summary = cfml.evaluate(data, tmp_path / "report", policies="waterfill", figures=False)
    assert summary["policies"]["waterfill"]["sum_se"] == pytest.approx(cfml.open_dataset(data)[9]["se"].sum(), rel=0.01)


@warned.of_parts_left_out
def test_clusters_and_pilots_from_files_and_arrays_alike(tmp_path):
    gains = drops_of(small(), 2)[0]
    clusters, pilots = np.array([[1, 1, 2, 2], [2, 1, 1, 2]]), np.array([[1, 2, 3, 1, 2, 3], [3, 3, 1, 2, 1, 2]])
    scipy.io.savemat(tmp_path / "w.mat", {"beta": gains.transpose(1, 2, 0), "c": clusters.T, "pilotIndex": pilots.T})
    expected = cfml.allocate(gains, {"system.precoder": "mrt"}, clusters=clusters, pilots=pilots)
    assert [each.pilot.tolist() for each in expected] == (pilots - 1).tolist()
    assert [each.cluster.tolist() for each in expected] == (clusters - 1).tolist()
    files = {"clusters": f"{tmp_path}/w.mat@c@aps,drops", "pilots": tmp_path / "w.mat"}
    found = cfml.allocate(f"{tmp_path}/w.mat@aps,users,drops", {"system.precoder": "mrt"}, **files)
    assert found.se.tolist() == expected.se.tolist()
    flags = "--axes aps,users,drops --clusters w.mat@c --pilots w.mat --set system.precoder=mrt"
    assert printed(run("allocate", "w.mat", *flags.split(), cwd=tmp_path)) == round(expected.sum_se.mean(), 2)


def test_a_table_of_sites_gives_positions_and_clusters(tmp_path):
    (tmp_path / "g.csv").write_text("ap,ann,bob\nroof,-98,-121\nyard,-117,-102\nhall,-105,-108")
    (tmp_path / "sites.csv").write_text("ap,x,y,cluster\nhall,0,0,7\nroof,10,0,3\nyard,500,0,7")
    sites = tmp_path / "sites.csv"
    assert cfml.allocate(tmp_path / "g.csv", positions=sites, clusters=sites)[0].cluster.tolist() == [0, 1, 1]


def test_positions_take_an_order_of_axes(tmp_path):
    places = np.arange(24.0).reshape(4, 3, 2) * 50
    np.save(tmp_path / "p.npy", places.transpose(2, 1, 0))
    assert cfml.read_positions(f"{tmp_path}/p.npy@xy,aps,drops").tolist() == places.tolist()


@pytest.mark.parametrize(
    "how, message",
    [
        ({"clusters": [0, 1.5, 1, 1]}, "whole numbers"),
        ({"clusters": [0, 1, 1]}, "3 labels for 4 APs"),
        ({"clusters": [[0, 0, 0, 0], [0, 1, 0, 1], [0, 1, 0, 1]]}, "same number of clusters"),
        ({"clusters": [[0, 0, 1, 1], [0, 1, 0, 1]]}, "one for each drop"),
        ({"pilots": [0, 1, 2, 3, 0, 1]}, "4 pilots, and system.pilots has room for 3"),
    ],
)
def test_wrong_clusters_and_pilots(how, message):
    with pytest.raises(cfml.InputError, match=message):
        cfml.allocate(drops_of(REUSE)[0], REUSE, **how)


@warned.of_the_powers_scale
def test_ngos_coefficients_give_his_closed_form():
    """Theorem 1 of Ngo et al. (2017), with orthogonal pilots."""
    config = cfml.load_config("ngo-2017", {"system": {"aps": 7, "users": 3, "pilots": 3, "area_m": 300}})
    drop, system = cfml.simulate(config), config.system
    beta, noise = 10 ** (drop.gains_db / 10), 10 ** (system.noise_dbm / 10)
    pilot_snr, snr = 3 * system.pilot_power_mw / noise, system.ap_power_mw / noise
    gamma = pilot_snr * beta**2 / (pilot_snr * beta + 1)
    eta = np.random.default_rng(0).dirichlet(np.ones(3), 7) / gamma
    sinr = snr * (np.sqrt(eta) * gamma).sum(axis=0) ** 2 / (snr * (eta * gamma).sum(axis=1) @ beta + 1)
    assert cfml.score(drop, eta, config, power_unit="eta").se == pytest.approx((1 - 3 / 200) * np.log2(1 + sinr))
    with pytest.warns(cfml.CfmlWarning, match=r"looks like Ngo's η \(eta\)"):
        cfml.score(drop, eta, config)


@warned.of_the_powers_scale
@pytest.mark.parametrize("link", ["downlink", "uplink"])
@pytest.mark.parametrize("unit, convert", [("share", lambda mw: mw / 100), ("sqrt-mw", np.sqrt)])
def test_shares_and_amplitudes_are_taken_and_recognised(link, unit, convert):
    config = settings(link=link)
    drop = cfml.simulate(config)
    best = cfml.allocate(drop, config)
    given = convert(best.user_power_mw if link == "uplink" else best.power_mw)
    assert cfml.score(drop, given, config, power_unit=unit).se == pytest.approx(best.se, abs=1e-6)
    with pytest.warns(cfml.CfmlWarning, match=f"looks like .*{unit}"):
        cfml.score(drop, given, config)


def test_score_never_replaces_its_own_input(tmp_path):
    np.save(tmp_path / "g.npy", drops_of(small())[0])
    run("allocate", "g.npy", "--out", "r.npz", cwd=tmp_path)
    before = (tmp_path / "r.npz").read_bytes()
    ended = run("score", "g.npy", "r.npz@power_mw", "--out", tmp_path / "r.npz", cwd=tmp_path)
    assert "is an input of this command" in ended.stderr and (tmp_path / "r.npz").read_bytes() == before
