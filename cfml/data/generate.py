"""Making a dataset, or finishing one that was interrupted or damaged."""

import hashlib
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock
from numpy.typing import ArrayLike

from cfml import __version__
from cfml.api import gains_array, sized_config
from cfml.arrays import Floats
from cfml.config import ConfigSource, differences, load_config
from cfml.data.dataset import Dataset
from cfml.data.labelling import Job, label_shard, sample_bytes
from cfml.data.manifest import Manifest, is_dataset, read_manifest
from cfml.data.shards import DIGEST_MODULUS, is_sound, read_receipt
from cfml.data.verification import verify_labels
from cfml.errors import InputError, warn
from cfml.files import Progress, claim_folder
from cfml.pipeline import Pipeline, Policy
from cfml.power.solution import STATUSES
from cfml.statistics.choose import uses_fixed_point

_SHARD_BYTES = 64_000_000


def generate(
    out: str | Path,
    config: ConfigSource = None,
    *,
    drops: int | None = None,
    seed: int | None = None,
    policy: str | Policy | None = None,
    association: str | None = None,
    model: Any = None,
    gains: ArrayLike | None = None,
    positions: ArrayLike | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    shards: range | None = None,
    progress: Progress | None = None,
) -> Path:
    """Label simulated drops, or the user's `gains` (drops × APs × users, in dB), into the folder `out`.

    Shards that are already there and sound are kept. With `shards`, only those are made, and whichever run finds
    them all present completes the dataset.
    """
    if workers < 1:
        raise InputError("workers must be at least 1")
    folder, measured = Path(out).absolute(), None if gains is None else gains_array(gains)
    settings = sized_config(config, measured, positions, {"generate.drops": drops, "seed": seed})
    if measured is not None:
        if "drops" not in settings.generate.model_fields_set:
            settings = load_config(settings, {"generate.drops": len(measured)})
        if settings.generate.drops > len(measured):
            raise InputError(f"the gains hold {len(measured)} drops, and each is used once; ask for no more")
    pipeline = Pipeline(settings, policy, association, model)
    job = Job(folder, settings, policy or settings.policy, pipeline.association_name, pipeline.model)
    planned = _plan(pipeline, measured)
    if shards is not None and not 0 <= shards.start < min(shards.stop, planned.shard_count):
        raise InputError(f"this dataset has shards 0 to {planned.shard_count - 1}; the range holds none of them")
    if not is_dataset(folder):
        _check_space(folder, planned.drops * sample_bytes(settings))

    with claim_folder(folder, "dataset", shared=shards is not None):
        with FileLock(folder / ".manifest"):
            manifest = _begin(folder, planned)
        wanted = (
            range(manifest.shard_count)
            if shards is None
            else range(shards.start, min(shards.stop, manifest.shard_count))
        )
        todo = [shard for shard in wanted if not is_sound(folder, shard)]
        total = sum(len(manifest.samples_of(shard)) for shard in wanted)
        done = total - sum(len(manifest.samples_of(shard)) for shard in todo)

        def advance(count: int = 1) -> None:
            nonlocal done
            done += count
            if progress is not None:
                progress(done, total)

        tasks = _tasks(job, manifest, todo, measured)
        if todo and (workers > 1 or scheduler):
            from cfml.data.workers import label_on_dask

            for count in label_on_dask(tasks, workers, scheduler):
                advance(count)
        else:
            for task in tasks:
                label_shard(*task, advance)
        with FileLock(folder / ".manifest"):
            if not _finish(folder, manifest) and shards is None:
                raise InputError(f"the workers' shards did not appear in {folder}; all must see it at the same path")
    return Path(out)


def _plan(pipeline: Pipeline, measured: Floats | None) -> Manifest:
    config, inputs = pipeline.config, {}
    if measured is not None:
        inputs["gains"] = hashlib.sha256(np.ascontiguousarray(measured).data).hexdigest()
    if pipeline.model is not None:
        inputs["model"] = pipeline.model.digest
    slow = pipeline.policy_name in ("mm", "mm-cone", "bisection") or pipeline.association_name in (
        "search",
        "exhaustive",
    )
    slow = slow or config.generate.audit or not uses_fixed_point(config)
    # Enough shards to share out, each long enough to be worth a file and small enough to hold in memory.
    size = min(max(config.generate.drops // 100, 20 if slow else 1000), _SHARD_BYTES // sample_bytes(config))
    return Manifest(
        cfml_version=__version__,
        config=config,
        seed=config.seed,
        policy=pipeline.policy_name,
        association=pipeline.association_name,
        inputs=inputs,
        drops=config.generate.drops,
        shard_drops=config.generate.shard_drops or max(size, 1),
    )


def _check_space(folder: Path, needed: int) -> None:
    free = shutil.disk_usage(next(path for path in (folder, *folder.parents) if path.exists())).free
    if needed > free:
        raise InputError(
            f"the dataset needs {needed / 1e9:,.1f} GB, and {free / 1e9:,.1f} GB is free; ask for fewer drops"
        )


def _begin(folder: Path, planned: Manifest) -> Manifest:
    """Write the plan, or check that the folder holds the same one."""
    if not is_dataset(folder):
        planned.write(folder)
        return planned
    stored = read_manifest(folder)
    ignored = ("train.", "logging.", "policy", "association", "generate.verify", "generate.shard_drops")
    changes = [change for change in differences(stored.config, planned.config) if not change.startswith(ignored)]
    changes += [f"other {name}" for name in ("gains", "model") if stored.inputs.get(name) != planned.inputs.get(name)]
    for name in ("policy", "association"):
        if getattr(stored, name) != getattr(planned, name):
            changes.append(f"{name} is {getattr(stored, name)}, not {getattr(planned, name)}")
    if changes:
        raise InputError(f"{folder} holds a different dataset ({'; '.join(changes)}); choose another folder")
    return stored


def _tasks(
    job: Job, manifest: Manifest, shards: list[int], gains: Floats | None
) -> Iterator[tuple[Job, int, range, Floats | None]]:
    for shard in shards:
        indices = manifest.samples_of(shard)
        yield job, shard, indices, None if gains is None else gains[indices.start : indices.stop]


def _finish(folder: Path, manifest: Manifest) -> bool:
    """If every shard has its receipt, sum them up in the manifest, which makes the dataset whole."""
    receipts = [receipt for shard in range(manifest.shard_count) if (receipt := read_receipt(folder, shard))]
    if len(receipts) < manifest.shard_count:
        return False
    checksums = [receipt.checksum for receipt in receipts]
    if checksums == manifest.checksums:
        return True
    digest = f"{sum(receipt.digest for receipt in receipts) % DIGEST_MODULUS:064x}"
    if manifest.digest not in (None, digest):
        warn("the regenerated samples differ from the first ones, as other hardware or versions can; the digest is new")
    counts = np.sum([receipt.statuses for receipt in receipts], axis=0).tolist()
    manifest.checksums, manifest.digest = checksums, digest
    manifest.statuses = {status: count for status, count in zip(STATUSES, counts, strict=True) if count}
    manifest.mean_sum_se = sum(receipt.sum_se for receipt in receipts) / manifest.drops
    manifest.verification = verify_labels(Dataset(folder, manifest))
    manifest.write(folder)
    return True
