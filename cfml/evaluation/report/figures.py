"""A comparison's plots. The leaders differ by hundredths of a per cent and the rest by tens, so gaps have an axis that
is logarithmic away from 0."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, LogLocator, NullFormatter, NullLocator

from cfml.evaluation.report.columns import is_timed_elsewhere
from cfml.support.arrays import Floats
from cfml.support.plotting import SMALL_TYPE, add_legend, blank_figure, gridded, new_figure, shortened, style

Rows = Mapping[str, Mapping[str, Any]]
_GAP = "Gap to the optimum (%)"
_TRADED = {
    "new_links_per_s": "New links a second",
    "power_drawn_w": "Power drawn (W)",
    "sum_se": "Sum SE (bit/s/Hz)",
    "delay_s": "Mean delay of a file (s)",
}
_LINEAR = 0.01
"""Per cent."""
_NEAR = (0.99, 1.005)
"""If the best share is between these, a plot shows the gaps to 100%."""
_MOST_IN_A_LEGEND, _FEW_DROPS = 6, 30
_MARK = {"linestyle": "none", "markersize": 5.5}


def gaps(shares: Mapping[str, Floats]) -> Figure:
    figure, axes = _by_entry(list(map(shortened, shares)), _GAP)
    jitter = np.random.default_rng(0).uniform(-0.15, 0.15, 500)
    for number, share in enumerate(shares.values()):
        gap, colour = 100 * (1 - share), style(number)["color"]
        dots: dict[str, Any] = {"alpha": 0.35, "markersize": 2} if len(gap) > _FEW_DROPS else {"markersize": 4}
        axes.plot(gap[:500], number + jitter[: len(gap)], ".", color=colour, **dots)
        axes.plot([np.median(gap)] * 2, [number - 0.18, number + 0.24], color=colour, linewidth=1.5)
    _per_cent(axes.xaxis, 100 * (1 - np.concatenate(list(shares.values()))))
    return figure


def differences(rows: Rows, leader: str) -> Figure:
    others = {name: (100 * row["difference"], 100 * (row["difference_ci95"] or 0)) for name, row in rows.items()}
    del others[leader]
    labels = [
        f"{shortened(name)}: {middle:+.3g}" + f" ± {half:.2g}" * (rows[name]["difference_ci95"] is not None)
        for name, (middle, half) in others.items()
    ]
    figure, axes = _by_entry(labels, "Difference in share (percentage points)")
    ends = []
    for place, (name, (middle, half)) in enumerate(others.items()):
        axes.errorbar(middle, place, xerr=half, capsize=2, **style(list(rows).index(name)) | {"linestyle": "none"})
        ends += [middle - half, middle + half]
    axes.axvline(0, color="0.4", linewidth=1)
    _per_cent(axes.xaxis, np.array(ends))
    return figure


def quality_against_time(rows: Rows) -> Figure:
    """Many entries would lie on top of one another, so each then gets a row."""
    shares = np.array([row["share"] for row in rows.values()])
    shows_gaps = _NEAR[0] < shares.max() < _NEAR[1]
    quality, label = (100 * (1 - shares), _GAP) if shows_gaps else (100 * shares, "Share (%)")
    is_crowded = len(rows) > _MOST_IN_A_LEGEND
    figure, of_quality, of_time = (_side_by_side if is_crowded else _against_time)(rows, quality, label)
    if any(row["seconds"] for row in rows.values()):
        _logarithmic(of_time, is_crowded)
    if shows_gaps:
        _per_cent(of_quality, quality, is_crowded)
        of_quality.set_inverted(True)
    return figure


def _against_time(rows: Rows, quality: Floats, label: str) -> tuple[Figure, Axis, Axis]:
    figure, axes = new_figure("Time for one drop (ms)", label)
    for number, (name, row) in enumerate(_marked(rows).items()):
        if row["seconds"] is None:
            axes.axhline(quality[number], label=name, **style(number) | {"marker": ""})
        else:
            _times(axes, row, quality[number], style(number) | _MARK | {"label": name})
            axes.vlines(1e3 * row["seconds"], *_interval(row, quality[number]), style(number)["color"], linewidth=0.6)
    return add_legend(figure), axes.yaxis, axes.xaxis


def _side_by_side(rows: Rows, quality: Floats, label: str) -> tuple[Figure, Axis, Axis]:
    figure, look = blank_figure(0.5 + 0.15 * len(rows)), style(0) | {"linestyle": "none", "markersize": 3.5}
    left = gridded(figure.add_subplot(1, 2, 1, xlabel=label.replace(" to the optimum", "")))
    right = gridded(figure.add_subplot(1, 2, 2, xlabel="Time (ms)", sharey=left))
    left.plot(quality, range(len(rows)), **look)
    for place, row in enumerate(rows.values()):
        left.hlines(place, *_interval(row, quality[place]), look["color"], linewidth=0.6)
        if row["seconds"] is not None:
            _times(right, row, place, look)
    left.set_yticks(range(len(rows)), list(map(shortened, _marked(rows))), parse_math=False)
    left.set_ylim(len(rows) - 0.4, -0.6)
    right.tick_params(left=False, labelleft=False)
    return figure, left.xaxis, right.xaxis


def _interval(row: Mapping[str, Any], middle: float) -> tuple[float, float]:
    half = 100 * (row.get("share_ci95") or 0)
    return middle - half, middle + half


def _times(axes: Axes, row: Mapping[str, Any], height: float, look: dict[str, Any]) -> None:
    """A network's time in a batch is a hollow mark beside it."""
    axes.plot(1e3 * row["seconds"], height, **look)
    if row["parameters"] is not None:
        hollow = {"linestyle": ":", "markerfacecolor": "white", "markevery": [0], "label": "", "zorder": 1.9}
        axes.plot([1e3 * row["seconds_batched"], 1e3 * row["seconds"]], [height] * 2, **look | hollow)


