"""Tables as people really make them. Those in fixtures/inputs each stand for a kind."""

import gzip
import subprocess
import sys
import warnings

import hypothesis
import numpy as np
import openpyxl
import pandas
import pytest
from hypothesis import strategies as st

import cfml
from tests.helpers import FIXTURES, run

INPUTS = FIXTURES / "inputs"
SMALL = [[-98, -121], [-117, -102]]
WIDE = [[-98, -121, -110], [-117, -102, -111]]
LATER = [[-99, -120], [-116, -103]]
NAMED = [[-98.5, -121.25, -110.4], [-117.1, -102.3, -125.6], [-108.2, -113.7, -99.9], [-120.3, -104.8, -111.5]]
LOSS = {"unit": "loss-db"}


def read(source, folder=None, **how):
    """The gains, and all that was said of them."""
    if folder is not None:
        (folder / "table.csv").write_text(source)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        gains = cfml.read_gains(INPUTS / source if folder is None else folder / "table.csv", **how)
    return gains, " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    "name, how, expected, said",
    [
        ("users-rows-corner.csv", {}, [WIDE], ""),
        ("users-rows-units.csv", {}, [WIDE], ""),
        ("loss-xy.csv", LOSS, [SMALL], "column x (a coordinate), the column y"),
        ("summary-avg.csv", {}, [SMALL], "Avg (a summary), the column Max"),
        ("blocks-comment.txt", {}, [SMALL, LATER], ""),
        ("blocks-comment.txt", {"axes": "aps,users"}, [SMALL + LATER], ""),
        ("comments-nospace.csv", {}, [SMALL], "line 5 (a comment)"),
        ("wide-drop-rows.csv", {}, [SMALL, LATER, LATER], ""),
        ("rsrp-long.csv", {"offset_db": -20}, [SMALL], ""),
        ("insite.pl.p2m", LOSS, [[[-92.4, -108.1, -250]]], "Distance"),
        ("cells-db.csv", {}, [SMALL], ""),
        ("meta-rows.csv", {}, [SMALL], "line 1 (a note), line 2"),
        ("long-cell-ue.csv", {}, [SMALL], ""),
        ("extra-column.csv", {}, [NAMED], "Remarks (a note)"),
        ("units-row.csv", {}, [NAMED], ""),
        ("names-last.csv", {}, [[row[::-1] for row in NAMED]], ""),
        ("named.csv.gz", {}, [NAMED], ""),
        ("drive-test.csv", {"offset_db": -10}, [[[-98, -119], [-114, -101]]], ""),
        ("long-extra.xlsx", {"offset_db": 0}, [SMALL[:1]], "rsrq"),
        ("long-extra.xlsx", {"sheet": "sheet", "columns": "gain=rsrq", "offset_db": -90}, [[[-100, -105]]], "rsrp"),
        ("blank-last-cell.xlsx", {"missing": "no-link"}, [[[-98, -121, -110], [-117, -102, -np.inf]]], ""),
        ("zero-nolink.csv", {"no_link": 0}, [[[-98, -np.inf], [-117, -102]]], ""),
        ("insite-250.csv", LOSS | {"no_link": 250}, [[[*row, -np.inf] for row in SMALL]], ""),
        ("summary-avg.csv", {"columns": {"Max": "gain", "bob": "skip"}}, [[[-98, -98], [-117, -102]]], "bob"),
    ],
)
def test_each_kind_of_table(name, how, expected, said):
    gains, warned = read(name, **how)
    assert gains.db.tolist() == expected
    assert said in warned and bool(said) == bool(warned)


