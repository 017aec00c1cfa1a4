"""Reading a dataset."""

import copy
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple, Self

import h5py
import numpy as np
from numpy.typing import ArrayLike

from cfml.config import Config
from cfml.data.manifest import Manifest, read_manifest
from cfml.data.shards import Samples, checksum, shard_path
from cfml.pilots.rules import first_network
from cfml.pipeline.sources import Drops
from cfml.statistics.choose import policy_statistics
from cfml.statistics.statistics import audit, by_pair, radiated_mw
from cfml.support.arrays import Ints
from cfml.support.errors import InputError, suggest
from cfml.system.drop import Drop
from cfml.system.precoders import eta_unit
from cfml.system.splits import SPLITS, Split, split_members, split_size

_REMEDY = "run the same cfml generate again"


class _Column(NamedTuple):
    """Where one name's samples lie in a shard, end to end."""

    offset: int
    dtype: np.dtype
    shape: tuple[int, ...]


class Dataset:
    """A dataset on disk, or one of its splits. It holds no file open, and checks each shard when it first reads it.

    `ds[i]` is one sample as a dict of arrays: `gains_db` (dB) and `power_mw` (mW) as APs × users, `se` (bit/s/Hz), and
    the rest of the format. A slice, a list of numbers or a boolean mask gives the same with the sample as first axis.

    Attributes:
        config: The settings that it was made with.

    Examples:
        >>> ds = cfml.open_dataset(cfml.generate("data", {"generate.verify": 0}, drops=50))
        >>> ds[0]["power_mw"].shape, ds.test[:]["index"]
        ((10, 15), array([ 9, 19, 29, 39, 49]))
    """

    def __init__(self, path: Path, manifest: Manifest) -> None:
        self.path, self.manifest, self.config = path, manifest, manifest.config
        self._split: Split | None = None
        self._columns: dict[int, dict[str, _Column]] = {}

    def __len__(self) -> int:
        return self.manifest.drops if self._split is None else split_size(self._split, self.manifest.drops)

    def __getitem__(self, which: ArrayLike | slice) -> Samples:
        if isinstance(which, slice):
            return self.select(range(len(self))[which])
        samples = self.select(which)
        return samples if np.ndim(which) else {name: values[0] for name, values in samples.items()}

    def __iter__(self) -> Iterator[Samples]:
        return (self[number] for number in range(len(self)))

    def split(self, name: Split) -> Self:
        """The samples whose indices end in 0 to 7 (`train`), 8 (`validation`) or 9 (`test`)."""
        if name not in SPLITS:
            raise InputError(f"there is no split {name!r}; {suggest(str(name), SPLITS)}")
        part = copy.copy(self)
        part._split = name
        return part

    @property
    def train(self) -> Self:
        """The training split."""
        return self.split("train")

    @property
    def validation(self) -> Self:
        """The validation split."""
        return self.split("validation")

    @property
    def test(self) -> Self:
        """The test split, in the order that `evaluate` takes it."""
        return self.split("test")

    def read(self, indices: ArrayLike) -> Samples:
        """These samples, in their order, as one array for each name that is stored."""
        wanted = self._numbers(indices)
        if len(wanted) == 0 or wanted.min() < 0 or wanted.max() >= len(self):
            raise InputError(f"give at least one drop's index, each from 0 to {len(self) - 1}")
        return self._read(wanted, None)

    def select(self, which: ArrayLike, names: Collection[str] | None = None) -> Samples:
        """What `ds[which]` gives, perhaps for some names only. Format 1 stores no `power_mw`, so it is worked out."""
        wanted = self._numbers(which)
        for outside in wanted[(wanted < -len(self)) | (wanted >= len(self))][:1]:
            raise IndexError(f"there is no drop {outside} among {len(self)}")
        derived = self.manifest.format_version == 1 and (names is None or "power_mw" in names)
        samples = self._read(wanted % max(len(self), 1), None if derived else names)
        if derived:
            samples["power_mw"] = self._powers(samples)
        return {name: values for name, values in samples.items() if names is None or name in names}

    def drops(self, samples: Samples) -> list[Drop]:
        """The very drops that were labelled, with their random streams."""
        return list(drops_of(samples, self.config))

    def _numbers(self, which: ArrayLike) -> Ints:
        wanted = np.asarray(which)
        if wanted.dtype.kind == "b":
            if wanted.shape != (len(self),):
                raise InputError(
                    f"a mask needs one entry for each of the {len(self)} drops; it has shape {wanted.shape}"
                )
            return np.flatnonzero(wanted)
        if wanted.dtype.kind not in "iuf" or (wanted % 1).any():
            raise InputError("pick drops by whole numbers, a slice or a boolean mask, and then a name: ds[:]['se']")
        return wanted.astype(np.int64).ravel()

    def _read(self, numbers: Ints, names: Collection[str] | None) -> Samples:
        """Runs of consecutive samples are read straight from the file, many times sooner than through HDF5."""
        indices = numbers if self._split is None else split_members(self._split, numbers)
        shards, rows = np.divmod(indices, self.manifest.shard_drops)
        samples = {
            name: np.empty((len(indices), *column.shape), column.dtype)
            for name, column in self._layout(int(shards[0]) if len(shards) else 0).items()
            if names is None or name in names
        }
        starts = np.flatnonzero((np.diff(indices, prepend=-2) != 1) | (rows == 0)).tolist()
        for start, stop in zip(starts, [*starts[1:], len(indices)], strict=False):
            shard, row = int(shards[start]), int(rows[start])
            columns = self._layout(shard)
            with shard_path(self.path, shard).open("rb") as file:
                for name, values in samples.items():
                    file.seek(columns[name].offset + row * values.strides[0])
                    if file.readinto(values[start:stop].data) != (stop - start) * values.strides[0]:
                        raise InputError(f"{file.name} has been cut short; {_REMEDY} to regenerate it")
        if "channels" in samples:
            samples["channels"] = samples["channels"].view("<c8")[..., 0]
        return samples | {name: samples[name].astype(bool) for name in ("serves", "sampled") if name in samples}

    def _layout(self, shard: int) -> dict[str, _Column]:
        if shard not in self._columns:
            if checksum(self.path, shard) != self.manifest.checksums[shard]:
                raise InputError(f"{shard_path(self.path, shard)} fails its checksum; {_REMEDY} to regenerate it")
            with h5py.File(shard_path(self.path, shard), "r", locking=False) as file:
                self._columns[shard] = {name: _column(file, name) for name in file}
        return self._columns[shard]

    def _powers(self, samples: Samples) -> np.ndarray:
        """On today's statistics, and within the limits on them."""
        system, powers = self.config.system, np.empty(samples["gains_db"].shape, np.float32)
        for row, drop in enumerate(drops_of(samples, self.config)):
            statistics = policy_statistics(first_network(drop, system), samples["serves"][row], self.config)
            eta = by_pair(samples["eta"][row] / eta_unit(system), statistics)
            powers[row] = radiated_mw(statistics, audit(statistics, eta)[0])
        return powers


