"""Drops' statistics as lists of what is served, in radiated power: the form in which PyTorch takes them.

With D_ck = Σ_{m∈c} δ_mk, a cluster radiates p_ck = η_kc·D_ck for a user, in units of one AP's limit. η itself spans too
many decades for single precision.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cfml.statistics.coupling import Coupling
from cfml.statistics.layout import between
from cfml.statistics.statistics import Statistics
from cfml.support.arrays import Bools, Floats, Ints
from cfml.support.compiling import Plain, compiled


class Lists(NamedTuple):
    """One row for each drop, padded with zeros. `cfml.nn.physics.served` says what the fields hold."""

    cluster: Ints
    cluster_size: Floats
    pair_cluster: Ints
    pair_user: Ints
    members: Floats
    link_ap: Ints
    link_user: Ints
    link_pair: Ints
    serves: Floats
    share: Floats
    amplitude: Floats
    leak: Floats
    leak_user: Ints
    leak_pair: Ints
    rival: Ints
    coherent: Floats
    eta_per_power: Floats
    """1/D for each pair."""


def lists_of(drops: Sequence[Statistics]) -> Lists:
    """For drops of one system."""
    couplings, (aps, users) = [drop.coupling for drop in drops], drops[0].serves.shape
    pairs = max(1, *(int(np.count_nonzero(coupling.amplitude)) for coupling in couplings))
    links = max(1, *(int(np.count_nonzero(drop.serves)) for drop in drops))
    leaks = max(1, *(len(coupling.leak) for coupling in couplings))
    count, slots = len(drops), max(len(coupling.rival) for coupling in couplings)
    lists = Lists(
        cluster=np.zeros((count, aps), np.int64),
        cluster_size=np.zeros((count, len(drops[0].sampled))),
        pair_cluster=np.zeros((count, pairs), np.int64),
        pair_user=np.zeros((count, pairs), np.int64),
        members=np.zeros((count, pairs)),
        link_ap=np.zeros((count, links), np.int64),
        link_user=np.zeros((count, links), np.int64),
        link_pair=np.zeros((count, links), np.int64),
        serves=np.zeros((count, links)),
        share=np.zeros((count, links)),
        amplitude=np.zeros((count, pairs)),
        leak=np.zeros((count, leaks)),
        leak_user=np.zeros((count, leaks), np.int64),
        leak_pair=np.zeros((count, leaks), np.int64),
        rival=np.zeros((count, slots, users), np.int64),
        coherent=np.zeros((count, slots, pairs)),
        eta_per_power=np.zeros((count, pairs)),
    )
    fields, parts = lists[:], drops[0].network.system.fading_model.mean_parts
    used = max(1, *(_fill_row(fields, row, drop.coupling[:], drop.serves, parts) for row, drop in enumerate(drops)))
    return lists._replace(
        leak=lists.leak[:, :used], leak_user=lists.leak_user[:, :used], leak_pair=lists.leak_pair[:, :used]
    )


@compiled
def _fill_row(fields: Plain, row: int, arrays: Plain, serves: Bools, parts: int) -> int:
    """Returns the number of leak terms. The slots come in so many `parts`, real and imaginary, each padded apart."""
    lists, coupling = Lists(*fields), Coupling(*arrays)
    cluster, amplitude, rival, users = coupling.cluster, coupling.amplitude, coupling.rival, serves.shape[1]
    pairs, links, leaks = 0, 0, 0
    place_of, cost = np.zeros(len(amplitude), np.int64), np.zeros(len(amplitude))
    for p in range(len(amplitude)):
        place_of[p] = pairs
        pairs += amplitude[p] > 0
    for m in range(len(cluster)):
        c = lists.cluster[row, m] = cluster[m]
        lists.cluster_size[row, c] += 1
        for p in between(coupling.first_pair, c):
            if serves[m, coupling.pair_user[p]]:
                lists.link_ap[row, links], lists.link_user[row, links] = m, coupling.pair_user[p]
                lists.serves[row, links] = 1.0
                if amplitude[p] > 0:
                    delta = coupling.delta[coupling.offset[m] + p]
                    lists.link_pair[row, links], lists.share[row, links] = place_of[p], delta
                    cost[p] += delta
                links += 1
    own_slots, all_slots = len(rival) // parts, lists.rival.shape[1] // parts
    for p in range(len(amplitude)):
        if not amplitude[p] > 0:
            continue
        pair, unit = place_of[p], 1 / cost[p]
        lists.pair_cluster[row, pair], lists.pair_user[row, pair] = coupling.pair_cluster[p], coupling.pair_user[p]
        lists.members[row, pair], lists.eta_per_power[row, pair] = 1.0, unit
        lists.amplitude[row, pair] = amplitude[p] * np.sqrt(unit)
        for term in range(coupling.leak_start[p], coupling.leak_stop[p]):
            lists.leak[row, leaks], lists.leak_user[row, leaks] = coupling.leak[term] * unit, coupling.leak_user[term]
            lists.leak_pair[row, leaks] = pair
            leaks += 1
        for slot in range(len(rival)):
            place = slot // own_slots * all_slots + slot % own_slots
            lists.coherent[row, place, pair] = coupling.coherent[slot, p] * np.sqrt(unit)
    for link in range(links):
        lists.share[row, link] *= lists.eta_per_power[row, lists.link_pair[row, link]]
    for slot in range(len(rival)):
        for k in range(users):
            lists.rival[row, slot // own_slots * all_slots + slot % own_slots, k] = rival[slot, k]
    return leaks
