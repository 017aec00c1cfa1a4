"""Every association that the limits allow."""

from itertools import combinations, product
from math import comb, log10

import numpy as np

from cfml.association.limits import limits_of, respects
from cfml.association.scoring import best_of
from cfml.config import Config
from cfml.statistics.choose import uses_fixed_point
from cfml.support.arrays import Bools
from cfml.support.errors import InputError
from cfml.system.radio_network import RadioNetwork

MAX_CANDIDATES = 1_000_000
MAX_SAMPLED_CANDIDATES = 10_000


def exhaustive(network: RadioNetwork, config: Config) -> Bools:
    _check_count(config)
    limits, users = limits_of(network), np.arange(config.system.users)
    choices = [
        [np.isin(users, chosen) for count in range(most + 1) for chosen in combinations(np.flatnonzero(heard), count)]
        for heard, most in zip(network.gains, limits.per_ap, strict=True)
    ]
    allowed = (serves for serves in map(np.array, product(*choices)) if respects(limits, serves))
    return best_of(allowed, 0, network, config)


def _check_count(config: Config) -> None:
    system = config.system
    each = sum(comb(system.users, count) for count in range(system.places_per_ap + 1))
    limit, digits = MAX_CANDIDATES if uses_fixed_point(config) else MAX_SAMPLED_CANDIDATES, system.aps * log10(each)
    if digits > log10(limit):
        count = f"{each**system.aps:,}" if digits < 15 else f"{10 ** (digits % 1):.1f}e{int(digits)}"
        raise InputError(f"exhaustive would try {count} associations, over its maximum of {limit:,}; use search")
