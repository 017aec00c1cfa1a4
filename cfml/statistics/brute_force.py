"""Proposition 1 as printed, by simulating pilots, estimates and beams on the physical channel.

This is the yardstick for the scalar form, so it shares nothing with it but the precoder. It is slow.
"""

import numpy as np

from cfml.arrays import Bools, Complexes, Floats
from cfml.progress import Stage
from cfml.system.drop import Stream
from cfml.system.fading import arrival_angles, gaussian, local_scattering
from cfml.system.network import Network
from cfml.system.pilots import estimators, pilot_matrices
from cfml.system.precoders import mmse_regulariser, precode


def proposition_one(network: Network, serves: Bools, eta: Floats, draws: int) -> tuple[Floats, Floats]:
    """Each user's SE, not capped, and each AP's load, for η (users × clusters) in the paper's units."""
    system, rng = network.system, network.drop.random(Stream.BRUTE_FORCE)
    users, antennas, streams = system.users, system.user_antennas, system.streams
    uplink = _Uplink(network)
    mean = np.zeros((users, antennas, streams), complex)
    received = np.zeros((users, antennas, antennas), complex)
    load = np.zeros(system.aps)
    rows = system.aps * system.ap_antennas
    chunk = max(1, 2**18 // (rows * users * antennas))
    with Stage("simulating channels", draws) as stage:
        for start in range(0, draws, chunk):
            count = min(chunk, draws - start)
            channels, estimates = uplink.draw(count, rng)
            sent = _transmit(network, serves, eta, estimates)
            load += (np.abs(sent) ** 2).sum(axis=(0, 2, 3, 4)) / draws
            links = channels.reshape(count, rows, -1).conj().swapaxes(1, 2) @ sent.reshape(count, rows, -1)
            links = links.reshape(count, users, antennas, users, streams)
            mean += np.einsum("dknks->kns", links) / draws
            received += np.einsum("dknjs,dkpjs->knp", links, links.conj()) / draws
            stage.advance(count)

    power, adjoint = system.ap_power_mw, mean.conj().swapaxes(1, 2)
    disturbance = power * (received - mean @ adjoint) + uplink.noise * np.eye(antennas)
    log_det = np.linalg.slogdet(np.eye(streams) + power * adjoint @ np.linalg.solve(disturbance, mean))[1]
    return (1 - system.pilot_length / system.coherence_samples) * log_det / np.log(2), load


class _Uplink:
    """Draws channels, sends the pilots through them and estimates them; each is draws × APs × L × users × N."""

    def __init__(self, network: Network) -> None:
        self.system = system = network.system
        self.gains = 10 ** (network.drop.gains_db / 10)
        self.noise = 10 ** (system.noise_dbm / 10)
        self.energy = system.pilot_length * system.pilot_power_mw
        self.pilots = pilot_matrices(network.pilot, system)
        if system.fading == "iid":
            self.estimator = estimators(self.gains, self.pilots, self.energy, self.noise)
            return
        covariance = self.gains[..., None, None] * local_scattering(arrival_angles(network.drop, system), system)
        values, vectors = np.linalg.eigh(covariance)
        self.root = vectors * np.sqrt(np.maximum(values, 0))[..., None, :]
        shared = np.einsum("ki,miab->mkab", network.pilot[:, None] == network.pilot, covariance)
        observed = self.energy * shared + self.noise * np.eye(system.ap_antennas)
        self.estimator = np.sqrt(self.energy) * covariance @ np.linalg.inv(observed)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Complexes, Complexes]:
        system, iid = self.system, self.system.fading == "iid"
        array = (count, system.aps, system.ap_antennas)
        fading = gaussian(rng, *array, system.users, system.user_antennas)
        channels = fading * np.sqrt(self.gains)[:, None, :, None] if iid else _at_ap(self.root, fading)
        sequences = self.pilots.transpose(1, 0, 2).reshape(system.pilot_length, -1)
        received = np.sqrt(self.energy) * channels.reshape(-1, sequences.shape[1]) @ sequences.conj().T
        received += np.sqrt(self.noise) * gaussian(rng, *received.shape)
        despread = (received @ sequences).reshape(channels.shape)
        if iid:
            return channels, np.einsum("dmlkn,mknp->dmlkp", despread, self.estimator, optimize=True)
        return channels, _at_ap(self.estimator, despread)


def _at_ap(matrices: Complexes, channels: Complexes) -> Complexes:
    return np.einsum("mkab,dmbkn->dmakn", matrices, channels, optimize=True)


def _transmit(network: Network, serves: Bools, eta: Floats, estimates: Complexes) -> Complexes:
    """√η·Q on the links that are served, draws × APs × L × users × N̄."""
    system = network.system
    sent = np.zeros((*estimates.shape[:-1], system.streams), complex)
    for c in range(eta.shape[1]):
        aps = np.flatnonzero(network.drop.cluster == c)
        members = serves[aps].sum(axis=0) > 0
        if not members.any():
            continue
        regulariser = mmse_regulariser(network, aps, np.flatnonzero(members)) / system.power_over_noise
        beams = precode(estimates[:, aps][:, :, :, members], system, regulariser, network.pilot[members])
        for place, ap in enumerate(aps):
            sent[:, ap][:, :, members] = beams[:, place] * (serves[ap] * np.sqrt(eta[:, c]))[members, None]
    return sent
