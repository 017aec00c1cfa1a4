"""The look of every plot: each curve differs in dashes and markers too, so that it reads in greyscale."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cfml.support.files import atomic_path

_COLOURS = ("#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#777777")
_MARKERS = "os^DvPX*"
_UNNAMED = re.compile(r"_(child|container)\d+|_nolegend_|None|")
_DASHES = ("-", "--", ":", "-.")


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


def new_figure(x_label: str, y_label: str, height: float = 4.0) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(6.8, height), dpi=130, layout="constrained")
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
    figure, axes = new_figure(x_label, "CDF")
    for number, (name, values) in enumerate(series.items()):
        draw_cdf(axes, values, name, style(number))
    return add_legend(figure)


def save_figure(figure: Figure, *paths: Path) -> None:
    for path in paths:
        with atomic_path(path) as temporary:
            figure.savefig(temporary)
