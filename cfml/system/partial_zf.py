"""Partial zero forcing, of Interdonato, Karlsson, Björnson and Larsson: ZF among the strong users' pilots, and MRT for
the other users."""

import numpy as np

from cfml.catalogue.precoders import duals
from cfml.support.arrays import Bools, Complexes, Ints, adjoint
from cfml.system.beams import Former
from cfml.system.channels import ChannelSource

STRONG_SHARE = 0.95
"""The strong users are the fewest that have this share of the gain of a cluster's links, and those on their pilots."""


class PartialZf(Former):
    def __init__(self, channels: ChannelSource, serves: Bools) -> None:
        super().__init__(channels, serves)
        self.pilot = self.network.pilot[self.users]
        self.leaders = self._leaders()
        """For each strong pilot, the user whose estimate is nulled. At one AP under i.i.d. fading, that nulls all."""
        known = self.network.variances(channels.aps)[0][:, self.users] * self.links
        self.norm = self.system.ap_antennas * known.sum(axis=0)
        """MRT's beams are divided by it, so that their mean gain is about 1, as ZF's is."""

    def beams(self, estimates: Complexes) -> Complexes:
        draws, aps, ap_antennas, users, antennas = estimates.shape
        stacked = estimates.reshape(draws, -1, users, antennas)
        beams = stacked[..., : self.system.streams] / self.norm[:, None]
        for leader in self.leaders:
            own = np.flatnonzero(self.pilot == self.pilot[leader])
            nulled = stacked[:, :, self.leaders[self.leaders != leader]].reshape(*stacked.shape[:2], -1)
            basis, wanted = np.linalg.qr(nulled).Q[:, None], stacked[:, :, own].swapaxes(1, 2)
            projected = wanted - basis @ (adjoint(basis) @ wanted)
            beams[:, :, own] = duals(projected, slice(self.system.streams)).swapaxes(1, 2)
        return beams.reshape(draws, aps, ap_antennas, users, -1) * self.links[:, None, :, None]

    def _leaders(self) -> Ints:
        """The weakest pilots go if there are too few antennas, counting those that hear the least heard user."""
        gains = self.network.gains[np.ix_(self.channels.aps, self.users)]
        total = (gains * self.links).sum(axis=0)
        order = np.argsort(-total, kind="stable")
        strong = order[: np.searchsorted(total[order].cumsum(), STRONG_SHARE * total.sum()) + 1]
        first = np.sort(np.unique(self.pilot[strong], return_index=True)[1])
        antennas = self.system.ap_antennas * np.count_nonzero(gains, axis=0).min()
        return strong[first][: (antennas - 1) // self.system.user_antennas]
