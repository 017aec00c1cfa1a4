"""A researcher's own powers, links and policies."""

import json

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy.io import savemat

import cfml
from cfml import nn
from tests import warned
from tests.helpers import assert_feasible, run, settings

DROP = cfml.simulate()
BEST = cfml.allocate(DROP)


@warned.of_no_positions
@pytest.mark.parametrize("precoder", ["zf", "mmse", "mrt"])
@pytest.mark.parametrize("clusters", [1, 4, "distributed"])
@pytest.mark.parametrize("more", [{}, {"system.pilots": 12}, {"audit.draws": 20}], ids=str)
def test_scoring_waterfills_powers_gives_its_se_back(precoder, clusters, more):
    config = {"system": {"precoder": precoder, "clusters": clusters}} | more
    gains = [cfml.simulate(None, index).gains_db for index in range(3)]
    best = cfml.allocate(gains, config)
    assert cfml.score(gains, best.power_mw, config).se == pytest.approx(best.se, abs=1e-6)


@warned.of_the_powers_scale
@given(st.integers(0, 99), st.floats(0, 305), st.sampled_from([0, 0.1, 30]))
def test_no_powers_score_above_the_optimum(seed, decades, noise):
    spread = np.exp(noise * (np.random.default_rng(seed).random((10, 15)) - 1))
    result = cfml.score(DROP, BEST.power_mw * spread * 10**decades, serves=BEST.serves)
    assert_feasible(result, result._config)
    assert 0 < result.sum_se < 1.0002 * BEST.sum_se and (decades < 20 or result.overshoot > 1)


def test_only_a_clusters_total_counts():
    moved = np.zeros((10, 15))
    for c, k in np.ndindex(4, 15):
        aps = np.flatnonzero((BEST.cluster == c) & BEST.serves[:, k])
        moved[aps[:1], k] = BEST.power_mw[aps, k].sum()
    assert cfml.score(DROP, torch.tensor(moved, requires_grad=True), serves=BEST.serves).power_mw == pytest.approx(
        BEST.power_mw
    )
    with pytest.warns(cfml.CfmlWarning, match="not served"):
        assert cfml.score(DROP, moved + ~BEST.serves, serves=BEST.serves).se == pytest.approx(BEST.se)


def changed(value):
    power = BEST.power_mw
    power[2, 3] = value
    return power


@pytest.mark.parametrize(
    "power, system, message",
    [
        (BEST.power_mw.T, {}, r"10 APs × 15 users.*\(15, 10\)"),
        ([BEST.power_mw] * 2, {}, "holds 2 drops, and 1"),
        (changed(-1), {}, "drop 0, AP 2, user 3 .* -1"),
        (changed(np.nan), {}, "drop 0, AP 2, user 3 .* nan"),
        (np.ones((10, 15)), {}, "AP 0 .* 15 users.* K_max = 9"),
        (BEST.power_mw, {"ap_antennas": 8}, "cluster 0 .* zero-force"),
    ],
)
def test_mistakes_in_powers_name_their_place(power, system, message):
    with pytest.raises(cfml.InputError, match=message):
        cfml.score(DROP, power, {"system": system})


def test_powers_from_files(tmp_path):
    (tmp_path / "gains.csv").write_text("ap,ann,bob,cyd\nroof,-98,-121,-110\nyard,-117,-102,-115\n")
    gains, power = cfml.read_gains(tmp_path / "gains.csv"), np.array([[60.0, 0, 0], [5, 90, 0]])
    (tmp_path / "named.csv").write_text("ap;cyd;BOB;ann\nyard;0;90;5,0\nroof;0;0;60\n")
    (tmp_path / "long.csv").write_text("user,ap,power (mW)\nbob,yard,90\nann,yard,5\nann,roof,60\n")
    savemat(tmp_path / "both.mat", {"beta": gains.db[0], "P": np.stack([power / 1000] * 4, -1), "serves": power > 0})
    result = cfml.score(gains.db, power)
    for name in ("result.csv", "result.mat", "result.npz"):
        cfml.write_results(tmp_path / name, result, gains)
    for name in ("named.csv", "long.csv", "result.csv", "result.mat", "result.npz"):
        assert cfml.read_powers(tmp_path / name, gains)[0] == pytest.approx(power)
    assert cfml.read_powers(tmp_path / "both.mat", gains, unit="W", variable="P") == pytest.approx(
        np.array([power] * 4)
    )
    for text, message in (
        ("ap,ann,bob,cyd\nroof,1,-2,0\nyard,0,0,0", "line 2, AP roof, user bob"),
        ("ap,ann,bob,dan\nroof,1,2,0\nyard,0,0,0", "'dan'"),
    ):
        (tmp_path / "bad.csv").write_text(text)
        with pytest.raises(cfml.InputError, match=message):
            cfml.read_powers(tmp_path / "bad.csv", gains)
    finished = run("score", "gains.csv", "long.csv", "--serves", "both.mat", "--out", "result.json", cwd=tmp_path)
    assert json.loads((tmp_path / "result.json").read_text())["drops"][0]["se"] == result[0].se.tolist(), (
        finished.stderr
    )


@given(
    arrays(int, array_shapes(min_dims=2, max_dims=2, min_side=2, max_side=4), elements=st.integers(0, 3)), st.booleans()
)
def test_whole_powers_are_never_taken_for_an_index(tmp_path_factory, power, named):
    rows = [[f"roof{m}"] * named + list(map(str, row)) for m, row in enumerate(power)]
    path = tmp_path_factory.mktemp("whole") / "powers.csv"
    path.write_text("\n".join(map(",".join, rows)))
    assert cfml.read_powers(path).tolist() == [power.tolist()]


