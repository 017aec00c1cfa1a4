"""Making a dataset, or finishing one that was interrupted or damaged."""

import shutil
from itertools import zip_longest
from pathlib import Path

from filelock import FileLock

from cfml.config import differences, load_config
from cfml.data.dataset import Dataset
from cfml.data.labelling import label_shard, sample_bytes
from cfml.data.manifest import Manifest, is_dataset, read_manifest
from cfml.data.shards import DIGEST_MODULUS, is_sound, labellers, read_receipt
from cfml.data.verification import verify_labels
from cfml.pipeline.pipeline import Pipeline
from cfml.pipeline.sources import Source
from cfml.pipeline.stages import OwnFunction, Stages, name_of
from cfml.pipeline.workers import Workers
from cfml.power.solution import STATUSES
from cfml.statistics.choose import uses_fixed_point
from cfml.support.errors import InputError, warn
from cfml.support.files import claim_folder
from cfml.support.memory import in_bytes
from cfml.support.progress import Activity, Progress
from cfml.support.version import __version__

_SHARD_BYTES = 64_000_000


def write_dataset(
    folder: Path, source: Source, pipeline: Pipeline, pool: Workers, shards: range | None, progress: Progress | None
) -> None:
    planned, settings = _plan(pipeline, source), pipeline.config
    if shards is not None and not 0 <= shards.start < min(shards.stop, planned.shard_count):
        raise InputError(f"this dataset has shards 0 to {planned.shard_count - 1}; the range holds none of them")
    if not is_dataset(folder):
        _check_space(folder, planned.drops * sample_bytes(source))

    with claim_folder(folder, "dataset", shared=shards is not None):
        with FileLock(folder / ".manifest"):
            manifest = _begin(folder, planned)
        wanted = (
            range(manifest.shard_count)
            if shards is None
            else range(shards.start, min(shards.stop, manifest.shard_count))
        )
        with Activity("checking the shards"):
            todo = [shard for shard in wanted if not is_sound(folder, shard)]
        if manifest.config.audit != settings.audit:
            pipeline.config = load_config(settings, {"audit.draws": manifest.config.audit.draws})
        tasks = (
            (folder, manifest.format_version, pipeline, shard, source.take(manifest.samples_of(shard)))
            for shard in todo
        )
        with (
            Activity(
                "labelling", sum(len(manifest.samples_of(shard)) for shard in wanted), progress, unit="drops"
            ) as activity,
            pool,
        ):
            activity.done = activity.total - sum(len(manifest.samples_of(shard)) for shard in todo)
            if pool.elsewhere:
                for _, count in pool.completed(label_shard, tasks):
                    activity.advance(count)
            else:
                for task in tasks:
                    label_shard(*task, activity)
        with Activity("checking the labels"), FileLock(folder / ".manifest"):
            if not _finish(folder, manifest) and shards is None:
                raise InputError(f"the workers' shards did not appear in {folder}; all must see it at the same path")


def _plan(pipeline: Pipeline, source: Source) -> Manifest:
    config, stages = pipeline.config, pipeline.stages
    slow = any(stage.is_slow for stage in stages) or config.generate.audit or not uses_fixed_point(config)
    # Enough shards to share out, each long enough to be worth a file and small enough to hold in memory.
    size = min(max(config.generate.drops // 100, 20 if slow else 1000), _SHARD_BYTES // sample_bytes(source))
    return Manifest(
        cfml_version=__version__,
        config=config,
        seed=config.seed,
        policy=stages.powers.name,
        association=stages.links.name,
        inputs=source.digests() | _digests(stages),
        map_shape=source.radio_map.shape if source.radio_map else None,
        drops=config.generate.drops,
        shard_drops=config.generate.shard_drops or max(size, 1),
    )


def _digests(stages: Stages) -> dict[str, str]:
    """Of what the labels depend on, beyond the names of the policy and the association."""
    pilots, links, powers = stages
    found = {"model": stages.model and stages.model.digest, "pilots": pilots.digest}
    if isinstance(pilots, OwnFunction):
        found["pilots"] = name_of(pilots.function)
    found |= {key: each.digest for key, each in (("links", links), ("powers", powers)) if each.digest != found["model"]}
    return {key: digest for key, digest in found.items() if digest}


def _check_space(folder: Path, needed: int) -> None:
    free = shutil.disk_usage(next(path for path in (folder, *folder.parents) if path.exists())).free
    if needed > free:
        raise InputError(
            f"the dataset needs {in_bytes(needed)}, and its disk has {in_bytes(free)} free; make room, or ask for "
            "fewer drops"
        )


def _begin(folder: Path, planned: Manifest) -> Manifest:
    """Write the plan, or check that the folder holds the same one."""
    if not is_dataset(folder):
        planned.write(folder)
        return planned
    stored = read_manifest(folder)
    ignored: tuple[str, ...] = (
        "train.",
        "logging.",
        "policy",
        "association",
        "generate.verify",
        "generate.shard_drops",
    )
    if stored.format_version == 1 and "draws" not in planned.config.audit.model_fields_set:
        ignored += ("audit.draws",)  # its default was a number then
    changes = [change for change in differences(stored.config, planned.config) if not change.startswith(ignored)]
    changes += [
        f"other {name}" for name in sorted({name for name, _ in stored.inputs.items() ^ planned.inputs.items()})
    ]
    for name in ("policy", "association"):
        if getattr(stored, name) != getattr(planned, name):
            changes.append(f"{name} is {getattr(stored, name)}, not {getattr(planned, name)}")
    if changes:
        raise InputError(f"{folder} holds a different dataset ({'; '.join(changes)}); choose another folder")
    return stored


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
        warn("the regenerated drops differ from the first ones, as other hardware or versions can; the digest is new")
    counts = map(sum, zip_longest(*(receipt.statuses for receipt in receipts), fillvalue=0))
    manifest.checksums, manifest.digest = checksums, digest
    manifest.labelled_by = labellers(folder, manifest)
    manifest.statuses = {status: count for status, count in zip(STATUSES, counts, strict=False) if count}
    manifest.mean_sum_se = sum(receipt.sum_se for receipt in receipts) / manifest.drops
    manifest.verification = verify_labels(Dataset(folder, manifest))
    manifest.write(folder)
    return True
