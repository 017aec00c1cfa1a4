"""Links and pilots that leave users out. A fair objective counts only the served users, so that would pay."""

from cfml.association.limits import fitted, limits_of
from cfml.config import Config
from cfml.statistics.statistics import Statistics, is_served
from cfml.support.arrays import Bools
from cfml.support.errors import warn
from cfml.system.radio_network import RadioNetwork


def counts_only_the_served(config: Config) -> bool:
    return config.is_fair and config.criterion.is_built_in


def abandons(network: RadioNetwork, serves: Bools, config: Config) -> bool:
    """Whether the objective passes over users to whom the limits would allow a link."""
    if not counts_only_the_served(config):
        return False
    covered = fitted(limits_of(network), serves, network.gains, network.gains, cover=True)
    return bool(covered.any(axis=0).sum() > serves.any(axis=0).sum())


def silences(statistics: Statistics, config: Config) -> bool:
    """Whether the objective passes over users that have links, since those bring no signal."""
    if not (counts_only_the_served(config) and config.system.reuses_pilots):
        return False
    return bool((statistics.serves.any(axis=0) & ~is_served(statistics)).any())


def warn_if_silencing(statistics: Statistics, config: Config) -> None:
    if silences(statistics, config):
        warn(
            "in some drops a user gets no signal, since its APs null a stronger user on its pilot. The objective "
            f"{config.objective} leaves such a user out, as `unserved`, and a comparison scores the drop 0; "
            "system.pilot_assignment=search avoids this"
        )


def warn_if_abandoning(network: RadioNetwork, serves: Bools, config: Config, origin: str) -> None:
    if abandons(network, serves, config):
        warn(
            f"{origin} leaves out users that could have a link. The objective {config.objective} counts only the "
            "served users, which flatters such links, and a comparison and `nn.Simulator` score them 0; "
            "give every user a link"
        )
