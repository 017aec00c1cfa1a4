"""What the true gains may be, given the seen ones and how rough they are.

The prior is learned from the drop itself: a mixture of narrow Gaussians at the seen gains' quantiles, drawn in
towards their mean until it has the variance that the error leaves. A strong seen gain is therefore marked down.
"""

from functools import lru_cache
from statistics import NormalDist

import numpy as np

from cfml.config.reports import Reports
from cfml.support.arrays import Floats
from cfml.support.compiling import compiled
from cfml.system.seen_gains import HIGHEST_DB

_COMPONENTS = 32
_SMOOTHING = 0.3
"""The part of the prior's variance that lies within a component."""
_LEAST_VARIANCE = 0.1
"""The part of the seen gains' variance that is taken to be real, at the least."""
_FEW_GAINS = 8
"""With fewer there is no prior to learn."""
_GOLDEN = (5**0.5 - 1) / 2
_DB_FOR_A_DECADE = 17.5
"""The n-th strongest of APs that are spread over a plane falls so with n, if the path-loss exponent is 3.5."""


def possible_gains(seen_db: Floats, reports: Reports, draws: int, rng: np.random.Generator) -> Floats:
    """Draws × APs × users. Each gain's draws cover its distribution evenly, and stand in an order of their own."""
    exists, error = np.isfinite(seen_db), reports.spread_db
    gains = np.tile(seen_db, (draws, 1, 1))
    if reports.strongest is not None and reports.strongest < len(seen_db):
        unreported = ~exists & (exists.sum(axis=0) >= reports.strongest)
        place = rng.uniform(reports.strongest + 0.5, len(seen_db) + 0.5, gains.shape)
        below = _DB_FOR_A_DECADE * np.log10(place / reports.strongest)
        gains = np.where(unreported, seen_db.min(axis=0, where=exists, initial=0) - below, gains)
    if error == 0:
        return gains
    exists = np.isfinite(gains[0])
    seen = np.ascontiguousarray(gains[:, exists].T)
    possible = seen + error * _even_noise(draws) if len(seen) < _FEW_GAINS else _from_mixture(seen, error)
    gains[:, exists] = rng.permuted(possible, axis=1).T
    return np.minimum(gains, HIGHEST_DB)


@lru_cache
def _even_noise(count: int) -> Floats:
    """The normal distribution's quantiles with a variance of 1, in an order in which every stretch is spread out."""
    noise = np.array([NormalDist().inv_cdf((place + 0.5) / count) for place in range(count)])
    return noise[(np.arange(count) * _GOLDEN % 1).argsort().argsort()] / (noise.std() or 1)


def _from_mixture(seen: Floats, error: float) -> Floats:
    """Links × draws, like the seen gains."""
    first = np.sort(seen[:, 0])
    mean, variance = first.mean(), first.var() + 1e-9
    real = max(variance - error**2, _LEAST_VARIANCE * variance)
    places = (np.arange(_COMPONENTS) + 0.5) / _COMPONENTS * (len(first) - 1)
    quantiles = np.interp(places, np.arange(len(first)), first)
    centres = mean + (quantiles - mean) * np.sqrt((1 - _SMOOTHING) * real / (quantiles.var() + 1e-9))
    total = _SMOOTHING * real + error**2
    trust, centre = _SMOOTHING * real / total, _components(seen, centres, total)
    return centre + trust * (seen - centre) + error * np.sqrt(trust) * _even_noise(seen.shape[1])


@compiled
def _components(seen: Floats, centres: Floats, variance: float) -> Floats:
    """The centre of the component that each draw takes. Those of a link run through them in proportion to the odds."""
    (links, draws), chosen, reached = seen.shape, np.zeros(seen.shape), np.zeros(len(centres))
    total, component = 0.0, 0
    for link in range(links):
        for draw in range(draws):
            if draw == 0 or seen[link, draw] != seen[link, draw - 1]:
                nearest, total, component = np.inf, 0.0, 0
                for centre in centres:
                    nearest = min(nearest, (seen[link, draw] - centre) ** 2)
                for i in range(len(centres)):
                    total += np.exp((nearest - (seen[link, draw] - centres[i]) ** 2) / (2 * variance))
                    reached[i] = total
            while reached[component] < total * (draw + 0.5) / draws:
                component += 1
            chosen[link, draw] = centres[component]
    return chosen
