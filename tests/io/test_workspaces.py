"""MATLAB's and Octave's files. Octave itself wrote those in fixtures/octave."""

import struct

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

import cfml
from cfml.api.inputs import Inputs
from cfml.pipeline.scenario import Scenario
from tests import warned
from tests.helpers import FIXTURES, run

INPUTS = FIXTURES / "inputs"
GAINS = -100.0 - np.arange(1, 25).reshape(4, 3, 2).swapaxes(1, 2)
THIN = [[[-100, -np.inf, -120], [-np.inf, -110, -np.inf]]]


@pytest.mark.parametrize("kind", ["text", "binary", "hdf5", "v7", "zip"])
def test_octaves_formats(kind):
    path = FIXTURES / "octave" / f"{kind}.mat"
    drops = {"gains": 4, "s.beta": 1, "beta": 1, "cells": 2, "setups.loss": 2, "narrow": 1, "half": 1}
    for variable, count in drops.items():
        gains = cfml.read_gains(path, variable=variable)
        assert gains.db.tolist() == GAINS[:count].tolist() and gains.ap_names == ["roof", "yard"], variable
    assert cfml.read_gains(path, variable="thin").db.tolist() == THIN
    assert Inputs(Scenario(), None).links(path).tolist() == [[1, 0, 1], [0, 1, 0]]
    assert cfml.read_positions(path).tolist() == [[0, 0], [300, 40]]
    assert cfml.read_positions(path, users=True).tolist() == [[1, 2], [3, 4], [5, 6]]
    with pytest.warns(cfml.CfmlWarning, match="left out the variable"):
        assert cfml.read_gains(path).db.tolist() == GAINS.tolist()


@pytest.mark.parametrize("kind", ["binary", "hdf5", "v7", "zip"])
def test_a_file_cut_short_is_damaged(tmp_path, kind):
    content = (FIXTURES / "octave" / f"{kind}.mat").read_bytes()
    (tmp_path / "cut.mat").write_bytes(content[: len(content) * 2 // 3])
    with pytest.raises(cfml.InputError, match="damaged"):
        cfml.read_gains(tmp_path / "cut.mat", variable="gains")


def test_one_matrix_saved_in_every_way():
    expected = 10 * np.log10(np.loadtxt(INPUTS / "ascii.mat"))
    for name in ["ascii", "struct-v7", "cell-v7", "octave-default", "gains-and-positions"]:
        found = cfml.read_gains(INPUTS / f"{name}.mat").db
        assert found.shape == (1 + (name == "cell-v7"), 3, 5) and np.allclose(found, expected), name
    assert np.allclose(cfml.read_gains(INPUTS / "octave-hdf5.h5", axes="aps,users,drops").db, expected)
    assert (cfml.read_gains(FIXTURES / "octave" / "v4.mat").db == GAINS[0]).all()


def test_a_workspace_with_a_string_object(tmp_path):
    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)

    scipy.io.savemat(tmp_path / "a.mat", {"beta": GAINS[0]})
    handle = element(6, struct.pack("<II", 13, 0)) + element(5, struct.pack("<ii", 6, 1)) + element(1, b"")
    handle += element(6, struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1))
    names = b"".join(element(1, name) for name in (b"label", b"MCOS", b"string"))
    content = (tmp_path / "a.mat").read_bytes()
    opaque = element(14, element(6, struct.pack("<II", 17, 0)) + names + element(14, handle))
    (tmp_path / "a.mat").write_bytes(content[:128] + opaque + content[128:])
    assert (scipy.io.loadmat(tmp_path / "a.mat", variable_names="beta")["beta"] == GAINS[0]).all()
    assert (cfml.read_gains(tmp_path / "a.mat").db == GAINS[0]).all()


@warned.of_parts_left_out
def test_version_7_3_structs_cells_and_sparse(tmp_path):
    def put(group, name, data, kind):
        item = group.create_group(name) if data is None else group.create_dataset(name, data=data)
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        cells = [put(file.require_group("#refs#"), str(i), drop.T, "double").ref for i, drop in enumerate(GAINS)]
        put(file, "cells", np.array(cells, h5py.ref_dtype)[:, None], "cell")
        put(put(file, "s", None, "struct"), "beta", GAINS[0].T, "double")
        put(file, "label", np.ones((1, 6), "u4"), "string")
        thin, sparse = scipy.sparse.csc_array(10 ** (np.array(THIN[0]) / 10)), put(file, "thin", None, "double")
        sparse.attrs["MATLAB_sparse"] = np.uint64(2)
        sparse.update(data=thin.data, ir=thin.indices.astype("u8"), jc=thin.indptr.astype("u8"))
        file["s/loop"] = file["s"]
    assert (cfml.read_gains(tmp_path / "a.mat", variable="cells").db == GAINS).all()
    assert (cfml.read_gains(tmp_path / "a.mat").db == GAINS[0]).all()
    assert np.allclose(cfml.read_gains(tmp_path / "a.mat", variable="thin").db, THIN)


@pytest.mark.filterwarnings("error::cfml.support.errors.CfmlWarning")
def test_what_settles_the_order_of_three_axes(tmp_path):
    with pytest.warns(cfml.CfmlWarning, match="20 drops of 16 × 8.*--axes aps,users,drops"):
        assert cfml.read_gains(INPUTS / "matlab-16x8x20.mat").db.shape == (16, 8, 20)
    assert cfml.read_gains(INPUTS / "matlab-16x8x20.mat", aps=16).db.shape == (20, 16, 8)
    beta = scipy.io.loadmat(INPUTS / "matlab-16x8x20.mat")["beta"]
    hints = {"M": 16, "L": 8}, {"K": 8}, {"nbrOfSetups": 20}, {"APpos": np.ones((16, 2))}
    for hint in (*hints, {"user_names": np.array(list("abcdefgh"), object)}):
        scipy.io.savemat(tmp_path / "a.mat", {"beta": beta} | hint)
        assert np.allclose(cfml.read_gains(tmp_path / "a.mat").db, 10 * np.log10(beta).transpose(2, 0, 1)), hint
    scipy.io.savemat(tmp_path / "a.mat", {"beta": beta, "M": 8})
    assert cfml.read_gains(tmp_path / "a.mat").db.shape == (16, 8, 20)


def test_one_file_holds_gains_and_positions():
    path = INPUTS / "gains-and-positions.mat"
    ended = run("allocate", path, "--positions", path, "--axes", "aps,users,drops", "--set", "system.clusters=2")
    assert ended.returncode == 0 and "3 APs × 5 users" in ended.stderr
    assert cfml.read_positions(path).tolist() == [[0, 0], [100, 0], [0, 100]]
