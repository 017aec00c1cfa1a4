"""All that a power policy knows of a drop, and the SE that follows from a choice of η."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from cfml.statistics.coupling import Coupling
from cfml.statistics.links import LINKS, Link
from cfml.support.arrays import NEAR_ZERO, Bools, Floats, Ints, as_array
from cfml.support.errors import InputError
from cfml.system.network import Network

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True, slots=True)
class Statistics:
    """What a policy knows of a drop: the paper's Proposition 1 as a scalar SINR, with everything over the noise.

    A plug-in policy may rely on `index`, `gains_db`, `gains`, `serves`, `cluster`, `amplitude`, `delta`, `eta`, `sinr`,
    `se` and `ap_load`. η is users × clusters; on the uplink it is the share of the user's power limit, in each
    cluster that serves it.

    Examples:
        >>> def even(statistics, config):
        ...     return {"power_mw": config.system.ap_power_mw / config.system.max_served * statistics.serves}
        >>> cfml.allocate(cfml.simulate(), policy=even).status
        'heuristic'
    """

    network: Network
    serves: Bools
    """Who serves whom, APs × users."""
    coupling: Coupling
    sampled: Bools
    """For each cluster, whether its figures are from channel draws."""
    free_antennas: Floats
    """The fewest that nulling leaves an AP, by cluster: infinite if the equivalent is exact, 0 if there is none."""

    @property
    def index(self) -> int:
        """Which drop this is: its row in the gains, or its index in the dataset or for `simulate`."""
        return self.network.drop.index

    @property
    def gains_db(self) -> Floats:
        """β in dB, APs × users."""
        return self.network.drop.gains_db

    @property
    def gains(self) -> Floats:
        """b = β·P/σ², APs × users."""
        return self.network.gains

    @property
    def cluster(self) -> Ints:
        """Each AP's cluster."""
        return self.coupling.cluster

    @property
    def amplitude(self) -> Floats:
        """a, users × clusters: the mean gain of a stream through a cluster, and 0 where it does not serve."""
        return self.coupling.amplitude.T

    @property
    def delta(self) -> Floats:
        """δ, APs × users: the load that one unit of η puts on an AP."""
        return self.coupling.delta

    @property
    def link(self) -> Link:
        system = self.network.system
        return LINKS[system.link](self.coupling, self.serves, system)

    def eta(self, power_mw: Floats) -> Floats:
        """The η with which each cluster radiates the same total to each user as in `power_mw` (APs × users).
        On the uplink, each user sends the sum of its column."""
        power_mw = as_array(power_mw, "power_mw")
        if power_mw.shape != self.serves.shape:
            raise InputError(f"power_mw must be APs × users, {self.serves.shape}, and is {power_mw.shape}")
        return self.link.eta(power_mw).T

    def from_shares(self, shares: Floats) -> Floats:
        """The uplink's η, from the share of each user's power limit in use."""
        return shares[:, None] * (self.amplitude > 0)

    def shares(self, eta: Floats) -> Floats:
        """The share of each sender's power in use: on the uplink, the reverse of `from_shares`."""
        return self.link.load(by_cluster(eta, self))

    def sinr(self, eta: Floats) -> Floats:
        """Each user's SINR, as a ratio."""
        return self.link.sinr(by_cluster(eta, self))

    def se(self, eta: Floats) -> Floats:
        """min(R_k, cap) in bit/s/Hz, with R_k = (1 − τ_u/τ_c)·N̄·log2(1 + SINR_k)."""
        system = self.network.system
        return np.minimum(np.log1p(self.sinr(eta)) * (system.prelog / math.log(2)), system.se_cap)

    def ap_load(self, eta: Floats) -> Floats:
        """The share of each AP's power in use, which on the uplink is none."""
        return self.link.ap_load(by_cluster(eta, self))


def is_served(statistics: Statistics) -> Bools:
    """Whether some signal reaches each user. A link may bring none, where MMSE nulls a stronger user on its pilot."""
    return np.any(statistics.coupling.amplitude, axis=0)


def audit(statistics: Statistics, eta: Floats, cap: bool = True) -> tuple[Floats, float]:
    """Turn any η down to the power limits and the cap. Returns it, and how far the busiest sender was over."""
    highest = statistics.network.system.sinr_cap if cap else 1 / NEAR_ZERO
    feasible, overshoot = statistics.link.limited(by_cluster(eta, statistics), highest)
    return feasible.T, overshoot


def radiated_mw(statistics: Statistics, eta: Floats) -> Floats:
    return statistics.link.power_mw(by_cluster(eta, statistics))


def by_cluster(eta: Floats, statistics: Statistics) -> Floats:
    """η the way compiled code reads it, clusters × users. That code checks no bounds, so every η passes here."""
    turned, shape = as_array(eta, "η").T, statistics.coupling.amplitude.shape
    if turned.shape != shape:
        raise InputError(
            f"η must be users × clusters, {shape[::-1]}, and is {turned.shape[::-1]}; Statistics.eta converts power_mw"
        )
    return np.ascontiguousarray(turned, dtype=np.float64)


def leak_terms(coupling: Coupling) -> tuple[Ints, Ints, Floats]:
    """Every leak term's victim, its source (as cluster·K + user) and its value."""
    start = coupling.leak_start.ravel().astype(np.int64)
    counts = coupling.leak_stop.ravel() - start
    source = np.repeat(np.arange(len(start)), counts)
    places = np.arange(len(source)) + (start - np.cumsum(counts) + counts)[source]
    return coupling.leak_user[places].astype(np.int64), source, coupling.leak[places]


def linear_maps(coupling: Coupling) -> tuple["csr_array", "csr_array"]:
    """The matrices that take η, flattened by cluster, to the APs' loads and to the users' leaked interference."""
    from scipy.sparse import csr_array

    (aps, users), size = coupling.delta.shape, coupling.amplitude.size
    ap, user = np.nonzero(coupling.delta)
    load = csr_array((coupling.delta[ap, user], (ap, coupling.cluster[ap] * users + user)), (aps, size))
    victim, source, leak = leak_terms(coupling)
    return load, csr_array((leak, (victim, source)), (users, size))
