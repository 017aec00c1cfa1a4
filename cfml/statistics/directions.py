"""The downlink and the uplink on one drop's statistics. Here η is by pair, as in compiled code."""

import math
from abc import ABC, abstractmethod

import numpy as np

from cfml.config import System
from cfml.statistics.coupling import Coupling, respond
from cfml.statistics.layout import between
from cfml.statistics.limiting import keep_limits
from cfml.statistics.uplink import turn_down, uplink_of, uplink_sinr
from cfml.support.arrays import Bools, Floats
from cfml.support.compiling import Plain, compiled

_FAR_OVER = 1e30
"""Powers further over their limit will be scaled down anyway; doing some of that at once keeps sums finite."""


def at_pairs(coupling: Coupling, by_user: Floats) -> Floats:
    """Each user's value at those of its pairs that bring it a signal, and 0 at the others."""
    return by_user.take(coupling.pair_user) * (coupling.amplitude > 0)


def loads_by_link(coupling: Coupling, eta: Floats) -> Floats:
    """δ·η, APs × users."""
    loads = np.zeros(coupling.unknown.shape)
    _fill_loads(coupling[:], eta, loads)
    return loads


@compiled
def _fill_loads(arrays: Plain, eta: Floats, loads: Floats) -> None:
    coupling = Coupling(*arrays)
    for m in range(len(loads)):
        for p in between(coupling.first_pair, coupling.cluster[m]):
            loads[m, coupling.pair_user[p]] = coupling.delta[coupling.offset[m] + p] * eta[p]


class Direction(ABC):
    def __init__(self, coupling: Coupling, serves: Bools, system: System) -> None:
        self.coupling, self.serves, self.system = coupling, serves, system

    @abstractmethod
    def eta(self, power_mw: Floats) -> Floats:
        """From APs × users in mW."""

    @abstractmethod
    def power_mw(self, eta: Floats) -> Floats:
        """The reverse."""

    @abstractmethod
    def sinr(self, eta: Floats) -> Floats: ...

    def se(self, eta: Floats) -> Floats:
        return np.minimum(np.log1p(self.sinr(eta)) * (self.system.prelog / math.log(2)), self.system.se_cap)

    @abstractmethod
    def load(self, eta: Floats) -> Floats:
        """The share of each sender's power in use."""

    @abstractmethod
    def ap_load(self, eta: Floats) -> Floats: ...

    @abstractmethod
    def limited(self, eta: Floats, cap: float) -> tuple[Floats, float]:
        """η turned down to the power limits and this SINR, and how far the busiest sender was over its limit."""


class Downlink(Direction):
    def eta(self, power_mw: Floats) -> Floats:
        power_mw = np.ascontiguousarray(power_mw, np.float64)
        return _eta_for_totals(self.coupling[:], power_mw, self.serves, self.system.ap_power_mw)

    def power_mw(self, eta: Floats) -> Floats:
        return loads_by_link(self.coupling, eta * self.system.ap_power_mw)

    def sinr(self, eta: Floats) -> Floats:
        signal, interference, _ = respond(self.coupling, eta)
        return signal / interference

    def load(self, eta: Floats) -> Floats:
        return respond(self.coupling, eta)[2]

    ap_load = load

    def limited(self, eta: Floats, cap: float) -> tuple[Floats, float]:
        feasible = eta.copy()
        return feasible, keep_limits(feasible, cap, self.coupling[:])


@compiled
def _eta_for_totals(arrays: Plain, power_mw: Floats, serves: Bools, limit_mw: float) -> Floats:
    """Each cluster radiates to each user the sum of the powers on its links."""
    coupling = Coupling(*arrays)
    eta = np.zeros(len(coupling.amplitude))
    for c in range(len(coupling.first_pair) - 1):
        aps, divisor = coupling.cluster_aps[coupling.first_ap[c] : coupling.first_ap[c + 1]], limit_mw
        for p in between(coupling.first_pair, c):
            for m in aps:
                divisor = max(
                    divisor, power_mw[m, coupling.pair_user[p]] * serves[m, coupling.pair_user[p]] / _FAR_OVER
                )
        for p in between(coupling.first_pair, c):
            k, share, cost = coupling.pair_user[p], 0.0, 0.0
            for m in aps:
                share += power_mw[m, k] * serves[m, k] / divisor
                cost += coupling.delta[coupling.offset[m] + p]
            eta[p] = share / cost if coupling.amplitude[p] > 0 else 0.0
    return eta


class Uplink(Direction):
    """η is the share of the user's limit, in each cluster that serves it."""

    def eta(self, power_mw: Floats) -> Floats:
        shares = np.minimum(power_mw * self.serves / self.system.user_power_mw, _FAR_OVER).sum(axis=0)
        return at_pairs(self.coupling, shares)

    def power_mw(self, eta: Floats) -> Floats:
        return self.serves * (self.load(eta) * self.system.user_power_mw / np.maximum(self.serves.sum(axis=0), 1))

    def sinr(self, eta: Floats) -> Floats:
        return uplink_sinr(self.coupling[:], uplink_of(self.system)[:], self.load(eta))

    def load(self, eta: Floats) -> Floats:
        shares = np.zeros(self.system.users)
        np.maximum.at(shares, self.coupling.pair_user, eta * (self.coupling.amplitude > 0))
        return shares

    def ap_load(self, eta: Floats) -> Floats:
        return np.zeros(len(self.serves))

    def limited(self, eta: Floats, cap: float) -> tuple[Floats, float]:
        asked = self.load(eta)
        shares = np.minimum(asked, 1)
        turn_down(self.coupling[:], uplink_of(self.system)[:], shares, cap)
        return at_pairs(self.coupling, shares), max(float(asked.max()) - 1, 0.0)


DIRECTIONS: dict[str, type[Direction]] = {"downlink": Downlink, "uplink": Uplink}
