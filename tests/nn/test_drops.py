import warnings
from itertools import islice

import h5py
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.utils.data import DataLoader

import cfml
from cfml import nn
from tests.helpers import FIXTURES


@pytest.fixture(scope="module")
def sharded(tmp_path_factory):
    path = cfml.generate(tmp_path_factory.mktemp("sharded"), {"generate": {"verify": 0, "shard_drops": 7}}, drops=45)
    gains = []
    for shard in sorted(path.glob("*.h5")):
        with h5py.File(shard) as file:
            gains.append(file["gains_db"][:])
    return cfml.open_dataset(path), np.concatenate(gains)


@given(
    st.integers(-45, 44)
    | st.slices(45)
    | st.lists(st.integers(-45, 44))
    | st.lists(st.booleans(), min_size=45, max_size=45)
)
def test_a_dataset_is_indexed_as_an_array_is(sharded, which):
    ds, gains = sharded
    assert np.array_equal(ds[which]["gains_db"], gains[which])


def test_splits_and_mistakes(sharded):
    ds, gains = sharded
    assert [sample["index"] for sample in ds.validation] == [8, 18, 28, 38] and len(ds.train) == 37
    assert (ds.test[-1]["gains_db"] == gains[39]).all() and ds.read(np.arange(45) > 42)["index"].tolist() == [43, 44]
    with pytest.raises(IndexError):
        ds.test[4]
    for call in (lambda: ds[[True, False]], lambda: ds["se"], lambda: ds.split("val"), lambda: ds[0.5]):
        with pytest.raises(cfml.InputError):
            call()


def test_allocate_reproduces_a_datasets_labels(sharded):
    samples = sharded[0][:]
    results = cfml.allocate(samples["gains_db"], positions=samples["ap_positions"])
    assert (results.se == samples["se"]).all() and results.power_mw == pytest.approx(samples["power_mw"], rel=1e-6)


@pytest.mark.parametrize("workers", [0, 2])
def test_a_shuffled_epoch_has_each_sample_once_with_its_label(sharded, workers):
    data = nn.DropDataset(sharded[0].path)
    batches = list(DataLoader(data, batch_size=16, shuffle=True, num_workers=workers, generator=torch.manual_seed(0)))
    seen = torch.cat([drops["index"] for drops in batches]).tolist()
    assert seen != sorted(seen) == [index for index in range(45) if index % 10 < 8]
    for drops in batches:
        assert drops["gains_db"].numpy() == pytest.approx(sharded[1][drops["index"]])
        assert nn.Simulator(data.config)(drops, drops["power_mw"]).se.numpy() == pytest.approx(drops["se"], abs=1e-4)
    assert len(list(data)) == len(data) and data[3]["serves"].dtype == torch.bool


def test_format_1_serves_powers():
    data = nn.DropDataset(FIXTURES / "dataset-1", dtype=torch.float64)
    drops = data.batch(range(8))
    result = nn.Simulator(data.config)(drops, drops["power_mw"])
    assert result.overshoot.max() < 1e-6 and result.utility.numpy() == pytest.approx(drops["se"].sum(-1), rel=0.01)


def test_the_stream_is_seeded_shared_out_and_free_of_test_drops():
    def indices(**how):
        return torch.cat([drops["index"] for drops in islice(DataLoader(nn.RandomDrops(), 64, **how), 4)]).tolist()

    assert indices() == indices(num_workers=2) == [index for index in range(320) if index % 10 < 8]
    first, other = (next(iter(nn.RandomDrops({"seed": seed}, dtype=torch.float64))) for seed in (0, 1))
    assert (first["gains_db"].numpy() == cfml.simulate().gains_db).all() and (
        other["gains_db"] != first["gains_db"]
    ).all()
    assert (first["serves"].numpy() == cfml.allocate(cfml.simulate()).serves).all() and "power_mw" not in first
    with pytest.raises(cfml.InputError, match="train or validation"):
        nn.RandomDrops(split="test")


def test_a_second_pass_repeats_the_first_but_says_so():
    stream = nn.RandomDrops()
    first = next(iter(stream))["index"]
    with pytest.warns(cfml.CfmlWarning, match="set_epoch"):
        assert next(iter(stream))["index"] == first
    with warnings.catch_warnings(action="error"):
        for epoch in (0, 1):
            stream.set_epoch(epoch)
            assert (next(iter(stream))["index"] == first) == (epoch == 0)


def test_the_first_drop_of_a_large_system_is_made_alone():
    made = []

    def channel(rng):
        made.append(rng)
        return -100 - 30 * rng.random((300, 400))

    stream = nn.RandomDrops({"system.clusters": "distributed"}, gains=channel)
    made.clear()
    assert next(iter(stream))["gains_db"].shape == (300, 400) and len(made) == 1
