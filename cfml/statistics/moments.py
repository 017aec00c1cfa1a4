"""One cluster's averages over draws of its channel estimates, for any precoder, pilots and fading."""

from typing import NamedTuple

import numpy as np

from cfml.support.arrays import Complexes, Floats, Ints, adjoint
from cfml.support.progress import Activity
from cfml.system.beams import Former
from cfml.system.channels import ChannelSource, CorrelatedChannels
from cfml.system.impairments import fidelity
from cfml.system.partial_zf import PartialZf


class Moments(NamedTuple):
    delta: Floats
    """E‖Q_mj‖², APs × users."""
    mean: np.ndarray
    """The mean gain of one of j's streams at the matching antenna of each listener, listeners × users."""
    power: Floats
    """The mean power of all j's streams at one antenna of each listener, listeners × users."""


def drawn_users(former: Former) -> Ints:
    """Those whose estimates the beams depend on, or whose channels may not be independent of such."""
    system = former.system
    return np.arange(system.users) if system.reuses_pilots or system.fading_model.is_given else former.needed


def cluster_moments(former: Former, draws: int, rng: np.random.Generator, activity: Activity) -> Moments:
    """Under white fading the listeners are the `drawn_users`, and `power` counts their estimated channels alone, since
    the rest scales with the AP's load. Otherwise they are all the users, with their whole channels."""
    system, channels, users, drawn = former.system, former.channels, len(former.users), drawn_users(former)
    aps, streams = len(channels.aps), system.streams
    covariance = np.zeros((aps, users, *channels.error.shape[2:]), complex)
    mean, power = np.zeros((len(drawn), users), complex), np.zeros((len(drawn), users))
    for count in channels.chunks(draws, len(drawn), activity):
        heard, estimates = channels.estimates(count, rng, drawn)
        beams = former.beams(estimates if len(former.needed) == len(drawn) else estimates.take(former.needed, axis=3))
        heard = adjoint(heard[..., :streams].reshape(count, aps * system.ap_antennas, -1))
        gains = (heard @ beams.reshape(count, -1, users * streams)).reshape(count, len(drawn), -1, users, streams)
        mean += np.einsum("ksjs->kj", gains.sum(axis=0)) / streams
        power += _squared(gains).sum(axis=0).sum(axis=(1, 3)) / streams
        if covariance.shape[-1] == 1:  # its trace is enough
            covariance[..., 0, 0] += _squared(beams).sum(axis=(0, 2)).sum(axis=-1)
        else:
            by_link = beams.transpose(1, 3, 2, 0, 4).reshape(aps, users, system.ap_antennas, -1)
            covariance += by_link @ adjoint(by_link)
    return averaged(channels, drawn, mean, power, covariance, draws)


def averaged(
    channels: ChannelSource, drawn: Ints, mean: Complexes, power: Floats, covariance: Complexes, draws: int
) -> Moments:
    """From sums over the draws: of the gains at the users drawn, of their squares, and of the beams' covariances (APs ×
    users × L × L). Unless the fading is white, the result is for everybody's true channel when the data is sent."""
    if isinstance(channels, CorrelatedChannels):
        kept = fidelity(channels.system)[:, None]
        spread, known = np.arange(len(kept))[:, None] == drawn, kept[..., None] ** 2
        unknown = known * channels.left_out(drawn) + (1 - known) * channels.covariance
        rest = unknown.reshape(*unknown.shape[:2], -1) @ adjoint(covariance.reshape(*covariance.shape[:2], -1))
        mean, power = kept * (spread @ mean), kept**2 * (spread @ power) + rest.sum(axis=0).real
    return Moments(np.einsum("mjaa->mj", covariance).real / draws, mean / draws, power / draws)


def partial_zf_moments(former: PartialZf) -> Moments:
    """Exact, at a lone AP under white fading. With one antenna to spare, draws would have no finite variance."""
    system, pilot, drawn = former.system, former.network.pilot, drawn_users(former)
    known = former.network.variances(former.channels.aps)[0][0]
    is_strong = np.isin(pilot, former.pilot[former.leaders])
    free = system.ap_antennas - system.user_antennas * len(former.leaders) * is_strong[former.users]
    delta = system.streams / (free * known[former.users])
    mean = np.sqrt(known[drawn, None] / known[former.users]) * (pilot[drawn, None] == former.pilot)
    is_nulled = is_strong[drawn, None] & is_strong[former.users]
    return Moments(delta[None], mean, mean**2 + known[drawn, None] * delta * ~is_nulled)


def _squared(values: Complexes) -> Floats:
    return values.real**2 + values.imag**2
