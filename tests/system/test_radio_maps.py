import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.image import imread
from scipy.io import savemat

import cfml
from cfml.system.radio_map import split_places
from tests.helpers import run

APS = np.array([[25.0, 15], [275, 15], [25, 185], [275, 185]])
EXTENT = (0, 300, 0, 200)


def grid():
    """4 APs × 20 × 30 cells of 10 m, with a building that nothing reaches."""
    y, x = np.mgrid[5:200:10, 5:300:10]
    gains = -60 - 25 * np.log10(np.hypot(x - APS[:, 0, None, None], y - APS[:, 1, None, None]) + 5)
    gains[:, 8:12, 10:20] = -np.inf
    return gains


def test_users_stand_on_distinct_covered_cells_with_those_cells_gains():
    gains = grid()
    results = cfml.allocate(cfml.RadioMap(gains), users=7, drops=30, seed=3, positions=APS)
    for result in results:
        y, x = np.divmod(result.places, 30)
        assert len(set(result.places)) == 7 and np.isfinite(gains[:, y, x]).all()
        assert (result.se == cfml.allocate(gains[:, y, x], positions=APS).se).all()
    assert len({tuple(result.places) for result in results}) == 30
    again, other = (cfml.allocate(cfml.RadioMap(gains), users=7, drops=2, seed=seed)[1].places for seed in (3, 4))
    assert (again == results[1].places).all() and (other != again).any()


def test_without_positions_the_clusters_follow_the_strongest_cells():
    with pytest.warns(cfml.CfmlWarning, match="strongest"):
        results = cfml.allocate(cfml.RadioMap(grid()), {"system.clusters": 2}, drops=5)
    assert all(result.cluster.tolist() == [0, 1, 0, 1] for result in results)


@given(st.integers(10, 60), st.integers(10, 60), st.floats(0, 0.5), st.booleans())
def test_splits_share_out_the_covered_places_in_whole_blocks(height, width, holes, flat):
    gains = np.where(np.random.default_rng(0).random((1, height, width)) < holes, -np.inf, -100)
    radio_map = cfml.RadioMap(gains.reshape(1, -1) if flat else gains)
    pools = split_places(radio_map, 3)
    assert sorted(np.concatenate(list(pools.values()))) == np.flatnonzero(np.isfinite(gains)).tolist()
    assert all(0.08 < len(pools[split]) / len(radio_map.covered) < 0.14 for split in ("test", "validation"))
    blocks = [{(p // width * 10 // height, p % width * 10 // width) for p in pool} for pool in pools.values()]
    assert flat or sum(map(len, blocks)) == len(set.union(*blocks))


def test_datasets_and_evaluate_keep_test_places_apart(tmp_path):
    radio_map, quiet = cfml.RadioMap(grid(), extent=EXTENT), {"generate.verify": 0}
    first, second = (
        cfml.open_dataset(cfml.generate(tmp_path / str(seed), quiet, gains=radio_map, users=5, drops=200, seed=seed))
        for seed in (0, 1)
    )
    samples, others, turn = first.read(range(200)), second.read(range(200))["places"], np.arange(200) % 10
    places = samples["places"]
    assert not set(places[turn == 9].ravel()) & {*places[turn < 9].ravel(), *others[turn < 9].ravel()}
    assert not set(places[turn == 8].ravel()) & set(places[turn < 8].ravel())
    assert (samples["user_positions"] == np.stack([places % 30, places // 30], -1) * 10 + 5).all()
    summary = cfml.evaluate(radio_map, tmp_path / "report", policies="waterfill", users=5, drops=4, figures=False)
    assert summary["policies"]["waterfill"]["sum_se"] == pytest.approx(samples["se"][9:40:10].sum() / 4)
    with pytest.raises(cfml.InputError, match="other map"):
        cfml.generate(first.path, quiet, gains=cfml.RadioMap(grid() - 1, extent=EXTENT), users=5, drops=200)


def test_maps_as_their_tools_save_them(tmp_path):
    gains = grid()
    np.save(tmp_path / "sionna.npy", 10 ** (gains / 10))
    savemat(tmp_path / "loss.mat", {"loss": np.where(np.isfinite(gains), -gains, np.nan).transpose(2, 1, 0)})
    np.savetxt(tmp_path / "drive.csv", gains.reshape(4, -1).T, delimiter=",", header="a,b,c,d", comments="")
    for read in (
        cfml.read_map(tmp_path / "sionna.npy"),
        cfml.read_map(tmp_path / "loss.mat", axes="x,y,aps", unit="loss-db", missing="no-link"),
        drive := cfml.read_map(tmp_path / "drive.csv", axes="places,aps"),
    ):
        assert read.db == pytest.approx(gains.reshape(4, -1)) and len(read.covered) == 560
    assert drive.ap_names == list("abcd")
    with pytest.raises(cfml.InputError, match="AP 1, y 9, x 11: the gain is empty"):
        cfml.read_map(tmp_path / "loss.mat", axes="x,y,aps", unit="loss-db")
    with pytest.raises(cfml.InputError, match="aps,y,x in order"):
        cfml.read_map(tmp_path / "sionna.npy", axes="aps,places")


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda _: cfml.allocate(cfml.RadioMap(grid()), users=561), "covers 560 places"),
        (lambda _: cfml.RadioMap(10 ** (grid() / 10)), "pass gains in dB"),
        (lambda _: cfml.RadioMap(grid(), extent=(0, 0, 300, 200)), "no area"),
        (lambda _: cfml.allocate(grid()[0], users=3), "only a radio map"),
        (lambda out: cfml.generate(out, gains=cfml.RadioMap(grid()[:, :2, :4]), users=3), "too few to keep"),
        (lambda out: cfml.draw_map(cfml.allocate(cfml.simulate()), f"{out}.png", cfml.RadioMap(grid())), "not drawn"),
    ],
)
def test_mistakes(tmp_path, call, message):
    with pytest.raises(cfml.InputError, match=message):
        call(tmp_path / "out")


def test_commands(tmp_path):
    np.save(tmp_path / "map.npy", grid())
    np.save(tmp_path / "aps.npy", APS)
    common = ["map.npy", "--axes", "aps,y,x", "--users", 5, "--positions", "aps.npy", "--seed", 2]
    assert run("allocate", *common, "--drops", 3, "--out", "r.json", cwd=tmp_path).returncode == 0
    expected = cfml.allocate(cfml.RadioMap(grid()), users=5, drops=3, seed=2, positions=APS)[2]
    drop = json.loads((tmp_path / "r.json").read_text())["drops"][2]
    assert (drop["places"], drop["sum_se"]) == (expected.places.tolist(), expected.sum_se) and len(drop["sampled"]) == 4
    assert run("map", *common, "--extent", "0,300,0,200", "--out", "map.png", cwd=tmp_path).returncode == 0
    assert (imread(tmp_path / "map.png")[..., :3] < 0.95).mean() > 0.2  # the coverage fills the axes
