"""What a dataset holds, whole or not."""

from pathlib import Path
from typing import TypedDict, cast

from cfml.config import Settings
from cfml.data.manifest import Verification, read_manifest
from cfml.data.shards import checksum, labellers, read_receipt, shard_path
from cfml.support.progress import Activity


class Inspection(TypedDict):
    format_version: int
    cfml_version: str
    labelled_by: dict[str, list[int]]
    config: Settings
    seed: int
    policy: str
    association: str
    objective: str
    inputs: dict[str, str]
    map_shape: list[int] | None
    drops: int
    drops_present: int
    shard_drops: int
    shards: int
    complete: bool
    missing: list[str]
    damaged: list[str]
    digest: str | None
    statuses: dict[str, int]
    mean_sum_se: float | None
    verification: Verification | None


def inspect(path: str | Path) -> Inspection:
    """What the dataset in a folder holds, whole or not. Every shard's checksum is checked.

    Examples:
        >>> cfml.inspect(cfml.generate("data", {"generate.verify": 0}, drops=50))["statuses"]
        {'converged': 50}
    """
    return describe(Path(path), rehash=True)


def describe(path: Path, rehash: bool) -> Inspection:
    """Without `rehash` the shards' receipts are believed, as they can be just after `generate`."""
    manifest = read_manifest(path)
    missing, damaged, present = [], [], 0
    with Activity("checking the dataset", manifest.shard_count, unit="shards") as activity:
        for shard in range(manifest.shard_count):
            activity.advance()
            receipt = read_receipt(path, shard)
            found = checksum(path, shard) if rehash else receipt and receipt.checksum
            expected = manifest.checksums[shard] if manifest.digest else receipt and receipt.checksum
            if found is None or expected is None:
                missing.append(shard_path(path, shard).name)
            elif found != expected:
                damaged.append(shard_path(path, shard).name)
            else:
                present += len(manifest.samples_of(shard))
    complete = manifest.digest is not None and not missing and not damaged
    described = manifest.model_dump(mode="json", exclude={"checksums"}) | {
        "complete": complete,
        "digest": manifest.digest if complete else None,
        "labelled_by": manifest.labelled_by or labellers(path, manifest),
        "objective": manifest.config.objective,
        "drops_present": present,
        "shards": manifest.shard_count,
        "missing": missing,
        "damaged": damaged,
    }
    return cast(Inspection, described)
