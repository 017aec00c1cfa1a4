"""All that a power policy knows of a drop, and the SE that follows from a choice of η."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from cfml.statistics.coupling import Coupling
from cfml.statistics.directions import DIRECTIONS, Direction, at_pairs, loads_by_link
from cfml.support.arrays import NEAR_ZERO, Bools, Complexes, Floats, Ints, Places, as_array
from cfml.support.errors import InputError
from cfml.system.radio_network import RadioNetwork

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

    network: RadioNetwork
    serves: Bools
    """Who serves whom, APs × users."""
    coupling: Coupling
    sampled: Bools
    """For each cluster, whether its figures are from channel draws."""
    free_antennas: Floats
    """The fewest that nulling leaves an AP, by cluster: infinite if the equivalent is exact, 0 if there is none."""
    weights: Complexes | None = None
    """Each pair's, if the uplink is decoded with fixed ones. The coupling then has each user's sum at one pair."""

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
        return as_matrix(self.coupling.amplitude, self)

    @property
    def delta(self) -> Floats:
        """δ, APs × users: the load that one unit of η puts on an AP."""
        return loads_by_link(self.coupling, np.ones(len(self.coupling.amplitude)))

    @property
    def direction(self) -> Direction:
        system = self.network.system
        return DIRECTIONS[system.link](self.coupling, self.serves, system)

    link = direction  # its name in cfml 0.3

    def eta(self, power_mw: Floats) -> Floats:
        """The η with which each cluster radiates the same total to each user as in `power_mw` (APs × users).
        On the uplink, each user sends the sum of its column."""
        power_mw = as_array(power_mw, "power_mw")
        if power_mw.shape != self.serves.shape:
            raise InputError(f"power_mw must be APs × users, {self.serves.shape}, and is {power_mw.shape}")
        return as_matrix(self.direction.eta(power_mw), self)

    def from_shares(self, shares: Floats) -> Floats:
        """The uplink's η, from the share of each user's power limit in use."""
        return as_matrix(at_pairs(self.coupling, shares), self)

    def shares(self, eta: Floats) -> Floats:
        """The share of each sender's power in use: on the uplink, the reverse of `from_shares`."""
        return self.direction.load(by_pair(eta, self))

    def sinr(self, eta: Floats) -> Floats:
        """Each user's SINR, as a ratio."""
        return self.direction.sinr(by_pair(eta, self))

    def se(self, eta: Floats) -> Floats:
        """min(R_k, cap) in bit/s/Hz, with R_k = (1 − τ_u/τ_c)·N̄·log2(1 + SINR_k)."""
        return self.direction.se(by_pair(eta, self))

    def ap_load(self, eta: Floats) -> Floats:
        """The share of each AP's power in use, which on the uplink is none."""
        return self.direction.ap_load(by_pair(eta, self))


def is_served(statistics: Statistics) -> Bools:
    """Whether some signal reaches each user. A link may bring none, where MMSE nulls a stronger user on its pilot."""
    coupling = statistics.coupling
    return np.bincount(coupling.pair_user, coupling.amplitude, statistics.serves.shape[1]) > 0


def audit(statistics: Statistics, eta: Floats, cap: bool = True) -> tuple[Floats, float]:
    """Turn any η by pair down to the power limits and the cap. Returns it, and how far the busiest sender was over."""
    highest = statistics.network.system.sinr_cap if cap else 1 / NEAR_ZERO
    return statistics.direction.limited(eta, highest)


def radiated_mw(statistics: Statistics, eta: Floats) -> Floats:
    """APs × users, from η by pair."""
    return statistics.direction.power_mw(eta)


def by_pair(eta: Floats, statistics: Statistics) -> Floats:
    """η the way cfml holds it, from users × clusters. Compiled code checks no bounds, so users' η passes here."""
    matrix, shape = as_array(eta, "η"), (statistics.serves.shape[1], len(statistics.sampled))
    if matrix.shape != shape:
        raise InputError(
            f"η must be users × clusters, {shape}, and is {matrix.shape}; Statistics.eta converts power_mw"
        )
    return matrix[statistics.coupling.pair_user, statistics.coupling.pair_cluster].astype(np.float64, copy=False)


def as_matrix(values: Floats, statistics: Statistics) -> Floats:
    """Users × clusters, from a value for each pair."""
    matrix = np.zeros((statistics.serves.shape[1], len(statistics.sampled)))
    matrix[statistics.coupling.pair_user, statistics.coupling.pair_cluster] = values
    return matrix


def linear_maps(coupling: Coupling) -> tuple["csr_array", "csr_array"]:
    """The matrices that take η by pair to the APs' loads and to the users' leaked interference."""
    from scipy.sparse import csr_array

    (aps, users), pairs = coupling.unknown.shape, len(coupling.amplitude)
    ap, pair = aps_and_pairs(coupling)
    load = csr_array((coupling.delta[coupling.offset[ap] + pair], (ap, pair)), (aps, pairs))
    load.eliminate_zeros()
    source, term = _ranges(coupling.leak_start, coupling.leak_stop)
    return load, csr_array((coupling.leak[term], (coupling.leak_user[term].astype(np.int64), source)), (users, pairs))


def aps_and_pairs(coupling: Coupling) -> tuple[Ints, Ints]:
    """Every AP with every pair of its cluster."""
    return _ranges(coupling.first_pair[coupling.cluster], coupling.first_pair[coupling.cluster + 1])


def _ranges(starts: Places, stops: Places) -> tuple[Ints, Ints]:
    """For every place in these ranges, the number of its range, and the place."""
    counts = stops.astype(np.int64) - starts
    owner = np.repeat(np.arange(len(starts)), counts)
    return owner, np.arange(len(owner)) + (starts - counts.cumsum() + counts)[owner]
