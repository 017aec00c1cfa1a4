"""Simulating a drop, and the channels of an allocation."""

from numpy.typing import ArrayLike

from cfml.config import ConfigSource
from cfml.pipeline.allocation import Allocation
from cfml.pipeline.beams import BeamAllocation
from cfml.pipeline.single_drop import placed_drop
from cfml.statistics.bounds import mean_rates
from cfml.statistics.brute_force import simulated_se
from cfml.support.arrays import Floats
from cfml.support.errors import InputError
from cfml.system.drop import Drop, Stream


def simulate(
    config: ConfigSource = None,
    index: int = 0,
    positions: ArrayLike | None = None,
    user_positions: ArrayLike | None = None,
) -> Drop:
    """One random drop, fixed by the setting `seed` and the index. Indices that end in 9 are test drops.

    The drop remembers its settings under `system.` and `reports.`. Give any others, such as the objective, to
    `allocate`.

    Args:
        config: The settings, as for `load_config`.
        index: Which drop.
        positions: The APs' x and y in metres, APs × 2, in place of random ones. They fix the number of APs.
        user_positions: The same for the users. Distances are then plain ones, unless `system.wrap_around` is set.

    Examples:
        >>> cfml.simulate({"system.users": 6}).gains_db.shape
        (10, 6)
        >>> cfml.simulate({"system.shadowing_db": 0}, positions=[[0, 0]], user_positions=[[1000, 0]]).gains_db.round(1)
        array([[-140.7]])
    """
    return placed_drop(config, index, positions, user_positions)


def brute_force(allocation: Allocation, draws: int = 2000) -> tuple[Floats, Floats]:
    """Check an allocation by simulating pilots, estimates and beams, as in the paper's Proposition 1, with the
    impairments that are set; or the same on the uplink.

    Returns:
        Each user's SE in bit/s/Hz under `system.se_bound`, not capped; and the share of each AP's power in use.

    Examples:
        >>> se, ap_load = cfml.brute_force(cfml.allocate([[-110.0]]))
        >>> ap_load.round(1)
        array([1.])
    """
    if isinstance(allocation, BeamAllocation):
        raise InputError("this allocation's beams were chosen and scored on draws, so its se is a simulation already")
    statistics, bound = allocation._statistics, allocation._config.system.se_bound
    se, ap_load = simulated_se(statistics, allocation._eta, draws)
    if bound != "hardening":
        se = mean_rates(statistics, allocation._eta, draws, statistics.network.drop.random(Stream.BRUTE_FORCE))[bound]
    return se, ap_load
