"""Comparing policies on held-out drops, and writing up the result."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from operator import attrgetter
from pathlib import Path
from typing import Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from cfml.api.controller import Controller, ModelSource, RuleSource
from cfml.api.inputs import gathered, is_file, pilot_stage_in
from cfml.api.resolving import Job, make_pipeline, warn_if_unused
from cfml.association.strongest import strongest
from cfml.catalogue import shipped
from cfml.catalogue.methods import POLICIES
from cfml.config import Config, ConfigSource, OwnSource, Settings, load_config, read_settings, with_own
from cfml.config.episode import Episode
from cfml.data.dataset import Dataset, open_dataset
from cfml.evaluation.comparison import Outcome, compare
from cfml.evaluation.entries import Entries, build_pipelines
from cfml.evaluation.held_out import HeldOut, of_dataset, of_source
from cfml.evaluation.metrics import Metrics, SeMetrics, metrics_by_name, se_metrics
from cfml.evaluation.report.comparison import PLOT_FILES, write_report
from cfml.evaluation.report.description import Origin
from cfml.evaluation.report.findings import finding
from cfml.evaluation.report.provenance import Run, call_of, methods_of, write_provenance
from cfml.evaluation.report.tables import write_drops, write_summary
from cfml.io.gains import Gains
from cfml.io.tables import file_of
from cfml.pilots.rules import first_network
from cfml.pipeline.channel_model import Channel
from cfml.pipeline.pipeline import Pipeline
from cfml.pipeline.scenario import Scenario
from cfml.pipeline.sources import Drops, open_source
from cfml.pipeline.workers import Workers
from cfml.statistics.sampled import FEWEST_DRAWS
from cfml.support.errors import InputError, in_singular, warn
from cfml.support.files import claim_folder, plain, together
from cfml.support.plugins import NetworkSource, load_plugin
from cfml.support.progress import LONG_SECONDS, Progress, duration
from cfml.system.own_channels import Channels
from cfml.system.radio_map import RadioMap

_DEFAULT_DROPS = 100
_OBJECTIVES = ("sum", "fair", "max-min")


class Summary(TypedDict):
    description: str
    finding: str
    drops: int
    policies: dict[str, Metrics]
    objectives: dict[str, SeMetrics]
    config: Settings


def evaluate(
    source: str | Path | Dataset | ArrayLike | Gains | RadioMap | Channels | Channel | None,
    out: str | Path,
    config: ConfigSource = None,
    *,
    policies: Entries | None = None,
    association: RuleSource | None = None,
    model: ModelSource | None = None,
    network: NetworkSource | None = None,
    drops: int | None = None,
    positions: ArrayLike | None = None,
    user_positions: ArrayLike | None = None,
    clusters: ArrayLike | None = None,
    pilots: RuleSource | None = None,
    seen_gains_db: ArrayLike | RadioMap | None = None,
    users: int | None = None,
    seed: int | None = None,
    workers: int = 1,
    objective: OwnSource = None,
    precoder: OwnSource = None,
    figures: bool = True,
    progress: Progress | None = None,
) -> Summary:
    """Compare controllers on the same drops, and write a report.

    Arguments that are not listed here are as for `allocate`.

    Args:
        source: A dataset (its test split), gains in dB, a radio map (its test places), `Channels` (their test split,
            if an entry was trained on them), your channel model as for `generate`, or None for fresh test drops.
        out: The report's folder.
        policies: A dict by name, a list, or text as on the command line. An entry is a policy, a model or its path,
            your network, or powers in mW (drops × APs × users) or their file. `"entry+association"` or a pair
            `(entry, association)` gives it links of its own, and a third part pilots. A list of models, or a path with
            `*`, is one entry of several seeds. A `Controller` may have settings of its own too, and a YAML file may
            list those by name. By default `learned,waterfill,mm,epa`, less those that cannot run. In
            place of `mm` stands `robust` under rough gains, and `fractional` where `mm` does not serve the objective.
        network: Your network's class, for the models that are named by path and need it.
        drops: The most to use; by default 100.
        figures: Whether to draw the plots, which take most of a small comparison's time. Without them the report and
            the tables are still written, and an earlier report's plots are removed.

    Returns:
        The content of summary.json.

    Examples:
        >>> summary = cfml.evaluate(None, "report", policies={"best": "waterfill", "even": "epa"}, drops=3)
        >>> summary["policies"]["best"]["share"]
        1.0
    """
    call = call_of(evaluate, locals())
    if drops is not None and drops < 1:
        raise InputError("drops must be at least 1")
    scenario = Scenario(source, positions, user_positions, clusters, pilots, seen_gains_db, users, seed)
    config, pool = with_own(config, objective, precoder), Workers(workers)
    held_out, job = _opened(scenario, config, association, model, drops or _DEFAULT_DROPS)
    entries = _usual_policies(job.config, model) if policies is None else policies
    chosen = build_pipelines(entries, replace(job, network=network))
    if held_out.channels is not None and held_out.channels.label in _trained_on(chosen):
        warn("an entry was trained on these channels, so all are compared on their test split alone")
        tested = replace(scenario, gains=held_out.channels.split("test"))
        held_out, job = _opened(tested, config, association, model, drops or _DEFAULT_DROPS)
        chosen = build_pipelines(entries, replace(job, network=network))
    settings, job = job.config, replace(job, network=network)
    if settings.episode != Episode():
        warn("evaluate compares single drops, and ignores the settings under episode.; cfml play compares episodes")
    warn_if_unused(model, (seeds[0] for seeds in chosen.values()))
    chosen = _affordable(chosen, held_out.drops, policies is None)
    # The references go by number, so that no entry's name can clash with theirs.
    optimiser = make_pipeline(Controller(settings.optimiser), replace(job, about_pilots=False), informed=True)
    references = {number: [each] for number, each in enumerate([optimiser, *_optima(settings, held_out)])}

    folder = Path(out)
    with claim_folder(folder, "evaluation"), pool:
        outcomes: dict[Any, Outcome] = compare({**chosen, **references}, held_out.drops, pool, progress)
        is_rough = settings.reports.are_rough or next(iter(held_out.drops)).seen_gains_db is not None
        rivals = [name for name, seeds in chosen.items() if _is_rival(seeds, optimiser) and not is_rough]
        optimum = np.max([outcomes[name].utility for name in (0, *rivals)], axis=0)
        shown = {name: outcomes[name] for name in chosen}
        rows = plain(metrics_by_name(shown, optimum, chosen, outcomes[0].floor_fraction == 1))
        summary = plain(
            {
                "description": in_singular(_description(held_out, optimiser, is_rough, chosen)),
                "finding": finding(rows),
                "drops": len(held_out.drops),
                "policies": rows,
                "objectives": {objective: se_metrics(outcomes[n].se) for n, objective in enumerate(_OBJECTIVES, 1)},
                "config": settings.model_dump(mode="json"),
            }
        )
        with together(folder, PLOT_FILES) as staging:
            write_summary(staging, summary, {name: outcome.user_se for name, outcome in shown.items()})
            write_drops(staging, shown, optimum)
            origin: Origin = "simulated" if held_out.is_simulated else "given"
            run = Run.of(call, settings, "", methods_of(chosen), len(held_out.drops), origin)
            write_provenance(folder, staging, run)
            write_report(staging, summary, chosen, with_figures=figures)
    return summary


def _opened(
    scenario: Scenario, config: ConfigSource, association: RuleSource | None, model: ModelSource | None, most: int
) -> tuple[HeldOut, Job]:
    source, pilots = scenario.gains, pilot_stage_in(scenario)
    if isinstance(source, Dataset) or (is_file(source) and not file_of(source).is_file()):
        if replace(scenario, pilots=scenario.pilots if pilots is None else None).arrays:
            warn("a dataset holds its own positions, clusters, pilots and seen gains, so those given are not used")
        inputs, dataset = gathered(Scenario(), config), source if isinstance(source, Dataset) else open_dataset(source)
        held_out = of_dataset(dataset, read_settings(config) | scenario.settings, most, model is not None)
    else:
        inputs = gathered(scenario, config)
        own = inputs.scenario.gains if isinstance(inputs.scenario.gains, Channels) else None
        held_out = of_source(open_source(inputs.scenario, inputs.config, hold_out=True), most, own)
    return held_out, Job(
        held_out.drops.config,
        held_out.span,
        model,
        gains=inputs.named,
        association=held_out.association if association is None else inputs.links(association),
        pilots=held_out.pilots if pilots is None else pilots,
        about_pilots=held_out.has_stored_pilots,
    )


def _trained_on(entries: Mapping[str, list[Pipeline]]) -> set[str]:
    models: list[Any] = [stage.model for seeds in entries.values() for each in seeds for stage in each.stages]
    return {name for model in models if model is not None for name in model.card.channels}


def _description(held_out: HeldOut, optimiser: Pipeline, is_rough: bool, entries: Mapping[str, list[Pipeline]]) -> str:
    config, system = held_out.drops.config, held_out.drops.config.system
    floors = ", with a floor under each user's SE" if config.highest_floor else ""
    weights = ", with the users' weights" if config.user_weights else ""
    pilots = f' and the pilots of "{optimiser.stages.pilots.name}"' if system.reuses_pilots else ""
    chosen = "powers" if optimiser.needs_precoder else f'beams of "{optimiser.stages.powers.name}"'
    sentences = [
        f"The entries were compared on {len(held_out.drops)} {held_out.origin}.",
        f"Each has {system.aps} APs in {system.cluster_count} clusters and {system.users} users, on the {system.link}.",
        f"The objective is {config.criterion.meaning}{weights}{floors}.",
        f'The optimum has the best {chosen} for the links of the association "{optimiser.stages.links.name}"{pilots}.',
    ]
    if system.se_bound != "hardening":
        aim = ', but the optimum is that of "hardening"' * (optimiser.stages.powers.name == "waterfill")
        sentences.append(f'Every share is under the bound "{system.se_bound}"{aim}.')
    if system.beams:
        own = ", and a cluster's beams use only its own estimates" * (system.beams == "local")
        sentences.append(f"Each AP's power limit holds in every draw{own}.")
    elif not all(seeds[0].needs_precoder for seeds in entries.values()):
        sentences.append(f"The optimum keeps to the precoder {system.precoder}, so chosen beams can pass it.")
    if is_rough:
        sentences.append("The entries see rough gains, and the optimum is for the true ones.")
    if changed := sorted({key for seeds in entries.values() for key in seeds[0].changes}):
        common = ", ".join(f"{key}={attrgetter(key)(config)!s:.40}" for key in changed)
        sentences.append(f"Some entries have settings of their own, and every share is of the optimum with {common}.")
    return " ".join(sentences)


def _usual_policies(config: Config, model: ModelSource | None) -> str:
    is_shipped = (config.system.link, config.objective) in shipped.DEFAULTS and config.system.beamformer.is_built_in
    learned = ["learned"] if model is not None or is_shipped else []
    if config.system.beams:
        rivals = ("wmmse-beams",) if config.system.beams == "central" else ("tuned-mmse", "team-mmse")
        able = [name for name in (*rivals, "local-mmse") if not config.unsupported_by(POLICIES[name])]
        return ",".join([*learned, *able, config.criterion.optimiser][: None if len(able) < 2 else -1])
    rival = "fractional" if config.waterfill_only else "mm"
    if config.reports.are_rough and not config.unsupported_by(POLICIES["robust"]):
        rival = "robust"
    return ",".join([*learned, config.criterion.optimiser, rival, "epa"])


def _affordable(entries: dict[str, list[Pipeline]], drops: Drops, are_usual: bool) -> dict[str, list[Pipeline]]:
    """Say at once which will take long. One of the usual entries is left out if it cannot fit in the memory."""
    kept = dict(entries)
    for name, (pipeline, *_) in entries.items():
        _, links, powers = pipeline.stages
        if powers.method is None or powers.method.cost is None:
            continue
        network, is_quick = (
            first_network(next(iter(drops)), drops.config.system),
            links.is_built_in and not links.is_slow,
        )
        serves = links.choice(network, drops.config) if is_quick else strongest(network, drops.config)
        try:
            seconds = len(drops) * load_plugin(powers.method.cost)(serves, network.drop.cluster)
        except InputError as error:
            if not are_usual:
                raise
            warn(f"{name} is left out, since {str(error).partition(';')[0]}")
            del kept[name]
            continue
        if seconds > LONG_SECONDS:
            others = ",".join(other for other in entries if other != name) or "waterfill"
            warn(f"{name} will take about {duration(seconds)} on these drops; to skip it, pass --policies {others}")
    return kept


def _is_rival(seeds: Sequence[Pipeline], optimiser: Pipeline) -> bool:
    """Whether an entry is another optimiser on the same built-in links, and so may raise the optimum."""
    (pilots, links, powers), theirs = seeds[0].stages, optimiser.stages
    optimises = len(seeds) == 1 and powers.method is not None and powers.method.optimises
    is_alike = (pilots.key, links.key) == (theirs.pilots.key, theirs.links.key) and links.is_built_in
    is_alike &= powers.part is theirs.powers.part
    return optimises and is_alike and all(key.startswith("power.") for key in seeds[0].changes)


def _optima(config: Config, held_out: HeldOut) -> list[Pipeline]:
    """With quick pilots, and under the bound that they are optimal for, since these are only for a picture. Of channels
    with too few draws for the statistics, it takes the gains."""
    plain: dict[str, object] = {"system.se_bound": "hardening", "system.beams": None}
    plain["system.precoder"] = config.system.precoder  # its default depends on system.beams
    if config.system.pilot_assignment == "search":
        plain["system.pilot_assignment"] = "cut"
    if config.system.fading_model.is_given and held_out.drops.arrays["channels"].shape[1] < FEWEST_DRAWS:
        plain["system.fading"] = "iid"
    configs = (load_config(config, config.for_objective(name), plain) for name in _OBJECTIVES)
    return [Pipeline.named(each, "waterfill", "strongest", informed=True) for each in configs]
