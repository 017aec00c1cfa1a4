"""Plain simulated annealing over the links or the pilots, as a yardstick for `search`. It shares none of that rule's
moves or its quick ratings: each candidate gets its statistics and its optimal powers afresh."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cfml.association.best_count import best_count
from cfml.association.limits import limits_of, respects
from cfml.association.scoring import Score, score
from cfml.config import Config
from cfml.statistics.choose import quick_statistics
from cfml.support.arrays import Bools, Floats, Ints
from cfml.system.radio_network import RadioNetwork, with_pilots

_HOTTEST, _COLDEST = 0.03, 0.0002
"""The temperature, as a share of the objective."""


def annealed(network: RadioNetwork, config: Config, steps: int) -> Bools:
    limits = limits_of(network)

    def neighbour(serves: Bools, rng: np.random.Generator) -> Bools | None:
        tried = _changed(serves, rng) & (network.gains > 0)
        return tried if respects(limits, tried) else None

    def rate(serves: Bools) -> Score:
        return score(quick_statistics(network, serves, config), config)

    return _anneal(best_count(network, config), neighbour, rate, np.geomspace(_HOTTEST, _COLDEST, steps))


def annealed_pilots(network: RadioNetwork, serves: Bools, config: Config, steps: int, hottest: float) -> Ints:
    def neighbour(pilot: Ints, rng: np.random.Generator) -> Ints:
        tried, pair = pilot.copy(), rng.integers(len(pilot), size=2)
        if rng.random() < 0.3:
            tried[pair[0]] = rng.integers(config.system.pilot_count)
        else:
            tried[pair] = pilot[pair[::-1]]
        return tried

    def rate(pilot: Ints) -> Score:
        return score(quick_statistics(with_pilots(network, pilot), serves, config), config)

    return _anneal(network.pilot, neighbour, rate, np.geomspace(hottest, hottest / 30, steps))


def _anneal(start: Any, neighbour: Callable[..., Any], rate: Callable[[Any], Score], temperatures: Floats) -> Any:
    rng, scores = np.random.default_rng(0), dict[bytes, Score]()

    def height(candidate: Any) -> float:
        """One more user served, or the floors met, outweighs any objective."""
        if (key := candidate.tobytes()) not in scores:
            scores[key] = rate(candidate)
        served, share, value = scores[key]
        return 1e4 * served + (np.log(value + 1e-300) if share == 1 else np.log(share + 1e-300) - 1e3)

    now = best = start
    for temperature in temperatures:
        tried = neighbour(now, rng)
        if tried is not None and height(tried) > height(now) + temperature * np.log(rng.random()):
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