@pytest.mark.parametrize(
    "text, how, expected",
    [
        ("ap,ann,Max\nroof,-98,-121\nyard,-117,-102", {}, [SMALL]),
        ("ap,x,y\nroof,-98,-121\nyard,-117,-102", {}, [SMALL]),
        ("ap,lat,lon,a,b\nroof,-33.1,-70.6,-98,-121\nyard,-33.2,-70.5,-117,-102", {}, [SMALL]),
        ("user,roof,yard\nx,1,5\ny,9,4\nann,-98,-117\nbob,-121,-102\nTotal,-219,-219", {}, [SMALL]),
        ("Noise,-92.5,\nCarrier,3.5,GHz\n,ann,bob\nroof,-98,-121\nyard,-117,-102\nMeasured in May,,", {}, [SMALL]),
        ("ap,ann,bob\nunit,dBm,dBm\nroof,-78,-101\nyard,-97,-82", {"offset_db": -20}, [SMALL]),
        ("drop,ap1_ue1,ap1_ue2\n-,-,-\n0,(98),121-", {}, [SMALL[:1]]),
        ("#1,-98,-121\n#2,-117,-102", {}, [SMALL]),
        ("#,ann,bob\n1,-98,-121\n2,-117,-102", {}, [SMALL]),
        ("drop,ap,a,b\n1,r,-99,-120\n0,r,-98,-121\n0,y,-117,-102\n1,y,-116,-103", {}, [SMALL, LATER]),
        ("-98 -121\n-117 -102\n\n-99 -120\n-116 -103", {"axes": "drops,aps,users"}, [SMALL, LATER]),
        ("0,-121\n0,-102", {"no_link": 0, "columns": {}, "header": 0}, [[[-np.inf, -121], [-np.inf, -102]]]),
        ("ap,user,Path loss (dB)\n1,1,98\n1,2,121\n2,1,117\n2,2,102\nTotal,,438", {}, [SMALL]),
        ("ap_id,ap_name,ue,rsrp,gain\n7,r,a,-1,-98\n7,r,b,-2,-121\n8,y,a,-3,-117\n8,y,b,-4,-102", {}, [SMALL]),
        ("mast,phone,v\nr,a,-98\nr,b,-121\ny,a,-117\ny,b,-102", {"columns": "ap=mast,user=phone"}, [SMALL]),
        ("phone,r,y\na,-98,-117\nb,-121,-102", {"columns": "user=phone"}, [SMALL]),
        ("1.5,2.5\n-98,-121\n-117,-102", {"header": 1}, [SMALL]),
    ],
)
def test_more_of_each_kind(tmp_path, text, how, expected):
    assert read(text, tmp_path, **how)[0].db.tolist() == expected


@pytest.mark.parametrize(
    "text, how, message",
    [
        ("first-row-err.csv", {}, "line 2, column 3: '#DIV/0!'"),
        ("rsrp-long.csv", {"unit": "db"}, "received powers.*--offset-db"),
        ("drive-test.csv", {}, "--offset-db"),
        ("zero-nolink.csv", {}, "--no-link 0"),
        ("named.csv", {"columns": "skip=anne"}, "no column anne; did you mean ann"),
        ("named.csv", {"columns": "ann"}, "ROLE=HEADING"),
        ("named.csv", {"sheet": "a"}, "not a workbook"),
        ("positions-id-name.csv", LOSS, "but no gains"),
        ("ap,ann,bob\nroof,oops,oops\nyard,-117,-102", {}, "line 2, column 2"),
        (",ann,bob\nroof,#REF!,#REF!\nyard,-117,-102", {}, "line 2, column 2"),
        ("-98,oops\n-117,-102", {}, "line 1, column 2"),
        ("ap,ann,bob\nroof,-98 dB,-121 dBm\nyard,-117,-102", {}, "mixes the units"),
        ("drop,a,b\n0,-98,-121\n1,-117,-102", {}, "its drop column"),
        ("-98 -121\n-117 -102\n# next\n-99 -120\n-116 -103", {}, "2 blocks of 2 rows"),
        ("# drop 0\n-98 -121\n-117 -102\n# drop 1\n-99 -120", {}, "look like drops"),
        ("n,x,y,gain\n1,20,30,-98\n2,40,50,-99", {}, "list of points"),
        ("site,cell,ue,gain\nA,1,u,-98\nA,2,u,-99", {}, "--columns ap="),
    ],
)
def test_what_cannot_be_placed_is_refused(tmp_path, text, how, message):
    with pytest.raises(cfml.InputError, match=message):
        read(text, tmp_path if "\n" in text else None, **how)