def drops_of(samples: Samples, config: Config) -> Drops:
    arrays: Samples = {
        name: samples[name]
        for name in ("gains_db", "seen_gains_db", "ap_positions", "user_positions", "places", "channels")
        if name in samples
    }
    labels = {name: samples[name].astype(np.int64) for name in ("cluster", "pilot") if name in samples}
    return Drops(config, samples["index"].tolist(), arrays | labels)


def open_dataset(path: str | Path) -> Dataset:
    """Open the dataset in a folder, if it is whole.

    Examples:
        >>> len(cfml.open_dataset(cfml.generate("data", {"generate.verify": 0}, drops=50)).train)
        40
    """
    path = Path(path)
    manifest = read_manifest(path)
    missing = [shard_path(path, shard) for shard in range(manifest.shard_count) if not shard_path(path, shard).exists()]
    if missing or manifest.digest is None:
        lack = (
            f"{len(missing)} of its shards are missing, {missing[0].name} first" if missing else "it was not finished"
        )
        raise InputError(f"the dataset {path} is incomplete: {lack}; {_REMEDY} to finish it")
    return Dataset(path, manifest)


def _column(file: h5py.File, name: str) -> _Column:
    stored = file[name] if isinstance(file.get(name, getlink=True), h5py.HardLink) else None
    if not isinstance(stored, h5py.Dataset) or stored.id.get_offset() is None or stored.dtype.kind not in "iuf":
        raise InputError(f"{file.filename} holds {name} in a form that cfml never writes; {_REMEDY}")
    return _Column(stored.id.get_offset(), stored.dtype, stored.shape[1:])
