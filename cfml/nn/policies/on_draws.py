"""The last stage of `autograd`, where the SE is not that of the statistics: under another bound than `hardening`, and
on a researcher's own channels. It tunes the powers on draws of the precoder's beams."""

import numpy as np
import torch
from torch import Tensor

from cfml.catalogue.simulation import Simulation
from cfml.config import Config
from cfml.nn.physics.transmission import downlink_se, outcome, uplink_se
from cfml.statistics.bounds import link_factors
from cfml.statistics.statistics import Statistics
from cfml.statistics.transmissions import transmissions
from cfml.support.arrays import Floats
from cfml.system.channels import channels_of
from cfml.system.drop import Stream
from cfml.system.impairments import ageing

_MOST_NUMBERS = 2**24
"""In the channels that are held."""


class PrecodedDraws:
    """One drop's. They are not those that score it, unless it brings its own."""

    def __init__(self, drop: Statistics, config: Config, eta: Floats) -> None:
        """On the uplink the decoding weights stay those for this η."""
        system, source = config.system, channels_of(drop.network)
        most = max(_MOST_NUMBERS // (drop.serves.size * system.ap_antennas * system.user_antennas), 2)
        unit = 1 / np.sqrt(np.where(drop.delta > 0, drop.delta, np.inf))[:, None, :, None]
        factors = link_factors(drop, eta) if system.is_uplink else unit
        scale, kept, chunks = system.ap_power_mw**-0.5, ageing(system)[:, None], []
        for chunk in transmissions(
            source, drop.serves, config.statistics.draws, drop.network.drop.random(Stream.TUNING)
        ):
            parts = chunk.channels * scale, chunk.estimates * kept * scale, chunk.beams * factors
            chunks.append([torch.from_numpy(each).to(torch.complex64) for each in parts])
            if sum(len(each[0]) for each in chunks) >= most:
                break
        self.channels, self.estimates, self.beams = (torch.cat(each)[None] for each in zip(*chunks, strict=True))
        self.beams /= self.beams.abs().amax((1, 2, 3), keepdim=True).clamp(min=1e-30) if system.is_uplink else 1
        self.error = torch.from_numpy(source.error_matrices * scale**2).to(torch.complex64)[None]
        self.gains_db, self.serves = torch.tensor(drop.gains_db[None]).float(), torch.from_numpy(drop.serves)[None]
        self.config, self.count = config, self.beams.shape[1]

    def measured(self, result: Simulation, rows: Tensor | slice = slice(None)) -> Simulation:
        """What a result's powers achieve on some of the draws."""
        system, beams = self.config.system, self.beams[:, rows]
        drops = {"true_channels": self.channels[:, rows].flatten(-2), "gains_db": self.gains_db}
        if system.is_uplink:
            drops |= {"estimates": self.estimates[:, rows].flatten(-2), "error_covariance": self.error}
            se = uplink_se(drops, beams, result.user_power_mw, system)
        else:
            amplitudes = (result.power_mw + 1e-30).sqrt()[:, None, :, None, :, None]
            se = downlink_se(drops, beams * amplitudes, result.power_mw.sum(-1)[:, None], system)
        return outcome(se, result.power_mw, result.overshoot, self.serves, self.config)
