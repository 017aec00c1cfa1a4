"""Statistics under i.i.d. fading from the deterministic equivalent, with no channel draws.

It is exact for MRT, and for ZF in a cluster of one AP. Elsewhere its error falls with the number of antennas
that an AP has free after nulling.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cfml.config import System
from cfml.statistics.coupling import Block, Coupling, empty_coupling, store_cluster
from cfml.statistics.layout import Layout, between, layout_of, size_of
from cfml.statistics.nulling import Cluster, orthogonal_pilots, shared_pilots
from cfml.statistics.statistics import Statistics
from cfml.support.arrays import Bools, Floats, Ints, Places
from cfml.support.compiling import Plain, compiled, routine, step
from cfml.system.impairments import fidelity
from cfml.system.pilot_signals import link_variances, pilot_rivals
from cfml.system.precoders import ap_regulariser, fixed_inverse_power
from cfml.system.radio_network import RadioNetwork

ENOUGH_FREE_ANTENNAS = 2.0
"""From here up, the equivalent is about as accurate as a thousand draws; docs/model.md has the figures."""


class Radio(NamedTuple):
    """A network as compiled code reads it."""

    gains: Floats
    pilot_gains: Floats
    pilot: Ints
    pilot_energy: float
    inverts: bool
    regularises: bool
    ap_antennas: int
    user_antennas: int
    streams: int
    fixed_inverse_power: float
    fidelity: Floats
    evm: float


def has_fixed_point(system: System) -> bool:
    return system.fading_model.is_white and system.beamformer.has_equivalent


def radio_of(network: RadioNetwork) -> tuple[Plain, Ints | None]:
    """The `Radio`; and the pilots, or None if no two users share one: the code for sharing is then never compiled."""
    system, precoder = network.system, network.system.beamformer
    antennas = system.ap_antennas, system.user_antennas, system.streams
    gains = network.gains, network.pilot_gains, network.pilot, system.pilot_energy
    impairments = fidelity(system), system.ap_evm
    radio = Radio(*gains, precoder.inverts, precoder.regularises, *antennas, fixed_inverse_power(system), *impairments)
    return radio[:], network.pilot if system.reuses_pilots else None


def leak_room(network: RadioNetwork, layout: Layout, slots: int) -> Ints:
    """The most leak terms that the equivalent gives each cluster, if a user has at most so many rivals."""
    system = network.system
    return _leak_room(layout.first_ap, layout.first_pair, system.users, slots, system.beamformer.inverts)


@compiled
def _leak_room(first_ap: Places, first_pair: Places, users: int, slots: int, inverts: bool) -> Ints:
    room = np.zeros(len(first_ap) - 1, np.int64)
    for c in range(len(room)):
        aps, members = size_of(first_ap, c), size_of(first_pair, c)
        if inverts and aps > 1:
            room[c] = members * min(members * (slots + 1), users)
    return room


def fixed_point(
    network: RadioNetwork, serves: Bools, layout: Layout | None = None, room: Ints | None = None
) -> Statistics:
    """A `layout` may leave space for more links, and `room` for more leak terms than the equivalent needs.
    Under other fading it only stands in for the true statistics, and is those of the same system with i.i.d. fading."""
    if not network.system.fading_model.is_white:
        network = replace(network, system=network.system.whitened)
    layout, rival = layout or layout_of(network.drop.cluster, serves), pilot_rivals(network.pilot, network.system)
    room = leak_room(network, layout, len(rival)) if room is None else room
    coupling = empty_coupling(layout, np.empty(serves.shape), room, rival)
    free = update_clusters(coupling[:], np.arange(len(room)), serves, *radio_of(network))
    return Statistics(network, serves, coupling, np.zeros(len(room), bool), free)


@compiled
def update_clusters(arrays: Plain, clusters: Ints, serves: Bools, network: Plain, pilot: Ints | None) -> Floats:
    """Work out these clusters' statistics from a `Radio`, and store them in a `Coupling`. Returns the fewest free
    antennas at any AP of each, or infinity where the equivalent is exact."""
    coupling, radio, free = Coupling(*arrays), Radio(*network), np.zeros(len(clusters))
    for i in range(len(clusters)):
        free[i] = update_cluster(coupling, clusters[i], serves, radio, pilot)
    return free


@routine
def update_cluster(coupling: Coupling, c: int, serves: Bools, radio: Radio, pilot: Ints | None) -> float:
    size, members = size_of(coupling.first_ap, c), size_of(coupling.first_pair, c)
    aps, listeners = np.zeros(size, np.int64), np.zeros(members * (len(coupling.rival) + 1), np.int64)
    count, heard = _gather(coupling, c, serves, aps, listeners)
    users, listeners = listeners[:count], listeners[:heard]
    whitened, served, regulariser = np.zeros((size, heard)), np.zeros((size, count)), np.zeros(size)
    block = Block(
        np.zeros(count),
        np.zeros((size, count)),
        np.zeros((size, heard)),
        np.zeros((heard, count)),
        np.zeros((len(coupling.rival), count)),
    )
    estimates = radio.gains, radio.pilot, radio.pilot_gains, radio.pilot_energy
    for i in range(size):
        for k in range(heard):
            whitened[i, k], block.unknown[i, k] = link_variances(*estimates, aps[i], listeners[k])
        regulariser[i] = 1.0
        if radio.regularises and count > 0:
            rest = radio.user_antennas, radio.streams, radio.fixed_inverse_power
            regulariser[i] = ap_regulariser(radio.gains[aps[i]], block.unknown[i], size, users, *rest)
            for k in range(heard):
                whitened[i, k] /= regulariser[i]
        for k in range(count):
            served[i, k] = serves[aps[i], users[k]]
    ridge = 1.0 if radio.regularises else 0.0
    cluster = Cluster(whitened, served, regulariser, ridge, radio.ap_antennas, radio.user_antennas, radio.streams)

    if not radio.inverts or count == 0:
        _maximum_ratio(radio, coupling.rival, aps, users, served, block)
        store_cluster(coupling, radio.gains, aps, users, listeners[:0], block, radio.fidelity, radio.evm)
        return np.inf
    if pilot is None:
        least = orthogonal_pilots(cluster, block)
    else:
        pilots, rival = np.zeros(heard, np.int64), np.zeros((len(coupling.rival), count), np.int64)
        _renumber(pilot, coupling.rival, listeners, pilots, rival)
        least = shared_pilots(cluster, pilots, rival, block)
    if size == 1:  # whatever leaks from a lone AP is in proportion to its load, which is what e describes
        for k in range(heard):
            block.unknown[0, k] += ridge * block.leak[k, 0] / block.delta[0, 0]
            for j in range(count):
                block.leak[k, j] = 0.0
    store_cluster(coupling, radio.gains, aps, users, listeners, block, radio.fidelity, radio.evm)
    return np.inf if size == 1 and not radio.regularises else radio.ap_antennas * least


@step
def _gather(coupling: Coupling, c: int, serves: Bools, aps: Ints, listeners: Ints) -> tuple[int, int]:
    """List the cluster's APs; and its users, followed by the others on their pilots. Returns the number of its users,
    and of all those listeners."""
    count = 0
    for i in range(len(aps)):
        aps[i] = coupling.cluster_aps[coupling.first_ap[c] + i]
    for p in between(coupling.first_pair, c):
        for m in aps:
            if serves[m, coupling.pair_user[p]]:
                listeners[count] = coupling.pair_user[p]
                count += 1
                break
    heard = count
    for j in range(count):
        for slot in range(len(coupling.rival)):
            other, new = coupling.rival[slot, listeners[j]], True
            for i in range(heard):
                new &= listeners[i] != other
            if new:
                listeners[heard] = other
                heard += 1
    return count, heard


@step
def _renumber(pilot: Ints, rival: Ints, listeners: Ints, own_pilot: Ints, own_rival: Ints) -> None:
    """The listeners' pilots, and the users' rivals as places among the listeners."""
    for k in range(len(listeners)):
        own_pilot[k] = pilot[listeners[k]]
        for slot in range(len(rival)):
            for j in range(own_rival.shape[1]):
                if rival[slot, listeners[j]] == listeners[k]:
                    own_rival[slot, j] = k


@step
def _maximum_ratio(radio: Radio, rival: Ints, aps: Ints, users: Ints, served: Floats, block: Block) -> None:
    """δ_mj = N̄ L γ_mj S_mj and m_kj = L Σ_m S_mj √(γ_mk γ_mj). Nothing is nulled, so e = b and nothing else leaks."""
    estimates = radio.gains, radio.pilot, radio.pilot_gains, radio.pilot_energy
    for i in range(len(aps)):
        for j in range(len(users)):
            own = link_variances(*estimates, aps[i], users[j])[0]
            block.delta[i, j] = radio.streams * radio.ap_antennas * own * served[i, j]
            block.amplitude[j] += radio.ap_antennas * own * served[i, j]
            for slot in range(len(rival)):
                if rival[slot, users[j]] != users[j]:
                    other = link_variances(*estimates, aps[i], rival[slot, users[j]])[0]
                    block.coherent[slot, j] += radio.ap_antennas * np.sqrt(own * other) * served[i, j]
