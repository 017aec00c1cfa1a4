"""Random gains, powers and links in random layouts, units and headings each read back equal, or are refused."""

import hypothesis
import numpy as np
import pytest
import scipy.io
import torch
from hypothesis import strategies as st

import cfml
from cfml.api.inputs import Inputs
from tests import warned

POWER_UNITS = {
    "mW": lambda mw: mw,
    "W": lambda mw: mw / 1e3,
    "Watts": lambda mw: mw / 1e3,
    "µW": lambda mw: mw * 1e3,
    "uW": lambda mw: mw * 1e3,
    "nW": lambda mw: mw * 1e6,
    "kW": lambda mw: mw / 1e6,
    "dBm": lambda mw: 10 * np.log10(mw),
    "dBW": lambda mw: 10 * np.log10(mw) - 30,
}
SENT_DBM = 23
CONTENTS = [
    *(("power_mw", word, unit, convert) for word in ("Power", "p") for unit, convert in POWER_UNITS.items()),
    ("power_mw", "power", "dBuV", lambda mw: 107 + 10 * np.log10(mw)),
    *(
        ("received", word, unit, lambda db, convert=convert: convert(10 ** ((db + SENT_DBM) / 10)))
        for word in ("RSS", "Rx power")
        for unit, convert in POWER_UNITS.items()
    ),
    ("gains", "gain", "dB", lambda db: db),
    ("gains", "Path loss", "dB", lambda db: -db),
    ("gains", "beta", "linear", lambda db: 10 ** (db / 10)),
    ("serves", "serves", None, lambda links: links),
]
KEYS = [("ap", "user"), ("Cell", "UE"), ("mast", "phone"), ("BS", "handset")]


def table(data, values, aps, users, heading, unit):
    """Rows of cells. The unit stands in the value's heading, in the columns', in a row of its own or in a title."""
    (ap, user), drops = data.draw(st.sampled_from(KEYS)), range(len(values))
    where, has_drops = data.draw(st.sampled_from(["heading", "row", "title"])), len(values) > 1
    form = data.draw(st.sampled_from(["{} ({})", "{} [{}]", "{} in {}", "{}_{}"]))
    title = [[form.format(heading, unit)]] * (where == "title" and bool(unit))

    def marked(name):
        return form.format(name, unit) if where == "heading" and unit else name

    if data.draw(st.booleans()):
        keys, names = ["drop"] * has_drops + [ap, user], [marked(heading)]
        body = [
            [d] * has_drops + [m, k, values[d, i, j]]
            for d in drops
            for i, m in enumerate(aps)
            for j, k in enumerate(users)
        ]
    else:
        if data.draw(st.booleans()):
            values, aps, users, ap = values.swapaxes(1, 2), users, aps, "user"
        keys, names = ["drop"] * has_drops + [ap], list(map(marked, users))
        body = [[d] * has_drops + [m, *values[d, i]] for d in drops for i, m in enumerate(aps)]
    return [*title, keys + names, *[[""] * len(keys) + [unit] * len(names)] * (where == "row" and bool(unit)), *body]


