"""Compiled copies, for one drop, of the two steps on which NumPy spends most: `graph._block` and `within_power`."""

import numpy as np
from numpy.typing import NDArray

from cfml.arrays import compiled

Singles = NDArray[np.float32]


@compiled
def block(
    state: Singles, cluster: NDArray[np.int64], pools: tuple[Singles, ...], mixers: tuple[Singles, ...], bias: Singles
) -> Singles:
    cluster_mean, over_users, over_aps, within_cluster = pools
    link_mixer, ap_mixer, cluster_mixer, user_mixer, pair_mixer, out_mixer = mixers
    (aps, users, width), clusters = state.shape, len(cluster_mean)
    ap, user = np.zeros((aps, width), np.float32), np.zeros((users, width), np.float32)
    pair = np.zeros((clusters * users, width), np.float32)
    for m in range(aps):
        for k in range(users):
            row, to_ap, to_pair = cluster[m] * users + k, over_users[m, k], within_cluster[m, k]
            to_user = to_pair * over_aps[cluster[m], k]
            for i in range(width):
                ap[m, i] += to_ap * state[m, k, i]
                pair[row, i] += to_pair * state[m, k, i]
                user[k, i] += to_user * state[m, k, i]
    by_cluster, flat = cluster_mean @ ap @ cluster_mixer + bias, state.reshape(-1, width)
    mixed, ap, pair, user = flat @ link_mixer, ap @ ap_mixer, pair @ pair_mixer, user @ user_mixer
    for m in range(aps):
        c = cluster[m]
        for k in range(users):
            link, row = m * users + k, c * users + k
            for i in range(width):
                total = mixed[link, i] + ap[m, i] + by_cluster[c, i] + pair[row, i] + user[k, i]
                mixed[link, i] = total if total > 0 else np.float32(0)
    mixed = mixed @ out_mixer
    mixed += flat
    return np.asarray(mixed.reshape(state.shape), np.float32)


@compiled
def within_power(power: Singles, share: Singles, cluster: NDArray[np.int64], easing_steps: int) -> Singles:
    power, divisor = power.copy(), np.empty_like(power)
    for step in range(easing_steps + 1):
        divisor[:] = 1
        for m, c in enumerate(cluster):
            load = 0.0
            for k in range(share.shape[1]):
                load += share[m, k] * power[c, k]
            for k in range(share.shape[1] if load > 1 else 0):
                eased = divisor[c, k] + share[m, k] * (load - 1)
                divisor[c, k] = eased if step < easing_steps else max(divisor[c, k], load)
        power /= divisor
    return power
