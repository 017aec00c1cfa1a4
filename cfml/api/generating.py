"""Labelling drops into a dataset from Python."""

from dataclasses import replace
from pathlib import Path

from numpy.typing import ArrayLike

from cfml.api.controller import ModelSource, PolicySource, RuleSource, sole_controller
from cfml.api.inputs import gathered
from cfml.api.resolving import Job, sole_pipeline
from cfml.config import ConfigSource, OwnSource, load_config, read_settings, with_own
from cfml.pipeline.beams import BeamPipeline
from cfml.pipeline.channel_model import Channel
from cfml.pipeline.per_drop import Span
from cfml.pipeline.scenario import Scenario
from cfml.pipeline.sources import open_source
from cfml.pipeline.workers import Workers
from cfml.support.errors import InputError
from cfml.support.progress import Progress
from cfml.system.own_channels import Channels
from cfml.system.radio_map import RadioMap


def generate(
    out: str | Path,
    config: ConfigSource = None,
    *,
    drops: int | None = None,
    seed: int | None = None,
    policy: PolicySource | None = None,
    association: RuleSource | None = None,
    model: ModelSource | None = None,
    gains: ArrayLike | RadioMap | Channels | Channel | None = None,
    positions: ArrayLike | None = None,
    user_positions: ArrayLike | None = None,
    clusters: ArrayLike | None = None,
    pilots: RuleSource | None = None,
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
        gains: Label these (drops × APs × users, in dB), `Channels`, or drops from a radio map, not simulated ones. Or
            your channel model: `function(rng)` gives one drop's `gains_db`, or a `Drop`, from a NumPy generator.
        scheduler: The address of a Dask cluster.
        shards: Make only these. Whichever run finds them all present completes the dataset.

    Examples:
        >>> len(cfml.open_dataset(cfml.generate("data", {"generate.verify": 0}, drops=50)))
        50
    """
    from cfml.data.generate import write_dataset

    controller = sole_controller(policy, association, pilots, with_own(config, objective, precoder))
    scenario = Scenario(gains, positions, user_positions, clusters, controller.pilots, seen_gains_db, users, seed)
    pool, inputs = Workers(workers, scheduler), gathered(scenario, controller.settings, drops=drops)
    count = {} if drops is None else {"generate.drops": drops}
    source = open_source(inputs.scenario, read_settings(inputs.config) | count, hold_out=True)
    settings = source.config
    if source.size is not None:
        if "drops" not in settings.generate.model_fields_set:
            settings = load_config(settings, {"generate.drops": source.size})
        if settings.generate.drops > source.size:
            raise InputError(f"the gains hold {source.size} drops, and each is used once; ask for no more")
    span = Span(range(settings.generate.drops), source.size or settings.generate.drops, source.size)
    controller = replace(controller, association=inputs.links(controller.association), pilots=source.loose_pilots)
    pipeline = sole_pipeline(controller, Job(settings, span, model, gains=inputs.named))
    if isinstance(pipeline, BeamPipeline):
        raise InputError("beams need no labels, so there is no dataset to make; call cfml train with these settings")
    write_dataset(Path(out).absolute(), source, pipeline, pool, shards, progress)
    return Path(out)
