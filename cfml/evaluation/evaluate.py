"""Comparing policies on held-out drops, and writing up the result."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from cfml.api.beside import beside_gains, flag_settings
from cfml.api.controllers import AssociationSource, ModelSource, PilotSource, make_pipeline
from cfml.api.inputs import gathered, is_file, is_rule
from cfml.catalogue import shipped
from cfml.catalogue.methods import POLICIES, is_slow
from cfml.config import Config, ConfigSource, OwnSource, Settings, load_config, read_settings, with_own
from cfml.config.episode import Episode
from cfml.data.dataset import Dataset, open_dataset
from cfml.evaluation.comparison import Outcome, compare
from cfml.evaluation.entries import Entries, build_pipelines
from cfml.evaluation.findings import finding
from cfml.evaluation.held_out import HeldOut, of_dataset, of_source
from cfml.evaluation.metrics import Metrics, SeMetrics, metrics_by_name, se_metrics
from cfml.evaluation.report import PLOT_FILES, write_report
from cfml.io.gains import Gains
from cfml.io.tables import file_of
from cfml.pipeline.channel import Channel
from cfml.pipeline.pipeline import Pipeline
from cfml.pipeline.sources import Drops, open_source
from cfml.pipeline.workers import Workers
from cfml.support.errors import InputError, in_singular, warn
from cfml.support.files import claim_folder, plain, together, write_csv, write_json
from cfml.support.plugins import load_plugin
from cfml.support.progress import LONG_SECONDS, Progress, duration
from cfml.system.network import build_network
from cfml.system.radio_map import RadioMap

if TYPE_CHECKING:
    from cfml.nn.building import NetworkSource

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
    source: str | Path | Dataset | ArrayLike | Gains | RadioMap | Channel | None,
    out: str | Path,
    config: ConfigSource = None,
    *,
    policies: "Entries | None" = None,
    association: AssociationSource | None = None,
    model: ModelSource | None = None,
    network: "NetworkSource | None" = None,
    drops: int | None = None,
    positions: ArrayLike | None = None,
    user_positions: ArrayLike | None = None,
    clusters: ArrayLike | None = None,
    pilots: PilotSource | None = None,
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
        source: A dataset (its test split), gains in dB, a radio map (its test places), your channel model as for
            `generate`, or None for fresh test drops.
        out: The report's folder.
        policies: A dict by name, a list, or text as on the command line. An entry is a policy, a model or its path,
            your network, or powers in mW (drops × APs × users) or their file. `"entry+association"` or a pair
            `(entry, association)` gives it links of its own, and a third part pilots. A list of models, or a path with
            `*`, is one entry of several seeds. By default `learned,waterfill,mm,epa`, less those that cannot run. In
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
    if drops is not None and drops < 1:
        raise InputError("drops must be at least 1")
    config = with_own(config, objective, precoder)
    most, pool = drops or _DEFAULT_DROPS, Workers(workers)
    flags = flag_settings(users, seed)
    arrays = beside_gains(positions, user_positions, clusters, pilots, seen_gains_db)
    if isinstance(source, Dataset) or (is_file(source) and not file_of(source).is_file()):
        inputs = gathered(None, config, {"pilots": arrays.pop("pilots")} if is_rule(pilots) else {})
        if any(each is not None for each in arrays.values()):
            warn("a dataset holds its own positions, clusters, pilots and seen gains, so those given are not used")
        dataset = source if isinstance(source, Dataset) else open_dataset(source)
        held_out = of_dataset(dataset, read_settings(config) | flags, most, model is not None)
    else:
        inputs = gathered(source, config, arrays)
        held_out = of_source(open_source(inputs.gains, inputs.config, flags, hold_out=True, **inputs.arrays), most)
    settings, association = (
        held_out.drops.config,
        held_out.association if association is None else inputs.links(association),
    )
    if settings.episode != Episode():
        warn("evaluate compares single drops, and ignores the settings under episode.; cfml play compares episodes")
    entries = _usual_policies(settings, model) if policies is None else policies
    pilots = held_out.pilots if inputs.pilot_rule is None else inputs.pilot_rule
    shared = held_out.span, association, model, network, inputs.named, pilots
    chosen = build_pipelines(settings, entries, *shared, about_pilots=held_out.has_stored_pilots)
    chosen = _affordable(chosen, held_out.drops, policies is None)
    # The references go by number, so that no entry's name can clash with theirs.
    optimiser = make_pipeline(
        settings, settings.criterion.optimiser, association, model, held_out.span, pilots, informed=True
    )
    references = {number: [each] for number, each in enumerate([optimiser, *_optima(settings)])}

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
                "description": in_singular(_description(held_out, optimiser, is_rough)),
                "finding": finding(rows),
                "drops": len(held_out.drops),
                "policies": rows,
                "objectives": {objective: se_metrics(outcomes[n].se) for n, objective in enumerate(_OBJECTIVES, 1)},
                "config": settings.model_dump(mode="json"),
            }
        )
        with together(folder, PLOT_FILES) as staging:
            _write_tables(staging, summary, shown)
            write_report(staging, summary, shown, optimum, chosen, with_figures=figures)
    return summary


def _description(held_out: HeldOut, optimiser: Pipeline, is_rough: bool) -> str:
    config, system = held_out.drops.config, held_out.drops.config.system
    floors = ", with a floor under each user's SE" if config.highest_floor else ""
    weights = ", with the users' weights" if config.user_weights else ""
    pilots = f' and the pilots of "{optimiser.pilots.name}"' if system.reuses_pilots else ""
    sentences = [
        f"The entries were compared on {len(held_out.drops)} {held_out.origin}.",
        f"Each has {system.aps} APs in {system.cluster_count} clusters and {system.users} users, on the {system.link}.",
        f"The objective is {config.criterion.meaning}{weights}{floors}.",
        f'The optimum has the best powers for the links of the association "{optimiser.association_name}"{pilots}.',
    ]
    if is_rough:
        sentences.append("The entries see rough gains, and the optimum is for the true ones.")
    return " ".join(sentences)


def _usual_policies(config: Config, model: ModelSource | None) -> str:
    is_shipped = (config.system.link, config.objective) in shipped.DEFAULTS and config.system.beamformer.has_equivalent
    learned = ["learned"] if model is not None or is_shipped else []
    rival = "fractional" if config.waterfill_only else "mm"
    if config.reports.are_rough and not config.unsupported_by(POLICIES["robust"]):
        rival = "robust"
    return ",".join([*learned, config.criterion.optimiser, rival, "epa"])


def _affordable(entries: dict[str, list[Pipeline]], drops: Drops, are_usual: bool) -> dict[str, list[Pipeline]]:
    """Say at once which will take long. One of the usual entries is left out if it cannot fit in the memory."""
    kept = dict(entries)
    for name, (pipeline, *_) in entries.items():
        if pipeline.policy_method is None or pipeline.policy_method.cost is None:
            continue
        is_quick = pipeline.has_built_in_rule and not is_slow(pipeline.rule_method)
        network = build_network(next(iter(drops)), drops.config.system)
        serves = (pipeline if is_quick else Pipeline(drops.config, "epa", "strongest")).associate(network)
        try:
            seconds = len(drops) * load_plugin(pipeline.policy_method.cost)(serves, network.drop.cluster)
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
    entry = seeds[0]
    optimises = len(seeds) == 1 and entry.policy_method is not None and entry.policy_method.optimises
    is_alike = entry.association_name == optimiser.association_name and entry.pilots.key == optimiser.pilots.key
    return optimises and optimiser.has_built_in_rule and is_alike


def _optima(config: Config) -> list[Pipeline]:
    """With quick pilots, since these are only for a picture."""
    quick = {"system.pilot_assignment": "cut"} if config.system.pilot_assignment == "search" else {}
    configs = (load_config(config, config.for_objective(name), quick) for name in _OBJECTIVES)
    return [Pipeline(each, "waterfill", "strongest", informed=True) for each in configs]


def _write_tables(folder: Path, summary: Mapping[str, Any], outcomes: Mapping[str, Outcome]) -> None:
    write_json(folder / "summary.json", summary)
    keys = [key for key in next(iter(summary["policies"].values())) if key not in ("statuses", "policy")]
    rows = ([name, *(row[key] for key in keys)] for name, row in summary["policies"].items())
    write_csv(folder / "summary.csv", ["policy", *keys], rows)
    header = ["policy", "drop", "sum_se", "min_se", "utility", "overshoot", "seconds", "status", "seed"]
    write_csv(folder / "drops.csv", header, (row for each in outcomes.items() for row in _drop_rows(*each)))


def _drop_rows(name: str, outcome: Outcome) -> Iterator[list[Any]]:
    for row, se in enumerate(outcome.se):
        seed, drop = divmod(row, len(outcome.se) // outcome.seeds)
        figures = outcome.utility[row], outcome.overshoot[row], plain(outcome.seconds[row].sum()), outcome.status[row]
        yield [name, drop, se.sum(), se.min(), *figures, seed]
