"""A picture of one episode's step: the APs, the users, the links that carried data, and the queues."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from cfml.episodes.core import Episodes
from cfml.episodes.state import Step
from cfml.support.arrays import Floats
from cfml.support.errors import InputError
from cfml.support.files import atomic_path, check_new_file
from cfml.support.plotting import label_coordinates, style
from cfml.system.geometry import corner_among_aps, displacements, wrapped_among_aps

FRAMES_PER_S = 10
_AP_STATES = {"awake": "#0072B2", "waking": "#E69F00", "asleep": "white"}
_NUMBERED_USERS = 30


def frame(episodes: Episodes, step: Step | None, row: int = 0) -> np.ndarray:
    """Height × width × 3, after a step or before the first."""
    config, (aps, users, is_placed) = episodes.config, _places(episodes, row)
    system, has_files = config.system, config.episode.has_files
    figure = Figure(figsize=(8.0, 4.8), dpi=80)
    axes = figure.add_axes(
        (0.1, 0.2, 0.43, 0.72), aspect="equal", title=f"{episodes.time * config.episode.step_s:.2f} s"
    )
    wraps = is_placed and system.wrap_around
    aps, users = (wrapped_among_aps(each, system) if wraps else each for each in (aps, users))
    is_there = episodes.radios[row].truth.gains.any(axis=0)
    if step is not None:
        offsets = displacements(aps, users, system) if wraps else users - aps[:, None]
        ap, user = np.nonzero(step.serves[row])
        widths, reach = 0.3 + 3 * np.sqrt(step.power_mw[row, ap, user] / system.power_limit_mw), offsets[ap, user]
        ends = [
            np.stack([start, start + reach], 1) for start in (aps[ap], users[user] - reach)
        ]  # both sides of an edge
        axes.add_collection(LineCollection([*ends[0], *ends[1]], linewidths=np.tile(widths, 2), color="0.6", zorder=1))
    is_waking = episodes.wake_wait[row] > 0
    for (label, colour), which in zip(
        _AP_STATES.items(), (episodes.awake[row] & ~is_waking, is_waking, ~episodes.awake[row]), strict=True
    ):
        axes.plot(*aps[which].T, "^", color=colour, markeredgecolor="black", markersize=11, label=f"AP {label}")
    files = episodes.queue_bits[row] / config.episode.file_bits if has_files else np.ones(len(users))
    for label, colour, which in (("user with data", style(2)["color"], files > 0), ("idle user", "white", files == 0)):
        axes.plot(*users[which & is_there].T, "o", color=colour, markeredgecolor="black", markersize=7, label=label)
    for number in np.flatnonzero(is_there) if len(users) <= _NUMBERED_USERS else ():
        axes.annotate(str(number), users[number], (4, 4), textcoords="offset points", fontsize=8)
    low, high = _extent(episodes, aps, is_placed)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    label_coordinates(axes)
    if not is_placed:
        axes.set(xticks=[], yticks=[], xlabel="The positions are not known.", ylabel="")
    figure.legend(loc="lower center", ncols=5, frameon=False, handletextpad=0.1, columnspacing=1)
    bars = figure.add_axes(
        (0.63, 0.2, 0.34, 0.72), xlabel="User", ylabel="Queue (files)" if has_files else "SE (bit/s/Hz)"
    )
    heights = files if has_files else episodes.se[row]
    bars.bar(range(len(users)), heights, color=style(2)["color"])
    bars.set_ylim(0, max(4 if has_files else 10, 1.05 * heights.max()))
    bars.locator_params(axis="x", integer=True)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()


def _places(episodes: Episodes, row: int) -> tuple[Floats, Floats, bool]:
    """Of the APs and the users. If they are not known, the APs stand in a ring around the users."""
    radio, system = episodes.radios[row], episodes.config.system
    aps, users = radio.start.ap_positions, radio.moment.user_positions
    if aps is not None and users is not None:
        return aps, users, True
    ring = [
        np.cos(2 * np.pi * np.arange(count)[:, None] / count - [0, np.pi / 2]) for count in (system.aps, system.users)
    ]
    return ring[0], 0.55 * ring[1], False


def _extent(episodes: Episodes, aps: Floats, is_placed: bool) -> tuple[Floats, Floats]:
    """The same throughout an episode."""
    system, known = episodes.config.system, episodes.worlds.places if is_placed else aps
    if known is None or (is_placed and system.wrap_around):
        return corner_among_aps(system), corner_among_aps(system) + system.area_m
    points = np.concatenate([aps, known])
    margin = 0.06 * max(np.ptp(points, axis=0).max(), 1.0)
    return points.min(axis=0) - margin, points.max(axis=0) + margin


def save_animation(frames: Iterable[np.ndarray], path: str | Path) -> Path:
    """Write the frames that `render` gave as an animation.

    Args:
        frames: Each is height × width × 3.
        path: A new .gif file, which is returned.

    Examples:
        >>> env = gymnasium.make("cfml/CellFree-v1", render_mode="rgb_array")
        >>> _ = env.reset(seed=0)
        >>> cfml.envs.save_animation([env.render()], "animation.gif").name
        'animation.gif'
    """
    from PIL import Image

    path = Path(path)
    check_new_file(path, (".gif",))
    images = [Image.fromarray(each) for each in frames if each is not None]
    if not images:
        raise InputError('there are no frames; make the environment with render_mode="rgb_array"')
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_path(path) as temporary:
        images[0].save(temporary, "GIF", save_all=True, append_images=images[1:], duration=1000 // FRAMES_PER_S, loop=0)
    return path
