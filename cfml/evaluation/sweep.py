"""Any policies against any setting."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from cfml.api.controllers import ModelSource
from cfml.config import ConfigSource, OwnSource, load_config, with_own
from cfml.evaluation.comparison import compare
from cfml.evaluation.entries import Entries, build_pipelines
from cfml.evaluation.evaluate import held_out_drops
from cfml.evaluation.metrics import goal_metrics, se_metrics
from cfml.pipeline.handed_in import Span
from cfml.pipeline.workers import Workers
from cfml.support.errors import InputError, suggest
from cfml.support.files import claim_folder, plain, together, write_csv
from cfml.support.plotting import add_legend, new_figure, save_figure, style
from cfml.support.progress import Progress, Stage, part_of

Rows = list[dict[str, Any]]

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
        metric: What to plot: sum_se, user_se_p5, min_se, jain, energy_efficiency, power_drawn_w, floors_missed or
            utility, which is the objective.

    Returns:
        The rows of the CSV file, with SE in bit/s/Hz.

    Examples:
        >>> [row["series"] for row in cfml.sweep("system.clusters", [1, 2], "figures", policies="epa", drops=2)]
        ['epa', 'epa']
    """
    if metric not in METRICS:
        raise InputError(f"there is no metric {metric}; {suggest(metric, METRICS)}")
    if drops < 1 or len(values) == 0:
        raise InputError("a sweep needs at least one value and one drop")
    configs = [load_config(with_own(config, objective, precoder), {setting: value}) for value in values]
    if isinstance(policies, str) and policies == _USUAL and not all(each.criterion.is_built_in for each in configs):
        policies = "autograd,epa"
    if metric in ("energy_efficiency", "power_drawn_w") and any(each.system.is_uplink for each in configs):
        raise InputError(f"the metric {metric} is not supported with system.link=uplink")
    if metric == "floors_missed" and not all(each.highest_floor for each in configs):
        raise InputError("the metric floors_missed needs a min_se above 0")
    span = Span(held_out_drops(configs[0], drops).indices)
    points = [build_pipelines(settings, policies, span, None, model) for settings in configs]
    rows: Rows = []
    with Workers(workers) as pool, claim_folder(Path(out), "figures"), Stage("sweeping", len(points)) as stage:
        for number, (value, settings, pipelines) in enumerate(zip(values, configs, points, strict=True)):
            outcomes = compare(pipelines, held_out_drops(settings, drops), pool, part_of(progress, number, len(points)))
            stage.advance()
            for name, outcome in outcomes.items():
                figures = se_metrics(outcome.se) | goal_metrics(outcome) | {"utility": outcome.utility.mean()}
                rows.append({"series": name, setting: value} | figures)
        units = {each.criterion.unit for each in configs}
        label = METRICS[metric].format(unit=" or ".join(sorted(units)))
        with together(Path(out)) as staging:
            write_figure(staging, setting, curves(rows, setting, setting, metric, label), rows)
    return plain(rows)


def curves(
    rows: Rows, x: str, x_label: str, y: str, y_label: str, looks: Mapping[str, dict[str, Any]] | None = None
) -> Figure:
    figure, axes = new_figure(x_label, y_label)
    numeric = all(isinstance(row[x], int | float) for row in rows)
    for number, name in enumerate(dict.fromkeys(row["series"] for row in rows)):
        own = [row for row in rows if row["series"] == name]
        places = [row[x] if numeric else str(row[x]) for row in own]
        axes.plot(places, [row[y] for row in own], label=name, **(looks[name] if looks else style(number)))
    if all(isinstance(row[x], int) for row in rows):
        axes.locator_params(axis="x", integer=True)
    return add_legend(figure)


def write_figure(folder: Path, name: str, figure: Figure, rows: Rows) -> None:
    save_figure(figure, folder / f"{name}.png", folder / f"{name}.pdf")
    write_csv(folder / f"{name}.csv", list(rows[0]), (plain(list(row.values())) for row in rows))
