"""Reading a dataset."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import ArrayLike

from cfml.config import Config
from cfml.data.manifest import Manifest, read_manifest
from cfml.data.shards import Samples, checksum, labellers, read_receipt, shard_path
from cfml.errors import InputError
from cfml.sources import Drops
from cfml.system.drop import Drop

_REMEDY = "run the same cfml generate again"


class Dataset:
    """A whole dataset. It holds no file open, and checks each shard's checksum when it first reads it."""

    def __init__(self, path: Path, manifest: Manifest) -> None:
        self.path, self.manifest, self.config = path, manifest, manifest.config
        self._checked: set[int] = set()

    def __len__(self) -> int:
        return self.manifest.drops

    def read(self, indices: ArrayLike) -> Samples:
        """The samples at these indices, in their order, as one array for each stored name."""
        wanted = np.asarray(indices, dtype=np.int64).ravel()
        if len(wanted) == 0 or wanted.min() < 0 or wanted.max() >= len(self):
            raise InputError(f"give at least one sample index, each from 0 to {len(self) - 1}")
        shards, rows = np.divmod(wanted, self.manifest.shard_drops)
        samples = Samples()
        for shard in np.unique(shards).tolist():
            self._check(shard)
            here = shards == shard
            first, last = rows[here].min(), rows[here].max()
            with h5py.File(shard_path(self.path, shard), "r", locking=False) as file:
                for name in file:
                    stored = self._stored(file, name)
                    if name not in samples:
                        samples[name] = np.empty((len(wanted), *stored.shape[1:]), stored.dtype)
                    samples[name][here] = stored[first : last + 1][rows[here] - first]
        return samples | {name: samples[name].astype(bool) for name in ("serves", "sampled") if name in samples}

    def drops(self, samples: Samples) -> list[Drop]:
        """The very drops that were labelled, with their random streams."""
        return list(drops_of(samples, self.config))

    def _check(self, shard: int) -> None:
        if shard not in self._checked and checksum(self.path, shard) != self.manifest.checksums[shard]:
            raise InputError(f"{shard_path(self.path, shard)} fails its checksum; {_REMEDY} to regenerate it")
        self._checked.add(shard)

    def _stored(self, file: h5py.File, name: str) -> h5py.Dataset:
        stored = file[name] if isinstance(file.get(name, getlink=True), h5py.HardLink) else None
        if not isinstance(stored, h5py.Dataset) or stored.external or stored.is_virtual or stored.chunks:
            raise InputError(f"{file.filename} holds {name} in a form that cfml never writes; {_REMEDY}")
        return stored


def drops_of(samples: Samples, config: Config) -> Drops:
    arrays = {
        name: samples[name] for name in ("gains_db", "ap_positions", "user_positions", "places") if name in samples
    }
    return Drops(config, samples["index"].tolist(), arrays | {"cluster": samples["cluster"].astype(np.int64)})


def open_dataset(path: str | Path) -> Dataset:
    """Open a dataset, if it is whole."""
    path = Path(path)
    manifest = read_manifest(path)
    missing = [shard_path(path, shard) for shard in range(manifest.shard_count) if not shard_path(path, shard).exists()]
    if missing or manifest.digest is None:
        lack = (
            f"{len(missing)} of its shards are missing, {missing[0].name} first" if missing else "it was not finished"
        )
        raise InputError(f"the dataset {path} is incomplete: {lack}; {_REMEDY} to finish it")
    return Dataset(path, manifest)


def inspect(path: str | Path) -> dict[str, Any]:
    """What a dataset holds, whole or not. Every shard's checksum is checked."""
    path = Path(path)
    manifest = read_manifest(path)
    missing, damaged, present = [], [], 0
    for shard in range(manifest.shard_count):
        receipt, found = read_receipt(path, shard), checksum(path, shard)
        expected = manifest.checksums[shard] if manifest.digest else receipt and receipt.checksum
        if found is None or expected is None:
            missing.append(shard_path(path, shard).name)
        elif found != expected:
            damaged.append(shard_path(path, shard).name)
        else:
            present += len(manifest.samples_of(shard))
    complete = manifest.digest is not None and not missing and not damaged
    return manifest.model_dump(mode="json", exclude={"checksums"}) | {
        "complete": complete,
        "digest": manifest.digest if complete else None,
        "labelled_by": manifest.labelled_by or labellers(path, manifest),
        "objective": manifest.config.objective,
        "drops_present": present,
        "shards": manifest.shard_count,
        "missing": missing,
        "damaged": damaged,
    }
