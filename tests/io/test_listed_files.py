"""Files in the layouts of public projects, each with the result that it must give from the command line."""

import re
import shutil

import numpy as np
import pytest

import cfml
from tests import warned
from tests.helpers import FIXTURES, run

MAP = "--axes aps,y,x --users 6 --drops 5 --config mr.yaml"
UL = "--config mr.yaml --axes aps,users,drops --set system.link=uplink --power-variable pk"
DL = "--config mr.yaml --axes users,aps,drops"
WIDE = [[-98, -121, -110], [-117, -102, -111]]


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(FIXTURES / "inputs", tmp_path / "inputs")


def sum_se(folder, command):
    ended = run(*command.split(), cwd=folder)
    assert ended.returncode == 0, ended.stderr
    return float(re.search(r"Sum SE: (\S+)", ended.stdout)[1]), ended.stderr


@pytest.mark.parametrize(
    "command, expected, said",
    [
        (f"allocate map_right_db.npy {MAP}", 5.85, "typically has an SNR of 0 dB"),
        (f"allocate map_rss_watt.npz {MAP} --offset-db -44", 5.85, "in watts"),
        (f"allocate map_rss_watt.npz {MAP} --offset-db -44 --unit linear", 5.85, "in watts"),
        (f"allocate map_rss_data.npz {MAP} --tx-power-dbm 44 --unit W", 5.85, ""),
        (f"allocate map_all.npz {MAP} --variable path_gain --user-positions map_all.npz@cell_centers", 5.85, ""),
        ("allocate stacked_beta.txt --config mr.yaml --set system.aps=4", 9.70, "pass --stacked 4"),
        ("allocate stacked_beta.txt --config mr.yaml --stacked 4", 5.44, "4 APs × 3 users, 3 drops"),
        ("allocate stacked_right.npy --config mr.yaml", 5.44, ""),
        (f"score uplink_square.mat uplink_square.mat {UL} --power-axes users,drops", 3.84, ""),
        (f"score uplink_square.mat uplink_square.mat {UL}", 3.84, ""),
        (f"score uplink_drops_eq_aps.mat uplink_drops_eq_aps.mat {UL} --drops 1", 5.38, ""),
        (f"score amplitude.mat right_mw.npy {DL}", 6.24, ""),
        (f"score amplitude.mat sqrt_named.mat {DL} --power-unit sqrt-mw", 6.24, ""),
        (f"score amplitude.mat amplitude.mat@mu {DL}", 2.72, "looks like amplitudes (sqrt-mw)"),
        ("score g.csv p_uw.csv --config mr.yaml", 1.23, ""),
        ("score g.csv p_dbw.csv --config mr.yaml", 3.90, ""),
    ],
)
def test_the_right_sum_se(folder, command, expected, said):
    found, stderr = sum_se(folder, command)
    assert found == expected and said in stderr


@pytest.mark.parametrize(
    "command, message",
    [
        (f"allocate map_rss_data.npz {MAP}", "received powers; pass --tx-power-dbm"),
        ("allocate per_path_power.npz --missing no-link", "received powers; pass --tx-power-dbm"),
        (f"allocate map_grey_unit.npy {MAP}", "far from any real channel"),
        (f"allocate map_grey.png {MAP}", "is an image.*numpy.save"),
        ("allocate ditto.csv", "line 3: a quoted cell holds the rows below it"),
        (f"score amplitude.mat sqrt_named.mat {DL}", "an amplitude.*--power-unit sqrt-mw"),
    ],
)
def test_refused(folder, command, message):
    ended = run(*command.split(), cwd=folder)
    assert ended.returncode == 2 and re.search(message, ended.stderr)


@warned.of("is not Unicode")
@warned.of("read as a long table")
@warned.of_parts_left_out
@pytest.mark.parametrize(
    "name, expected",
    [
        ("inputs/unnamed-summary.csv", [[[-97.5, -121, -110], [-117, -102.5, -111], [-108, -119, -99]]]),
        ("inputs/long-cp932.csv", np.array([[-99.5, -122.25, -111.5], [-118.5, -103.3, -126.5]]) - [[[0]], [[1]]]),
        *((f"inputs/{name}.mat", [WIDE]) for name in ("octave-handle", "cell-scalars", "struct-mask")),
        *((f"octave/{name}.mat", [WIDE]) for name in ("handle", "scalars-text", "scalars-binary", "scalars-hdf5")),
        *((f"inputs/{name}.csv", [[[-98, -121], [-117, -102]]]) for name in ("long-own-words", "end-comment")),
    ],
)
def test_the_right_gains(name, expected):
    assert cfml.read_gains(FIXTURES / name).db == pytest.approx(np.array(expected))


