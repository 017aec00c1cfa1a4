"""`read_channels`."""

import h5py
import numpy as np
import pytest
import scipy.io
import torch
from hypothesis import given
from hypothesis import strategies as st

import cfml
from tests import warned
from tests.helpers import FIXTURES, run

INPUTS = FIXTURES / "inputs"
CHANNELS = np.load(INPUTS / "channels.npy")
GAINS_DB = [[-95.93, -98.22], [-107.84, -100.11], [-110.89, -119.44]]


@pytest.mark.parametrize("name", ["channels.npy", "channels_stacked.mat", "channels_re_im.npy", "channels_parts.nc"])
def test_the_listed_files_hold_the_same_draws(name):
    channels = cfml.read_channels(INPUTS / name)
    np.testing.assert_allclose(channels.values, CHANNELS[None], rtol=1e-6)
    np.testing.assert_allclose(channels.gains_db, [GAINS_DB], atol=0.006)
    ended = run("allocate", INPUTS / name, "--set", "system.clusters=1")
    assert "3 APs of 4 antennas × 2 users, 1 drop of 40 draws" in " ".join(ended.stderr.split())
    assert "rest on only 40 draws" in " ".join(ended.stderr.split())
    with pytest.warns(cfml.CfmlWarning, match="only 40 draws"):
        assert f"Sum SE: {cfml.allocate(cfml.Channels(CHANNELS), {'system.clusters': 1}).sum_se:.2f}" in ended.stdout
    with pytest.raises(cfml.InputError, match=r"cfml.read_channels"):
        cfml.read_gains(INPUTS / name)


def test_amplitudes_get_a_question(tmp_path):
    with pytest.raises(cfml.InputError, match=r"names amplitudes; pass --unit amplitude if they are \|h\|"):
        cfml.read_gains(INPUTS / "amplitudes.npz")
    found = cfml.read_gains(INPUTS / "amplitudes.npz", unit="amplitude").db
    np.testing.assert_allclose(found[0], [[-96, -98.5], [-107.3, -100.8], [-110.8, -119.3]], atol=1e-6)
    for name in ("magnitude", "absH", "Amp"):
        np.savez(tmp_path / "named.npz", **{name: 10 ** (found[0] / 20)})
        with pytest.raises(cfml.InputError, match="names amplitudes"):
            cfml.read_gains(tmp_path / "named.npz")
    for name, values in (("h_abs_sq", 10 ** (found / 10)), ("abs2", 10 ** (found / 10)), ("magnitude_dB", found)):
        np.savez(tmp_path / "named.npz", **{name: values})
        np.testing.assert_allclose(cfml.read_gains(tmp_path / "named.npz").db, found)


def save(path, values, form):
    if form == "npy":
        with path.open("wb") as file:
            np.save(file, values)
    elif form == "torch":
        torch.save({"H": torch.from_numpy(values.copy())}, path)
    elif form == "mat":
        scipy.io.savemat(path, {"H": values, "fc": 3.5e9})
    else:
        with h5py.File(path, "w") as file:
            if form == "two":
                file["H_re"], file["H_im"] = values.real, values.imag
            else:
                file["H"] = np.rec.fromarrays([values.real, values.imag], names="real,imag")


@warned.of("varies more along")
@given(
    st.permutations(range(7)), st.sampled_from(["npy", "torch", "mat", "two", "compound", "parts"]), st.integers(0, 7)
)
def test_any_order_of_the_axes_in_any_form(tmp_path_factory, order, form, place):
    names = np.array(["drops", "draws", "subcarriers", "aps", "antennas", "users", "user_antennas"])[
        list(order)
    ].tolist()
    whole = np.random.default_rng(0).normal(size=(2, 3, 2, 2, 3, 2, 2, 2)).view(complex)[..., 0] * 1e-5
    values, path = (
        whole.transpose(order),
        tmp_path_factory.mktemp("channels") / f"h.{'mat' if form == 'mat' else 'dat'}",
    )
    if order.index(2) < order.index(1):
        whole = whole.swapaxes(1, 2)
    if form == "parts":
        values, form = np.stack([values.real, values.imag], place), "npy"
        names.insert(place, "parts")
    save(path, values, form)
    channels = cfml.read_channels(f"{path}@{','.join(names)}")
    np.testing.assert_array_equal(channels.values, whole.reshape(2, 6, 2, 3, 4))
    np.testing.assert_allclose(channels.gains_db, 10 * np.log10((abs(whole) ** 2).mean(axis=(1, 2, 4, 6))))
    assert channels.user_antennas == 2


DROPS = CHANNELS * 10 ** np.random.default_rng(0).uniform(-0.6, 0.6, (40, 3, 1, 2))


