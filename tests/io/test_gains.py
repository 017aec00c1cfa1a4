import json

import h5py
import hypothesis
import numpy as np
import openpyxl
import pytest
import scipy.io
from hypothesis import strategies as st

import cfml
from tests import warned

GAINS = np.array([[-100.5, -110.25, -120.0], [-105.0, -115.5, -125.75]])
NAMED = "ap,ann,bob,cyd\nroof,-100.5,-110.25,-120\ncafé,-105,-115.5,-125.75\n"
BARE = "-100.5,-110.25,-120\n-105,-115.5,-125.75\n"
LONG = "AP,User,Gain (dB)\n" + "".join(f"{m + 1},{k + 1},{GAINS[m, k]}\n" for k in (2, 0, 1) for m in (1, 0))


def read(tmp_path, text, encoding="utf-8", **how):
    (tmp_path / "gains.csv").write_bytes(text.encode(encoding))
    return cfml.read_gains(tmp_path / "gains.csv", **how)


@warned.of("is not Unicode")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings(tmp_path, encoding):
    gains = read(tmp_path, NAMED, encoding)
    assert (
        (gains.db[0] == GAINS).all()
        and gains.ap_names == ["roof", "café"]
        and gains.user_names == ["ann", "bob", "cyd"]
    )


@warned.of_parts_left_out
@pytest.mark.parametrize("table", [NAMED, BARE, LONG])
@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: text.replace(",", "\t").replace("\n", "\r\n"),
        lambda text: text.replace(" ", "").replace(",", "   "),
        lambda text: text.replace(",", " , ").replace("-", "−").upper(),
        lambda text: "Campaign 2026\n\n" + text.replace("\n", "\n,,\n"),
        lambda text: "sep=;\n" + text.replace(",", ";").replace("\n", ";\n"),
    ],
)
def test_the_same_table_saved_another_way(tmp_path, table, change):
    assert (read(tmp_path, change(table)).db[0] == GAINS).all()


@pytest.mark.parametrize(
    "text",
    [
        ",0,1,2\n0,-100.5,-110.25,-120\n1,-105,-115.5,-125.75\n",
        "0,1,2\n" + BARE,
        ",ap,a,b,c\n0,roof,-100.5,-110.25,-120\n1,yard,-105,-115.5,-125.75\n",
        "a,b,c\nroof,-100.5,-110.25,-120\nyard,-105,-115.5,-125.75\n",
        "ap,101,102,103\n7,-100.5,-110.25,-120\n9,-105,-115.5,-125.75\n",
        "user,ap1,ap2\nann,-100.5,-105\nbob,-110.25,-115.5\ncyd,-120,-125.75\n",
    ],
)
def test_indices_and_names(tmp_path, text):
    assert read(tmp_path, text).db[0].tolist() == GAINS.tolist()


