"""The look of every plot: each curve differs in dashes and markers too, so that it reads in greyscale."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from cfml.support.files import atomic_path

_COLOURS = ("#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#777777")
_MARKERS = "os^DvPX*"
_UNNAMED = re.compile(r"_(child|container)\d+|_nolegend_|None|")
_DASHES = ("-", "--", ":", "-.")
_PIXELS = 884
NARROW = 4.4
"""The width in inches at which the type is still readable on a phone, or in one column of a paper."""
_LEGEND_ROW, _LEGEND_LETTERS = 0.19, 58
"""Below a narrow figure: the inches that a row of the legend takes, and the letters that fit in it."""
_HANDLE_LETTERS = 9


def style(series: int, variant: int | None = None) -> dict[str, Any]:
    """The series picks colour and marker; the variant, or else the series too, picks the dashes."""
    colour = _COLOURS[series % len(_COLOURS)]
    return {
        "color": colour,
        "marker": _MARKERS[(series + series // len(_COLOURS)) % len(_MARKERS)],
        "markersize": 5,
        "markerfacecolor": "white" if variant else colour,
        "linestyle": _DASHES[(series if variant is None else variant) % len(_DASHES)],
        "linewidth": 1.3,
    }


def new_figure(x_label: str, y_label: str, height: float = 4.0, width: float = 6.8) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(width, height), dpi=_PIXELS / width, layout="constrained")
    axes = figure.add_subplot(xlabel=x_label, ylabel=y_label)
    axes.grid(color="0.9")
    axes.set_axisbelow(True)
    return figure, axes


def shortened(label: str) -> str:
    return label if len(label) < 30 else f"…{label[-28:]}"


def add_legend(figure: Figure) -> Figure:
    """Matplotlib would leave out every name that starts with an underscore, and not just its own."""
    handles: dict[str, Any] = {}
    artist: Any
    for artist in (each for axes in figure.axes for each in (*axes.lines, *axes.collections, *axes.containers)):
        if not _UNNAMED.fullmatch(label := str(artist.get_label())):
            handles.setdefault(label, artist)
    look: dict[str, Any] = {"loc": "outside right center", "frameon": False, "fontsize": 9, "handlelength": 3}
    if figure.get_figwidth() <= NARROW:
        longest = max((len(shortened(label)) for label in handles), default=0)
        columns = max(_LEGEND_LETTERS // (longest + _HANDLE_LETTERS), 1)
        look |= {"loc": "outside lower center", "ncols": columns, "columnspacing": 1}
        figure.set_figheight(figure.get_figheight() + _LEGEND_ROW * -(-len(handles) // columns))
    legend = figure.legend(list(handles.values()), ["name"] * len(handles), **look)
    for text, label in zip(legend.get_texts(), handles, strict=True):
        text.set(text=shortened(label), parse_math=False)
    return figure


def draw_cdf(axes: Axes, values: np.ndarray, label: str, look: dict[str, Any]) -> None:
    levels = np.linspace(0, 1, 201)
    first = 8 + 5 * (len(axes.lines) % 6)
    axes.plot(np.quantile(values, levels), levels, label=label, markevery=(first, 32), **look)
    axes.set_ylim(0, 1)


def cdf_figure(series: Mapping[str, np.ndarray], x_label: str) -> Figure:
    figure, axes = new_figure(x_label, "CDF", 3.2, NARROW)
    for number, (name, values) in enumerate(series.items()):
        draw_cdf(axes, values, name, style(number))
    return add_legend(figure)


def save_figure(figure: Figure, *paths: Path) -> None:
    for path in paths:
        with atomic_path(path) as temporary:
            figure.savefig(temporary)


def label_coordinates(axes: Axes, unit: str = "m") -> None:
    """Once the limits are set. Coordinates that are far from 0, as a projection's are, count from a stated origin."""
    for name, axis in (("x", axes.xaxis), ("y", axes.yaxis)):
        low, high = axis.get_view_interval()
        unit_of_origin = 10.0 ** math.floor(math.log10(high - low))
        origin = unit_of_origin * (low // unit_of_origin) if abs(low) > max(10 * (high - low), 10_000) else 0.0
        axis.set_label_text(f"{name} ({unit} from {origin:,.0f})" if origin else f"{name} ({unit})")
        if origin:
            axis.set_major_formatter(FuncFormatter(lambda value, _, origin=origin: f"{value - origin:g}"))
