"""The manual's picture of the system: python -m eval.tools.diagram docs/figures/system.png"""

import sys

import numpy as np
from matplotlib.figure import Figure

CLUSTERS = {
    "#0072B2": {"processor": (2.3, 4.9), "aps": [(0.8, 3.5), (2.3, 3.2), (3.8, 3.6)]},
    "#D55E00": {"processor": (7.3, 4.9), "aps": [(6.2, 3.5), (8.4, 3.4)]},
}
USERS = np.array([(1.2, 1.7), (3.1, 1.3), (5.1, 1.8), (7.7, 1.4)])
POWERS = [[3, 0.7, 0, 0], [1.5, 2.5, 0, 0], [0, 1, 2.5, 0], [0, 0, 2, 1.2], [0, 0, 0, 3.5]]
"""APs × users, as the widths of the links."""
STEPS = ("Gains", "Pilots\nand links", "Powers", "Spectral\nefficiency")

figure = Figure(figsize=(7.2, 4.7), dpi=120)
axes = figure.add_axes((0, 0, 1, 1), xlim=(-0.4, 10.4), ylim=(-1.2, 5.6), frameon=False, xticks=[], yticks=[])
centred = {"ha": "center", "va": "center", "fontsize": 11}
widths = iter(POWERS)
for colour, cluster in CLUSTERS.items():
    box = {"boxstyle": "round,pad=0.5", "facecolor": "white", "edgecolor": colour, "linewidth": 1.5}
    axes.text(*cluster["processor"], "A cluster's processor", bbox=box, **centred)
    for ap in cluster["aps"]:
        axes.plot(*np.transpose([cluster["processor"], ap]), ":", color="0.3", zorder=1)
        axes.plot(*ap, "^", color=colour, markersize=20, zorder=3)
        for user, width in zip(USERS, next(widths), strict=True):
            axes.plot(*np.transpose([ap, user]), color=colour, linewidth=1.5 * width, alpha=0.55, zorder=2)
axes.plot(*USERS.T, "o", color="white", markeredgecolor="black", markersize=14, zorder=3)
for text, place, target in (
    ("Fronthaul of\nlimited capacity", (4.9, 4.3), (3.35, 4.0)),
    ("Access\npoint (AP)", (9.6, 4.2), (8.55, 3.5)),
    ("A link, as wide\nas its power", (9.35, 2.0), (8.15, 2.45)),
    ("User", (0.2, 1.1), (1.05, 1.6)),
):
    axes.annotate(text, target, place, arrowprops={"arrowstyle": "->", "color": "0.3"}, **centred)
for x, step in zip((0.9, 3.6, 6.3, 9.0), STEPS, strict=True):
    is_chosen = step in STEPS[1:3]
    box = {"boxstyle": "round,pad=0.5", "facecolor": "#FFF2CC" if is_chosen else "0.93", "edgecolor": "0.4"}
    axes.text(x, -0.45, step, bbox=box, **centred)
    if step != STEPS[-1]:
        axes.annotate("", (x + 1.8, -0.45), (x + 0.9, -0.45), arrowprops={"arrowstyle": "->", "linewidth": 1.5})
axes.text(4.95, 0.35, "A controller chooses these", style="italic", **centred)
figure.savefig(sys.argv[1])