@warned.of("was read as 4 drops")
def test_binary_formats_share_one_orientation(tmp_path):
    drops = np.stack([GAINS, GAINS - 1, GAINS - 2, GAINS - 3])
    np.save(tmp_path / "a.npy", drops)
    np.savez(tmp_path / "a.npz", beta=drops, seed=3)
    scipy.io.savemat(tmp_path / "v5.mat", {"beta": drops, "M": 2, "note": "text"})
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["group/beta"] = drops
    with h5py.File(tmp_path / "v73.mat", "w", userblock_size=512) as file:
        file.create_dataset("beta", data=drops.T).attrs["MATLAB_class"] = np.bytes_("double")
    with (tmp_path / "v73.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    for path in tmp_path.iterdir():
        assert cfml.read_gains(path).db.tolist() == drops.tolist(), path


@warned.of_parts_left_out
def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Survey"], [], [None, "a", "b", "c"], ["roof", *GAINS[0]], ["yard", *GAINS[1]]):
        book.active.append([None, *row])
    book.save(tmp_path / "a.xlsx")
    assert cfml.read_gains(tmp_path / "a.xlsx").db[0].tolist() == GAINS.tolist()


def test_units_and_missing_links(tmp_path):
    expected = [[[-100, -np.inf], [-110, -120]]]
    assert read(tmp_path, "1e-10,0\n1e-11,1e-12").db.tolist() == expected
    assert read(tmp_path, "90,Inf\n100,110", unit="loss-db", offset_db=-10).db.tolist() == expected
    assert read(tmp_path, "-100,\n-110,-120", missing="no-link").db.tolist() == expected
    assert read(tmp_path, "drop,ap,user,gain\n0,a,x,-100\n0,b,x,-110\n0,b,y,-120").db.tolist() == expected


@pytest.mark.parametrize(
    "text, how, message",
    [
        (NAMED.replace("-115.5", ""), {}, "line 3, AP café, user bob: the gain is empty"),
        (NAMED.replace("-100.5,-110.25,-120", ",,"), {}, "line 2, AP roof"),
        (NAMED.replace("-100.5", "-1OO.5"), {}, "line 2, column 2"),
        (BARE.replace("-100.5", "x"), {}, "not a number"),
        (NAMED.replace(",-120", ""), {}, "line 2: 3 cells"),
        (NAMED.replace("café", "roof"), {}, "twice"),
        (BARE.replace("-", ""), {}, "--unit"),
        (BARE.replace("-", ""), {"unit": "db"}, "no channel reaches 0 dB"),
        (BARE, {"offset_db": -200}, "far from any real"),
        (BARE, {"unit": "linear"}, "cannot be negative"),
        (LONG + "1,1,-99\n", {}, "repeats the link"),
        (LONG.split("\n", 1)[1], {}, "long table with no header"),
        ("", {}, "empty"),
        ("ap,user,gain\nroof,ann,-100\nroof.,bob,-110\n", {}, "spell them alike"),
    ],
)
def test_mistakes_name_their_cause(tmp_path, text, how, message):
    with pytest.raises(cfml.InputError, match=message):
        read(tmp_path, text, **how)


def test_arrays_that_cannot_be_trusted(tmp_path):
    np.savez(tmp_path / "two.npz", a=GAINS, b=GAINS - 1)
    np.save(tmp_path / "complex.npy", GAINS * 1j)
    np.save(tmp_path / "pickle.npy", np.array([{}], object))
    np.save(tmp_path / "matlab.npy", np.repeat(GAINS[..., None], 100, 2))
    (tmp_path / "cut.npy").write_bytes((tmp_path / "matlab.npy").read_bytes()[:300])
    with h5py.File(tmp_path / "huge.h5", "w") as file:
        file.create_dataset("beta", (10**5, 10**3, 10**3), "f8", chunks=True)
    messages = {
        "two": "--variable",
        "complex": "holds complex values",
        "pickle": "pickled",
        "matlab": "--axes",
        "cut": "damaged",
        "huge": "maximum",
    }
    for path in tmp_path.iterdir():
        with pytest.raises(cfml.InputError, match=messages[path.stem]):
            cfml.read_gains(path)
    assert (cfml.read_gains(tmp_path / "two.npz", variable="b").db == GAINS - 1).all()
    assert (cfml.read_gains(tmp_path / "matlab.npy", axes="aps,users,drops").db == GAINS).all()


@hypothesis.settings(max_examples=300)
@hypothesis.given(
    st.integers(1, 4),
    st.integers(2, 4),
    st.sampled_from([",", ";", "\t", " "]),
    st.booleans(),
    st.booleans(),
    st.booleans(),
)
def test_any_layout_reads_back(tmp_path_factory, aps, users, delimiter, header, names, comma):
    values = np.random.default_rng(aps).uniform(-140, -80, (aps, users)).round(2)
    rows = [["ap"] * names + [f"u{k}" for k in range(users)]] * header
    rows += [
        [f"site{m}"] * names + [str(x).replace(".", "," if comma and delimiter != "," else ".") for x in row]
        for m, row in enumerate(values)
    ]
    assert read(tmp_path_factory.getbasetemp(), "\n".join(map(delimiter.join, rows))).db[0].tolist() == values.tolist()


@warned.of_parts_left_out
@hypothesis.settings(max_examples=1000)
@hypothesis.given(
    st.lists(
        st.sampled_from(
            [*',,;\t \n\n"#01x', "-100", "-110.5", "ap", "user", "gain", "drop", "y", "nan", "1e999", "\0"]
        ),
        max_size=25,
    )
)
def test_any_text_gives_gains_or_a_clear_error(tmp_path_factory, pieces):
    folder = tmp_path_factory.getbasetemp()
    try:
        assert (read(folder, "".join(pieces)).db < 0).all()
    except cfml.InputError as error:
        assert "gains.csv" in str(error)
    try:
        assert np.isfinite(cfml.read_positions(folder / "gains.csv")).all()
    except cfml.InputError as error:
        assert "gains.csv" in str(error)


def test_positions_match_by_name(tmp_path):
    gains, path = read(tmp_path, NAMED), tmp_path / "places.csv"
    path.write_text("Sites\nY (m);AP;X (m)\n4,5;CAFÉ;3\n9;spare;9\n2;Roof;1\n")
    assert cfml.read_positions(path, gains).tolist() == [[1, 2], [3, 4.5]]
    for text, message in (
        ("ap,x,y\nroof,1,2", "café"),
        ('x,y\n"1,040",2\n3,4', "thousands"),
        ("east,up\n1,2", "x and y"),
    ):
        path.write_text(text)
        with pytest.raises(cfml.InputError, match=message):
            cfml.read_positions(path, gains)


def test_results_in_every_format(tmp_path):
    gains = read(tmp_path, NAMED.replace("bob", "=1+1"))
    results = cfml.allocate(gains.db)
    for suffix in ("json", "csv", "npz", "mat") * 2:
        cfml.write_results(tmp_path / f"out.{suffix}", results, gains)
    assert json.loads((tmp_path / "out.json").read_text())["drops"][0]["eta"] == results[0].eta.tolist()
    for stored in (np.load(tmp_path / "out.npz"), scipy.io.loadmat(tmp_path / "out.mat")):
        assert (stored["power_mw"] == results[0].power_mw).all()
    assert "0,roof,'=1+1," in (tmp_path / "out.csv").read_text()
    with pytest.raises(cfml.InputError, match="not a result"):
        cfml.write_results(tmp_path / "gains.csv", results)


def test_one_name_in_several_unicode_forms(tmp_path):
    assert read(tmp_path, "ap,user,gain\ncafé,a,-100\ncafe\u0301,b,-110\nｃａｆé,c,－１２０").db.tolist() == [
        [[-100, -110, -120]]
    ]
    (tmp_path / "mixed.csv").write_bytes(NAMED.encode().replace(b"roof", b"r\xf6of"))
    with pytest.raises(cfml.InputError, match="line 2: the encoding"):
        cfml.read_gains(tmp_path / "mixed.csv")
