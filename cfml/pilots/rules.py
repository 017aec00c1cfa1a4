"""The quick rules for pilots. A pilot is a block of N orthogonal sequences.

Every rule, here and in the catalogue, is given a network that has `greedy`'s pilots, and the rule for its links.
"""

from collections.abc import Callable

import numpy as np

from cfml.config import Config, System
from cfml.pilots.max_k_cut import best_cut, likeness
from cfml.support.arrays import Bools, Floats, Ints, as_array
from cfml.support.compiling import compiled
from cfml.support.errors import InputError
from cfml.system.drop import Drop, Stream
from cfml.system.radio_network import RadioNetwork, estimated, over_noise

Associate = Callable[[RadioNetwork, Config], Bools]


def first_network(drop: Drop, system: System) -> RadioNetwork:
    """With the pilots that the settings or the drop fix, if there are any, and otherwise with `greedy`'s."""
    gains = over_noise(drop.gains_db, system)
    if isinstance(system.pilot_assignment, tuple):
        pilot = np.array(system.pilot_assignment)
    elif not system.reuses_pilots:
        pilot = np.arange(system.users)
    elif drop.pilot is not None:
        pilot = checked_pilots(drop.pilot, system, "the drop's pilot")
    else:
        pilot = _greedy(gains, np.argsort(-gains.max(axis=0), kind="stable"), system.pilot_count)
    return estimated(drop, system, gains, pilot)


def greedy(network: RadioNetwork, config: Config, associate: Associate) -> Ints:
    return network.pilot


def random(network: RadioNetwork, config: Config, associate: Associate) -> Ints:
    return network.drop.random(Stream.PILOTS).permutation(config.system.users) % config.system.pilot_count


def cut(network: RadioNetwork, config: Config, associate: Associate) -> Ints:
    return best_cut(likeness(network.gains), config.system.pilot_count)


def dcc(network: RadioNetwork, config: Config, associate: Associate) -> Ints:
    """The first users get a pilot each, and each of the rest the one that is heard least at its strongest AP."""
    gains, pilot = network.gains, np.arange(config.system.users)
    for user in range(config.system.pilot_count, len(pilot)):
        pilot[user] = np.bincount(pilot[:user], gains[gains[:, user].argmax(), :user]).argmin()
    return pilot


def checked_pilots(given: object, system: System, origin: str) -> Ints:
    """One drop's pilots, from wherever a user hands them in."""
    pilot, wanted = (
        as_array(given, origin),
        f"each of the {system.users} users a pilot from 0 to {system.pilot_count - 1}",
    )
    if pilot.shape != (system.users,):
        raise InputError(f"{origin} must give {wanted}; it has the shape {pilot.shape}")
    for user in np.flatnonzero(~np.isin(pilot, range(system.pilot_count)))[:1]:
        raise InputError(f"{origin} must give {wanted}; user {user} (from 0) has {pilot[user]:g}")
    if not system.reuses_pilots and len(np.unique(pilot)) < system.users:
        raise InputError(f"{origin} lets users share pilots, and there is one for each; lower system.pilots")
    return pilot.astype(np.int64)


@compiled
def _greedy(gains: Floats, order: Ints, blocks: int) -> Ints:
    """In this order, each user takes the least-used pilot whose users are heard least where it is heard."""
    aps, users = gains.shape
    pilot, taken, heard = np.zeros(users, np.int64), np.zeros(blocks, np.int64), np.zeros((blocks, aps))
    for place in range(users):
        user, total, least = order[place], 1e-300, np.inf
        for m in range(aps):
            total += gains[m, user]
        for block in range(blocks):
            overlap = 0.0
            for m in range(aps):
                overlap += heard[block, m] * gains[m, user]
            if taken[block] == place // blocks and overlap < least:
                pilot[user], least = block, overlap
        taken[pilot[user]] += 1
        for m in range(aps):
            heard[pilot[user], m] += gains[m, user] / total
    return pilot
