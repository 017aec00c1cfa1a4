"""Allocating and scoring from Python."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypedDict, Unpack, overload

from numpy.typing import ArrayLike

from cfml.api.controller import Controller, ModelSource, PolicySource, RuleSource, sole_controller
from cfml.api.inputs import Inputs, gathered
from cfml.api.resolving import Job, complex_array, sole_pipeline
from cfml.config import ConfigSource, OwnSource, with_own
from cfml.pipeline.allocation import Allocation, Allocations
from cfml.pipeline.per_drop import Span
from cfml.pipeline.scenario import Scenario
from cfml.pipeline.single_drop import open_drop
from cfml.pipeline.sources import open_source
from cfml.pipeline.stages import GivenPowers
from cfml.pipeline.workers import Workers, one_thread
from cfml.support.arrays import as_array
from cfml.support.errors import InputError
from cfml.support.progress import Activity, Progress
from cfml.system.drop import Drop
from cfml.system.own_channels import Channels
from cfml.system.radio_map import RadioMap

OneDrop = Drop | Sequence[Sequence[float]]
ManyDrops = RadioMap | Channels | Sequence[Sequence[Sequence[float]]]


class _Options(TypedDict, total=False):
    association: RuleSource | None
    model: ModelSource | None
    positions: ArrayLike | None
    user_positions: ArrayLike | None
    clusters: ArrayLike | None
    pilots: RuleSource | None
    seen_gains_db: ArrayLike | RadioMap | None
    users: int | None
    drops: int | None
    seed: int | None
    workers: int
    objective: OwnSource
    precoder: OwnSource
    progress: Progress | None


class _ScoreOptions(_Options, total=False):
    power_unit: str | None


@overload
def allocate(
    gains_db: OneDrop, config: ConfigSource = None, *, policy: PolicySource | None = None, **options: Unpack[_Options]
) -> Allocation: ...
@overload
def allocate(
    gains_db: ManyDrops, config: ConfigSource = None, *, policy: PolicySource | None = None, **options: Unpack[_Options]
) -> Allocations: ...
@overload
def allocate(
    gains_db: ArrayLike, config: ConfigSource = None, *, policy: PolicySource | None = None, **options: Unpack[_Options]
) -> Allocation | Allocations: ...
def allocate(
    gains_db: ArrayLike | Drop | RadioMap | Channels | Path,
    config: ConfigSource = None,
    *,
    policy: PolicySource | None = None,
    association: RuleSource | None = None,
    model: ModelSource | None = None,
    positions: ArrayLike | None = None,
    user_positions: ArrayLike | None = None,
    clusters: ArrayLike | None = None,
    pilots: RuleSource | None = None,
    seen_gains_db: ArrayLike | RadioMap | None = None,
    users: int | None = None,
    drops: int | None = None,
    seed: int | None = None,
    workers: int = 1,
    objective: OwnSource = None,
    precoder: OwnSource = None,
    progress: Progress | None = None,
) -> Allocation | Allocations:
    """Assign pilots, associate, allocate power, and audit.

    Any array may be given as its file instead, perhaps as FILE@NAME or FILE@NAME@AXES. A dataset, a result or a task's
    export brings its clusters, pilots, positions and settings, unless you give others.

    Args:
        gains_db: β in dB, APs × users or drops × APs × users, with -inf for no link; a `Drop`; a `RadioMap`; or
            your `Channels`.
        config: The settings, as for `load_config`. The gains fix the numbers of APs and users.
        policy: A name; your `function(statistics, config)` or `package.module:function`; a model or your network;
            powers in mW, or complex beams for your channels; the file of any of those; or a whole `Controller`.
        association: A name; your `function(gains_db, config)` or `package.module:function`; a model or your network;
            0 or 1 for APs × users, perhaps for each drop; or the file of either.
        model: What `learned` uses, which it implies unless a policy or an association is named. By default, the
            shipped model.
        positions: The APs' x and y in metres, APs × 2 or drops × APs × 2. They decide the clusters.
        user_positions: The same for the users.
        clusters: Each AP's cluster, perhaps in each drop.
        pilots: Each user's pilot, likewise; unless `system.pilots` is set, there are as many as they use. Or a name, a
            function, a model or a network, as for the association.
        seen_gains_db: What the controller takes the gains for, in their shape. The settings under `reports.` then
            only say how rough these are. If you have no others, pass the same gains twice.
        users: The users in each drop from a radio map.
        drops: How many to draw from a radio map, or to take from the gains.
        seed: Fixes every random number.
        workers: Local processes.
        objective: Your `function(result)` of an `nn.Simulation`, with one value for each drop, higher being better; or
            its `package.module:function`. The default policy is then `autograd`.
        precoder: Your `function(estimates)` from one cluster's estimates over the noise to its beams, both complex
            draws × antennas × (N · its users); or its `package.module:function`.
        progress: Called with the drops done and their total.

    Returns:
        An `Allocation` for one drop, and a list of them for three axes, a radio map or channels.

    Examples:
        >>> round(cfml.allocate([[-98, -121], [-117, -102]]).sum_se, 1)
        15.4
    """
    controller = sole_controller(policy, association, pilots, with_own(config, objective, precoder))
    scenario = Scenario(gains_db, positions, user_positions, clusters, controller.pilots, seen_gains_db, users, seed)
    inputs = gathered(scenario, controller.settings, drops=drops)
    controller = replace(controller, association=inputs.links(controller.association))
    return _run(lambda job: controller, inputs, model, drops, workers, progress)


@overload
def score(
    gains_db: OneDrop,
    power_mw: ArrayLike,
    config: ConfigSource = None,
    serves: RuleSource | None = None,
    **options: Unpack[_ScoreOptions],
) -> Allocation: ...
@overload
def score(
    gains_db: ManyDrops,
    power_mw: ArrayLike,
    config: ConfigSource = None,
    serves: RuleSource | None = None,
    **options: Unpack[_ScoreOptions],
) -> Allocations: ...
@overload
def score(
    gains_db: ArrayLike,
    power_mw: ArrayLike,
    config: ConfigSource = None,
    serves: RuleSource | None = None,
    **options: Unpack[_ScoreOptions],
) -> Allocation | Allocations: ...
def score(
    gains_db: ArrayLike | Drop | RadioMap | Channels | Path,
    power_mw: ArrayLike | Path,
    config: ConfigSource = None,
    serves: RuleSource | None = None,
    *,
    power_unit: str | None = None,
    association: RuleSource | None = None,
    model: ModelSource | None = None,
    positions: ArrayLike | None = None,
    user_positions: ArrayLike | None = None,
    clusters: ArrayLike | None = None,
    pilots: RuleSource | None = None,
    seen_gains_db: ArrayLike | RadioMap | None = None,
    users: int | None = None,
    drops: int | None = None,
    seed: int | None = None,
    workers: int = 1,
    objective: OwnSource = None,
    precoder: OwnSource = None,
    progress: Progress | None = None,
) -> Allocation | Allocations:
    """What powers from anywhere achieve. It takes what `allocate` takes, and returns what it returns.

    Inside a cluster the precoder fixes how a user's power divides among the APs, so only the cluster's total counts,
    and the result holds the real division. Power over a limit is scaled down, and reported as `overshoot`.

    Args:
        gains_db: β in dB, as for `allocate`.
        power_mw: Radiated power in mW, in the shape of the gains. On the uplink a user sends its column's sum, or
            there is one number for each user, perhaps for each drop, and the links are the association's. For
            `Channels` it may be complex beams in their shape, in √mW.
        config: The settings, as for `load_config`.
        serves: Who serves whom, in any form that `association` takes. By default, the links with power.
        power_unit: If they are not in mW: dbm, dbw, watts with any prefix, sqrt-mw for amplitudes, share of a sender's
            limit, or eta for the power coefficients of Ngo et al.

    Examples:
        >>> round(cfml.score([[-98, -121], [-117, -102]], [[100, 0], [0, 100]]).sum_se, 1)
        15.5
    """
    if serves is not None and association is not None:
        raise InputError("give serves or an association, not both")
    scenario = Scenario(gains_db, positions, user_positions, clusters, pilots, seen_gains_db, users, seed)
    inputs = gathered(scenario, with_own(config, objective, precoder), beside=power_mw, drops=drops)

    def controller(job: Job) -> Controller:
        if complex_array(power_mw) is not None:
            return Controller(power_mw, inputs.links(association if serves is None else serves))
        values, unit = inputs.powers(power_mw, power_unit, job.config.system.direction)
        links = association if serves is None else serves
        links = inputs.links_beside(power_mw, values) if links is None else inputs.links(links)
        return Controller(GivenPowers(values, "power_mw", job.config, job.span, unit), links)  # type: ignore[arg-type]

    return _run(controller, inputs, model, drops, workers, progress)


def _run(
    controller: Callable[[Job], Controller],
    inputs: Inputs,
    model: ModelSource | None,
    drops: int | None,
    workers: int,
    progress: Progress | None,
) -> Allocation | Allocations:
    scenario, gains_db, pool = inputs.scenario, inputs.scenario.gains, Workers(workers)
    if drops is not None and drops < 1:
        raise InputError("drops must be at least 1")
    if callable(gains_db):
        raise InputError("a channel model goes to generate, train and evaluate; here, pass the gains that it gives")
    if isinstance(gains_db, Drop):
        config, drop = open_drop(scenario, inputs.config)
        job = Job(config, Span([drop.index], None, 1), model, gains=inputs.named)
        pipeline = sole_pipeline(replace(controller(job), pilots=scenario.pilot_stage), job)
        with Activity("allocating"), one_thread():
            return pipeline.run(drop)
    source = open_source(scenario, inputs.config)
    count = drops or source.size or 1
    if count > (source.size or count):
        raise InputError(f"the gains hold {source.size} drops; ask for no more")
    job = Job(source.config, Span(range(count), source.size, source.size or count), model, gains=inputs.named)
    pipeline = sole_pipeline(replace(controller(job), pilots=source.loose_pilots), job)
    with Activity("allocating", count, progress, unit="drops") as activity, pool:
        results = pool.each(pipeline.run_all, source.take(range(count)), activity)
    if isinstance(gains_db, Channels):
        return results[0] if gains_db.is_one_drop else Allocations(results)
    many = isinstance(gains_db, RadioMap) or as_array(gains_db, "the gains").ndim == 3
    return Allocations(results) if many else results[0]
