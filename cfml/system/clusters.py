"""Which APs form their beams together."""

import numpy as np

from cfml.arrays import Floats, Ints, compiled
from cfml.config import System
from cfml.errors import InputError, warn
from cfml.system.drop import Drop

_MAX_SNR_DB = 150.0
_HEARD_RANGE_DB = 80.0


def assign_clusters(system: System, gains_db: Floats, ap_positions: Floats | None) -> Ints:
    """Each AP's cluster, from 0. A count gives near-equal groups: by position if known, else by similar gains."""
    if isinstance(system.clusters, tuple):
        return np.unique(system.clusters, return_inverse=True)[1].astype(np.int64)
    count = system.cluster_count
    if count == system.aps:
        return np.arange(count)
    if count == 1:
        return np.zeros(system.aps, np.int64)
    if ap_positions is None:
        warn("no AP positions were given, so the clusters group APs with similar gains")
        ap_positions = _gain_coordinates(gains_db)
    return _cut(np.ascontiguousarray(ap_positions, dtype=np.float64), count)


def measured_drop(
    gains_db: Floats, system: System, ap_positions: Floats | None = None, seed: int = 0, index: int = 0
) -> Drop:
    """A checked drop from the user's own gains (APs × users, in dB)."""
    gains_db = np.ascontiguousarray(gains_db, dtype=np.float64)
    if gains_db.shape != (system.aps, system.users):
        raise InputError(f"the gains have shape {gains_db.shape}, for {system.aps} APs × {system.users} users")
    snr_db = gains_db + 10 * np.log10(system.power_over_noise)
    for wrong, remedy in (
        (np.isnan(gains_db), "write -inf where there is no link"),
        (snr_db > _MAX_SNR_DB, f"an SNR above {_MAX_SNR_DB:g} dB is not physical, so check the unit and the sign"),
    ):
        if wrong.any():
            ap, user = np.argwhere(wrong)[0]
            value = "NaN" if np.isnan(gains_db[ap, user]) else f"{gains_db[ap, user]:g} dB"
            raise InputError(f"the gain of drop {index}, AP {ap}, user {user} (from 0) is {value}; {remedy}")
    if ap_positions is None and isinstance(system.ap_layout, tuple):
        ap_positions = np.array(system.ap_layout)
    if ap_positions is not None:
        ap_positions = np.asarray(ap_positions, dtype=np.float64)
        if ap_positions.shape != (system.aps, 2) or not np.isfinite(ap_positions).all():
            raise InputError(f"the positions must be a finite x and y for each of the {system.aps} APs")
    return Drop(gains_db, assign_clusters(system, gains_db, ap_positions), ap_positions, None, seed, index)


def _gain_coordinates(gains_db: Floats) -> Floats:
    """The APs' leading principal components: APs that hear the same users lie close together."""
    heard = np.maximum(gains_db - gains_db.max(initial=-1e3), -_HEARD_RANGE_DB)
    heard = heard - heard.mean(axis=1, keepdims=True) if heard.shape[1] > 1 else heard
    left, singular, _ = np.linalg.svd(heard - heard.mean(axis=0), full_matrices=False)
    coordinates = (left * singular)[:, :4]
    # A component's sign is arbitrary; fixing it makes the groups the same with every LAPACK and AP order.
    return coordinates * np.where((coordinates**3).sum(axis=0) < 0, -1.0, 1.0)


@compiled
def _cut(points: Floats, count: int) -> Ints:
    """Halve the points along their widest axis, again and again, until there are `count` groups."""
    cluster = np.empty(len(points), np.int64)
    pending = [(np.arange(len(points)), 0, count)]
    while pending:
        members, first, groups = pending.pop()
        if groups == 1:
            cluster[members] = first
            continue
        part = points[members]
        widths = np.array([part[:, axis].max() - part[:, axis].min() for axis in range(points.shape[1])])
        members = members[np.argsort(part[:, widths.argmax()], kind="mergesort")]
        lower = groups // 2
        middle = (len(members) * lower + groups // 2) // groups
        pending.append((members[:middle].copy(), first, lower))
        pending.append((members[middle:].copy(), first + lower, groups - lower))
    return cluster