def test_what_was_judged_by_structure_is_said(folder):
    assert "left out the column Strongest (a summary)" in sum_se(folder, "allocate unnamed-summary.csv")[1]
    assert "--columns ap=mast,user=phone" in sum_se(folder, "allocate long-own-words.csv")[1]


def test_names_are_kept(folder):
    gains = cfml.read_gains(folder / "names.csv")
    assert (gains.ap_names, gains.user_names) == (
        ["=2+2", "[red]yard"],
        ["<script>", "=1+1", "a|b", "50%_x&y\\z", "$x$"],
    )


@pytest.mark.parametrize("gains", ["phones.csv", "names.csv"])
def test_it_reads_its_own_csv_back(folder, gains):
    assert sum_se(folder, f"allocate {gains} --out r.csv")[0] == sum_se(folder, f"score {gains} r.csv")[0]


@warned.of_parts_left_out
def test_a_title_gives_the_unit(folder):
    assert cfml.read_powers(folder / "powers-title-dbm.csv")[0, 0] == pytest.approx([10**1.7, 10, 10])


def test_uplink_powers_in_columns_and_in_tables(folder):
    from scipy.io import loadmat

    stored, config = (
        loadmat(folder / "uplink_columns.mat"),
        cfml.load_config(folder / "mr.yaml", {"system.link": "uplink"}),
    )
    expected = cfml.score(10 * np.log10(stored["beta"]).transpose(2, 0, 1), stored["pk"].T, config).sum_se.mean()
    command = f"score uplink_columns.mat uplink_columns.mat {UL} --power-axes users,drops"
    assert sum_se(folder, command)[0] == round(expected, 2)
    gains = cfml.Gains(np.array([WIDE, WIDE], float), None, ["cyd", "ann", "bob"], "db")
    for name in ("uplink-drop-column.csv", "uplink-long.csv"):
        assert cfml.read_powers(folder / name, gains, uplink=True).tolist() == [[10, 100, 50], [20, 90, 40]]


def test_links_beside_the_powers_and_as_words(folder):
    from scipy.io import loadmat

    beta, rho, links = (loadmat(folder / "links_beside.mat")[key].transpose(2, 0, 1) for key in ("beta", "rho", "D"))
    expected = cfml.score(10 * np.log10(beta), rho, folder / "mr.yaml", links).sum_se.mean()
    command = "score links_beside.mat links_beside.mat@rho --serves links_beside.mat@D --config mr.yaml"
    assert sum_se(folder, command)[0] == round(expected, 2)
    result = cfml.score(folder / "gains4x3.csv", folder / "powers4x3.csv", serves=folder / "links-true-false.csv")
    assert result.serves.tolist() == [[[1, 0, 1], [1, 1, 0], [1, 1, 0], [0, 1, 1]]]


def test_positions_as_other_tools_store_them(folder):
    stored, gains = np.load(folder / "deepmimo_like.npz"), cfml.read_gains(folder / "gains4x3.csv")
    sum_se(
        folder,
        "allocate deepmimo_like.npz --axes aps,places --users 5 --missing no-link --positions deepmimo_like.npz@tx_pos",
    )
    assert cfml.read_positions(folder / "deepmimo_like.npz@tx_pos").tolist() == stored["tx_pos"][:, 0, :2].tolist()
    found = cfml.read_positions(folder / "positions-thousands.csv", gains)
    assert found.tolist() == [[10.5, 20.25], [1300.5, 40.5], [420.5, 610.5], [700.5, 1250.5]]


def test_a_map_from_one_file_for_each_ap(folder):
    whole = np.load(folder / "map_right_db.npy")
    assert (
        "1 AP × 20 × 24"
        in sum_se(folder, "allocate map_one_ap.txt --axes y,x --users 4 --no-link 0 --offset-db -30")[1]
    )
    for number, grid in zip((9, 10, 11), whole, strict=True):
        np.savetxt(folder / f"tx{number}.txt", grid)
    found = cfml.read_map(folder / "tx*.txt", axes="y,x")
    assert found.ap_names == ["tx9", "tx10", "tx11"] and found.db.tolist() == whole.reshape(3, -1).tolist()
    assert sum_se(folder, f"allocate tx*.txt {MAP.replace('aps,', '')}")[0] == 5.85
    np.savetxt(folder / "tx12.txt", whole[0, :5])
    with pytest.raises(cfml.InputError, match=r"tx12.txt has \(5, 24\) places"):
        cfml.read_map(folder / "tx*.txt", axes="y,x")
