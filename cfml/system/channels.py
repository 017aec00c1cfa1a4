"""Draws of the channels and their estimates, over the noise. Whatever rests on draws gets them here, in chunks.

A draw is APs × L × users × N, and a chunk has the draws as its first axis.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from cfml.support.arrays import Complexes, Floats, Ints
from cfml.support.progress import Activity
from cfml.system.drop import Stream
from cfml.system.estimation import Estimation, estimate, outer
from cfml.system.fading import gaussian, own_draws
from cfml.system.impairments import ageing
from cfml.system.radio_network import RadioNetwork

AT_ONCE = 2_000_000
"""Entries of the covariance matrices that are held at one time."""
_IN_CACHE, _LARGEST_CHUNK = 2**17, 2**20
"""Complex numbers in a chunk: what the cache holds, and the most that it grows to for the sake of `_FEW_DRAWS`."""
_FEW_DRAWS = 48
"""With fewer in a chunk, the time goes into calls and not into arithmetic."""


class ChannelSource(ABC):
    """Those of some APs."""

    covariance: np.ndarray
    """Of each link, APs × users × L × L. A multiple of the identity stands as 1 × 1."""
    error: np.ndarray
    """The same of its estimate's error."""
    estimation: Estimation | None = None

    def __init__(self, network: RadioNetwork, aps: Ints) -> None:
        self.network, self.system, self.aps = network, network.system, aps

    @property
    def error_when_sent(self) -> np.ndarray:
        """The covariance of what the estimates, times the users' ρ, leave of the channels when the data is sent."""
        kept = ageing(self.system)[:, None, None] ** 2
        return kept * self.error + (1 - kept) * self.covariance

    @property
    def error_matrices(self) -> np.ndarray:
        """The same, but L × L even where it is a multiple of the identity."""
        error = self.error_when_sent
        return error * np.eye(self.system.ap_antennas) if error.shape[-1] == 1 else error

    def chunks(self, draws: int, users: int, activity: Activity) -> Iterator[int]:
        """How many draws of so many users to take at a time."""
        each = len(self.aps) * self.system.ap_antennas * users * self.system.user_antennas
        size = max(_IN_CACHE // each, min(_FEW_DRAWS, _LARGEST_CHUNK // each), 1)
        for start in range(0, draws, size):
            yield (count := min(size, draws - start))
            activity.advance(count)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Complexes, Complexes]:
        """Every user's channel when the data is sent, and its estimate from the time of the pilots."""
        channels, estimates = self._trained(count, rng)
        if self.system.csi_delay_s:
            kept = ageing(self.system)[:, None]
            channels = kept * channels + np.sqrt(1 - kept**2) * self._trained(count, rng)[0]
        return channels, estimates

    @abstractmethod
    def estimates(self, count: int, rng: np.random.Generator, users: Ints) -> tuple[Complexes, Complexes]:
        """For these users, at the time of the pilots: as much of their channels as any beam depends on, and their
        estimates. Where an error is independent of its estimate the two are one, and no channel needs to be drawn."""

    @abstractmethod
    def at(self, aps: Ints) -> "ChannelSource":
        """Some of them, if they are those of all the APs."""

    @abstractmethod
    def _trained(self, count: int, rng: np.random.Generator) -> tuple[Complexes, Complexes]:
        """Fresh channels, and the estimates from the pilots that are sent through them."""

    def _white(self, count: int, rng: np.random.Generator, columns: int) -> Complexes:
        return gaussian(rng, count, len(self.aps), self.system.ap_antennas, columns, self.system.user_antennas)

    def _white_by_pilot(self, count: int, rng: np.random.Generator, users: Ints) -> Complexes:
        pilots, sent = np.unique(self.network.pilot[users], return_inverse=True)
        return self._white(count, rng, len(pilots)).take(sent, axis=3)

    def _pilot_noise(self, count: int, rng: np.random.Generator, pilots: Ints) -> Complexes:
        return self._white(count, rng, len(pilots))

    def _despread(self, channels: Complexes, rng: np.random.Generator) -> Complexes:
        """What each AP receives on each user's pilot."""
        pilots, sent = np.unique(self.network.pilot, return_inverse=True)
        received = self._pilot_noise(len(channels), rng, pilots)
        for user, pilot in enumerate(sent):
            received[..., pilot, :] += np.sqrt(self.system.pilot_energy) * channels[..., user, :]
        return received.take(sent, axis=3)


class WhiteChannels(ChannelSource):
    def __init__(self, network: RadioNetwork, aps: Ints) -> None:
        super().__init__(network, aps)
        self.gains, (self.known, error) = network.gains[aps], network.variances(aps)
        self.covariance, self.error = self.gains[..., None, None], error[..., None, None]

    def estimates(self, count: int, rng: np.random.Generator, users: Ints) -> tuple[Complexes, Complexes]:
        estimates = self._white_by_pilot(count, rng, users)
        estimates *= _by_link(np.sqrt(self.known[:, users]))
        return estimates, estimates

    def at(self, aps: Ints) -> ChannelSource:
        return WhiteChannels(self.network, aps)

    def _trained(self, count: int, rng: np.random.Generator) -> tuple[Complexes, Complexes]:
        pilot, energy = self.network.pilot, self.system.pilot_energy
        channels = self._white(count, rng, len(pilot)) * _by_link(np.sqrt(self.gains))
        received = energy * self.gains @ (pilot[:, None] == pilot) + 1
        return channels, self._despread(channels, rng) * _by_link(np.sqrt(energy) * self.gains / received)


