"""Dynamic cooperation clustering, as in the cell-free book."""

import numpy as np

from cfml.association.limits import fitted, limits_of, respects
from cfml.config import Config
from cfml.support.arrays import Bools, Floats
from cfml.support.errors import warn
from cfml.system.radio_network import RadioNetwork


def dcc(network: RadioNetwork, config: Config) -> Bools:
    """Each user is served by its strongest AP, and each AP serves its strongest user on each pilot."""
    gains, limits = network.gains, limits_of(network)
    master = master_links(gains)
    wanted = master.copy()
    for pilot in np.unique(network.pilot):
        users = np.flatnonzero(network.pilot == pilot)
        wanted[np.arange(len(gains)), users[gains[:, users].argmax(axis=1)]] = True
    wanted &= gains > 0
    if not respects(limits, wanted):
        warn("DCC asks for more links than the fronthaul or zero forcing allows, so the weakest were shed")
    return fitted(limits, wanted, gains, np.where(master, gains + gains.max(), gains), config.serves_all)


def master_links(gains: Floats) -> Bools:
    """Each user's strongest link, if it has any."""
    return (np.arange(len(gains))[:, None] == gains.argmax(axis=0)) & (gains > 0)
