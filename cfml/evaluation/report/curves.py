"""Curves against a setting, as a sweep and the paper's experiments draw and write them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from cfml.support.files import plain, write_csv
from cfml.support.plotting import add_legend, new_figure, save_figure, style

Rows = list[dict[str, Any]]


def curves(
    rows: Rows, x: str, x_label: str, y: str, y_label: str, looks: Mapping[str, dict[str, Any]] | None = None
) -> Figure:
    figure, axes = new_figure(x_label, y_label)
    numeric = all(isinstance(row[x], int | float) for row in rows)
    for number, name in enumerate(dict.fromkeys(row["series"] for row in rows)):
        own = [row for row in rows if row["series"] == name]
        places = [row[x] if numeric else str(row[x]) for row in own]
        look, middle = looks[name] if looks else style(number), np.array([row[y] for row in own])
        axes.plot(places, middle, label=name, **look)
        if own[0].get("seeds", 1) > 1:
            band = np.array([row["spread"] for row in own])
            axes.fill_between(places, middle - band, middle + band, color=look["color"], alpha=0.2, linewidth=0)
    if all(isinstance(row[x], int) for row in rows):
        axes.locator_params(axis="x", integer=True)
    return add_legend(figure)


def write_figure(folder: Path, name: str, figure: Figure, rows: Rows) -> None:
    save_figure(figure, folder / f"{name}.png", folder / f"{name}.pdf")
    write_csv(folder / f"{name}.csv", list(rows[0]), (plain(list(row.values())) for row in rows))