@pytest.mark.parametrize(
    "values",
    [
        CHANNELS.transpose(1, 2, 3, 0),
        CHANNELS.transpose(0, 2, 1, 3),
        CHANNELS.transpose(0, 1, 3, 2),
        CHANNELS[:4],
        CHANNELS[0],
        CHANNELS[0, 0],
        DROPS,
        np.stack([CHANNELS] * 8, -1),
    ],
    ids=["draws last", "antennas first", "users first", "square", "one draw", "matrix", "drops", "subcarriers"],
)
def test_axes_that_could_be_read_in_two_ways_get_a_question(tmp_path, values):
    np.save(tmp_path / "h.npy", values)
    with pytest.raises(cfml.InputError, match="can be read in more than one way; which are they"):
        cfml.read_channels(tmp_path / "h.npy")


def test_named_axes_that_the_powers_speak_against_draw_a_warning(tmp_path):
    moving = CHANNELS * 10 ** np.random.default_rng(0).normal(0, 0.5, (40, 3, 1, 2))
    for values, axis in ((moving, "draws"), (CHANNELS.swapaxes(1, 2), "antennas")):
        np.save(tmp_path / "h.npy", values)
        with pytest.warns(cfml.CfmlWarning, match=f"varies more along the axis of the {axis}"):
            cfml.read_channels(tmp_path / "h.npy", "draw,ap,ant,ue")


def test_matlabs_cells_and_dropped_axes_are_never_misread_in_silence(tmp_path):
    cells, path = np.empty((3, 2), object), tmp_path / "h.mat"
    for ap, user in np.ndindex(3, 2):
        cells[ap, user] = CHANNELS[:, ap, :, user].T
    scipy.io.savemat(path, {"H": cells})
    with pytest.raises(cfml.InputError, match="6 cells, which count as one axis"):
        cfml.read_channels(path, "aps,users,antennas,draws")
    scipy.io.savemat(path, {"Hr": CHANNELS[..., 0].real, "Hi": CHANNELS[..., 0].imag})
    with pytest.warns(cfml.CfmlWarning, match="so users was taken for that"):
        np.testing.assert_array_equal(cfml.read_channels(path, "draws,aps,antennas,users").values[0], CHANNELS[..., :1])


def test_stacked_antennas_need_the_number_of_aps(tmp_path):
    stacked, path = CHANNELS.reshape(40, 12, 2).swapaxes(0, 1), tmp_path / "h.mat"
    for beside in ({"N": 4}, {"L": 3}, {"M": 3, "L": 4, "N": 1, "K": 2}):
        scipy.io.savemat(path, {"H": stacked} | beside)
        np.testing.assert_array_equal(cfml.read_channels(path).values[0], CHANNELS)
    scipy.io.savemat(path, {"H": stacked})
    np.testing.assert_array_equal(cfml.read_channels(path, aps=3).values[0], CHANNELS)
    with pytest.raises(cfml.InputError, match="stacks 12 antennas"):
        cfml.read_channels(path, "aps*antennas,draws,users")
    scipy.io.savemat(path, {"H": stacked, "L": 3, "N": 2})
    with pytest.raises(cfml.InputError, match="stacks 12 antennas"):
        cfml.read_channels(path)


def test_channels_over_the_noise_are_refused_until_they_are_shifted(tmp_path):
    np.save(tmp_path / "h.npy", CHANNELS * 10 ** (114 / 20))
    with pytest.raises(cfml.InputError, match=r"h.npy: these channels have gains from .*offset_db"):
        cfml.read_channels(tmp_path / "h.npy")
    np.testing.assert_allclose(cfml.read_channels(tmp_path / "h.npy", offset_db=-114).values[0], CHANNELS, rtol=1e-5)


def test_other_mistakes_are_named(tmp_path):
    broken = CHANNELS.copy()
    broken[7, 2, 1, 0] = np.nan
    (tmp_path / "h.csv").write_text("1,2\n3,4\n")
    for values, axes, message in (
        (broken, None, "draw 7, AP 2, antenna 1, user 0 .* is not finite"),
        (np.stack([abs(CHANNELS), np.angle(CHANNELS)], -1), None, "magnitudes and phases"),
        (np.stack([CHANNELS.real, CHANNELS.imag]), None, "its first or its last axis"),
        (CHANNELS.real[..., :1], None, "holds real numbers"),
        (CHANNELS, "draws,aps,antenas,users", "no axis antenas; .*antennas"),
        (CHANNELS, "draws,aps,users", "and 3 axes are named"),
        (CHANNELS, "draws,aps,aps,users", "aps is named twice"),
        (CHANNELS * 0, "draws,aps,antennas,users", "no link at all"),
    ):
        np.save(tmp_path / "h.npy", values)
        with pytest.raises(cfml.InputError, match=message):
            cfml.read_channels(tmp_path / "h.npy", axes)
    with pytest.raises(cfml.InputError, match="is a table"):
        cfml.read_channels(tmp_path / "h.csv")
    assert "--unit does not apply" in " ".join(run("allocate", INPUTS / "channels.npy", "--unit", "db").stderr.split())
