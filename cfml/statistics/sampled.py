"""Statistics by Monte Carlo, one cluster at a time."""

from dataclasses import replace

import numpy as np

from cfml.config import System
from cfml.statistics.correlated import both_parts
from cfml.statistics.coupling import MAX_TERMS, Block, empty_coupling, store_block
from cfml.statistics.fixed_point import fixed_point, has_fixed_point, leak_room
from cfml.statistics.layout import layout_of
from cfml.statistics.local_mmse import is_local_mmse, local_moments
from cfml.statistics.moments import Moments, cluster_moments, drawn_users, partial_zf_moments
from cfml.statistics.statistics import Statistics
from cfml.statistics.zero_forcing import zf_moments
from cfml.support.arrays import Bools, Floats, Ints
from cfml.support.errors import InputError, UnsuitedError, warn
from cfml.support.progress import Activity
from cfml.system.beams import Former, former_of, hears_all
from cfml.system.channels import AT_ONCE, channels_of
from cfml.system.fading import own_draws
from cfml.system.impairments import fidelity
from cfml.system.partial_zf import PartialZf
from cfml.system.pilot_signals import pilot_rivals
from cfml.system.radio_network import RadioNetwork

_SURE = 6.0
"""Standard errors."""
FEWEST_DRAWS, _AMPLE_DRAWS = 10, 100
"""Of one's own."""


def sampled(
    network: RadioNetwork, serves: Bools, draws: int, rng: np.random.Generator, clusters: Bools | None = None
) -> Statistics:
    """Average over `draws` draws of the estimates in these clusters, and take the equivalent in the others. By
    default that is all of them, but for ZF at a single AP with orthogonal pilots, which has a closed form."""
    system, cluster, is_white = network.system, network.drop.cluster, network.system.fading_model.is_white
    if system.fading_model.is_given:
        draws = _enough(len(own_draws(network.drop)))
    if clusters is None:
        clusters = np.bincount(cluster) > _is_plain_zf(system)
    clusters = clusters & (np.bincount(cluster, serves.any(axis=1)) > 0)
    layout, rival = layout_of(cluster, serves), pilot_rivals(network.pilot, system)
    room, work = leak_room(network, layout, len(rival)), []
    for c in np.flatnonzero(clusters):
        aps = np.flatnonzero(cluster == c)
        served = int(np.count_nonzero(serves[aps].any(axis=0)))
        heard = system.users if system.reuses_pilots or not is_white or hears_all(system) else served
        room[c] = max(room[c], served * heard)
        work.append((aps, heard))
    _check_size(network, work, int(room.sum()) + len(rival) * len(layout.pair_user))

    if has_fixed_point(system):
        statistics = replace(fixed_point(network, serves, layout, room), sampled=clusters)
    else:
        coupling = empty_coupling(layout, network.gains.copy(), room, rival if is_white else both_parts(rival))
        statistics = Statistics(network, serves, coupling, clusters, np.zeros(len(room)))
    whole = channels_of(network) if not is_white and serves.size * system.ap_antennas**2 <= AT_ONCE else None
    kept = fidelity(system) if is_white else np.ones(system.users)  # correlated moments come aged
    with Activity("sampling channels", len(work) * draws, unit="draws") as activity:
        for number, (aps, _) in enumerate(work):
            former = former_of(whole.at(aps) if whole else channels_of(network, aps), serves)
            users, listeners = former.users, drawn_users(former) if is_white else np.arange(system.users)
            moments = _quick_moments(former, draws, rng, activity)
            if moments is None:
                activity.done = number * draws
                moments = cluster_moments(former, draws, rng, activity)
            activity.advance((number + 1) * draws - activity.done)
            _check_phase(moments, np.searchsorted(listeners, users), system, draws)
            block = _block(network, rival, aps, users, listeners, *moments)
            store_block(statistics.coupling[:], network.gains, aps, users, listeners, block, kept, system.ap_evm)
    return statistics


