"""The look of every plot: it is as wide as a column of an IEEE paper, and each curve differs in dashes and markers too,
so that it reads in grey."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from cfml.support.files import atomic_path

_COLOURS = ("#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#777777")
_MARKERS = "os^DvPX*"
_UNNAMED = re.compile(r"_(child|container)\d+|_nolegend_|None|")
_DASHES = ("-", "--", ":", "-.", (0, (7, 2)), (0, (4, 1, 1, 1, 1, 1)), (0, (2, 2)), (0, (7, 1, 2, 1)))
_PIXELS = 884
COLUMN = 3.48
"""In inches; an IEEE column has 3.487."""
TYPE, SMALL_TYPE = 8, 7
"""In points."""
_LEGEND_ROW, _LEGEND_LETTERS = 0.145, 62
"""Below a figure: the inches that a row of the legend takes, and the letters that fit in it."""
_HANDLE_LETTERS = 9
_LONGEST_NAME = 36
_FEW_VALUES = 19


class PaperFigure(Figure):
    """Publishers refuse the Type 3 fonts that Matplotlib would write."""

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(*args, **kwargs)

    def add_subplot(self, *args: Any, **kwargs: Any) -> Any:
        with rc_context({"font.size": TYPE, "axes.titlesize": TYPE, "axes.linewidth": 0.6}):
            axes = super().add_subplot(*args, **kwargs)
        axes.tick_params(which="both", labelsize=SMALL_TYPE, width=0.6, pad=2)
        return axes


def style(series: int, variant: int | None = None) -> dict[str, Any]:
    """The series picks colour and marker; the variant, or else the series too, picks the dashes. When the markers come
    round again, they are hollow."""
    turn, place = divmod(series, len(_COLOURS))
    return {
        "color": _COLOURS[place],
        "marker": _MARKERS[place],
        "markersize": 4,
        "markeredgewidth": 0.8,
        "markerfacecolor": "white" if variant or turn % 2 else _COLOURS[place],
        "linestyle": _DASHES[(series + turn if variant is None else variant) % len(_DASHES)],
        "linewidth": 1.0,
    }


def blank_figure(height: float, width: float = COLUMN) -> Figure:
    return PaperFigure(figsize=(width, height), dpi=_PIXELS / width, layout="constrained")


def new_figure(x_label: str, y_label: str, height: float = 2.4) -> tuple[Figure, Axes]:
    figure = blank_figure(height)
    return figure, gridded(figure.add_subplot(xlabel=x_label, ylabel=y_label))


def gridded(axes: Axes) -> Axes:
    axes.grid(color="0.9", linewidth=0.5)
    axes.set_axisbelow(True)
    return axes


def shortened(label: str) -> str:
    return label if len(label) <= _LONGEST_NAME else f"…{label[1 - _LONGEST_NAME :]}"


def add_legend(figure: Figure) -> Figure:
    """Matplotlib would leave out every name that starts with an underscore, and not just its own."""
    handles: dict[str, Any] = {}
    artist: Any
    for artist in (each for axes in figure.axes for each in (*axes.lines, *axes.collections, *axes.containers)):
        if not _UNNAMED.fullmatch(label := str(artist.get_label())):
            handles.setdefault(label, artist)
    longest = max((len(shortened(label)) for label in handles), default=0)
    columns = max(int(_LEGEND_LETTERS * figure.get_figwidth() / COLUMN) // (longest + _HANDLE_LETTERS), 1)
    figure.set_figheight(figure.get_figheight() + _LEGEND_ROW * -(-len(handles) // columns))
    look: dict[str, Any] = {"loc": "outside lower center", "ncols": columns, "frameon": False, "fontsize": SMALL_TYPE}
    look |= {"handlelength": 3.4, "columnspacing": 1, "labelspacing": 0.35, "handletextpad": 0.5}
    legend = figure.legend(list(handles.values()), ["name"] * len(handles), **look)
    for text, label in zip(legend.get_texts(), handles, strict=True):
        text.set(text=shortened(label), parse_math=False)
    return figure


def draw_cdf(axes: Axes, values: np.ndarray, label: str, look: dict[str, Any]) -> None:
    levels = np.linspace(0, 1, 201)
    first = 8 + 5 * (len(axes.lines) % 6)
    axes.plot(np.quantile(values, levels), levels, label=label, markevery=(first, 32), **look)
    axes.set_ylim(0, 1)


def _draw_steps(axes: Axes, values: np.ndarray, label: str, look: dict[str, Any]) -> None:
    """The CDF of a few values. A smooth curve with markers would show data that is not there."""
    ends, levels = np.sort(np.append(values, min(values))), np.linspace(0, 1, len(values) + 1)
    marked = list(range(1, len(ends), 1 + len(values) // 8))
    axes.plot(ends, levels, label=label, drawstyle="steps-post", markevery=marked, clip_on=False, **look)
    axes.set_ylim(0, 1)


def cdf_figure(series: Mapping[str, np.ndarray], x_label: str) -> Figure:
    figure, axes = new_figure(x_label, "CDF")
    for number, (name, values) in enumerate(series.items()):
        draw = draw_cdf if len(values) > _FEW_VALUES else _draw_steps
        draw(axes, values, name, style(number))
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
