"""What a beamformer achieves on a drop's draws."""

from typing import NamedTuple

import numpy as np

from cfml.beams.beamformer import Beamformer
from cfml.statistics.bounds import meter_for
from cfml.statistics.transmissions import Chunk, all_channels, draws_from
from cfml.support.arrays import Floats
from cfml.support.compiling import working_time
from cfml.support.errors import InputError
from cfml.system.drop import Stream
from cfml.system.impairments import ageing


class Scored(NamedTuple):
    rates: dict[str, Floats]
    """Each user's SE by bound, not capped."""
    power_mw: Floats
    """APs × users, in the mean over the draws."""
    overshoot: float
    """In the worst draw."""
    seconds: float
    """The beamformer's own."""
    beams: np.ndarray | None
    """As `Allocation.beams` has them."""


def scored(beamformer: Beamformer, name: str, keeps_beams: bool) -> Scored:
    """An AP that is over its limit in a draw is scaled down in that draw. Beams off the links count for nothing."""
    network, serves, system = beamformer.network, beamformer.serves, beamformer.system
    draws = beamformer.config.scoring_draws if network.drop.channels is None else len(network.drop.channels)
    if draws == 1 and system.se_bound == "hardening":
        raise InputError("the hardening bound needs many draws, and a drop has one; set system.se_bound=known")
    source, kept = all_channels(network), ageing(system)[:, None]
    meter, shares, busiest, seconds = meter_for(source), np.zeros(serves.shape), 0.0, 0.0
    shape = draws, system.aps, system.ap_antennas, system.users * system.streams
    stored = np.empty(shape, np.complex64) if keeps_beams else None
    for channels, estimates in draws_from(source, draws, network.drop.random(Stream.BOUNDS)):
        if system.beams == "local" and meter.draws == 0:
            beamformer.check_is_local(estimates * kept)
        predicted, started = estimates * kept, working_time()
        beams = beamformer.beams(predicted)
        seconds += working_time() - started
        if not np.isfinite(beams).all():
            raise InputError(f"the beams of {name} for drop {network.index} (from 0) hold NaN or infinity")
        beams = beams * serves[:, None, :, None]
        if system.is_uplink:
            asked = (1.0 if beamformer.user_shares is None else beamformer.user_shares) * serves.any(axis=0)
            load = np.minimum(asked, 1)
            shares += len(beams) * serves * load / np.maximum(serves.sum(axis=0), 1)
        else:
            by_link = (beams.real**2 + beams.imag**2).sum(axis=(2, 4))
            asked = by_link.sum(axis=2)
            load, factors = np.minimum(asked, 1), 1 / np.maximum(asked, 1)
            beams *= np.sqrt(factors)[..., None, None, None]
            shares += np.einsum("dmk,dm->mk", by_link, factors)
        if stored is not None:
            part = stored[meter.draws : meter.draws + len(beams)]
            part[:] = beams.reshape(part.shape) * np.sqrt(system.ap_power_mw)
        busiest = max(busiest, asked.max())
        meter.add(Chunk(channels, estimates, beams), load)
    return Scored(meter.rates(), shares * system.power_limit_mw / draws, max(busiest - 1, 0.0), seconds, stored)
