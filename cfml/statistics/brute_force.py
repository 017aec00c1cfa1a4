"""Proposition 1 as printed, and its like on the uplink, by simulating pilots, estimates and beams.

This is the yardstick for the scalar form, so it shares nothing with it but the precoder. It is slow.
"""

from collections.abc import Iterator

import numpy as np

from cfml.support.arrays import Bools, Complexes, Floats, adjoint
from cfml.support.progress import Activity
from cfml.system.channels import Channels
from cfml.system.clusters import membership_of
from cfml.system.drop import Stream
from cfml.system.fading import gaussian
from cfml.system.precoders import mmse_regulariser, precode
from cfml.system.radio_network import RadioNetwork

_Draws = Iterator[tuple[Complexes, Complexes]]
"""Channels and beams, a few at a time: draws × APs × L × users × N or N̄."""


def simulated_se(network: RadioNetwork, serves: Bools, eta: Floats, draws: int) -> tuple[Floats, Floats]:
    """Each user's SE, not capped, and each AP's load, for η (users × clusters) in the paper's units."""
    system, rng = network.system, network.drop.random(Stream.BRUTE_FORCE)
    with Activity("simulating channels", draws, unit="draws") as activity:
        drawn = _draws(network, serves, draws, rng, activity)
        nats, load = {"downlink": _downlink, "uplink": _uplink}[system.link](network, eta, drawn, draws, rng)
    return (1 - system.pilot_length / system.coherence_samples) * nats / np.log(2), load


def _downlink(
    network: RadioNetwork, eta: Floats, drawn: _Draws, draws: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """An antenna's distortion is noise in proportion to its mean power, as it is when OFDM spreads it over the band."""
    system, done = network.system, 0
    users, antennas, streams = system.users, system.user_antennas, system.streams
    mean = np.zeros((users, antennas, streams), complex)
    received = np.zeros((users, antennas, antennas), complex)
    radiated = np.zeros((system.aps, system.ap_antennas))
    for channels, beams in drawn:
        count, sent = len(beams), beams * np.sqrt(eta.T[network.drop.cluster])[:, None, :, None]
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

    power = system.ap_power_mw
    disturbance = power * (received - mean @ adjoint(mean)) + 10 ** (system.noise_dbm / 10) * np.eye(antennas)
    log_det = np.linalg.slogdet(np.eye(streams) + power * adjoint(mean) @ np.linalg.solve(disturbance, mean))[1]
    return log_det, radiated.sum(axis=1) / draws


def _uplink(
    network: RadioNetwork, eta: Floats, drawn: _Draws, draws: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Each stream is decoded alone, from the clusters' outputs and their full covariance."""
    system, cluster, done = network.system, network.drop.cluster, 0
    root = np.sqrt(eta.max(axis=1) * system.user_power_mw / system.streams).repeat(system.streams)
    members, size = 1.0 * membership_of(cluster), len(root)
    mean, moment = np.zeros((size, len(members)), complex), np.zeros((size, len(members), len(members)), complex)
    arriving = np.zeros((system.aps, system.ap_antennas, 1))
    for channels, beams in drawn:
        shape = *beams.shape[:3], size
        signals = channels[..., : system.streams].reshape(shape) * root
        arriving, done = arriving + (np.abs(signals) ** 2).sum(axis=(0, 3))[..., None], done + len(beams)
        noise = np.sqrt((10 ** (system.noise_dbm / 10) + system.ap_evm**2 * arriving / done) / 8)
        at_aps = adjoint(beams.reshape(shape)) @ np.concatenate([signals, noise * gaussian(rng, *shape[:3], 8)], -1)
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


def _draws(network: RadioNetwork, serves: Bools, draws: int, rng: np.random.Generator, activity: Activity) -> _Draws:
    system, source = network.system, Channels(network)
    chunk = max(1, 2**18 // (system.aps * system.ap_antennas * system.users * system.user_antennas))
    for start in range(0, draws, chunk):
        channels, estimates = source.draw(min(chunk, draws - start), rng)
        beams = _beams(network, serves, estimates)
        yield channels, _rounded(beams, system.weight_bits) if system.weight_noise and serves.any() else beams
        activity.advance(len(beams))


def _beams(network: RadioNetwork, serves: Bools, estimates: Complexes) -> Complexes:
    """Q on the links that are served."""
    system, cluster = network.system, network.drop.cluster
    beams = np.zeros((*estimates.shape[:-1], system.streams), complex)
    for c in range(cluster.max() + 1):
        aps = np.flatnonzero(cluster == c)
        members = serves[aps].sum(axis=0) > 0
        if not members.any():
            continue
        regulariser = mmse_regulariser(network, aps, np.flatnonzero(members)) / system.power_over_noise
        own = estimates[:, aps][:, :, :, members]
        found = precode(own, system, regulariser, network.pilot[members], np.sqrt(system.power_over_noise))
        for place, ap in enumerate(aps):
            beams[:, ap][:, :, members] = found[:, place] * serves[ap, members, None]
    return beams


def _rounded(beams: Complexes, bits: int) -> Complexes:
    """Each AP's weights for a stream on 2^bits even levels that end at the largest, and then all scaled by one factor
    to the power that they had."""
    parts, top = np.stack([beams.real, beams.imag]), 2.0 ** min(bits, 50) - 1
    peak = abs(parts).max(axis=(0, 3), keepdims=True)
    rounded = (np.round((parts / np.where(peak > 0, peak, 1) + 1) * top / 2) * 2 / top - 1) * peak
    before, after = ((each**2).sum(axis=(0, 3)) for each in (parts, rounded))
    return (rounded[0] + 1j * rounded[1]) / np.sqrt(np.mean(after[before > 0] / before[before > 0]))
