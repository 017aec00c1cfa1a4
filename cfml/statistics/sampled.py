"""Statistics by Monte Carlo, one cluster at a time."""

import numpy as np

from cfml.arrays import Bools, Ints
from cfml.errors import InputError
from cfml.statistics.coupling import empty_coupling, store_cluster
from cfml.statistics.fixed_point import has_fixed_point, kernel_arguments, members_of, update_cluster
from cfml.statistics.moments import cluster_moments
from cfml.statistics.statistics import Statistics
from cfml.statistics.zero_forcing import zf_moments
from cfml.system.fading import arrival_angles
from cfml.system.network import Network

MAX_TERMS = 50_000_000
"""The most numbers in one draw of a cluster's channel, or in a table of the statistics."""


def sampled(network: Network, serves: Bools, draws: int, rng: np.random.Generator) -> Statistics:
    """Average over `draws` draws of the estimates. Where ZF at a single AP has a closed form, that is used."""
    system, cluster = network.system, network.drop.cluster
    groups = [np.flatnonzero(cluster == c) for c in range(cluster.max() + 1)]
    members = [members_of(serves, aps) for aps in groups]
    angles = None if system.fading == "iid" else arrival_angles(network.drop, system)
    all_listen = system.reuses_pilots or angles is not None
    listeners = [np.arange(system.users) if all_listen else users for users in members]
    room = np.array([len(users) * len(heard) for users, heard in zip(members, listeners, strict=True)])
    rival = _rivals(network.pilot)
    _check_size(network, groups, listeners, int(room.sum()) + rival.size * len(groups))

    coupling = empty_coupling(cluster, network.gains, room, rival)
    for c, (aps, users, heard) in enumerate(zip(groups, members, listeners, strict=True)):
        if len(users) == 0:
            continue
        if len(aps) == 1 and has_fixed_point(system):
            update_cluster(coupling, aps, serves, *kernel_arguments(network))
            continue
        block = np.ix_(aps, users)
        quick = zf_moments(network.known[block], serves[block], system, draws, rng) if has_fixed_point(system) else None
        delta, mean, power = quick or cluster_moments(network, serves, aps, users, angles, draws, rng)
        # Off a user's own pilot the true mean is zero, and on it, not negative.
        mean = np.maximum(mean, 0) * (network.pilot[heard, None] == network.pilot[users])
        amplitude = mean[np.searchsorted(heard, users), np.arange(len(users))]
        store_cluster(coupling, aps, users, amplitude, delta, heard, power - mean**2)
        coupling.unknown[np.ix_(aps, heard)] = network.error[np.ix_(aps, heard)] if angles is None else 0.0
        coupling.coherent[:, c, users] = mean[rival[:, users], np.arange(len(users))] * (rival[:, users] != users)
    return Statistics(network, serves, coupling)


def _rivals(pilot: Ints) -> Ints:
    """The others on each user's pilot, slots × users; a user stands in its own spare slots."""
    slots = np.bincount(pilot).max() - 1
    rival = np.tile(np.arange(len(pilot)), (slots, 1))
    for user in range(len(pilot) if slots else 0):
        others = np.setdiff1d(np.flatnonzero(pilot == pilot[user]), user)
        rival[: len(others), user] = others
    return rival


def _check_size(network: Network, groups: list[Ints], listeners: list[Ints], terms: int) -> None:
    system = network.system
    per_link = system.ap_antennas * (system.user_antennas if system.fading == "iid" else system.ap_antennas)
    largest = max(terms, *(len(aps) * len(heard) * per_link for aps, heard in zip(groups, listeners, strict=True)))
    if largest > MAX_TERMS:
        raise InputError(
            f"sampled statistics of this network need a table of {largest:,} numbers, past the limit of "
            f"{MAX_TERMS:,}; use smaller clusters, or ZF with orthogonal pilots and audit.draws=0"
        )
