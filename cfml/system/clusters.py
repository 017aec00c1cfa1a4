"""Which APs form their beams together."""

from dataclasses import replace
from operator import itemgetter

import numpy as np

from cfml.config import System
from cfml.support.arrays import Bools, Floats, Ints
from cfml.support.errors import warn
from cfml.system.drop import Drop

_HEARD_RANGE_DB = 80.0


def membership_of(cluster: Ints) -> Bools:
    """Clusters × APs, from each AP's cluster; a leading axis for drops is kept."""
    return cluster[..., None, :] == np.arange(cluster.max() + 1)[:, None]


def needs_positions(system: System) -> bool:
    return not isinstance(system.clusters, tuple) and 1 < system.cluster_count < system.aps


def assign_clusters(system: System, gains_db: Floats, ap_positions: Floats | None) -> Ints:
    """Each AP's cluster, from 0, in each drop; the arguments have the drop as their first axis too. A count gives
    near-equal groups: by position if known, else by similar gains."""
    count = system.cluster_count
    if not needs_positions(system):
        labels = system.clusters if isinstance(system.clusters, tuple) and count > 1 else np.arange(system.aps) % count
        return np.tile(np.unique(labels, return_inverse=True)[1].astype(np.int64), (len(gains_db), 1))
    if ap_positions is None:
        warn("no AP positions were given, so the clusters group APs with similar gains")
        ap_positions = _gain_coordinates(gains_db)
    return np.array([_cut(axes, count) for axes in ap_positions.mT.tolist()])


def reclustered(drop: Drop, system: System) -> Drop:
    """With this system's clusters, formed from what the controller knows."""
    gains_db = drop.gains_db if drop.seen_gains_db is None else drop.seen_gains_db
    positions = None if drop.ap_positions is None else drop.ap_positions[None]
    return replace(drop, cluster=assign_clusters(system, gains_db[None], positions)[0])


def joined_if_centralised(drop: Drop, system: System) -> Drop:
    """A centralised precoder overrules the clusters that a drop brings."""
    if system.beamformer.is_centralised and drop.cluster.any():
        return replace(drop, cluster=np.zeros_like(drop.cluster))
    return drop


def _gain_coordinates(gains_db: Floats) -> Floats:
    """The APs' leading principal components: APs that hear the same users lie close together."""
    heard = np.maximum(gains_db - gains_db.max((1, 2), keepdims=True, initial=-1e3), -_HEARD_RANGE_DB)
    heard = heard - heard.mean(axis=2, keepdims=True) if heard.shape[2] > 1 else heard
    left, singular, _ = np.linalg.svd(heard - heard.mean(axis=1, keepdims=True), full_matrices=False)
    coordinates = (left * singular[:, None])[..., :4]
    # A component's sign is arbitrary; fixing it makes the groups the same with every LAPACK and AP order.
    return coordinates * np.where((coordinates**2 * coordinates).sum(axis=1, keepdims=True) < 0, -1.0, 1.0)


def _cut(axes: list[list[float]], count: int) -> list[int]:
    """Halve the points, given by axis, along their widest axis until there are `count` groups."""
    cluster = [0] * len(axes[0])
    pending = [(list(range(len(cluster))), 0, count)]
    while pending:
        members, first, groups = pending.pop()
        if groups == 1:
            for member in members:
                cluster[member] = first
            continue
        widths = [max(values) - min(values) for values in map(itemgetter(*members), axes)]
        members = sorted(members, key=axes[widths.index(max(widths))].__getitem__)
        lower = groups // 2
        middle = (len(members) * lower + groups // 2) // groups
        pending += [(members[:middle], first, lower), (members[middle:], first + lower, groups - lower)]
    return cluster
