"""One HDF5 file of consecutive samples, and the receipt that vouches for it."""

import hashlib
import io
import json
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from cfml.data.manifest import Manifest
from cfml.power.solution import STATUSES
from cfml.support.files import write_bytes, write_json
from cfml.support.version import __version__

Samples = dict[str, np.ndarray]
"""Arrays by stored name, each with the sample as its first axis."""

DIGEST_MODULUS = 2**256


class Receipt(NamedTuple):
    checksum: str
    """SHA-256 of the file."""
    digest: int
    """The sum of the samples' hashes. Each covers its index, and a sum does not care where shards end."""
    statuses: list[int]
    sum_se: float
    cfml_version: str | None = None
    """The first release left it out."""


def shard_path(folder: Path, shard: int) -> Path:
    return folder / f"shard-{shard:06d}.h5"


def write_shard(folder: Path, shard: int, samples: Samples, format_version: int) -> None:
    """The file is built in memory, so a full disk is an ordinary OSError and not a half-closed HDF5 file."""
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        file.attrs["format_version"] = format_version
        for name, values in samples.items():
            file.create_dataset(name, data=values, track_times=False)
    content, path = image.getvalue(), shard_path(folder, shard)
    statuses = np.bincount(samples["status"], minlength=len(STATUSES)).tolist()
    receipt = Receipt(
        hashlib.sha256(content).hexdigest(), _digest(samples), statuses, float(samples["se"].sum()), __version__
    )
    write_bytes(path, content)
    write_json(path.with_suffix(".json"), receipt._asdict() | {"digest": f"{receipt.digest:064x}"})


def read_receipt(folder: Path, shard: int) -> Receipt | None:
    try:
        content: dict[str, Any] = json.loads(shard_path(folder, shard).with_suffix(".json").read_bytes())
        return Receipt(**content | {"digest": int(content["digest"], 16)})
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None


def labellers(folder: Path, manifest: Manifest) -> dict[str, list[int]]:
    """The shards that each version of cfml labelled."""
    versions: dict[str, list[int]] = {}
    for shard in range(manifest.shard_count):
        if receipt := read_receipt(folder, shard):
            versions.setdefault(receipt.cfml_version or manifest.cfml_version, []).append(shard)
    return versions


def checksum(folder: Path, shard: int) -> str | None:
    try:
        with shard_path(folder, shard).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except FileNotFoundError:
        return None


def is_sound(folder: Path, shard: int) -> bool:
    receipt = read_receipt(folder, shard)
    return receipt is not None and receipt.checksum == checksum(folder, shard)


def _digest(samples: Samples) -> int:
    count = len(samples["index"])
    parts = [samples[name].reshape(count, -1).view(np.uint8) for name in sorted(samples) if name != "seconds"]
    return sum(int.from_bytes(hashlib.sha256(row).digest()) for row in np.hstack(parts)) % DIGEST_MODULUS
