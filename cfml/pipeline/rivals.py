"""Evidence from the drop itself that a network has done badly: a quick rival that does better.

Links and pilots are judged as `search` judges them, by optimal power on the deterministic equivalent.
"""

from collections.abc import Iterator

import numpy as np

from cfml.association.limits import limits_of
from cfml.association.rating import Rated, Rater
from cfml.association.scoring import Score, scaled
from cfml.association.strongest import relative_few, strongest_few
from cfml.config import Config
from cfml.pilots.max_k_cut import best_cut, likeness
from cfml.pilots.priced import priced_pilots
from cfml.pilots.rating import PilotRater
from cfml.power.goal import utility
from cfml.power.waterfill import compiled_solution
from cfml.statistics.statistics import Statistics, audit
from cfml.support.arrays import Floats
from cfml.support.errors import warn

TOLERATED = 0.95
"""The share of a rival's objective below which a network's result draws the warning."""
_ON_ROUGH_GAINS = 0.8
"""The same where the rival trusts gains that the network knows to be rough."""
_COUNTS = 6
"""The most numbers of users at an AP that are tried."""
_REMEDIES = {
    "power": "powers; use waterfill",
    "association": "links; use the association search",
    "pilots": "pilots; use the pilot assignment priced or search",
}


def question(part: str, known: Statistics, eta: Floats, config: Config) -> None:
    """`known` are the statistics that the controller saw, and η is its answer."""
    own, rivals = {"power": _of_powers, "association": _of_links, "pilots": _of_pilots}[part](known, eta, config)
    tolerated = _ON_ROUGH_GAINS if config.reports.spread_db else TOLERATED
    if any(scaled(rival, tolerated) > own for rival in rivals):
        warn(f"in some drops a quick rival does over {1 - tolerated:.0%} better than the learned {_REMEDIES[part]}")


def _of_powers(known: Statistics, eta: Floats, config: Config) -> tuple[Score, Iterator[Score]]:
    free = config.model_copy(update={"min_se": None}) if config.highest_floor else config
    best = compiled_solution(known, free, restarts=False).eta
    own, theirs = ((0, 1.0, utility(known, audit(known, each)[0], free)) for each in (eta, best))
    return own, iter([theirs])


def _of_links(known: Statistics, eta: Floats, config: Config) -> tuple[Score, Iterator[Score]]:
    network, limits = known.network, limits_of(known.network)
    rater, places = Rater(network, config, limits), config.system.places_per_ap

    def rivals() -> Iterator[Rated]:
        for count in np.unique(np.geomspace(1, places, _COUNTS).round().astype(int)).tolist():
            yield rater.rate(relative_few(network, config, limits, count))
        yield rater.rate(strongest_few(network, config, limits, places))

    return rater.rate(known.serves).score, (each.score for each in rivals())


def _of_pilots(known: Statistics, eta: Floats, config: Config) -> tuple[Score, Iterator[Score]]:
    network = known.network
    rater = PilotRater(network, config, lambda *_: known.serves)

    def rivals() -> Iterator[Score]:
        yield rater.rate(best_cut(likeness(network.gains), config.system.pilot_count)).rated.score
        yield rater.rate(priced_pilots(network, config, lambda *_: known.serves)).rated.score

    return rater.rate(network.pilot).rated.score, rivals()
