"""Draws of the whole network: its channels, its estimates, and every cluster's beams."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cfml.statistics.coupling import MAX_TERMS
from cfml.support.arrays import Bools, Complexes
from cfml.support.errors import InputError
from cfml.support.progress import Activity
from cfml.system.beams import former_of
from cfml.system.channels import ChannelSource, GivenChannels, channels_of
from cfml.system.radio_network import RadioNetwork


class Chunk(NamedTuple):
    """Each is draws × APs × L × users × N, or N̄ for the beams, and over the noise."""

    channels: Complexes
    estimates: Complexes
    beams: Complexes


def all_channels(network: RadioNetwork) -> ChannelSource:
    """The draws that the drop brings, if it does."""
    system = network.system
    columns = max(system.user_antennas, 1 if system.fading_model.is_white else system.ap_antennas)
    if (numbers := network.gains.size * system.ap_antennas * columns) > MAX_TERMS:
        raise InputError(
            f"simulating this whole network takes {numbers:,} numbers for one draw, over the maximum of {MAX_TERMS:,}; "
            "use a smaller system, or system.se_bound=hardening"
        )
    return channels_of(network) if network.drop.channels is None else GivenChannels(network, np.arange(system.aps))


class Precoding:
    """Every cluster's beams, not normalised."""

    def __init__(self, source: ChannelSource, serves: Bools) -> None:
        self.system, cluster = source.system, source.network.drop.cluster
        busy = np.unique(cluster[serves.any(axis=1)])
        self.formers = [former_of(source.at(np.flatnonzero(cluster == c)), serves) for c in busy]

    def beams(self, estimates: Complexes) -> Complexes:
        beams = np.zeros((*estimates.shape[:4], self.system.streams), complex)
        for former in self.formers:
            aps = former.channels.aps
            found = former.beams(estimates.take(aps, axis=1).take(former.needed, axis=3))
            beams[:, aps[:, None], :, former.users] = found.transpose(1, 3, 0, 2, 4)
        return _rounded(beams, self.system.weight_bits) if self.system.weight_noise and self.formers else beams


def draws_from(source: ChannelSource, draws: int, rng: np.random.Generator) -> Iterator[tuple[Complexes, Complexes]]:
    """Chunks of channels and estimates."""
    given = source.network.drop.channels
    with Activity("simulating channels", draws if given is None else len(given), unit="draws") as activity:
        for count in source.chunks(draws, source.system.users, activity):
            yield source.draw(count, rng)


def transmissions(source: ChannelSource, serves: Bools, draws: int, rng: np.random.Generator) -> Iterator[Chunk]:
    precoding = Precoding(source, serves)
    for channels, estimates in draws_from(source, draws, rng):
        yield Chunk(channels, estimates, precoding.beams(estimates))


def _rounded(beams: Complexes, bits: int) -> Complexes:
    """Each AP's weights for a stream on 2^bits even levels that end at the largest, and then all scaled by one factor
    to the power that they had."""
    parts, top = np.stack([beams.real, beams.imag]), 2.0 ** min(bits, 50) - 1
    peak = abs(parts).max(axis=(0, 3), keepdims=True)
    rounded = (np.round((parts / np.where(peak > 0, peak, 1) + 1) * top / 2) * 2 / top - 1) * peak
    before, after = ((each**2).sum(axis=(0, 3)) for each in (parts, rounded))
    return (rounded[0] + 1j * rounded[1]) / np.sqrt(np.mean(after[before > 0] / before[before > 0]))
