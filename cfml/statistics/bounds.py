"""The SEs of receivers that know more than their mean gain. Each is the mean, over draws, of a draw's own rate."""

from collections.abc import Iterator

import numpy as np

from cfml.statistics.statistics import Statistics, as_matrix
from cfml.statistics.transmissions import Chunk, all_channels, transmissions
from cfml.statistics.uplink import uplink_of
from cfml.statistics.uplink_weights import weights_in_use
from cfml.support.arrays import Complexes, Floats, adjoint
from cfml.system.channels import Channels, at_each_ap
from cfml.system.impairments import ageing

Nats = Iterator[tuple[str, Floats]]
"""For each chunk and bound, the users' rates summed over the draws."""


def mean_rates(statistics: Statistics, eta: Floats, draws: int, rng: np.random.Generator) -> dict[str, Floats]:
    """Each user's SE, not capped, under every bound of this system but `hardening`; for η by pair."""
    system, source = statistics.network.system, all_channels(statistics.network)
    drawn, found = transmissions(source, statistics.serves, draws, rng), dict[str, Floats]()
    for bound, nats in {"downlink": _downlink, "uplink": _uplink}[system.link](statistics, eta, source, drawn):
        found[bound] = found.get(bound, 0.0) + nats * (system.prelog / system.streams / np.log(2) / draws)
    return found


def _downlink(statistics: Statistics, eta: Floats, source: Channels, drawn: Iterator[Chunk]) -> Nats:
    """A user combines all its antennas, and knows the covariance of the interference in each draw."""
    system, users = source.system, np.arange(source.system.users)
    root = np.sqrt(as_matrix(eta, statistics).T[statistics.cluster])[:, None, :, None]
    distortion = (system.ap_evm**2 * statistics.direction.ap_load(eta) / system.ap_antennas)[:, None, None, None]
    for channels, _, beams in drawn:
        shape = len(beams), len(users), system.user_antennas
        gains = (adjoint(_stacked(channels)) @ _stacked(beams * root)).reshape(*shape, len(users), system.streams)
        wanted = gains[:, users, :, users].swapaxes(0, 1)
        gains[:, users, :, users] = 0
        others = gains.reshape(*shape, -1)
        disturbance = others @ adjoint(others) + np.eye(system.user_antennas)
        if system.ap_evm:
            disturbance += np.einsum("dmlkn,dmlkp->dknp", channels.conj() * distortion, channels)
        sinr = adjoint(wanted) @ np.linalg.solve(disturbance, wanted)
        yield "known", np.linalg.slogdet(np.eye(system.streams) + sinr)[1].sum(axis=0)


def _uplink(statistics: Statistics, eta: Floats, source: Channels, drawn: Iterator[Chunk]) -> Nats:
    """The clusters' outputs are added with the weights of the hardening bound, and each stream is decoded alone."""
    system, shares, kept = source.system, statistics.direction.load(eta), ageing(source.system)
    weights = weights_in_use(statistics, shares).T[statistics.cluster].conj()[:, None, :, None]
    sent, streams = uplink_of(system).full * shares, system.streams
    noise = 1 + system.ap_evm**2 * streams * statistics.gains @ sent
    unknown = np.tensordot(streams * sent * kept**2, source.error, (0, 1))
    unknown += np.tensordot(streams * sent * (1 - kept**2), source.covariance, (0, 1))
    for channels, estimates, beams in drawn:
        by_ap = (beams * weights).reshape(*beams.shape[:3], -1)
        conjugate = by_ap.conj()
        let_in = np.einsum("dmlk,dmlk->dmk", conjugate, by_ap).real.mT @ noise
        yield "known", _nats(conjugate, channels[..., :streams], sent, let_in)
        if "estimated" in system.bounds:
            let_in += np.einsum("dmlk,dmlk->dk", conjugate, at_each_ap(unknown, by_ap)).real
            yield "estimated", _nats(conjugate, estimates[..., :streams], sent * kept**2, let_in)


def _nats(conjugate_combiners: Complexes, channels: Complexes, sent: Floats, noise: Floats) -> Floats:
    heard = abs(_stacked(conjugate_combiners).mT @ _stacked(channels)) ** 2 * sent.repeat(channels.shape[-1])
    streams = np.arange(heard.shape[1])
    wanted = heard[:, streams, streams]
    heard[:, streams, streams] = 0
    sinr = np.divide(wanted, heard.sum(axis=2) + noise, out=np.zeros_like(wanted), where=wanted > 0)
    return np.log1p(sinr).sum(axis=0).reshape(len(sent), -1).sum(axis=1)


def _stacked(values: Complexes) -> Complexes:
    """Draws × antennas × columns."""
    draws, aps, antennas = values.shape[:3]
    return values.reshape(draws, aps * antennas, -1)
