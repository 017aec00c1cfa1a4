"""The uplink's weights across clusters, where they are wanted as numbers; `uplink` has the formula.

Weights that are not optimal are fixed before the powers are chosen. A user's outputs then add up to one, so that the
statistics become those of a user with a single cluster, and every policy works on them as it is.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cfml.statistics.coupling import MAX_TERMS
from cfml.statistics.statistics import Statistics, aps_and_pairs, linear_maps
from cfml.statistics.uplink import uplink_of
from cfml.support.arrays import Bools, Complexes, Floats, Ints, adjoint
from cfml.support.errors import InputError


class _Outputs(NamedTuple):
    """What each pair's combiner lets through."""

    spread: Floats
    """Of each user, but for the mean; pairs × users."""
    noise: Floats
    mean: Complexes
    """Of the rivals, slots × pairs."""
    rival: Ints
    """Slots × users."""
    of_user: dict[int, Ints]
    """The pairs that bring a signal, for each user that has any."""


def decoded(statistics: Statistics) -> Statistics:
    """As `system.decoding` has them. Near-optimal weights are those for full power."""
    system, serves = statistics.network.system, statistics.serves
    if system.decoding == "optimal":
        return statistics
    outputs, weights = _outputs(statistics), np.ones(len(statistics.coupling.amplitude), complex)
    if system.decoding == "near-optimal":
        assumed = statistics.network.assumed_shares
        weights = _best(statistics, outputs, np.ones(system.users) if assumed is None else assumed, serves.T @ serves)
    return _added(statistics, outputs, weights)


def weights_in_use(statistics: Statistics, shares: Floats) -> Complexes:
    """Users × clusters, when the users send these shares of their power limit."""
    coupling, weights = statistics.coupling, statistics.weights
    if weights is None:
        weights = _best(statistics, _outputs(statistics), shares, np.ones((len(shares), len(shares)), bool))
    matrix = np.zeros((len(shares), len(statistics.sampled)), complex)
    matrix[coupling.pair_user, coupling.pair_cluster] = weights
    return matrix


def _outputs(statistics: Statistics) -> _Outputs:
    coupling, system = statistics.coupling, statistics.network.system
    if (terms := len(coupling.amplitude) * system.users) > MAX_TERMS:
        raise InputError(
            f"the decoding weights need {terms:,} terms, over the maximum of {MAX_TERMS:,}; serve fewer users"
        )
    load, leak = linear_maps(coupling)
    mean, rival = coupling.coherent.astype(complex), coupling.rival
    if uplink_of(system).paired:
        mean, rival = mean[: len(mean) // 2] + 1j * mean[len(mean) // 2 :], rival[: len(rival) // 2]
    by_user = np.split(coupling.user_pairs.astype(np.int64), coupling.first_of_user[1:-1])
    of_user = {k: live for k, pairs in enumerate(by_user) if len(live := pairs[coupling.amplitude[pairs] > 0])}
    return _Outputs(leak.T.toarray() + load.T @ coupling.unknown, load.sum(axis=0), mean, rival, of_user)


def _best(statistics: Statistics, outputs: _Outputs, shares: Floats, heeds: Bools) -> Complexes:
    """Against the interference of those that each user `heeds`, by Woodbury's identity."""
    link, amplitude = uplink_of(statistics.network.system), statistics.coupling.amplitude
    weights = np.zeros(len(amplitude), complex)
    for user, pairs in outputs.of_user.items():
        sent = link.full * shares * heeds[user]
        root = np.sqrt(outputs.spread[pairs] @ sent + link.noise * outputs.noise[pairs])
        wanted = amplitude[pairs] / root
        rivals = outputs.mean[:, pairs].T * np.sqrt(sent[outputs.rival[:, user]]) / root[:, None]
        nulled = np.linalg.solve(adjoint(rivals) @ rivals + np.eye(rivals.shape[1]), adjoint(rivals) @ wanted)
        weights[pairs] = (wanted - rivals @ nulled) / root
    return weights


def _added(statistics: Statistics, outputs: _Outputs, weights: Complexes) -> Statistics:
    """Each user's sum stands at the pair that adds most to its signal, and keeps that pair's amplitude."""
    coupling, users = statistics.coupling, statistics.serves.shape[1]
    amplitude, noise_factor = np.zeros((2, len(weights)))
    heard, (start, stop) = np.zeros((users, users)), np.zeros((2, len(weights)), np.uint32)
    for user, pairs in outputs.of_user.items():
        signals = coupling.amplitude[pairs] * weights[pairs].real
        main = pairs[signals.argmax()]
        own = weights[pairs] * (coupling.amplitude[main] / signals.sum())
        amplitude[main] = coupling.amplitude[main]
        noise_factor[main] = abs(own) ** 2 @ outputs.noise[pairs] / outputs.noise[main]
        heard[user] = abs(own) ** 2 @ outputs.spread[pairs]
        np.add.at(heard[user], outputs.rival[:, user], abs(outputs.mean[:, pairs].conj() @ own) ** 2)
        start[main], stop[main] = user * users, (user + 1) * users
    (ap, pair), delta = aps_and_pairs(coupling), coupling.delta.copy()
    delta[coupling.offset[ap] + pair] *= noise_factor[pair]
    added = coupling._replace(
        amplitude=amplitude,
        delta=delta,
        unknown=np.zeros_like(coupling.unknown),
        leak=heard.ravel(),
        leak_user=np.tile(np.arange(users, dtype=np.uint32), users),
        leak_start=start,
        leak_stop=stop,
        coherent=np.zeros_like(coupling.coherent),
    )
    return replace(statistics, coupling=added, weights=weights)
