"""Any policies against any setting."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from cfml.api.controller import Controller, ModelSource
from cfml.api.resolving import Job, make_pipeline, warn_if_unused
from cfml.config import ConfigSource, OwnSource, load_config, with_own
from cfml.evaluation.comparison import Outcome, compare
from cfml.evaluation.entries import Entries, build_pipelines
from cfml.evaluation.held_out import held_out_drops
from cfml.evaluation.metrics import goal_metrics, se_metrics, shares, spread
from cfml.evaluation.report.curves import Plot, Rows, write_plot
from cfml.evaluation.report.provenance import Run, call_of, methods_of, write_provenance
from cfml.pipeline.per_drop import Span
from cfml.pipeline.workers import Workers
from cfml.support.arrays import Floats
from cfml.support.errors import InputError, suggest
from cfml.support.files import claim_folder, plain, together
from cfml.support.plugins import NetworkSource
from cfml.support.progress import Activity, Progress, part_of

_USUAL = "waterfill,epa"
METRICS = {
    "sum_se": "Mean sum SE (bit/s/Hz)",
    "user_se_p5": "5th-percentile user SE (bit/s/Hz)",
    "min_se": "Mean minimum SE (bit/s/Hz)",
    "jain": "Jain's index",
    "energy_efficiency": "Mean energy efficiency (bit/J)",
    "power_drawn_w": "Mean power drawn (W)",
    "floors_missed": "Share of the drops with a floor missed",
    "utility": "Mean objective ({unit})",
    "share": "Share of the optimum",
}


def sweep(
    setting: str,
    values: Sequence[object],
    out: str | Path,
    config: ConfigSource = None,
    *,
    policies: Entries = _USUAL,
    metric: str = "sum_se",
    model: ModelSource | None = None,
    network: NetworkSource | None = None,
    drops: int = 100,
    workers: int = 1,
    objective: OwnSource = None,
    precoder: OwnSource = None,
    progress: Progress | None = None,
) -> list[dict[str, float | str]]:
    """Compare policies at each value of a setting, on test drops, and write SETTING.png, .pdf and .csv.

    Arguments that are not listed here are as for `evaluate`.

    Args:
        setting: Its dotted name.
        values: Its values.
        metric: What to plot: sum_se, user_se_p5, min_se, jain, energy_efficiency, power_drawn_w, floors_missed,
            utility (the objective) or share (of the optimum). An entry of several seeds has a band of one standard
            deviation, which its rows hold as `spread`.

    Returns:
        The rows of the CSV file, with SE in bit/s/Hz.

    Examples:
        >>> [row["series"] for row in cfml.sweep("system.clusters", [1, 2], "figures", policies="epa", drops=2)]
        ['epa', 'epa']
    """
    call = call_of(sweep, locals())
    if metric not in METRICS:
        raise InputError(f"there is no metric {metric}; {suggest(metric, METRICS)}")
    if drops < 1 or len(values) == 0:
        raise InputError("a sweep needs at least one value and one drop")
    configs = [load_config(with_own(config, objective, precoder), {setting: value}) for value in values]
    if isinstance(policies, str) and policies == _USUAL and not all(each.criterion.is_built_in for each in configs):
        policies = "autograd,epa"
    if metric in ("energy_efficiency", "power_drawn_w") and not all(
        each.system.direction.has_power_model for each in configs
    ):
        raise InputError(f"the metric {metric} is not supported with system.link=uplink")
    if metric == "floors_missed" and not all(each.highest_floor for each in configs):
        raise InputError("the metric floors_missed needs a min_se above 0")
    span = Span(held_out_drops(configs[0], drops).indices)
    jobs = [Job(settings, span, model, network) for settings in configs]
    points = [build_pipelines(policies, job) for job in jobs]
    warn_if_unused(model, (seeds[0] for seeds in points[0].values()))
    # The optimum goes by a number, so that no entry's name can clash with it.
    optima = [
        {0: [make_pipeline(Controller(job.config.optimiser), job, informed=True)]} if metric == "share" else {}
        for job in jobs
    ]
    rows: Rows = []
    with (
        Workers(workers) as pool,
        claim_folder(Path(out), "figures"),
        Activity("sweeping", len(points), unit="values") as activity,
    ):
        for number, (value, settings) in enumerate(zip(values, configs, strict=True)):
            work = held_out_drops(settings, drops), pool, part_of(progress, number, len(points))
            outcomes: dict[Any, Outcome] = compare({**points[number], **optima[number]}, *work)
            activity.advance()
            optimum = outcomes.pop(0).utility if 0 in outcomes else None
            rows += [{"series": name, setting: value} | _row(each, optimum, metric) for name, each in outcomes.items()]
        units = {each.criterion.unit for each in configs}
        label = METRICS[metric].format(unit=" or ".join(sorted(units)))
        with together(Path(out)) as staging:
            write_plot(staging, setting, Plot("curves", rows, setting, label, setting, metric))
            used = [row for point in points for row in methods_of(point)]
            write_provenance(Path(out), staging, Run.of(call, configs[0], setting, used, drops=drops, varied=setting))
    return plain(rows)


def _row(outcome: Outcome, optimum: Floats | None, metric: str) -> dict[str, float]:
    each = [_figures(one, optimum)[metric] for one in outcome.split()]
    return _figures(outcome, optimum) | {"seeds": outcome.seeds, "spread": spread(each)}


def _figures(outcome: Outcome, optimum: Floats | None) -> dict[str, float]:
    figures = se_metrics(outcome.se, outcome.seeds) | goal_metrics(outcome) | {"utility": outcome.utility.mean()}
    return figures if optimum is None else figures | {"share": shares(outcome, optimum).mean()}
