"""A sweep's or an experiment's plot. It is stored with its rows, so that it can be drawn again."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cfml.support.files import plain, write_csv, write_json
from cfml.support.plotting import (
    SMALL_TYPE,
    add_legend,
    blank_figure,
    draw_cdf,
    gridded,
    new_figure,
    save_figure,
    style,
)

Rows = list[dict[str, Any]]
STORED = ".{}.plot.json"


class Plot(NamedTuple):
    """Each row belongs to its `series`. The rows of a CDF are its percentiles, under `se`."""

    kind: Literal["curves", "cdf", "panels"]
    rows: Rows
    x_label: str
    y_label: str = "CDF"
    x: str = ""
    y: str = ""
    looks: Mapping[str, tuple[int, int]] = {}
    """The arguments of `style` for a series, if it does not just take the next."""
    title: str = ""

    @property
    def series(self) -> list[str]:
        return list(dict.fromkeys(row["series"] for row in self.rows))

    def among(self, names: Mapping[str, str]) -> "Plot":
        """With only some series, which are given by their new names."""
        rows = [row | {"series": new} for new, old in names.items() for row in self.rows if row["series"] == old]
        return self._replace(kind="cdf" if self.kind == "panels" else self.kind, rows=rows, looks={})

    def figure(self) -> Figure:
        if self.kind == "panels":
            return add_legend(self._panels())
        figure, axes = new_figure(self.x_label, self.y_label)
        axes.set_title(self.title, fontsize=SMALL_TYPE)
        for number, name in enumerate(self.series):
            look = style(*self.looks.get(name, (number,)))
            if self.kind == "curves":
                self._curve(axes, name, look)
            else:
                draw_cdf(axes, self._of(name, "se"), name, look)
        if self.kind == "curves" and all(isinstance(row[self.x], int) for row in self.rows):
            axes.locator_params(axis="x", integer=True)
        return add_legend(figure)

    def _of(self, name: str, key: str) -> np.ndarray:
        return np.array([row[key] for row in self.rows if row["series"] == name], float)

    def _curve(self, axes: Axes, name: str, look: dict[str, Any]) -> None:
        own = [row for row in self.rows if row["series"] == name]
        is_numeric = all(isinstance(row[self.x], int | float) for row in self.rows)
        places, middle = [row[self.x] if is_numeric else str(row[self.x]) for row in own], self._of(name, self.y)
        axes.plot(places, middle, label=name, markevery=1 + len(places) // 15, **look)
        if own[0].get("seeds", 1) > 1:
            band = self._of(name, "spread")
            axes.fill_between(places, middle - band, middle + band, color=look["color"], alpha=0.2, linewidth=0)

    def _panels(self) -> Figure:
        """A panel for each clustering. Drops differ more than the curves do, so bars show how their means differ."""
        titles, labels = (list(dict.fromkeys(name.split(", ")[part] for name in self.series)) for part in (0, 1))
        figure, means = blank_figure(1.15 * len(titles) + 0.3), {row["series"]: row["sum_se"] for row in self.rows}
        grid = figure.add_gridspec(len(titles), 2, width_ratios=(3, 2))
        for place, title in enumerate(titles):
            axes = gridded(figure.add_subplot(grid[place, 0], ylabel=f"CDF, {title}"))
            bars = figure.add_subplot(grid[place, 1], sharex=figure.axes[1] if place else None)
            present = [(number, label) for number, label in enumerate(labels) if f"{title}, {label}" in means]
            for number, label in present:
                draw_cdf(axes, self._of(f"{title}, {label}", "se"), label, style(number))
            for number, label in present[1:]:
                gain = 100 * (means[f"{title}, {label}"] / means[f"{title}, {labels[0]}"] - 1)
                bars.barh(number, gain, 0.25, color=style(number)["color"])
                bars.annotate(
                    f"{label}: {gain:+z.1f}%", (0.04, number - 0.2), xycoords=("axes fraction", "data"), size=SMALL_TYPE
                )
            bars.set(yticks=[], ylim=(len(labels) - 0.6, 0.3))
        axes.set_xlabel(self.x_label)
        bars.set_xlabel(f"Mean against\n{labels[0]} (%)")
        return figure


def write_plot(folder: Path, name: str, plot: Plot) -> None:
    save_figure(plot.figure(), folder / f"{name}.png", folder / f"{name}.pdf")
    write_csv(folder / f"{name}.csv", list(plot.rows[0]), (plain(list(row.values())) for row in plot.rows))
    write_json(folder / STORED.format(name), plot._asdict(), indent=None)


def stored_plots(folder: Path) -> dict[str, Plot]:
    before, after = STORED.split("{}")
    paths = sorted(folder.glob(STORED.format("*")))
    return {path.name.removeprefix(before).removesuffix(after): Plot(**json.loads(path.read_bytes())) for path in paths}
