"""A map of one drop."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from cfml.allocation import Allocation
from cfml.errors import InputError
from cfml.plotting import add_legend, save_figure, style
from cfml.system.geometry import displacements

_LISTED_CLUSTERS = 12


def draw_map(allocation: Allocation, out: str | Path) -> None:
    """APs by cluster, users shaded by SE, and links as wide as the root of their power, for a simulated drop."""
    network, out = allocation._statistics.network, Path(out)
    aps, users, system = network.drop.ap_positions, network.drop.user_positions, network.system
    if aps is None or users is None:
        raise InputError("a map needs the users' positions; allocate on a drop from cfml.simulate")
    if out.suffix.lower() not in (".png", ".pdf", ".svg") or out.exists():
        raise InputError(f"{out} must be a new file that ends in .png, .pdf or .svg")
    figure = Figure(figsize=(8.4, 5.4), dpi=120, layout="constrained")
    axes = figure.add_subplot(
        xlabel="x (m)", ylabel="y (m)", aspect="equal", title=f"Sum SE {allocation.sum_se:.1f} bit/s/Hz"
    )
    offsets, shares = displacements(aps, users, system), allocation.power_mw / system.ap_power_mw
    for m, k in np.argwhere(shares > 1e-3):
        look = {"color": style(allocation.cluster[m])["color"], "linewidth": 4 * shares[m, k] ** 0.5, "alpha": 0.6}
        wraps = not np.allclose(aps[m] + offsets[m, k], users[k])
        for start in (aps[m], users[k] - offsets[m, k])[: 1 + wraps]:
            axes.plot(*np.transpose([start, start + offsets[m, k]]), zorder=1, **look)
    for c in range(allocation.cluster.max() + 1):
        look = style(c) | {"linestyle": "none", "markersize": 11, "markeredgecolor": "white"}
        axes.plot(
            *aps[allocation.cluster == c].T, label=f"APs of cluster {c}" if c < _LISTED_CLUSTERS else None, **look
        )
    dots = axes.scatter(
        users[:, 0],
        users[:, 1],
        70,
        allocation.se,
        marker="h",
        cmap="Greys",
        edgecolors="black",
        vmin=0,
        zorder=3,
        label="users",
    )
    figure.colorbar(dots, label="User SE (bit/s/Hz)", shrink=0.7)
    if system.wrap_around:
        axes.set(xlim=(0, system.area_m), ylim=(0, system.area_m))
    out.parent.mkdir(parents=True, exist_ok=True)
    save_figure(add_legend(figure), out)
