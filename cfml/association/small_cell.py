"""The small-cell baseline, in which no two APs serve one user."""

import numpy as np

from cfml.association.dcc import master_links
from cfml.association.limits import fitted, limits_of, respects
from cfml.config import Config
from cfml.support.arrays import Bools
from cfml.system.radio_network import RadioNetwork


def small_cell(network: RadioNetwork, config: Config) -> Bools:
    """If an AP has no room for all whose best it is, the users get one link each, for the best product of gains."""
    gains, limits = network.gains, limits_of(network)
    wanted = master_links(gains)
    return wanted if respects(limits, wanted) else fitted(limits, np.zeros_like(wanted), gains, gains, cover=True)
