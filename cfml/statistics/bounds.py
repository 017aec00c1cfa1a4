"""The SEs that beams achieve on draws of the channels, under each bound."""

from abc import ABC, abstractmethod

import numpy as np

from cfml.statistics.statistics import Statistics, as_matrix
from cfml.statistics.transmissions import Chunk, all_channels, transmissions
from cfml.statistics.uplink import uplink_of
from cfml.statistics.uplink_weights import weights_in_use
from cfml.support.arrays import Complexes, Floats, adjoint
from cfml.system.channels import ChannelSource, at_each_ap
from cfml.system.impairments import ageing


class Meter(ABC):
    """It adds up chunks of draws. `hardening` rests on the moments over all of them, and any other bound is the mean
    of each draw's own rate."""

    def __init__(self, source: ChannelSource) -> None:
        self.source, self.system, self.draws = source, source.system, 0
        self.sums = dict[str, np.ndarray]()

    @abstractmethod
    def add(self, chunk: Chunk, load: Floats) -> None:
        """`load` is the share of each sender's limit in use, on the downlink perhaps for each draw."""

    def rates(self) -> dict[str, Floats]:
        """Each user's SE, not capped, by bound."""
        means: dict[str, np.ndarray] = {name: total / self.draws for name, total in self.sums.items()}
        mean, second = means.pop("gain"), means.pop("received")
        nats = means | {"hardening": _nats(mean[None], second[None] - mean @ adjoint(mean))}
        scale = self.system.prelog / self.system.streams / np.log(2)
        return {bound: scale * each.reshape(self.system.users, -1).sum(axis=1) for bound, each in nats.items()}

    def _note(self, wanted: Complexes, disturbance: Complexes) -> None:
        """The streams' gains, draws × receivers × outputs × streams; and the covariance of all else there."""
        self.draws += len(wanted)
        self._sum("gain", wanted.sum(axis=0))
        self._sum("received", (disturbance + wanted @ adjoint(wanted)).sum(axis=0))
        self._sum("known", _nats(wanted, disturbance))

    def _sum(self, name: str, value: np.ndarray) -> None:
        self.sums[name] = self.sums.get(name, 0.0) + value


class _Downlink(Meter):
    """A user combines all its antennas, and knows the covariance of the interference."""

    def add(self, chunk: Chunk, load: Floats) -> None:
        system, users, channels = self.system, np.arange(self.system.users), chunk.channels
        shape = len(channels), len(users), system.user_antennas
        gains = (adjoint(_stacked(channels)) @ _stacked(chunk.beams)).reshape(*shape, len(users), system.streams)
        wanted = gains[:, users, :, users].swapaxes(0, 1)
        gains[:, users, :, users] = 0
        others = gains.reshape(*shape, -1)
        disturbance = others @ adjoint(others) + np.eye(system.user_antennas)
        if system.ap_evm:
            distortion = (system.ap_evm**2 * load / system.ap_antennas)[..., None, None, None]
            disturbance += np.einsum("dmlkn,dmlkp->dknp", channels.conj() * distortion, channels)
        self._note(wanted, disturbance)


class _Uplink(Meter):
    """The APs' outputs are added as they are, and each stream is decoded alone."""

    def add(self, chunk: Chunk, load: Floats) -> None:
        system, source, streams = self.system, self.source, self.system.streams
        sent, by_ap = uplink_of(system).full * load, chunk.beams.reshape(*chunk.beams.shape[:3], -1)
        conjugate, noise = by_ap.conj(), 1 + system.ap_evm**2 * streams * source.network.gains @ sent
        let_in = np.einsum("dmlk,dmlk->dmk", conjugate, by_ap).real.mT @ noise
        self._note(*_received(conjugate, chunk.channels[..., :streams], sent, let_in))
        if "estimated" in system.bounds:
            unknown = np.tensordot(streams * sent, source.error_when_sent, (0, 1))
            let_in += np.einsum("dmlk,dmlk->dk", conjugate, at_each_ap(unknown, by_ap)).real
            estimated = _received(conjugate, chunk.estimates[..., :streams], sent * ageing(system) ** 2, let_in)
            self._sum("estimated", _nats(*estimated))


def meter_for(source: ChannelSource) -> Meter:
    return _Uplink(source) if source.system.is_uplink else _Downlink(source)


def link_factors(statistics: Statistics, eta: Floats) -> np.ndarray:
    """What a precoder's beams are multiplied with, APs × 1 × users × 1: √η, or on the uplink the decoding weights of
    the hardening bound."""
    if statistics.network.system.is_uplink:
        by_cluster = weights_in_use(statistics, statistics.direction.load(eta)).conj()
        return by_cluster.T[statistics.cluster][:, None, :, None]
    return np.sqrt(as_matrix(eta, statistics).T[statistics.cluster])[:, None, :, None]


def mean_rates(statistics: Statistics, eta: Floats, draws: int, rng: np.random.Generator) -> dict[str, Floats]:
    """`Meter.rates` of the system's precoder, for η by pair."""
    source = all_channels(statistics.network)
    factors, load = link_factors(statistics, eta), statistics.direction.load(eta)
    meter = meter_for(source)
    for chunk in transmissions(source, statistics.serves, draws, rng):
        meter.add(chunk._replace(beams=chunk.beams * factors), load)
    return meter.rates()


def _received(
    conjugate_combiners: Complexes, channels: Complexes, sent: Floats, noise: Floats
) -> tuple[Complexes, Complexes]:
    """Each stream's gain and disturbance, as 1 × 1 matrices."""
    gains = _stacked(conjugate_combiners).mT @ _stacked(channels) * np.sqrt(sent).repeat(channels.shape[-1])
    streams = np.arange(gains.shape[1])
    wanted = gains[:, streams, streams]
    gains[:, streams, streams] = 0
    return wanted[..., None, None], ((abs(gains) ** 2).sum(axis=2) + noise)[..., None, None]


def _nats(wanted: Complexes, disturbance: Complexes) -> Floats:
    """Summed over the draws."""
    if disturbance.shape[-1] > 1:
        sinr = adjoint(wanted) @ np.linalg.solve(disturbance, wanted)
        return np.linalg.slogdet(np.eye(sinr.shape[-1]) + sinr)[1].sum(axis=0)
    signal, rest = abs(wanted[..., 0, 0]) ** 2, disturbance[..., 0, 0].real
    return np.log1p(np.divide(signal, rest, out=np.zeros_like(signal), where=rest > 0)).sum(axis=0)


def _stacked(values: Complexes) -> Complexes:
    """Draws × antennas × columns."""
    draws, aps, antennas = values.shape[:3]
    return values.reshape(draws, aps * antennas, -1)
