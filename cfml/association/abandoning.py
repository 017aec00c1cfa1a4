"""Links of one's own that leave users out. A fair objective counts only the served users, so that would pay."""

from cfml.association.limits import fitted, limits_of
from cfml.config import Config
from cfml.support.arrays import Bools
from cfml.support.errors import warn
from cfml.system.network import Network


def abandons(network: Network, serves: Bools, config: Config) -> bool:
    """Whether the objective passes over users to whom the limits would allow a link."""
    if not (config.is_fair and config.criterion.is_built_in):
        return False
    covered = fitted(limits_of(network), serves, network.gains, network.gains, cover=True)
    return bool(covered.any(axis=0).sum() > serves.any(axis=0).sum())


def warn_if_abandoning(network: Network, serves: Bools, config: Config, origin: str) -> None:
    if abandons(network, serves, config):
        warn(
            f"{origin} leaves out users that could have a link. The objective {config.objective} counts only the "
            "served users, which flatters such links, and a comparison scores them 0; give every user a link"
        )
