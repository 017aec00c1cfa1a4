"""Which statistics a policy sees, and which ones judge it."""

from cfml.arrays import Bools
from cfml.config import Config
from cfml.statistics.fixed_point import fixed_point, has_fixed_point
from cfml.statistics.sampled import sampled
from cfml.statistics.statistics import Statistics
from cfml.system.drop import Stream
from cfml.system.network import Network


def uses_fixed_point(config: Config) -> bool:
    return config.statistics.method == "fixed-point" and has_fixed_point(config.system)


def policy_statistics(network: Network, serves: Bools, config: Config) -> Statistics:
    if uses_fixed_point(config):
        return fixed_point(network, serves)
    return sampled(network, serves, config.statistics.draws, network.drop.random(Stream.STATISTICS))


def audit_statistics(statistics: Statistics, config: Config) -> Statistics:
    """The same drop and association on independent draws, or with the audit off, the statistics themselves."""
    if config.audit.draws == 0:
        return statistics
    network = statistics.network
    return sampled(network, statistics.serves, config.audit.draws, network.drop.random(Stream.AUDIT))
