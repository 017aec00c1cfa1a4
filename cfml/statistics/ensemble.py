"""The deterministic equivalent for many sets of gains at once, on the same links and pilots."""

from typing import NamedTuple

import numpy as np

from cfml.statistics.coupling import Coupling, empty_coupling
from cfml.statistics.fixed_point import Radio, leak_room, radio_of, update_cluster
from cfml.statistics.layout import layout_of
from cfml.support.arrays import Bools, Floats, Ints, Places
from cfml.support.compiling import Plain, compiled, routine
from cfml.system.pilot_signals import gains_by_pilot, pilot_rivals
from cfml.system.radio_network import RadioNetwork, over_noise


class Ensemble(NamedTuple):
    """The fields of a `Coupling` that depend on the gains, with the draw as a further first axis."""

    amplitude: Floats
    delta: Floats
    unknown: Floats
    leak: Floats
    leak_user: Places
    leak_start: Places
    leak_stop: Places
    coherent: Floats


def ensemble_of(network: RadioNetwork, serves: Bools, gains_db: Floats) -> tuple[Coupling, Ensemble]:
    """A coupling with what all draws share, and the rest. The gains are draws × APs × users. They may lack a link that
    is served, which then carries nothing."""
    system, count = network.system, len(gains_db)
    layout, rival = layout_of(network.drop.cluster, serves), pilot_rivals(network.pilot, system)
    shared = empty_coupling(layout, np.empty(serves.shape), leak_room(network, layout, len(rival)), rival)
    fields = (getattr(shared, name) for name in Ensemble._fields)
    ensemble = Ensemble(*(np.empty((count, *field.shape), field.dtype) for field in fields))
    ensemble.leak_start[:] = shared.leak_start
    gains, pilots = over_noise(gains_db, system), network.pilot_gains.shape[1]
    pilot_gains = gains_by_pilot(gains.reshape(-1, system.users), network.pilot, pilots)
    draws = gains, pilot_gains.reshape(count, system.aps, pilots), serves & (gains > 0)
    _fill(shared[:], ensemble[:], *draws, *radio_of(network))
    return shared, ensemble


def members_of(shared: Coupling, ensemble: Ensemble) -> list[Coupling]:
    return [shared._replace(**dict(zip(Ensemble._fields, draw, strict=True))) for draw in zip(*ensemble, strict=True)]


def stacked(couplings: list[Coupling]) -> Ensemble:
    """The reverse of `members_of`."""
    return Ensemble(*(np.array([getattr(each, name) for each in couplings]) for name in Ensemble._fields))


@routine
def member(shared: Coupling, ensemble: Ensemble, draw: int) -> Coupling:
    """One of `members_of`, for compiled code."""
    amplitude, delta, unknown, leak, leak_user, start, stop, coherent = ensemble
    leaks = leak[draw], leak_user[draw], start[draw], stop[draw]
    return Coupling(*shared[:9], amplitude[draw], delta[draw], unknown[draw], *leaks, shared.rival, coherent[draw])


@compiled
def _fill(
    arrays: Plain, fields: Plain, gains: Floats, pilot_gains: Floats, serves: Bools, network: Plain, pilot: Ints | None
) -> None:
    shared, ensemble = Coupling(*arrays), Ensemble(*fields)
    for draw in range(len(gains)):
        coupling, radio = member(shared, ensemble, draw), Radio(gains[draw], pilot_gains[draw], *network[2:])
        for c in range(len(shared.first_pair) - 1):
            update_cluster(coupling, c, serves[draw], radio, pilot)
