"""Where the users are at each step of an episode: steps × users × 2, in metres."""

import numpy as np
from scipy.spatial import KDTree

from cfml.config import Config
from cfml.support.arrays import Bools, Floats, Ints
from cfml.support.errors import InputError, warn
from cfml.system.geometry import displacements, square_corner
from cfml.system.radio_map import RadioMap

_SPACINGS = 1.0
"""A point is on a radio map if a place lies within so many of the places' usual spacings."""


def stride_m(config: Config) -> Floats:
    """How far each user goes in a step."""
    speed_kmh = np.broadcast_to(config.system.user_speed_kmh, config.system.users)
    return speed_kmh / 3.6 * config.episode.step_s * (config.episode.mobility != "still")


def paths_in_square(start: Floats, config: Config, rng: np.random.Generator) -> Floats:
    """A straight path wraps around the square, or is reflected at its edges. Waypoints are spread evenly over it."""
    system, travelled = config.system, np.arange(config.episode.steps + 1)[:, None] * stride_m(config)
    corner, side = square_corner(system), system.area_m
    if config.episode.mobility == "waypoint":
        users = zip(start, travelled.T, rng.spawn(len(start)), strict=True)
        unfolded = np.stack([_through_waypoints(*each, config) for each in users], axis=1)
    else:
        unfolded = start + travelled[..., None] * _headings(len(start), rng)
    inside = unfolded - corner
    return corner + (inside % side if system.wrap_around else side - abs(inside % (2 * side) - side))


def _headings(count: int, rng: np.random.Generator) -> Floats:
    return np.cos(rng.uniform(0, 2 * np.pi, (count, 1)) - [0, np.pi / 2])


def _through_waypoints(start: Floats, travelled: Floats, rng: np.random.Generator, config: Config) -> Floats:
    system, points, lengths = config.system, [start], [0.0]
    while lengths[-1] <= travelled[-1]:
        target = square_corner(system) + system.area_m * rng.random((1, 2))
        leg = displacements(points[-1][None], target, system)[0, 0]
        points.append(points[-1] + leg)
        lengths.append(lengths[-1] + float(np.hypot(*leg)))
    return np.transpose([np.interp(travelled, lengths, axis) for axis in np.transpose(points)])


class MapWalk:
    """Users on a radio map stay on its covered places. One that would leave them waits for a step, and turns."""

    def __init__(self, radio_map: RadioMap) -> None:
        if radio_map.positions is None:
            raise InputError("users can walk only on a map in metres; give the RadioMap its extent or its positions")
        self.positions, self.covered = radio_map.positions, radio_map.covered
        self.tree, self.is_covered = KDTree(self.positions), np.isin(np.arange(len(self.positions)), self.covered)
        sample = self.positions[:: 1 + len(self.positions) // 1000]
        self.reach = _SPACINGS * np.median(self.tree.query(sample, [2])[0])

    def nearest(self, points: Floats) -> tuple[Ints, Bools]:
        """Each point's place, and whether it is on the map at all."""
        distance, places = self.tree.query(points)
        return places, distance <= self.reach

    def check_on_map(self, routes: Floats) -> None:
        share = self.nearest(routes[~np.isnan(routes[..., 0])])[1].mean()
        if share < 0.5:
            raise InputError(f"only {share:.0%} of the routes lie on the radio map; give both in the same coordinates")
        if share < 1:
            warn(f"{1 - share:.2%} of the routes lie off the radio map, where their users have no link")

    def places(self, start: Ints, config: Config, rng: np.random.Generator) -> Ints:
        """Steps × users: the place nearest to each."""
        places, at = np.tile(start, (config.episode.steps + 1, 1)), self.positions[start]
        stride, (heading, left) = stride_m(config), self._legs(at, config, rng)
        for step in range(1, len(places)):
            ahead = at + stride[:, None] * heading
            nearest, is_on_map = self.nearest(ahead)
            moves = self.is_covered[nearest] & is_on_map
            at, places[step] = np.where(moves[:, None], ahead, at), np.where(moves, nearest, places[step - 1])
            left = left - stride
            if (turns := ~moves | (left <= 0)).any():
                heading[turns], left[turns] = self._legs(at[turns], config, rng)
        return places

    def _legs(self, at: Floats, config: Config, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Each user's next heading, and how far it means to follow that."""
        if config.episode.mobility != "waypoint":
            return _headings(len(at), rng), np.full(len(at), np.inf)
        offsets = self.positions[rng.choice(self.covered, len(at))] - at
        lengths = np.hypot(*offsets.T)
        return offsets / np.maximum(lengths, 1e-9)[:, None], lengths
