"""A comparison's plots. The leaders differ by hundredths of a per cent and the rest by tens, so gaps have an axis that
is logarithmic away from 0."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, NullLocator

from cfml.support.arrays import Floats
from cfml.support.plotting import NARROW, add_legend, new_figure, shortened, style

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


def gaps(shares: Mapping[str, Floats]) -> Figure:
    figure, axes = _by_entry(list(map(shortened, shares)), _GAP)
    jitter = np.random.default_rng(0).uniform(-0.15, 0.15, 500)
    for number, share in enumerate(shares.values()):
        gap, colour = 100 * (1 - share), style(number)["color"]
        axes.plot(gap[:500], number + jitter[: len(gap)], ".", color=colour, alpha=0.35, markersize=4)
        axes.plot([np.median(gap)] * 2, [number - 0.24, number + 0.24], color=colour, linewidth=2)
    _per_cent(axes.xaxis, 100 * (1 - np.concatenate(list(shares.values()))))
    return figure


def differences(rows: Rows, leader: str) -> Figure:
    others = {name: (100 * row["difference"], 100 * (row["difference_ci95"] or 0)) for name, row in rows.items()}
    del others[leader]
    labels = [f"{shortened(name)}: {middle:+.3g} ± {half:.2g}" for name, (middle, half) in others.items()]
    figure, axes = _by_entry(labels, "Difference in share (percentage points)")
    ends = []
    for place, (name, (middle, half)) in enumerate(others.items()):
        axes.errorbar(middle, place, xerr=half, capsize=4, **style(list(rows).index(name)) | {"linestyle": "none"})
        ends += [middle - half, middle + half]
    axes.axvline(0, color="0.4", linewidth=1)
    _per_cent(axes.xaxis, np.array(ends))
    return figure


def quality_against_time(rows: Rows) -> Figure:
    figure, axes = _narrow_figure("Time for one drop (ms)", _GAP)
    for number, (name, row) in enumerate(rows.items()):
        look, gap = style(number) | {"linestyle": "none", "markersize": 8}, 100 * (1 - row["share"])
        if row["seconds"] is None:
            axes.axhline(gap, label=name, color=look["color"], linestyle="--", linewidth=1)
            continue
        axes.plot(1e3 * row["seconds"], gap, label=name, **look)
        if row["parameters"] is not None:
            times = 1e3 * np.array([row["seconds_batched"], row["seconds"]])
            axes.plot(
                times, [gap] * 2, **look | {"linestyle": ":", "markerfacecolor": "white", "markevery": [0]}, zorder=1
            )
    if any(row["seconds"] for row in rows.values()):
        _logarithmic(axes.xaxis)
    _per_cent(axes.yaxis, np.array([100 * (1 - row["share"]) for row in rows.values()]))
    axes.invert_yaxis()
    return add_legend(figure)


def objectives(rows: Rows) -> Figure:
    figure, axes = _narrow_figure("Mean SE of a drop's worst user (bit/s/Hz)", "Mean sum SE (bit/s/Hz)")
    for number, (name, row) in enumerate(rows.items()):
        look = style(number) | {"linestyle": "none", "markersize": 8}
        axes.errorbar(row["min_se"], row["sum_se"], row["sum_se_ci95"], label=name, capsize=3, **look)
    axes.set_ylim(bottom=0)
    return add_legend(figure)


def trade_off(rows: Rows, curves: Mapping[str, Sequence[Mapping[str, float]]], cost: str, gain: str) -> Figure:
    """Entries and curves can span decades of new links and of delay."""
    figure, axes = _narrow_figure(_TRADED[cost], _TRADED[gain])
    for number, (name, row) in enumerate(rows.items()):
        points, look = sorted(curves.get(row["policy"], ()), key=lambda point: point[cost]), style(number)
        axes.plot([each[cost] for each in points], [each[gain] for each in points], **look | {"markersize": 3})
        axes.plot(row[cost] or 0, row[gain] or 0, label=name, **look | {"linestyle": "none", "markersize": 9})
    if gain == "delay_s" and axes.dataLim.y1 > 4 * axes.dataLim.y0 > 0:
        _logarithmic(axes.yaxis)
    if cost == "new_links_per_s" and axes.dataLim.x1 > 10 * axes.dataLim.x0 > 0:
        _logarithmic(axes.xaxis)
    return add_legend(figure)


def training_curve(history: Sequence[Mapping[str, float]]) -> Figure:
    figure, axes = _narrow_figure("Epoch", "Loss", height=2.4)
    for number, (key, label) in enumerate((("train/loss", "training"), ("val/loss", "validation"))):
        axes.plot([row["epoch"] for row in history], [row[key] for row in history], label=label, **style(number))
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    return add_legend(figure)


def _narrow_figure(x_label: str, y_label: str, height: float = 3.2) -> tuple[Figure, Axes]:
    return new_figure(x_label, y_label, height, NARROW)


def _by_entry(names: list[str], x_label: str) -> tuple[Figure, Axes]:
    """A row for each, with its name above it."""
    figure, axes = _narrow_figure(x_label, "", height=0.8 + 0.55 * len(names))
    for place, name in enumerate(names):
        axes.annotate(name, (0.02, place - 0.3), xycoords=("axes fraction", "data"), fontsize=9, parse_math=False)
    axes.set(yticks=[], ylim=(len(names) - 0.6, -0.7))
    return figure, axes


def _logarithmic(axis: Axis) -> None:
    getattr(axis.axes, "set_xscale" if axis is axis.axes.xaxis else "set_yscale")("log")
    low, high = axis.get_view_interval()
    axis.set(
        major_locator=LogLocator(subs=(1,) if high > 300 * low else (1, 2, 5)),
        major_formatter=FuncFormatter(lambda value, _: f"{value:g}"),
        minor_formatter=NullFormatter(),
    )


def _per_cent(axis: Axis, values: Floats) -> None:
    axes, name = axis.axes, "x" if axis is axis.axes.xaxis else "y"
    getattr(axes, f"set_{name}scale")("symlog", linthresh=_LINEAR, linscale=0.7)
    getattr(axes, f"set_{name}lim")(min(2.5 * values.min(), -0.4 * _LINEAR), max(2.5 * values.max(), 0.4 * _LINEAR))
    axis.set(
        major_formatter=FuncFormatter(lambda value, _: f"{value:g}".replace("-", "−")), minor_locator=NullLocator()
    )
