"""Evidence from the drop itself that a network has done badly: a quick rival that does better.

Links and pilots are judged as `search` judges them, by optimal power on the deterministic equivalent.
"""

import numpy as np

from cfml.association import search as link_search
from cfml.association.limits import limits_of
from cfml.association.rating import Rater
from cfml.association.scoring import Score, scaled
from cfml.association.strongest import relative_few, strongest_few
from cfml.config import Config
from cfml.pilots import search as pilot_search
from cfml.pilots.max_k_cut import best_cut, likeness
from cfml.pilots.priced import priced_pilots
from cfml.pilots.rating import PilotRater
from cfml.power.goal import utility
from cfml.power.waterfill import compiled_solution
from cfml.statistics.statistics import Statistics, audit
from cfml.support.arrays import Bools, Floats
from cfml.support.errors import warn

TOLERATED = 0.95
"""The share of a rival's objective below which a network's result draws the warning."""
_ON_ROUGH_GAINS = 0.8
"""The same where the rival trusts gains that the network knows to be rough."""
_COUNTS = 6
"""The most numbers of users at an AP that are tried."""
THOROUGH_DROPS = 10
"""The first of a job. A search for each would take away the network's speed."""
_LINK_TRIALS, _PILOT_TRIALS, _MOST_SEARCHED = 200, 120, 1000
"""The last is in links. Among more, a few changes move little."""
_REMEDIES = {
    "power": "powers; use waterfill",
    "association": "links; use the association search",
    "pilots": "pilots; use the pilot assignment priced or search",
}


def question(part: str, known: Statistics, eta: Floats, config: Config, is_thorough: bool) -> None:
    """`known` are the statistics that the controller saw, and η is its answer. A thorough look adds a short search,
    unless the gains are rough: it would then fit their errors."""
    is_rough = config.reports.spread_db > 0
    if part == "power":
        own, rival = _of_powers(known, eta, config)
    else:
        own, rival = (_of_links if part == "association" else _of_pilots)(known, config, is_thorough and not is_rough)
    tolerated = _ON_ROUGH_GAINS if is_rough else TOLERATED
    if scaled(rival, tolerated) > own:
        warn(f"in some drops a quick rival does over {1 - tolerated:.0%} better than the learned {_REMEDIES[part]}")


def _of_powers(known: Statistics, eta: Floats, config: Config) -> tuple[Score, Score]:
    best = compiled_solution(known, config, restarts=False).eta
    own, theirs = (utility(known, audit(known, each)[0], config) for each in (eta, best))
    return (0, 1.0, own), (0, 1.0, theirs)


def _of_links(known: Statistics, config: Config, searches: bool) -> tuple[Score, Score]:
    network, limits, places = known.network, limits_of(known.network), config.system.places_per_ap
    rater, counts = Rater(network, config, limits), np.unique(np.geomspace(1, places, _COUNTS).round().astype(int))
    rules = [relative_few(network, config, limits, count) for count in counts.tolist()]
    rated = [rater.rate(serves) for serves in (known.serves, strongest_few(network, config, limits, places), *rules)]
    best = max(rated, key=lambda each: each.score)
    if searches and known.serves.size <= _MOST_SEARCHED:
        best = link_search.short_search(network, config, rater, best, _LINK_TRIALS)
    return rated[0].score, best.score


def _of_pilots(known: Statistics, config: Config, searches: bool) -> tuple[Score, Score]:
    def links(*_: object) -> Bools:
        return known.serves

    network = known.network
    own = PilotRater(network, config, links).rate(network.pilot).rated.score
    starts = [network.pilot, best_cut(likeness(network.gains), config.system.pilot_count)]
    starts.append(priced_pilots(network, config, links))
    trials = _PILOT_TRIALS if searches and known.serves.size <= _MOST_SEARCHED else 0
    return own, pilot_search.short_search(network, config, links, starts, trials).rated.score
