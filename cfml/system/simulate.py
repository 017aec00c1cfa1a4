"""Random drops."""

from typing import NamedTuple

import numpy as np

from cfml.config import System
from cfml.support.arrays import Floats
from cfml.system.clusters import assign_clusters
from cfml.system.drop import Drop, Stream, random_stream
from cfml.system.geometry import distances, place_aps, place_users
from cfml.system.pathloss import has_line_of_sight, path_loss


class Scene(NamedTuple):
    """All that is random in a drop."""

    aps: Floats
    users: Floats
    luck: Floats | None
    """For each link's line of sight, if the path loss has that."""
    shadowing: Floats


def simulate_drop(system: System, seed: int, index: int, user_positions: Floats | None = None) -> Drop:
    """The gains depend on the seed, the index and the propagation settings, and so not on the clustering."""
    aps, users, luck, shadows = draw_scene(system, seed, index, user_positions)
    gains_db = gains_at(distances(aps, users, system), shadows, luck, system)
    return Drop(gains_db, assign_clusters(system, gains_db[None], aps[None])[0], aps, users, seed, index, system=system)


def draw_scene(system: System, seed: int, index: int, user_positions: Floats | None = None) -> Scene:
    rng = random_stream(seed, index, Stream.GEOMETRY)
    aps, users = place_aps(system, rng), place_users(system, rng)
    users = users if user_positions is None else user_positions
    luck = rng.random((len(aps), len(users))) if has_line_of_sight(system) else None
    return Scene(aps, users, luck, shadowing(users, system, rng))


def gains_at(apart: Floats, shadows: Floats, luck: Floats | None, system: System) -> Floats:
    """In dB, from each link's length along the ground, its unit-variance shadowing and its luck."""
    loss, deviation = path_loss(apart, system, luck)
    if system.shadowing_beyond_m:
        deviation = np.where(apart > system.shadowing_beyond_m, deviation, 0.0)
    return deviation * shadows - loss


def shadowing(users: Floats, system: System, rng: np.random.Generator) -> Floats:
    """Unit-variance shadowing, APs × users. At one AP, users d apart correlate by exp(−d/shadowing_distance_m)."""
    independent = rng.standard_normal((system.aps, len(users)))
    if system.shadowing_distance_m == 0:
        return independent
    values, vectors = np.linalg.eigh(np.exp(-distances(users, users, system) / system.shadowing_distance_m))
    # With wrap-around the matrix can have slightly negative eigenvalues.
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    return independent @ (root / np.linalg.norm(root, axis=0))
