"""Draws of the whole network: its channels, its estimates, and every cluster's beams."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cfml.statistics.coupling import MAX_TERMS
from cfml.support.arrays import Bools, Complexes
from cfml.support.errors import InputError
from cfml.support.progress import Activity
from cfml.system.beams import former_of
from cfml.system.channels import Channels, channels_of
from cfml.system.radio_network import RadioNetwork


class Chunk(NamedTuple):
    """Each is draws × APs × L × users × N, or N̄ for the beams, and over the noise."""

    channels: Complexes
    estimates: Complexes
    beams: Complexes


def all_channels(network: RadioNetwork) -> Channels:
    system = network.system
    columns = max(system.user_antennas, 1 if system.fading_model.is_white else system.ap_antennas)
    if (numbers := network.gains.size * system.ap_antennas * columns) > MAX_TERMS:
        raise InputError(
            f"simulating this whole network takes {numbers:,} numbers for one draw, over the maximum of {MAX_TERMS:,}; "
            "use a smaller system, or system.se_bound=hardening"
        )
    return channels_of(network)


def transmissions(source: Channels, serves: Bools, draws: int, rng: np.random.Generator) -> Iterator[Chunk]:
    system, cluster = source.system, source.network.drop.cluster
    busy = np.unique(cluster[serves.any(axis=1)])
    formers = [former_of(source.at(np.flatnonzero(cluster == c)), serves) for c in busy]
    with Activity("simulating channels", draws, unit="draws") as activity:
        for count in source.chunks(draws, system.users, activity):
            channels, estimates = source.draw(count, rng)
            beams = np.zeros((*channels.shape[:4], system.streams), complex)
            for former in formers:
                aps = former.channels.aps
                found = former.beams(estimates.take(aps, axis=1).take(former.needed, axis=3))
                beams[:, aps[:, None], :, former.users] = found.transpose(1, 3, 0, 2, 4)
            is_rounded = system.weight_noise and serves.any()
            yield Chunk(channels, estimates, _rounded(beams, system.weight_bits) if is_rounded else beams)


def _rounded(beams: Complexes, bits: int) -> Complexes:
    """Each AP's weights for a stream on 2^bits even levels that end at the largest, and then all scaled by one factor
    to the power that they had."""
    parts, top = np.stack([beams.real, beams.imag]), 2.0 ** min(bits, 50) - 1
    peak = abs(parts).max(axis=(0, 3), keepdims=True)
    rounded = (np.round((parts / np.where(peak > 0, peak, 1) + 1) * top / 2) * 2 / top - 1) * peak
    before, after = ((each**2).sum(axis=(0, 3)) for each in (parts, rounded))
    return (rounded[0] + 1j * rounded[1]) / np.sqrt(np.mean(after[before > 0] / before[before > 0]))
