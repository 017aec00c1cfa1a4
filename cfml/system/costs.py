"""The paper's operation counts."""

import numpy as np

from cfml.config import System
from cfml.support.arrays import Bools, Ints


def beamforming_flops(system: System, serves: Bools, cluster: Ints) -> float:
    """Real flops for one channel realisation's ZF beams by SVD, summed over the clusters."""
    members = np.zeros((cluster.max() + 1, system.users), bool)
    np.logical_or.at(members, cluster, serves)
    rows, columns = system.ap_antennas * np.bincount(cluster), float(system.user_antennas) * members.sum(axis=1)
    return float(np.sum(columns + 24 * rows**2 * columns + 56 * rows * columns**2 + 54 * columns**3))


def power_flops(system: System) -> float:
    """The order of one iteration of Algorithm 1 by an interior-point method."""
    variables = system.users * system.cluster_count * (system.cluster_count + 1)
    constraints = system.aps + system.users + system.users * system.cluster_count**2
    return float(constraints**0.5 * (variables + constraints) * variables**2)
