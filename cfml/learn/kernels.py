"""Compiled copies, for one drop, of the steps that are slow in NumPy. A test ties each to its PyTorch original:
`graph._block`, `physics.within_power` and `features.feedback_features`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfml.arrays import Ints
from cfml.compiling import compiled
from cfml.learn.inputs import TINY

Singles = NDArray[np.float32]


@compiled
def block(
    state: Singles, cluster: Ints, pools: tuple[Singles, ...], mixers: tuple[Singles, ...], bias: Singles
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
def within_power(power: Singles, share: Singles, cluster: Ints, easing_steps: int) -> Singles:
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


@compiled
def feedback(
    power: Singles,
    cluster: Ints,
    links: tuple[Singles, ...],
    terms: tuple[Any, ...],
    weights: Singles,
    cap: float,
    fair: bool,
) -> tuple[Singles, Singles]:
    """The values whose logarithms are features, then the plain features; each is features × APs × users."""
    share, strength, unknown = links
    leak, leak_user, leak_source, rival, coherent = terms
    (aps, users), clusters = share.shape, len(power)
    root, load, interference = np.sqrt(power + TINY), np.zeros(aps), np.ones(users)
    amplitude, served = (np.sqrt(strength) * root).sum(axis=0), np.sign(strength.sum(axis=0))
    for m, c in enumerate(cluster):
        for k in range(users):
            load[m] += share[m, k] * power[c, k]
        for k in range(users):
            interference[k] += load[m] * unknown[m, k]
    flat_power, flat_harm = power.ravel(), np.zeros(clusters * users)
    for term in range(len(leak)):
        interference[leak_user[term]] += leak[term] * flat_power[leak_source[term]]
    for place in range(len(rival)):
        interference[rival[place]] += np.sum(coherent[place // users, :, place % users] * root[:, place % users]) ** 2
    sinr = amplitude**2 / interference + TINY
    worth = served / np.log1p(sinr + 1e-9) if fair else weights.astype(np.float64)
    worth *= (cap / np.maximum(sinr, cap)) ** 4 / (interference + amplitude**2)
    benefit, prices = worth * np.sqrt(amplitude**2 + TINY) * np.sqrt(strength) / root, worth * sinr
    for term in range(len(leak)):
        flat_harm[leak_source[term]] += leak[term] * prices[leak_user[term]]
    harm, surplus = flat_harm.reshape(clusters, users), np.zeros(aps)
    for m, c in enumerate(cluster):
        toll = 0.0
        for k in range(users):
            toll += unknown[m, k] * prices[k]
        for k in range(users):
            harm[c, k] += share[m, k] * toll
    price = harm + TINY
    for m, c in enumerate(cluster):
        for k in range(users):
            surplus[m] += share[m, k] * power[c, k] * (benefit[c, k] - harm[c, k])
        surplus[m] = max(surplus[m], 0.0)
        for k in range(users):
            price[c, k] += share[m, k] * surplus[m]
    typical = np.exp(np.sum(served * np.log(sinr)) / max(served.sum(), 1))
    logs, plain = np.empty((6, aps, users), np.float32), np.empty((5, aps, users), np.float32)
    for m, c in enumerate(cluster):
        for k in range(users):
            ratio = benefit[c, k] / price[c, k]
            logs[0, m, k], logs[1, m, k], logs[2, m, k] = sinr[k], sinr[k] / typical, max(sinr[k] / cap, 0.1) ** 2
            logs[3, m, k], logs[4, m, k], logs[5, m, k] = interference[k], power[c, k], ratio
            plain[0, m, k], plain[1, m, k] = 2 * load[m] - 2, share[m, k] * power[c, k]
            plain[2, m, k], plain[3, m, k] = harm[c, k] / price[c, k], 2 * (min(ratio, 2.0) - 1)
            plain[4, m, k] = min(surplus[m], 3.0)
    return logs, plain
