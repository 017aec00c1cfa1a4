"""The downlink and the uplink on one drop's statistics. Here η is clusters × users, as in compiled code."""

from abc import ABC, abstractmethod

import numpy as np

from cfml.config import System
from cfml.statistics.coupling import Coupling, respond
from cfml.statistics.decoding import turn_down, uplink_of, uplink_sinr
from cfml.statistics.limiting import keep_limits
from cfml.support.arrays import Bools, Floats, Ints
from cfml.support.compiling import compiled

_FAR_OVER = 1e30
"""Powers further over their limit will be scaled down anyway; doing some of that at once keeps sums finite."""


class Link(ABC):
    sender: str
    """Who has a power limit, for messages."""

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

    @abstractmethod
    def load(self, eta: Floats) -> Floats:
        """The share of each sender's power in use."""

    @abstractmethod
    def ap_load(self, eta: Floats) -> Floats: ...

    @abstractmethod
    def limited(self, eta: Floats, cap: float) -> tuple[Floats, float]:
        """η turned down to the power limits and this SINR, and how far the busiest sender was over its limit."""


class Downlink(Link):
    sender = "an AP"

    def eta(self, power_mw: Floats) -> Floats:
        shares = np.ascontiguousarray(power_mw * self.serves, np.float64) / self.system.ap_power_mw
        return _eta_for_totals(shares, self.coupling.cluster, self.coupling.delta, self.coupling.amplitude)

    def power_mw(self, eta: Floats) -> Floats:
        return self.coupling.delta * eta[self.coupling.cluster] * self.system.ap_power_mw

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
def _eta_for_totals(shares: Floats, cluster: Ints, delta: Floats, amplitude: Floats) -> Floats:
    """Each cluster radiates to each user the sum of its APs' shares."""
    eta, cost, divisor = np.zeros(amplitude.shape), np.zeros(amplitude.shape), np.zeros(len(amplitude))
    for m in range(len(cluster)):
        for k in range(shares.shape[1]):
            divisor[cluster[m]] = max(divisor[cluster[m]], shares[m, k] / _FAR_OVER, 1.0)
            cost[cluster[m], k] += delta[m, k]
    for m in range(len(cluster)):
        for k in range(shares.shape[1]):
            if amplitude[cluster[m], k] > 0:
                eta[cluster[m], k] += shares[m, k] / divisor[cluster[m]] / cost[cluster[m], k]
    return eta


class Uplink(Link):
    """η is the share of the user's limit, in each cluster that serves it."""

    sender = "a user"

    def eta(self, power_mw: Floats) -> Floats:
        shares = np.minimum(power_mw * self.serves / self.system.user_power_mw, _FAR_OVER).sum(axis=0)
        return shares * (self.coupling.amplitude > 0)

    def power_mw(self, eta: Floats) -> Floats:
        return self.serves * (self.load(eta) * self.system.user_power_mw / np.maximum(self.serves.sum(axis=0), 1))

    def sinr(self, eta: Floats) -> Floats:
        return uplink_sinr(self.coupling[:], uplink_of(self.system)[:], self.load(eta))

    def load(self, eta: Floats) -> Floats:
        return (eta * (self.coupling.amplitude > 0)).max(axis=0)

    def ap_load(self, eta: Floats) -> Floats:
        return np.zeros(len(self.serves))

    def limited(self, eta: Floats, cap: float) -> tuple[Floats, float]:
        asked = self.load(eta)
        shares = np.minimum(asked, 1)
        turn_down(self.coupling[:], uplink_of(self.system)[:], shares, cap)
        return shares * (self.coupling.amplitude > 0), max(float(asked.max()) - 1, 0.0)


LINKS: dict[str, type[Link]] = {"downlink": Downlink, "uplink": Uplink}
