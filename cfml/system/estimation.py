"""MMSE channel estimates under fading that is not white, with or without pilot reuse.

With R_mk the covariance of a user's channel over the noise and E the pilot's energy, an AP receives on pilot p a signal
of covariance Ψ_mp = E Σ_{i on p} R_mi + I, and estimates √E R_mk Ψ_mp⁻¹ y_mp. An AP that knows the phase of the
line of sight takes that part out first, and estimates only the scattered one.
"""

from typing import NamedTuple

import numpy as np

from cfml.support.arrays import Complexes, Ints, adjoint
from cfml.system.fading import scattering_and_sight
from cfml.system.radio_network import RadioNetwork


class Estimation(NamedTuple):
    """Each is APs × users × L × L, but for `sight`."""

    channel: Complexes
    """The covariance of the whole channel."""
    root: Complexes
    """√E R Ψ^(−1/2): what is estimated is this times a white vector, which the users on a pilot share."""
    error: Complexes
    """The covariance of the estimate's error."""
    whitener: Complexes
    """Ψ^(−1/2), whose adjoint makes that vector of y."""
    sight: Complexes
    """The line-of-sight part at the phase 0, APs × users × L."""

    @property
    def estimator(self) -> Complexes:
        """√E R Ψ⁻¹."""
        return self.root @ adjoint(self.whitener)

    def at(self, aps: Ints) -> "Estimation":
        return Estimation(*(each[aps] for each in self))

    def unknown(self, known: Ints) -> Complexes:
        """The covariance of what is not known of each user, by one who uses the estimates of these users alone."""
        unknown = self.channel.copy()
        unknown[:, known] = self.error[:, known]
        return unknown


def estimate(network: RadioNetwork, aps: Ints) -> Estimation:
    system, pilot = network.system, network.pilot
    scattering, sight = scattering_and_sight(network.drop, system, aps)
    gains = network.gains[aps][..., None]
    whole = channel = scattering * gains[..., None]
    if phase := system.fading_model.line_of_sight:
        sight = sight * np.sqrt(gains)
        whole = channel + outer(sight)
        channel = channel if phase == "known" else whole
    rest = np.zeros_like(channel) + np.eye(system.ap_antennas)
    pilots, first, sent = np.unique(pilot, return_index=True, return_inverse=True)
    if len(pilots) < len(pilot):
        others = (pilot[:, None] == pilot) & ~np.eye(len(pilot), dtype=bool)
        rest += (system.pilot_energy * others @ channel.reshape(*channel.shape[:2], -1)).reshape(channel.shape)
    values, vectors = np.linalg.eigh(rest[:, first] + system.pilot_energy * channel[:, first])
    whitener = (vectors / np.sqrt(np.maximum(values, 1))[..., None, :])[:, sent]
    root = channel @ whitener
    error = root @ (adjoint(whitener) @ rest)  # R − E R Ψ⁻¹ R, in a form that does not cancel at a high SNR
    return Estimation(whole, np.sqrt(system.pilot_energy) * root, (error + adjoint(error)) / 2, whitener, sight)


def outer(vectors: Complexes) -> Complexes:
    return vectors[..., :, None] * vectors[..., None, :].conj()
