"""Proposition 1 as printed, and its like on the uplink, by simulating pilots, estimates and beams.

This is the yardstick for the scalar form, so it shares nothing with it but the estimator, the precoder and any
fixed decoding weights. It is slow.
"""

from collections.abc import Iterator

import numpy as np

from cfml.statistics.statistics import Statistics, as_matrix
from cfml.statistics.transmissions import Chunk, all_channels, transmissions
from cfml.statistics.uplink_weights import weights_in_use
from cfml.support.arrays import Floats, adjoint
from cfml.system.clusters import membership_of
from cfml.system.drop import Stream
from cfml.system.fading import gaussian


def simulated_se(statistics: Statistics, eta: Floats, draws: int) -> tuple[Floats, Floats]:
    """Each user's SE under the hardening bound, not capped, and each AP's load, for η by pair."""
    system, rng = statistics.network.system, statistics.network.drop.random(Stream.BRUTE_FORCE)
    draws = draws if (given := statistics.network.drop.channels) is None else len(given)
    drawn = transmissions(all_channels(statistics.network), statistics.serves, draws, rng)
    nats, load = {"downlink": _downlink, "uplink": _uplink}[system.link](statistics, eta, drawn, draws, rng)
    return (1 - system.pilot_length / system.coherence_samples) * nats / np.log(2), load


def _downlink(
    statistics: Statistics, eta: Floats, drawn: Iterator[Chunk], draws: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """An antenna's distortion is noise in proportion to its mean power, as it is when OFDM spreads it over the band."""
    system, done, root = statistics.network.system, 0, np.sqrt(as_matrix(eta, statistics).T[statistics.cluster])
    users, antennas, streams = system.users, system.user_antennas, system.streams
    mean = np.zeros((users, antennas, streams), complex)
    received = np.zeros((users, antennas, antennas), complex)
    radiated = np.zeros((system.aps, system.ap_antennas))
    for channels, _, beams in drawn:
        count, sent = len(beams), beams * root[:, None, :, None]
        radiated, done = radiated + (np.abs(sent) ** 2).sum(axis=(0, 3, 4)), done + count
        heard = adjoint(channels.reshape(count, radiated.size, -1))
        links = (heard @ sent.reshape(count, radiated.size, -1)).reshape(count, users, antennas, users, streams)
        mean += np.einsum("dknks->kns", links) / draws
        received += np.einsum("dknjs,dkpjs->knp", links, links.conj()) / draws
        if system.ap_evm:
            distortion = (
                system.ap_evm * np.sqrt(radiated / done).reshape(-1, 1) * gaussian(rng, count, radiated.size, 8)
            )
            extra = (heard @ distortion).reshape(count, users, antennas, -1)
            received += (extra @ adjoint(extra)).sum(axis=0) / (8 * draws)

    disturbance = received - mean @ adjoint(mean) + np.eye(antennas)
    log_det = np.linalg.slogdet(np.eye(streams) + adjoint(mean) @ np.linalg.solve(disturbance, mean))[1]
    return log_det, radiated.sum(axis=1) / draws


def _uplink(
    statistics: Statistics, eta: Floats, drawn: Iterator[Chunk], draws: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Each stream is decoded alone, from the clusters' outputs and their full covariance."""
    system, cluster, shares, done = statistics.network.system, statistics.cluster, statistics.direction.load(eta), 0
    root = np.sqrt(shares * system.user_power_mw / system.ap_power_mw / system.streams).repeat(system.streams)
    fixed = np.ones((1, 1), complex)
    if statistics.weights is not None:
        fixed, cluster = weights_in_use(statistics, shares).T[cluster].conj(), np.zeros_like(cluster)
    members, size = 1.0 * membership_of(cluster), len(root)
    mean, moment = np.zeros((size, len(members)), complex), np.zeros((size, len(members), len(members)), complex)
    arriving = np.zeros((system.aps, system.ap_antennas, 1))
    for channels, _, beams in drawn:
        shape = *beams.shape[:3], size
        signals = channels[..., : system.streams].reshape(shape) * root
        arriving, done = arriving + (np.abs(signals) ** 2).sum(axis=(0, 3))[..., None], done + len(beams)
        noise = np.sqrt((1 + system.ap_evm**2 * arriving / done) / 8)
        at_aps = adjoint((beams * fixed[:, None, :, None]).reshape(shape)) @ np.concatenate(
            [signals, noise * gaussian(rng, *shape[:3], 8)], -1
        )
        outputs = np.einsum("cm,dmkj->kcdj", members, at_aps, optimize=True)
        mean += np.einsum("kcdk->kc", outputs[..., :size]) / draws
        outputs = outputs.reshape(size, len(members), -1)
        moment += outputs @ adjoint(outputs) / draws

    scale = np.sqrt(np.einsum("kcc->kc", moment).real)
    unused, scale = scale == 0, np.where(scale > 0, scale, 1)
    gain = (mean / scale)[..., None].astype(complex)
    disturbance = (
        moment / (scale[..., None] * scale[:, None]) - gain @ adjoint(gain) + unused[..., None] * np.eye(len(members))
    )
    sinr = (adjoint(gain) @ np.linalg.solve(disturbance, gain)).real
    return np.log1p(sinr).reshape(system.users, -1).sum(axis=1), np.zeros(system.aps)