def _marked(rows: Rows) -> Rows:
    return {name + " †" * is_timed_elsewhere(row): row for name, row in rows.items()}


def objectives(rows: Rows) -> Figure:
    figure, axes = new_figure("Mean SE of a drop's worst user (bit/s/Hz)", "Mean sum SE (bit/s/Hz)")
    for number, (name, row) in enumerate(rows.items()):
        look = style(number) | _MARK
        axes.errorbar(row["min_se"], row["sum_se"], row["sum_se_ci95"], label=name, capsize=2, **look)
    axes.set_ylim(bottom=0)
    return add_legend(figure)


def trade_off(rows: Rows, curves: Mapping[str, Sequence[Mapping[str, float]]], cost: str, gain: str) -> Figure:
    """Entries and curves can span decades of new links and of delay."""
    figure, axes = new_figure(_TRADED[cost], _TRADED[gain])
    for number, (name, row) in enumerate(rows.items()):
        points, look = sorted(curves.get(row["policy"], ()), key=lambda point: point[cost]), style(number)
        axes.plot([each[cost] for each in points], [each[gain] for each in points], **look | {"markersize": 2})
        axes.plot(row[cost] or 0, np.nan if row[gain] is None else row[gain], label=name, **look | _MARK)
    if gain == "delay_s" and axes.dataLim.y1 > 4 * axes.dataLim.y0 > 0:
        _logarithmic(axes.yaxis)
    if cost == "new_links_per_s" and axes.dataLim.x1 > 10 * axes.dataLim.x0 > 0:
        _logarithmic(axes.xaxis)
    return add_legend(figure)


def training_curve(history: Sequence[Mapping[str, float]]) -> Figure:
    figure, axes = new_figure("Epoch", "Loss", height=1.9)
    for number, (key, label) in enumerate((("train/loss", "training"), ("val/loss", "validation"))):
        axes.plot([row["epoch"] for row in history], [row[key] for row in history], label=label, **style(number))
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    return add_legend(figure)


def _by_entry(names: list[str], x_label: str) -> tuple[Figure, Axes]:
    """A row for each, with its name above it."""
    figure, axes = new_figure(x_label, "", height=0.55 + 0.36 * len(names))
    for place, name in enumerate(names):
        axes.annotate(
            name, (0.02, place - 0.3), xycoords=("axes fraction", "data"), fontsize=SMALL_TYPE, parse_math=False
        )
    axes.set(yticks=[], ylim=(len(names) - 0.6, -0.7))
    return figure, axes


def _logarithmic(axis: Axis, is_short: bool = False) -> None:
    getattr(axis.axes, "set_xscale" if axis is axis.axes.xaxis else "set_yscale")("log")
    low, high = axis.get_view_interval()
    axis.set(
        major_locator=LogLocator(
            subs=(1,) if high > (10 if is_short else 300) * low else (1, 2, 5), numticks=5 if is_short else 12
        ),
        major_formatter=FuncFormatter(lambda value, _: f"{value:g}"),
        minor_formatter=NullFormatter(),
    )


def _per_cent(axis: Axis, values: Floats, is_short: bool = False) -> None:
    axes, name = axis.axes, "x" if axis is axis.axes.xaxis else "y"
    getattr(axes, f"set_{name}scale")("symlog", linthresh=_LINEAR, linscale=0.7)
    getattr(axes, f"set_{name}lim")(min(2.5 * values.min(), -0.4 * _LINEAR), max(2.5 * values.max(), 0.4 * _LINEAR))
    axis.set(
        major_formatter=FuncFormatter(lambda value, _: f"{value:g}".replace("-", "−")), minor_locator=NullLocator()
    )
    if is_short:
        axis.set_major_locator(FixedLocator([-10, -0.1, 0, 0.1, 10]))