class CorrelatedChannels(ChannelSource):
    """They may have a line of sight, whose phase is new for each link and user antenna in each draw."""

    estimation: Estimation

    def __init__(self, network: RadioNetwork, aps: Ints, estimation: Estimation | None = None) -> None:
        super().__init__(network, aps)
        self.estimation = estimation or estimate(network, aps)
        self.covariance, self.error = self.estimation.channel, self.estimation.error
        self.phase = self.system.fading_model.line_of_sight

    def estimates(self, count: int, rng: np.random.Generator, users: Ints) -> tuple[Complexes, Complexes]:
        if self.phase == "unknown":
            channels, estimates = self._trained(count, rng)
            return channels.take(users, axis=3), estimates.take(users, axis=3)
        estimates = _through(self.estimation.root[:, users], self._white_by_pilot(count, rng, users))
        if self.phase:
            estimates += self._in_sight(count, rng, users)
        return estimates, estimates

    def left_out(self, users: Ints) -> Complexes:
        """For every user, the covariance of what `estimates` of these users does not give of its channel."""
        rest = self.estimation.unknown(users)
        if self.phase == "unknown":
            rest[:, users] = 0
        return rest

    def at(self, aps: Ints) -> ChannelSource:
        return CorrelatedChannels(self.network, aps, self.estimation.at(aps))

    def _trained(self, count: int, rng: np.random.Generator) -> tuple[Complexes, Complexes]:
        users, root, estimator = np.arange(self.system.users), self._root, self._estimator
        scattered = _through(root, self._white(count, rng, len(users)))
        if not self.phase:
            return scattered, _through(estimator, self._despread(scattered, rng))
        in_sight = self._in_sight(count, rng, users)
        channels = scattered + in_sight
        if self.phase == "known":
            return channels, in_sight + _through(estimator, self._despread(scattered, rng))
        return channels, _through(estimator, self._despread(channels, rng))

    @cached_property
    def _root(self) -> Complexes:
        """Of the scattered part's covariance."""
        values, vectors = np.linalg.eigh(self.covariance - outer(self.estimation.sight))
        return vectors * np.sqrt(np.maximum(values, 0))[..., None, :]

    @cached_property
    def _estimator(self) -> Complexes:
        return self.estimation.estimator

    def _in_sight(self, count: int, rng: np.random.Generator, users: Ints) -> Complexes:
        turns = rng.random((count, len(self.aps), 1, len(users), self.system.user_antennas))
        return self.estimation.sight[:, users].mT[..., None] * np.exp(2j * np.pi * turns)


class GivenChannels(CorrelatedChannels):
    """The draws that a drop brings, all of them and in their order. The pilots' noise is fixed with the drop too, so
    that every pass meets the same estimates, whichever APs it takes."""

    def chunks(self, draws: int, users: int, activity: Activity) -> Iterator[int]:
        drop, self.done = self.network.drop, 0
        self.noise_streams = [drop.random(Stream.PILOT_NOISE, ap) for ap in self.aps.tolist()]
        for count in super().chunks(len(own_draws(drop)), self.system.users, activity):
            yield count
            self.done += count

    def estimates(self, count: int, rng: np.random.Generator, users: Ints) -> tuple[Complexes, Complexes]:
        channels, estimates = self._trained(count, rng)
        return channels.take(users, axis=3), estimates.take(users, axis=3)

    def left_out(self, users: Ints) -> Complexes:
        rest = self.covariance.copy()
        rest[:, users] = 0
        return rest

    def at(self, aps: Ints) -> ChannelSource:
        return GivenChannels(self.network, aps, self.estimation.at(aps))

    def _trained(self, count: int, rng: np.random.Generator) -> tuple[Complexes, Complexes]:
        scale = np.sqrt(self.system.power_over_noise) * (self.network.gains[self.aps] > 0)
        channels = self._next(own_draws(self.network.drop), count) * _by_link(scale)
        return channels, _through(self._estimator, self._despread(channels, rng))

    def _pilot_noise(self, count: int, rng: np.random.Generator, pilots: Ints) -> Complexes:
        if (stored := self.network.drop.pilot_noise) is not None:
            return self._next(stored, count).take(pilots, axis=3)
        shape = count, self.system.ap_antennas, self.system.pilot_count, self.system.user_antennas
        return np.stack([gaussian(stream, *shape) for stream in self.noise_streams], axis=1).take(pilots, axis=3)

    def _next(self, draws: np.ndarray, count: int) -> Complexes:
        part = draws[self.done : self.done + count, self.aps].astype(complex)
        return part.reshape(*part.shape[:3], -1, self.system.user_antennas)


def channels_of(network: RadioNetwork, aps: Ints | None = None) -> ChannelSource:
    """As the fading model has them; by default, those of all the APs."""
    fading = network.system.fading_model
    kind = WhiteChannels if fading.is_white else GivenChannels if fading.is_given else CorrelatedChannels
    return kind(network, np.arange(len(network.gains)) if aps is None else aps)


def at_each_ap(matrices: np.ndarray, vectors: Complexes) -> Complexes:
    """APs × L × L, or × 1 × 1, times … × APs × L × columns."""
    return matrices * vectors if matrices.shape[-1] == 1 else matrices @ vectors


def _by_link(values: Floats) -> Floats:
    return values[:, None, :, None]


def _through(matrices: Complexes, draws: Complexes) -> Complexes:
    """Each link's L × L matrix times its draws."""
    count, aps, antennas, users, columns = draws.shape
    by_link = draws.transpose(1, 3, 2, 0, 4).reshape(aps, users, antennas, count * columns)
    product = matrices * by_link if antennas == 1 else matrices @ by_link
    return np.ascontiguousarray(product.reshape(aps, users, antennas, count, columns).transpose(3, 0, 2, 1, 4))
