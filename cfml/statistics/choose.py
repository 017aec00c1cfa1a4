"""Which statistics a policy sees, and which ones judge it."""

from cfml.config import Config
from cfml.statistics.correlated import correlated_mrt
from cfml.statistics.fixed_point import ENOUGH_FREE_ANTENNAS, fixed_point, has_fixed_point
from cfml.statistics.sampled import sampled
from cfml.statistics.statistics import Statistics
from cfml.statistics.uplink_weights import decoded
from cfml.support.arrays import Bools
from cfml.support.errors import warn
from cfml.system.drop import Stream
from cfml.system.radio_network import RadioNetwork

AUTO_DRAWS = 1000


def uses_fixed_point(config: Config) -> bool:
    return config.statistics.method == "fixed-point" and has_fixed_point(config.system)


def always_samples(config: Config) -> bool:
    precoder = config.system.beamformer
    has_closed_form = config.statistics.method == "fixed-point" and precoder.has_equivalent and not precoder.inverts
    return config.system.fading_model.is_given or not (uses_fixed_point(config) or has_closed_form)


def quick_statistics(network: RadioNetwork, serves: Bools, config: Config) -> Statistics:
    """The equivalent in every cluster, if the system has one. Good enough to rank associations by."""
    if always_samples(config):
        return decoded(sampled(network, serves, config.statistics.draws, network.drop.random(Stream.STATISTICS)))
    return decoded(fixed_point(network, serves) if uses_fixed_point(config) else correlated_mrt(network, serves))


def policy_statistics(network: RadioNetwork, serves: Bools, config: Config) -> Statistics:
    """The equivalent where it can be trusted, and draws elsewhere."""
    statistics = quick_statistics(network, serves, config)
    if not uses_fixed_point(config) or statistics.free_antennas.min() >= ENOUGH_FREE_ANTENNAS:
        return statistics
    if config.audit.draws == 0:
        warn(
            f"nulling leaves some APs under {ENOUGH_FREE_ANTENNAS:g} free antennas, where the deterministic equivalent "
            "can be off by tens of per cent; set audit.draws=auto to use channel draws there"
        )
        return statistics
    rng = network.drop.random(Stream.STATISTICS)
    return decoded(sampled(network, serves, config.statistics.draws, rng, _doubtful(statistics)))


def audit_statistics(statistics: Statistics, config: Config) -> Statistics:
    """The same drop and association on independent draws, as far as `audit.draws` asks for any."""
    network, draws = statistics.network, config.audit.draws
    if draws == 0 or config.system.fading_model.is_given or (draws == "auto" and not statistics.sampled.any()):
        return statistics
    rng = network.drop.random(Stream.AUDIT)
    if draws == "auto":
        return decoded(sampled(network, statistics.serves, AUTO_DRAWS, rng, _doubtful(statistics)))
    return decoded(sampled(network, statistics.serves, draws, rng))


def _doubtful(statistics: Statistics) -> Bools:
    return ~(statistics.free_antennas >= ENOUGH_FREE_ANTENNAS)