@hypothesis.settings(max_examples=300)
@hypothesis.given(st.data(), st.integers(2, 4), st.integers(2, 4), st.booleans(), st.booleans(), st.booleans())
def test_extras_never_change_the_links(tmp_path_factory, data, aps, users, turned, notes, units):
    gains = np.random.default_rng(aps).uniform(-140, -80, (aps, users)).round(1)
    shown = gains.T if turned else gains
    columns = {f"n{k}": shown[:, k] for k in range(shown.shape[1])}
    extras = {
        "Remarks": ["seen twice"] * len(shown),
        "x (m)": np.arange(len(shown)) * 50.5,
        "Height": [15] * len(shown),
        "max": shown.max(axis=1),
        "Mean": shown.mean(axis=1),
    }
    order = list(columns)
    columns |= {"UE" if turned else "AP": [f"row {m}" for m in range(len(shown))]}
    columns |= {name: extras[name] for name in data.draw(st.sets(st.sampled_from(sorted(extras))))}
    headings = data.draw(st.permutations(sorted(columns)))
    rows = [["Band", "3500"]] * notes + [headings] + [["dB" if name in order else "" for name in headings]] * units
    rows += zip(*(map(str, columns[name]) for name in headings), strict=True)
    found = read("\n".join(map(",".join, rows)), tmp_path_factory.getbasetemp())[0]
    places = [(found.ap_names if turned else found.user_names).index(name) for name in order]
    assert (found.db[0][places] if turned else found.db[0][:, places]).tolist() == gains.tolist()


def test_parquet_and_gzip(tmp_path):
    frame = pandas.DataFrame(SMALL, ["roof", "yard"], ["ann", "bob"], float)
    frame.to_parquet(tmp_path / "wide.parquet")
    pandas.DataFrame(SMALL).to_parquet(tmp_path / "bare.parquet")
    frame.stack().rename_axis(["ap", "ue"]).rename("gain_db").reset_index().to_parquet(tmp_path / "long.parquet")
    np.save(tmp_path / "a.npy", SMALL)
    (tmp_path / "a.npy.gz").write_bytes(gzip.compress((tmp_path / "a.npy").read_bytes()))
    for path in tmp_path.iterdir():
        assert cfml.read_gains(path).db.tolist() == [SMALL], path
    assert cfml.read_gains(tmp_path / "wide.parquet").ap_names == ["roof", "yard"]
    assert cfml.allocate(frame.astype("Float64")).sum_se == cfml.allocate(SMALL).sum_se
    with pytest.raises(cfml.InputError, match="NaN"):
        cfml.allocate(frame.astype("Float64").mask(frame < -120))


def test_a_flag_picks_the_sheet(tmp_path):
    book = openpyxl.Workbook()
    for sheet, rows in ((book.active, SMALL), (book.create_sheet("May"), LATER)):
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(cfml.InputError, match="--sheet"):
        cfml.read_gains(tmp_path / "a.xlsx")
    for how in ({"sheet": "May"}, {"variable": "May"}):
        assert cfml.read_gains(tmp_path / "a.xlsx", **how).db.tolist() == [LATER]


def test_too_many_cells_are_refused_before_they_are_made(tmp_path):
    """A list of 31 million cells would not fit under this limit."""
    (tmp_path / "huge.csv").write_text(("-99," * 999 + "-99\n") * 31_000)
    limit = "size = int(open('/proc/self/statm').read().split()[0]) * 4096 + 600_000_000"
    script = f"import cfml, resource; cfml.read_gains; {limit}; resource.setrlimit(resource.RLIMIT_AS, (size, size))"
    ended = subprocess.run(
        [sys.executable, "-c", f"{script}; cfml.read_gains('huge.csv')"], cwd=tmp_path, capture_output=True, text=True
    )
    assert "huge.csv is over the maximum of 30,000,000 cells" in ended.stderr


def test_powers_take_the_unit_that_their_file_states(tmp_path):
    (tmp_path / "p.csv").write_text("ap,user,Power (dBm)\n1,1,20\n1,2,10")
    assert cfml.read_powers(tmp_path / "p.csv").tolist() == [[[100, 10]]]
    with pytest.raises(cfml.InputError, match="says that it is in dbm"):
        cfml.read_powers(tmp_path / "p.csv", unit="w")


def test_a_ray_tracers_no_path_is_out_of_reach():
    ended = run("allocate", INPUTS / "insite-250.csv", "--unit", "loss-db", "--set", "objective=max-min")
    assert ended.stdout.count(" 7.30\n") == 2 and "Unserved users: u3 (no link)" in ended.stdout