def _enough(draws: int) -> int:
    remedy = "take a further axis, such as subcarriers, as draws; or choose beams, with system.beams=central"
    if draws < FEWEST_DRAWS:
        raise UnsuitedError(
            f"a precoder's statistics need {FEWEST_DRAWS} draws for a drop, and these channels have {draws}; {remedy}"
        )
    if draws < _AMPLE_DRAWS:
        warn(
            f"the statistics rest on only {draws} draws for a drop. They hold for those draws, and an SINR on others "
            f"may differ by {draws**-0.5:.0%}; {remedy}"
        )
    return draws


def _is_plain_zf(system: System) -> bool:
    return system.beamformer.nulls_exactly and has_fixed_point(system) and not system.reuses_pilots


def _quick_moments(former: Former, draws: int, rng: np.random.Generator, activity: Activity) -> Moments | None:
    """What `cluster_moments` gives, in the cases that have a quicker way."""
    system = former.system
    if _is_plain_zf(system):
        known = former.network.variances(former.channels.aps)[0].take(former.users, axis=1)
        return zf_moments(known, former.links, system, draws, rng, activity)
    if isinstance(former, PartialZf) and len(former.links) == 1 and system.fading_model.is_white:
        return partial_zf_moments(former)
    return local_moments(former, draws, rng) if is_local_mmse(former) else None


def _block(
    network: RadioNetwork,
    rival: Ints,
    aps: Ints,
    users: Ints,
    listeners: Ints,
    delta: Floats,
    mean: np.ndarray,
    power: Floats,
) -> Block:
    # Off a user's own pilot the true mean is zero. On it, under i.i.d. fading, it is real and not negative.
    iid, own = network.system.fading_model.is_white, np.arange(len(users))
    plain = iid | (listeners[:, None] == users)
    mean = np.where(plain, np.maximum(mean.real, 0), mean) * (network.pilot[listeners, None] == network.pilot[users])
    coherent = mean[rival[:, users], own] * (rival[:, users] != users)
    return Block(
        amplitude=mean[np.searchsorted(listeners, users), own].real.copy(),
        delta=delta,
        unknown=network.variances(aps)[1].take(listeners, axis=1) * iid,
        leak=power - abs(mean) ** 2,
        coherent=np.concatenate([coherent.real] if iid else [coherent.real, coherent.imag]),
    )


def _check_phase(moments: Moments, rows: Ints, system: System, draws: int) -> None:
    """Only the positive real part of a mean gain counts as signal. A built-in precoder's has no other."""
    if system.beamformer.is_built_in:
        return
    columns = np.arange(len(rows))
    mean, power = moments.mean[rows, columns], moments.power[rows, columns]
    noise = np.sqrt(power / draws) * _SURE
    if (power > 0).any() and not (mean.real > np.minimum(noise, np.sqrt(power) / 2)).any():
        raise InputError(
            f"the beams of the precoder {system.precoder} have no mean gain; a user hears ĥᴴw, which must be positive"
        )
    if (abs(mean - mean.real.clip(min=0)) > noise + 0.1 * abs(mean)).any():
        raise InputError(
            f"the beams of the precoder {system.precoder} arrive out of phase; a user hears ĥᴴw, which must be positive"
        )


def _check_size(network: RadioNetwork, work: list[tuple[Ints, int]], terms: int) -> None:
    system = network.system
    per_link = system.ap_antennas * (system.user_antennas if system.fading_model.is_white else system.ap_antennas)
    largest = max([terms, *(len(aps) * listeners * per_link for aps, listeners in work)])
    if largest > MAX_TERMS:
        raise InputError(
            f"sampled statistics of this system need a table of {largest:,} numbers, over the maximum of "
            f"{MAX_TERMS:,}; use smaller clusters, or zf, mmse or mrt with i.i.d. fading and audit.draws=0"
        )
