"""One cluster's beams from its channel estimates."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from cfml.catalogue.precoders import Estimates
from cfml.config import System
from cfml.support.arrays import Bools, Complexes, Ints
from cfml.support.plugins import load_plugin
from cfml.system.channels import ChannelSource
from cfml.system.precoders import mmse_regulariser


class Former(ABC):
    """It works out once what does not change from draw to draw."""

    hears_all = False
    """Whether its beams use the estimates of the users that it does not serve."""

    def __init__(self, channels: ChannelSource, serves: Bools) -> None:
        self.channels, self.network, self.system = channels, channels.network, channels.system
        self.users: Ints = np.flatnonzero(serves[channels.aps].any(axis=0))
        self.links: Bools = serves[np.ix_(channels.aps, self.users)]
        self.needed: Ints = np.arange(self.system.users) if self.hears_all else self.users
        """The users whose estimates it takes."""

    @abstractmethod
    def beams(self, estimates: Complexes) -> Complexes:
        """Unnormalised, draws × APs × L × users × N̄, and 0 off the links; from draws × APs × L × needed × N."""

    @property
    def plain_regulariser(self) -> np.ndarray | None:
        """Z at the first AP, if every beam is (Σ ĥĥᴴ + Z)⁻¹ĥ with the sum over all its users."""
        return None


class Stacked(Former):
    """The beams are a function of all the cluster's antennas and users, and are then cut to the links."""

    def __init__(self, channels: ChannelSource, serves: Bools, function: Callable[[Estimates], Complexes]) -> None:
        super().__init__(channels, serves)
        self.function = function
        self.regulariser = mmse_regulariser(self.network, channels.aps, self.users, channels.estimation)

    def beams(self, estimates: Complexes) -> Complexes:
        draws, aps, ap_antennas, users, antennas = estimates.shape
        stacked = estimates.reshape(draws, aps * ap_antennas, users * antennas)
        streams = np.arange(users * antennas) % antennas < self.system.streams
        found = self.function(Estimates(stacked, streams, self.network.pilot[self.users], self.regulariser))
        return found.reshape(draws, aps, ap_antennas, users, self.system.streams) * self.links[:, None, :, None]

    @property
    def plain_regulariser(self) -> np.ndarray | None:
        return self.regulariser[0] if self.system.beamformer.regularises else None


def former_of(channels: ChannelSource, serves: Bools) -> Former:
    """For the cluster of these channels' APs, which serves somebody."""
    beams = channels.system.beamformer.beams
    return load_plugin(beams)(channels, serves) if isinstance(beams, str) else Stacked(channels, serves, beams)


def hears_all(system: System) -> bool:
    beams = system.beamformer.beams
    return isinstance(beams, str) and load_plugin(beams).hears_all
