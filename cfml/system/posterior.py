"""What the true gains may be, given the seen ones and how rough they are.

The prior is learned from the drop itself: a mixture of narrow Gaussians at the seen gains' quantiles, drawn in
towards their mean until it has the variance that the error leaves. A strong seen gain is therefore marked down.
"""

import numpy as np

from cfml.config.reports import Reports
from cfml.support.arrays import Floats
from cfml.system.reports import HIGHEST_DB

_COMPONENTS = 32
_SMOOTHING = 0.3
"""The part of the prior's variance that lies within a component."""
_LEAST_VARIANCE = 0.1
"""The part of the seen gains' variance that is taken to be real, at the least."""
_FEW_GAINS = 8
"""With fewer there is no prior to learn."""
_DB_FOR_A_DECADE = 17.5
"""The n-th strongest of APs that are spread over a plane falls so with n, if the path-loss exponent is 3.5."""


def possible_gains(seen_db: Floats, reports: Reports, draws: int, rng: np.random.Generator) -> Floats:
    """Draws × APs × users. They come in pairs with opposite noise."""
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
    seen, noise = gains[:, exists], rng.standard_normal((-(-draws // 2), exists.sum()))
    noise = np.concatenate([noise, -noise])[:draws]
    if exists.sum() < _FEW_GAINS:
        gains[:, exists] = seen + error * noise
        return np.minimum(gains, HIGHEST_DB)
    mean, variance = seen[0].mean(), seen[0].var() + 1e-9
    real = max(variance - error**2, _LEAST_VARIANCE * variance)
    quantiles = np.quantile(seen[0], (np.arange(_COMPONENTS) + 0.5) / _COMPONENTS)
    centres = mean + (quantiles - mean) * np.sqrt((1 - _SMOOTHING) * real / (quantiles.var() + 1e-9))
    total = _SMOOTHING * real + error**2
    trust = _SMOOTHING * real / total
    for row, each in enumerate(seen):
        odds = rng.gumbel(size=(len(each), _COMPONENTS)) - (each[:, None] - centres) ** 2 / (2 * total)
        centre = centres[odds.argmax(axis=1)]
        gains[row, exists] = centre + trust * (each - centre) + error * np.sqrt(trust) * noise[row]
    return np.minimum(gains, HIGHEST_DB)
