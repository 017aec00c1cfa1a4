"""Where everything stands in the lists that compiled loops read.

A *pair* is a cluster and a user that one of its APs serves. The pairs are listed by cluster, and then by user. A list
may also hold pairs that are not served at present, as a search's does; all their statistics are 0.
"""

from typing import NamedTuple

import numpy as np

from cfml.support.arrays import Bools, Floats, Ints, Places
from cfml.support.compiling import Plain, compiled, routine, step


class Layout(NamedTuple):
    cluster: Ints
    """Each AP's."""
    first_ap: Places
    cluster_aps: Places
    """Cluster c has the APs that stand here `between(first_ap, c)`."""
    first_pair: Places
    """And it has the pairs `between(first_pair, c)`."""
    pair_cluster: Places
    pair_user: Places
    first_of_user: Places
    user_pairs: Places
    """User k has the pairs that stand here `between(first_of_user, k)`."""
    offset: Places
    """A list for the APs has an entry for each AP m and each pair p of its cluster, at offset[m] + p. The last offset
    is that list's length."""


def layout_of(cluster: Ints, links: Bools) -> Layout:
    """For these links, APs × users, or any part of them."""
    return Layout(cluster, *_listed(cluster, links))


@step
def between(first: Places, group: int) -> range:
    return range(first[group], first[group + 1])


@step
def size_of(first: Places, group: int) -> int:
    return np.int64(first[group + 1] - first[group])  # type: ignore[return-value]


@compiled
def _listed(cluster: Ints, links: Bools) -> Plain:
    (aps, users), clusters, link_count = links.shape, 0, 0
    labels = np.zeros(aps, np.uint32)
    for m in range(aps):
        labels[m], clusters = cluster[m], max(clusters, cluster[m] + 1)
        for k in range(users):
            link_count += links[m, k]
    first_ap, cluster_aps = _grouped(labels, clusters)
    first_pair, offset = np.zeros(clusters + 1, np.uint32), np.zeros(aps + 1, np.uint32)
    pair_cluster, pair_user = np.zeros(link_count, np.uint32), np.zeros(link_count, np.uint32)
    is_member, pairs = np.zeros(users, np.bool_), 0
    for c in range(clusters):
        for i in between(first_ap, c):
            for k in range(users):
                is_member[k] |= links[cluster_aps[i], k]
        for k in range(users):
            if is_member[k]:
                pair_cluster[pairs], pair_user[pairs], is_member[k] = c, k, False
                pairs += 1
        first_pair[c + 1] = pairs
        for i in between(first_ap, c):
            offset[cluster_aps[i]] = offset[aps] - first_pair[c]
            offset[aps] += pairs - first_pair[c]
    first_of_user, user_pairs = _grouped(pair_user[:pairs], users)
    return first_ap, cluster_aps, first_pair, pair_cluster[:pairs], pair_user[:pairs], first_of_user, user_pairs, offset


@routine
def _grouped(labels: Places, count: int) -> tuple[Places, Places]:
    """Where each label's group begins, and the places of the labels, group by group."""
    first, taken = np.zeros(count + 1, np.uint32), np.zeros(count, np.uint32)
    places = np.zeros(len(labels), np.uint32)
    for label in labels:
        first[label + 1] += 1
    for label in range(count):
        first[label + 1] += first[label]
    for place in range(len(labels)):
        label = labels[place]
        places[first[label] + taken[label]] = place
        taken[label] += 1
    return first, places


@step
def sum_by_user(first_pair: Places, pair_user: Places, left: Floats, right: Floats, totals: Floats) -> None:
    """Each user's sum of left·right over its pairs."""
    users = len(totals)
    for k in range(users):
        totals[k] = 0.0
    if len(pair_user) == users * (len(first_pair) - 1):  # every cluster has every user, so vector registers can help
        for first in first_pair[:-1]:
            left_row, right_row = left[first:], right[first:]
            for k in range(users):
                totals[k] += left_row[k] * right_row[k]
    else:
        for p in range(len(pair_user)):
            totals[pair_user[p]] += left[p] * right[p]


@step
def scale_by_user(first_pair: Places, pair_user: Places, factors: Floats, values: Floats, scaled: Floats) -> None:
    """Each pair's value times its user's factor."""
    users = len(factors)
    if len(pair_user) == users * (len(first_pair) - 1):
        for first in first_pair[:-1]:
            row, scaled_row = values[first:], scaled[first:]
            for k in range(users):
                scaled_row[k] = factors[k] * row[k]
    else:
        for p in range(len(pair_user)):
            scaled[p] = factors[pair_user[p]] * values[p]
