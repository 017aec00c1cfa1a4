"""What every association must respect: the fronthaul limit, and enough antennas for zero forcing."""

from typing import NamedTuple

import numpy as np

from cfml.support.arrays import Bools, Floats, Ints
from cfml.support.compiling import compiled
from cfml.support.errors import InputError
from cfml.system.radio_network import RadioNetwork


class Limits(NamedTuple):
    cluster: Ints
    per_ap: Ints
    """The most users that each AP may serve."""
    per_cluster: Ints
    """The most users that each cluster may serve."""


def limits_of(network: RadioNetwork) -> Limits:
    """ZF needs L·|c| > N·U_c. Where links are missing, some users may be heard by few of a cluster's APs, and the
    condition must hold for those APs alone; L > N·K_m at each AP is enough for that."""
    system, cluster = network.system, network.drop.cluster
    per_ap, sizes = np.full(len(cluster), system.places_per_ap), np.bincount(cluster)
    if not system.beamformer.nulls_exactly:
        return Limits(cluster, per_ap, np.full(len(sizes), system.users))
    if not network.gains.all():
        heard = np.zeros((len(sizes), system.users), np.int64)
        np.add.at(heard, cluster, network.gains > 0)
        gaps = np.take(((heard > 0) & (heard < sizes[:, None])).any(axis=1), cluster)
        per_ap[gaps] = np.minimum(per_ap[gaps], (system.ap_antennas - 1) // system.user_antennas)
    return Limits(cluster, per_ap, (system.ap_antennas * sizes - 1) // system.user_antennas)


@compiled
def respects(limits: Limits, serves: Bools) -> bool:
    members = np.zeros((len(limits.per_cluster), serves.shape[1]), np.bool_)
    taken = np.zeros(len(limits.per_cluster), np.int64)
    for m in range(len(serves)):
        c, count = limits.cluster[m], 0
        for k in range(serves.shape[1]):
            if serves[m, k]:
                count += 1
                taken[c] += not members[c, k]
                members[c, k] = True
        if count > limits.per_ap[m] or taken[c] > limits.per_cluster[c]:
            return False
    return True


def check_links(network: RadioNetwork, serves: Bools, origin: str) -> None:
    """Refuse an association that breaks a limit, and say where."""
    limits, system = limits_of(network), network.system
    if respects(limits, serves):
        return
    counts, place = serves.sum(axis=1), f"{origin}: in drop {network.drop.index},"
    for ap in np.flatnonzero(counts > system.max_served)[:1]:
        raise InputError(
            f"{place} AP {ap} (from 0) serves {counts[ap]} users, and its fronthaul carries K_max = "
            f"{system.max_served}; serve fewer, or raise system.fronthaul_gbps"
        )
    remedy = "serve fewer, or set system.precoder to mmse or mrt"
    for c, most in enumerate(limits.per_cluster):
        if (users := serves[limits.cluster == c].any(axis=0).sum()) > most:
            aps = ", ".join(map(str, np.flatnonzero(limits.cluster == c)[:10]))
            raise InputError(
                f"{place} cluster {c} (APs {aps}, from 0) serves {users} users, and has the antennas to "
                f"zero-force {most}; {remedy}"
            )
    ap = int((counts > limits.per_ap).argmax())
    raise InputError(
        f"{place} AP {ap} (from 0) serves {counts[ap]} users; links are missing in its cluster, so it must zero-force "
        f"them alone, and has the antennas for {limits.per_ap[ap]}; {remedy}"
    )


def _admit(limits: Limits, wanted: Bools, priority: Floats) -> Bools:
    """The wanted links, less those of lowest priority that do not fit."""
    if respects(limits, wanted):
        return wanted
    aps, users = wanted.nonzero()
    order = (-priority[wanted]).argsort(kind="stable")
    return _admit_in_order(*limits, aps[order], users[order], wanted.shape[1])


@compiled
def _admit_in_order(cluster: Ints, per_ap: Ints, per_cluster: Ints, aps: Ints, users: Ints, user_count: int) -> Bools:
    serves = np.zeros((len(cluster), user_count), np.bool_)
    members = np.zeros((len(per_cluster), user_count), np.bool_)
    ap_room, cluster_room = per_ap.copy(), per_cluster.copy()
    for link in range(len(aps)):
        m, k = aps[link], users[link]
        c = cluster[m]
        if ap_room[m] > 0 and (members[c, k] or cluster_room[c] > 0):
            ap_room[m] -= 1
            cluster_room[c] -= not members[c, k]
            serves[m, k] = members[c, k] = True
    return serves


def fitted(limits: Limits, wanted: Bools, gains: Floats, priority: Floats, cover: bool) -> Bools:
    """The wanted links that fit; and with `cover`, one for as many users as can have one."""
    serves = _admit(limits, wanted, priority)
    return _cover(limits, serves, gains, priority) if cover else serves


def within(network: RadioNetwork, serves: Bools) -> Bools:
    """Links that were chosen on other gains, as far as they exist in this network and keep its limits."""
    return _admit(limits_of(network), serves & (network.gains > 0), network.gains)


def _cover(limits: Limits, serves: Bools, gains: Floats, priority: Floats) -> Bools:
    """Give a link to as many users as the limits allow, at the cost of the links of lowest priority.

    One link for each user comes first: the assignment of users to APs with the best product of gains.
    """
    if (serves.any(axis=0) == gains.any(axis=0)).all():
        return serves
    first = _assigned_to_aps(limits, gains)
    if not respects(limits, first):
        first = _assigned_to_aps_and_clusters(limits, gains)
    return _admit(limits, serves | first, np.where(first, np.inf, priority))


def _assigned_to_aps(limits: Limits, gains: Floats) -> Bools:
    """Within each AP's limit. It is quick, and nearly always keeps to the clusters' limits too."""
    from scipy.optimize import linear_sum_assignment

    places = np.minimum(limits.per_ap, limits.per_cluster[limits.cluster])
    owner = np.repeat(np.arange(len(places)), places)
    place, user = linear_sum_assignment(_worth(gains)[owner], maximize=True)
    assigned = np.zeros(gains.shape, bool)
    assigned[owner[place], user] = True
    return assigned & (gains > 0)


def _assigned_to_aps_and_clusters(limits: Limits, gains: Floats) -> Bools:
    """Within both limits. It is a flow problem, so the simplex method ends on whole numbers."""
    from scipy.optimize import linprog
    from scipy.sparse import csr_array, vstack

    ap, user = np.nonzero(gains)
    links = np.arange(len(ap))
    bounds = (np.ones(gains.shape[1]), limits.per_ap, limits.per_cluster)
    counts = [
        csr_array((np.ones(len(links)), (owner, links)), (len(bound), len(links)))
        for owner, bound in zip((user, ap, limits.cluster[ap]), bounds, strict=True)
    ]
    taken = linprog(-_worth(gains)[ap, user], vstack(counts), np.concatenate(bounds), method="highs-ds").x > 0.5
    assigned = np.zeros(gains.shape, bool)
    assigned[ap[taken], user[taken]] = True
    return assigned


def _worth(gains: Floats) -> Floats:
    """The logarithm of each gain, plus so much for any link that one more user served outweighs all else."""
    linked = gains > 0
    logarithm = np.log(gains, out=np.zeros_like(gains), where=linked)
    return linked * (logarithm + (2 * gains.shape[1] + 1) * (abs(logarithm).max() + 1))