def top_three(gains_db, config):
    return gains_db >= np.sort(gains_db)[:, -3:-2]


def test_own_association(tmp_path):
    links, expected = top_three(DROP.gains_db, None), cfml.allocate(DROP, {"system.fronthaul_gbps": 4.7})
    assert (links == expected.serves).all()
    for association in (
        links,
        links.astype(int).tolist(),
        top_three,
        lambda drop: links,
        "tests.pipeline.test_handed_in:top_three",
    ):
        assert (cfml.allocate(DROP, association=association).se == expected.se).all()
    for association, message in (
        (np.ones((10, 15)), "K_max"),
        (links / 2, "0 or 1; drop 0, AP 0"),
        (lambda gains_db: links.T, r"must give \(10, 15\)"),
    ):
        with pytest.raises(cfml.InputError, match=message):
            cfml.allocate(DROP, association=association)
    data = cfml.generate(tmp_path / "data", {"generate.verify": 0}, drops=20, association=top_three)
    summary = cfml.evaluate(data, tmp_path / "report", policies="waterfill", figures=False)
    assert summary["policies"]["waterfill"]["sum_se"] == pytest.approx(cfml.open_dataset(data).test[:]["se"].sum() / 2)


def test_a_result_of_the_wrong_scale_draws_a_warning(recwarn):
    for policy in (
        lambda *_: BEST.eta,
        lambda *_: {"power_mw": BEST.power_mw / 1000},
        lambda *_: {"power_mw": BEST.power_mw * 100},
    ):
        with pytest.warns(cfml.CfmlWarning, match="check its scale"):
            cfml.allocate(DROP, policy=policy)
    recwarn.clear()
    quiet = settings(modulation_order=2, noise_dbm=-130)  # everyone is at the cap on next to nothing
    assert cfml.score(DROP, cfml.allocate(DROP, quiet).power_mw, quiet).ap_load.max() < 0.01 and not recwarn.list


class Even(torch.nn.Module):
    def forward(self, drops):
        assert not self.training and "power_mw" not in drops
        return 10.0 * drops["serves"]


def test_named_entries_stand_side_by_side(tmp_path, dataset):
    ds, seen = cfml.open_dataset(dataset), []
    labels, replay, network = ds.test[:3]["power_mw"], iter(ds.test[:3]["power_mw"]), Even()
    savemat(tmp_path / "theirs.mat", {"P": np.moveaxis(labels, 0, -1)})

    def by_index(statistics, config):
        seen.append(statistics.index)
        return {"power_mw": ds[statistics.index]["power_mw"]}

    entries = {
        "the optimum": "epa",
        "file": tmp_path / "theirs.mat",
        "whole dataset": ds[:]["power_mw"],
        "by index": by_index,
        "replayed": lambda *_: {"power_mw": next(replay)},
        "shipped": "shipped+learned",
        "untrained": nn.Graph(width=2),
        "even": network,
        "few": ("waterfill", top_three),
        "fewer": ("waterfill", lambda gains_db: gains_db == gains_db.max(1, keepdims=True)),
    }
    rows = cfml.evaluate(ds, tmp_path / "report", policies=entries, drops=3, figures=False)["policies"]
    share = {name: row["share"] for name, row in rows.items()}
    assert list(rows) == list(entries) and seen == [9, 19, 29] and network.training
    assert [share[name] for name in ("file", "whole dataset", "by index", "replayed")] == pytest.approx([1] * 4)
    assert share["shipped"] > 1 > share["untrained"] > share["the optimum"] and share["few"] > share["fewer"]
    gains, places = ds.test[:3]["gains_db"], ds.test[:3]["ap_positions"]
    even = cfml.score(gains, 10.0 * ds.test[:3]["serves"], positions=places)
    assert rows["even"]["sum_se"] == pytest.approx(even.sum_se.mean())
    assert rows["file"]["seconds"] is None and rows["shipped"]["seconds"] > 0 < rows["shipped"]["seconds_batched"]


@warned.of("puts power on links that are not served")
def test_entries_never_collapse(tmp_path, dataset):
    entries = ["epa", "epa", lambda *_: {"power_mw": np.ones((10, 15))}, lambda *_: {"power_mw": np.full((10, 15), 5)}]
    rows = cfml.evaluate(None, tmp_path, policies=entries, drops=1, figures=False)["policies"]
    assert list(rows) == ["epa", "epa (2)", "<lambda>", "<lambda> (2)"]
    assert rows["<lambda>"]["sum_se"] < rows["<lambda> (2)"]["sum_se"]
    for policies, message in (
        ("a=epa,a=mm", "two entries"),
        ("mine=runs/none", "no file or folder"),
        ({"train": cfml.open_dataset(dataset).train[:]["power_mw"]}, "holds 320 drops"),
    ):
        with pytest.raises(cfml.InputError, match=message):
            cfml.evaluate(dataset, tmp_path, policies=policies)


@pytest.mark.parametrize(
    "rule, count",
    [
        (lambda gains_db, one_each=False: np.eye(10, 15, dtype=bool) | (np.eye(10, 15, 1) > one_each), 20),
        (lambda gains_db, settings: np.eye(settings.system.aps, 15), 10),
        (lambda gains_db, config=None: np.eye(config.system.aps, 15), 10),
        (lambda gains_db, shift=12, *, config: np.eye(config.system.aps, 15, shift), 3),
        (lambda gains_db, **options: np.eye(10, 15), 10),
    ],
)
def test_a_rule_gets_the_configuration_only_where_it_asks_for_it(rule, count):
    assert cfml.allocate(cfml.simulate(), association=rule).serves.sum() == count
