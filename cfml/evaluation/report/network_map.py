"""A map of one drop."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cfml.pipeline.allocation import Allocation
from cfml.support.arrays import Floats
from cfml.support.errors import InputError, warn
from cfml.support.files import check_new_file
from cfml.support.plotting import SMALL_TYPE, TYPE, blank_figure, label_coordinates, save_figure, style
from cfml.system.geometry import corner_among_aps, displacements, wrapped_among_aps
from cfml.system.radio_map import RadioMap, peak_cells

_LISTED_CLUSTERS = 12
_AP_MARKERS = "^sDvP<X>"
_SHOWN_RANGE_DB = 70


def draw_map(allocation: Allocation, out: str | Path, radio_map: RadioMap | None = None) -> None:
    """Draw APs by cluster, users shaded by SE, and links as wide as the root of their power.

    Args:
        allocation: For a simulated drop, for gains with `positions` and `user_positions`, or for a drop of `radio_map`.
        out: A new .png, .pdf or .svg file.
        radio_map: The map that the drop came from, whose coverage is drawn underneath.

    Examples:
        >>> cfml.draw_map(cfml.allocate(cfml.simulate()), "drop.png")
    """
    if isinstance(allocation, list):
        raise InputError("a map shows one drop; pass one of these results, as results[0]")
    system, out = allocation._config.system, Path(out)
    check_new_file(out, (".png", ".pdf", ".svg"))
    aps, users, unit = _locate(allocation, radio_map)
    figure = blank_figure(3.3 if radio_map is None else 4.3)
    axes = figure.add_subplot(aspect="equal", title=f"Sum SE {allocation.sum_se:.1f} bit/s/Hz")
    if radio_map is not None:
        _draw_coverage(figure, axes, radio_map)
    wraps, shares = system.wrap_around and radio_map is None, allocation.power_mw / system.power_limit_mw
    aps, users = (wrapped_among_aps(each, system) if wraps else each for each in (aps, users))
    offsets = displacements(aps, users, system) if wraps else users - aps[:, None]
    for m, k in np.argwhere(shares > 1e-3):
        look = {"color": style(allocation.cluster[m])["color"], "linewidth": 2 * shares[m, k] ** 0.5, "alpha": 0.7}
        crosses_edge = not np.allclose(aps[m] + offsets[m, k], users[k])
        for start in (aps[m], users[k] - offsets[m, k])[: 1 + crosses_edge]:
            axes.plot(*np.transpose([start, start + offsets[m, k]]), zorder=2, **look)
    for c in range(allocation.cluster.max() + 1):
        look = {
            "color": style(c)["color"],
            "markersize": 7,
            "markeredgecolor": "white",
            "markeredgewidth": 0.5,
            "zorder": 3,
        }
        label = f"APs of cluster {c}" if c < _LISTED_CLUSTERS else None
        axes.plot(*aps[allocation.cluster == c].T, _AP_MARKERS[c % len(_AP_MARKERS)], label=label, **look)
    dots = axes.scatter(
        users[:, 0],
        users[:, 1],
        18,
        allocation.se,
        cmap="Purples",
        edgecolors="black",
        linewidths=0.5,
        vmin=0,
        zorder=4,
    )
    axes.plot([], [], "o", color="white", markeredgecolor="black", markersize=4, markeredgewidth=0.5, label="users")
    _colour_bar(figure, dots, "User SE (bit/s/Hz)", "right")
    if wraps:
        left, bottom = corner_among_aps(system)
        axes.set(xlim=(left, left + system.area_m), ylim=(bottom, bottom + system.area_m))
    label_coordinates(axes, unit)
    figure.legend(
        loc="outside lower center", ncols=3, frameon=False, fontsize=SMALL_TYPE, columnspacing=0.5, handletextpad=0.2
    )
    out.parent.mkdir(parents=True, exist_ok=True)
    save_figure(figure, out)


def _locate(allocation: Allocation, radio_map: RadioMap | None) -> tuple[Floats, Floats, str]:
    """Where the APs and the users are, and in what unit."""
    drop = allocation._statistics.network.drop
    if radio_map is None:
        if drop.ap_positions is None or drop.user_positions is None:
            raise InputError("a map needs the APs' and the users' positions, or the radio map that the drop came from")
        return drop.ap_positions, drop.user_positions, "m"
    places = drop.places
    if places is None or not np.array_equal(radio_map.db.take(places, 1, mode="clip"), drop.gains_db):
        raise InputError("this allocation's drop was not drawn from this radio map")
    if radio_map.positions is not None:
        peaks = radio_map.positions[radio_map.db.argmax(axis=1)]
        return peaks if drop.ap_positions is None else drop.ap_positions, radio_map.positions[places], "m"
    if len(radio_map.shape) == 1:
        raise InputError("a map with no grid can only be drawn with its places' positions; pass --user-positions")
    if drop.ap_positions is not None:
        warn("the grid's --extent is not known, so it is drawn in cells, with each AP where it is strongest")
    return peak_cells(radio_map), np.transpose(np.unravel_index(places, radio_map.shape)[::-1]).astype(float), "cells"


def _draw_coverage(figure: Figure, axes: Axes, radio_map: RadioMap) -> None:
    """The best gain at each place, from light grey down to dark; places with no link stay white."""
    from matplotlib.colors import LinearSegmentedColormap

    best = np.ma.masked_invalid(radio_map.db.max(axis=0))
    greys = LinearSegmentedColormap.from_list("coverage", ["0.45", "0.93"])
    look = {"cmap": greys, "vmin": max(best.min(), best.max() - _SHOWN_RANGE_DB), "rasterized": True}
    places = radio_map.positions
    x, y = np.indices(radio_map.shape)[::-1] if places is None else places.T.reshape(2, *radio_map.shape)
    if len(radio_map.shape) == 2:
        coverage = axes.pcolormesh(x, y, best.reshape(radio_map.shape), shading="nearest", **look)
    else:
        coverage = axes.scatter(x, y, 4, best, marker="s", linewidths=0, **look)  # type: ignore[assignment]
    _colour_bar(figure, coverage, "Best gain (dB); white is no link", "bottom")


def _colour_bar(figure: Figure, shaded: Any, label: str, side: str) -> None:
    bar = figure.colorbar(shaded, location=side, shrink=0.7, pad=0.02)
    bar.set_label(label, size=TYPE)
    bar.ax.tick_params(labelsize=SMALL_TYPE)
