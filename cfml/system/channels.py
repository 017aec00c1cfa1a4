"""The physical channel, drawn with its pilots and estimates."""

import numpy as np

from cfml.support.arrays import Complexes
from cfml.system.fading import correlations, gaussian
from cfml.system.impairments import ageing
from cfml.system.pilot_signals import estimators, pilot_matrices
from cfml.system.radio_network import RadioNetwork


class Channels:
    """Draws channels, sends the pilots through them and estimates them; each is draws × APs × L × users × N."""

    def __init__(self, network: RadioNetwork) -> None:
        self.system = system = network.system
        self.gains = 10 ** (network.drop.gains_db / 10)
        self.noise = 10 ** (system.noise_dbm / 10)
        self.energy = system.pilot_length * system.pilot_power_mw
        self.pilots = pilot_matrices(network.pilot, system)
        if system.fading_model.is_white:
            self.estimator = estimators(self.gains, self.pilots, self.energy, self.noise)
            return
        covariance = self.gains[..., None, None] * correlations(network.drop, system)
        values, vectors = np.linalg.eigh(covariance)
        self.root = vectors * np.sqrt(np.maximum(values, 0))[..., None, :]
        shared = np.einsum("ki,miab->mkab", network.pilot[:, None] == network.pilot, covariance)
        observed = self.energy * shared + self.noise * np.eye(system.ap_antennas)
        self.estimator = np.sqrt(self.energy) * covariance @ np.linalg.inv(observed)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Complexes, Complexes]:
        """The channels when the data is sent, and their estimates from the time of the pilots."""
        system, channels = self.system, self._fresh(count, rng)
        sequences = self.pilots.transpose(1, 0, 2).reshape(system.pilot_length, -1)
        received = np.sqrt(self.energy) * channels.reshape(-1, sequences.shape[1]) @ sequences.conj().T
        received += np.sqrt(self.noise) * gaussian(rng, *received.shape)
        despread = (received @ sequences).reshape(channels.shape)
        if system.fading_model.is_white:
            estimates = np.einsum("dmlkn,mknp->dmlkp", despread, self.estimator, optimize=True)
        else:
            estimates = _at_ap(self.estimator, despread)
        if system.csi_delay_s:
            kept = ageing(system)[:, None]
            channels = kept * channels + np.sqrt(1 - kept**2) * self._fresh(count, rng)
        return channels, estimates

    def _fresh(self, count: int, rng: np.random.Generator) -> Complexes:
        system = self.system
        fading = gaussian(rng, count, system.aps, system.ap_antennas, system.users, system.user_antennas)
        return (
            fading * np.sqrt(self.gains)[:, None, :, None]
            if system.fading_model.is_white
            else _at_ap(self.root, fading)
        )


def _at_ap(matrices: Complexes, channels: Complexes) -> Complexes:
    return np.einsum("mkab,dmbkn->dmakn", matrices, channels, optimize=True)
