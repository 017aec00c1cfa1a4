"""Labelling drops into a dataset from Python."""

from pathlib import Path

from numpy.typing import ArrayLike

from cfml.api.beside import beside_gains, flag_settings
from cfml.api.controllers import AssociationSource, ModelSource, PilotSource, PolicySource, sole_pipeline
from cfml.api.inputs import gathered
from cfml.config import ConfigSource, OwnSource, load_config, with_own
from cfml.pipeline.channel import Channel
from cfml.pipeline.handed_in import Span
from cfml.pipeline.sources import open_source
from cfml.pipeline.workers import Workers
from cfml.support.errors import InputError
from cfml.support.progress import Progress
from cfml.system.radio_map import RadioMap


def generate(
    out: str | Path,
    config: ConfigSource = None,
    *,
    drops: int | None = None,
    seed: int | None = None,
    policy: PolicySource | None = None,
    association: AssociationSource | None = None,
    model: ModelSource | None = None,
    gains: ArrayLike | RadioMap | Channel | None = None,
    positions: ArrayLike | None = None,
    user_positions: ArrayLike | None = None,
    clusters: ArrayLike | None = None,
    pilots: PilotSource | None = None,
    seen_gains_db: ArrayLike | RadioMap | None = None,
    users: int | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    shards: range | None = None,
    objective: OwnSource = None,
    precoder: OwnSource = None,
    progress: Progress | None = None,
) -> Path:
    """Label drops into a dataset, or finish one: shards that are there and sound are kept.

    Arguments that are not listed here are as for `allocate`.

    Args:
        out: The dataset's folder, which is returned.
        drops: The number of drops.
        gains: Label these (drops × APs × users, in dB), or drops from this radio map, instead of simulated ones. Or
            your channel model: `function(rng)` gives one drop's `gains_db`, or a `Drop`, from a NumPy generator.
        scheduler: The address of a Dask cluster.
        shards: Make only these. Whichever run finds them all present completes the dataset.

    Examples:
        >>> len(cfml.open_dataset(cfml.generate("data", {"generate.verify": 0}, drops=50)))
        50
    """
    from cfml.data.generate import write_dataset

    flags, pool = {"generate.drops": drops, **flag_settings(users, seed)}, Workers(workers, scheduler)
    arrays = beside_gains(positions, user_positions, clusters, pilots, seen_gains_db)
    inputs = gathered(gains, with_own(config, objective, precoder), arrays, drops=drops)
    source = open_source(inputs.gains, inputs.config, flags, hold_out=True, **inputs.arrays)
    settings = source.config
    if source.size is not None:
        if "drops" not in settings.generate.model_fields_set:
            settings = load_config(settings, {"generate.drops": source.size})
        if settings.generate.drops > source.size:
            raise InputError(f"the gains hold {source.size} drops, and each is used once; ask for no more")
    span = Span(range(settings.generate.drops), source.size or settings.generate.drops, source.size)
    pipeline = sole_pipeline(settings, policy, inputs.links(association), model, span, inputs.pilots(source))
    write_dataset(Path(out).absolute(), source, pipeline, pool, shards, progress)
    return Path(out)