def saved(data, folder, values, aps, users, heading, unit):
    """The file, perhaps with its axes."""
    kind = data.draw(st.sampled_from(["csv", "csv", "csv", "npz", "mat", "pt"]))
    path = folder / f"random.{kind}"
    if kind == "csv":
        delimiter, case = data.draw(st.sampled_from(",;\t")), data.draw(st.sampled_from([str, str.upper, str.lower]))
        mark = data.draw(st.sampled_from(".,")) if delimiter != "," else "."
        rows = table(data, values, aps, users, heading, unit)
        text = "\n".join(delimiter.join(str(cell).replace(".", mark) for cell in row) for row in rows)
        path.write_text(case(text), data.draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"])))
        return path
    order = data.draw(st.permutations([0, 1, 2]))
    content = {"_".join(filter(None, [*heading.split(), unit])).replace("µ", "u"): values.transpose(order).copy()}
    if kind == "pt":
        torch.save({name: torch.from_numpy(each) for name, each in content.items()}, path)
    else:
        np.savez(path, **content) if kind == "npz" else scipy.io.savemat(path, content)
    return f"{path}@{','.join(np.take(['drops', 'aps', 'users'], order))}"


@warned.of("read as a long table")
@warned.of_parts_left_out
@hypothesis.settings(max_examples=600)
@hypothesis.given(st.data(), st.sampled_from(CONTENTS), st.tuples(*[st.integers(1, 4)] * 3), st.integers(0, 999))
def test_it_reads_back_equal_or_is_refused(tmp_path_factory, data, content, shape, seed):
    (what, heading, unit, convert), rng = content, np.random.default_rng(seed)
    aps, users = (
        ["roof", "gate NW", "Max", "hall (old)"][: shape[1]],
        ["ann", "+44 1", "bob" if what == "received" or "loss" in heading else "x", "café"][: shape[2]],
    )
    spans = {"power_mw": (0.5, 90), "serves": (0, 1)}
    truth = rng.uniform(*spans.get(what, (-140, -80)), shape).round(0 if what == "serves" else 2)
    source = saved(data, tmp_path_factory.getbasetemp(), convert(truth), aps, users, heading, unit)
    gains = cfml.Gains(np.full(shape, -100.0), aps, users, "db")
    try:
        if what in ("gains", "received"):
            found = cfml.read_gains(source, tx_power_dbm=SENT_DBM if what == "received" else None).db
        else:
            found = cfml.read_powers(source, gains) if what == "power_mw" else Inputs(None, None, gains).links(source)
    except cfml.InputError as error:
        assert unit == "dBuV" or 1 in shape[1:], error  # nothing else is doubtful
        return
    assert unit != "dBuV" and found.size == truth.size and found.shape[-2:] == shape[1:]
    assert found.reshape(shape) == pytest.approx(truth, abs=1e-6)


@warned.of_parts_left_out
@hypothesis.given(
    st.integers(2, 6),
    st.integers(2, 5),
    st.permutations([np.max, np.min, np.mean, np.sum]),
    st.integers(0, 3),
    st.booleans(),
    st.booleans(),
)
def test_summaries_are_known_by_their_values(tmp_path_factory, aps, users, ways, count, in_front, as_rows):
    gains = np.random.default_rng([aps, users]).uniform(-140, -80, (aps, users)).round(2)
    extras = [[f"extra {number}", *way(gains, axis=1).round(2)] for number, way in enumerate(ways[:count])]
    hypothesis.assume(
        not any(extra[1:] == column for extra in extras for column in gains.T.tolist())
    )  # or which is which?
    plain = [[f"phone {name}", *column] for name, column in zip("abcde", gains.T, strict=False)]
    lines = [
        ["user" if as_rows else "ap", *(f"mast {name}" for name in "abcdef"[:aps])],
        *(extras + plain if in_front else plain + extras),
    ]
    path = tmp_path_factory.getbasetemp() / "summaries.csv"
    path.write_text("\n".join(",".join(map(str, row)) for row in (lines if as_rows else zip(*lines, strict=True))))
    assert cfml.read_gains(path).db.tolist() == [gains.tolist()]


@warned.of_parts_left_out
@pytest.mark.parametrize(
    "text, how, message",
    [
        ("ap,user,Power (hp)\na,b,1", {}, "the unit hp, which is not known"),
        ("ap,a (V),b (V)\nr,1,2", {}, "the unit v, which is not known"),
        ("Powers in dBFS\nap,a,b\nr,1,2", {}, "the unit dbfs"),
        ("ap,user,eta\na,b,1", {}, "names an eta"),
        ("ap,a,b\nr,1,2", {"unit": "horses"}, "--power-unit cannot be horses"),
        ("ap,a,b\nr,1,2", {"unit": "share"}, "give the file to cfml.score"),
    ],
)
def test_doubtful_units_are_refused(tmp_path, text, how, message):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(cfml.InputError, match=message):
        cfml.read_powers(tmp_path / "p.csv", **how)


@warned.of_parts_left_out
@pytest.mark.parametrize(
    "note", ["Noise (dBm),-92,", "Sent at 20 dBm", "# limit in W: 0.2", "Taken in May", "Run (final)"]
)
def test_a_note_about_something_else_gives_no_unit(tmp_path, note):
    (tmp_path / "p.csv").write_text(f"{note}\nap,ann,bob\nroof,10,20\nyard,30,40")
    assert cfml.read_powers(tmp_path / "p.csv").tolist() == [[[10, 20], [30, 40]]]


def test_pytorch_files_hold_tensors_and_nothing_that_runs(tmp_path):
    gains = torch.tensor([[-98.0, -121], [-117, -102]], requires_grad=True)
    torch.save(gains, tmp_path / "alone.pt")
    torch.save(
        {"run": {"beta": gains.bfloat16()}, "seed": 3}, tmp_path / "old.pth", _use_new_zipfile_serialization=False
    )
    for name in ("alone.pt", "old.pth"):
        assert cfml.read_gains(tmp_path / name).db.tolist() == [gains.tolist()]

    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "sprung"), "w")

    torch.save({"beta": gains, "trap": Trap()}, tmp_path / "trap.pt")
    with pytest.raises(cfml.InputError, match="could run code"):
        cfml.read_gains(tmp_path / "trap.pt")
    assert not (tmp_path / "sprung").exists()


def test_matlab_gets_no_integers(tmp_path):
    """It would round whatever is worked out from one."""
    cfml.write_results(tmp_path / "result.mat", cfml.allocate(cfml.simulate()))
    cfml.benchmark("paper", export=tmp_path / "task.mat", drops=2)
    for path in tmp_path.iterdir():
        assert "double" in (kinds := {kind for *_, kind in scipy.io.whosmat(path)})
        assert kinds <= {"double", "single", "logical", "char", "cell"}
