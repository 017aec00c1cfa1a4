"""MMSE channel estimates under correlated fading, with or without pilot reuse.

With R_mk the covariance of a user's channel over the noise and E the pilot's energy, an AP receives on pilot p a signal
of covariance Ψ_mp = E Σ_{i on p} R_mi + I, and estimates √E R_mk Ψ_mp⁻¹ y_mp.
"""

from typing import NamedTuple

import numpy as np

from cfml.support.arrays import Complexes, Ints, adjoint
from cfml.system.fading import correlations
from cfml.system.radio_network import RadioNetwork


class Estimation(NamedTuple):
    """Each is APs × users × L × L."""

    channel: Complexes
    """R."""
    root: Complexes
    """√E R Ψ^(−1/2): the estimate is this times a white vector, which the users on a pilot share."""
    error: Complexes
    """The covariance of the estimate's error."""

    def at(self, aps: Ints) -> "Estimation":
        return Estimation(*(each[aps] for each in self))

    def unknown(self, known: Ints) -> Complexes:
        """The covariance of what is not known of each user, by one who uses the estimates of these users alone."""
        unknown = self.channel.copy()
        unknown[:, known] = self.error[:, known]
        return unknown


def estimate(network: RadioNetwork, aps: Ints) -> Estimation:
    system, pilot = network.system, network.pilot
    channel = correlations(network.drop, system, aps) * network.gains[aps][..., None, None]
    rest = np.zeros_like(channel) + np.eye(system.ap_antennas)
    pilots, first, sent = np.unique(pilot, return_index=True, return_inverse=True)
    if len(pilots) < len(pilot):
        others = (pilot[:, None] == pilot) & ~np.eye(len(pilot), dtype=bool)
        rest += (system.pilot_energy * others @ channel.reshape(*channel.shape[:2], -1)).reshape(channel.shape)
    values, vectors = np.linalg.eigh(rest[:, first] + system.pilot_energy * channel[:, first])
    whitener = (vectors / np.sqrt(np.maximum(values, 1))[..., None, :])[:, sent]
    root = channel @ whitener
    error = root @ (adjoint(whitener) @ rest)  # R − E R Ψ⁻¹ R, in a form that does not cancel at a high SNR
    return Estimation(channel, np.sqrt(system.pilot_energy) * root, (error + adjoint(error)) / 2)
