"""Plain simulated annealing over the links, as a yardstick for `search`. It shares none of that rule's moves or its
quick ratings: each association gets its statistics and its optimal powers afresh."""

import numpy as np

from cfml.association.best_count import best_count
from cfml.association.limits import limits_of, respects
from cfml.association.scoring import Score, score
from cfml.config import Config
from cfml.statistics.choose import quick_statistics
from cfml.support.arrays import Bools
from cfml.system.network import Network

_HOTTEST, _COLDEST = 0.03, 0.0002
"""The temperature, as a share of the objective."""


def annealed(network: Network, config: Config, steps: int) -> Bools:
    rng, limits, scores = np.random.default_rng(0), limits_of(network), dict[bytes, Score]()

    def height(serves: Bools) -> float:
        """One more user served, or the floors met, outweighs any objective."""
        if (key := serves.tobytes()) not in scores:
            scores[key] = score(quick_statistics(network, serves, config), config)
        served, share, value = scores[key]
        return 1e4 * served + (np.log(value + 1e-300) if share == 1 else np.log(share + 1e-300) - 1e3)

    now = best = best_count(network, config)
    for temperature in np.geomspace(_HOTTEST, _COLDEST, steps):
        tried = _changed(now, rng) & (network.gains > 0)
        if respects(limits, tried) and height(tried) > height(now) + temperature * np.log(rng.random()):
            now = tried
            best = now if height(now) > height(best) else best
    return best


def _changed(serves: Bools, rng: np.random.Generator) -> Bools:
    """Toggle a link; or move one to another user, or to another AP; or silence an AP, or give its users to another."""
    links, (aps, users) = serves.copy(), serves.shape
    ap, user, kind = rng.integers(aps), rng.integers(users), rng.random()
    if kind < 0.4 or not serves.any():
        links[ap, user] ^= True
        return links
    old_ap, old_user = rng.choice(np.argwhere(serves))
    links[old_ap, old_user] = False
    if kind < 0.65:
        links[old_ap, user] = True
    elif kind < 0.9:
        links[ap, old_user] = True
    else:
        links[old_ap] = False
        links[ap] |= serves[old_ap] & (kind < 0.95)
    return links
