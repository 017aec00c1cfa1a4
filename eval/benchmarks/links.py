"""The network for links against `search` when that gets as little time: python -m eval.benchmarks.links

A stopped search starts from the strongest links, prunes them, and then tries only the toggles that are most in doubt.
"""

from functools import partial

import numpy as np

import cfml
from cfml.association.limits import limits_of
from cfml.association.moves import Moves
from cfml.association.rating import Rater
from cfml.association.search import _pruned
from cfml.association.strongest import strongest_few
from cfml.catalogue.methods import RULES
from cfml.evaluation.tasks import open_task
from cfml.pipeline.parts import LINKS
from cfml.pipeline.pipeline import Pipeline
from cfml.pipeline.stages import BuiltIn
from cfml.support.arrays import Bools
from cfml.system.radio_network import RadioNetwork
from eval.benchmarks.measuring import table

TRIALS = (0, 20, 50, 150)


def stopped_search(network: RadioNetwork, config: cfml.Config, trials: int) -> Bools:
    """For lone APs. A link is in doubt if its gain, relative to its user's best, is near its AP's threshold."""
    limits = limits_of(network)
    rater, moves = Rater(network, config, limits), Moves(network.gains, limits, config.serves_all)
    best = _pruned(rater, moves, rater.rate(strongest_few(network, config, limits, config.system.max_served)))
    level = np.log(network.gains / np.sqrt(network.gains.max(axis=0)))
    threshold = -np.take_along_axis(np.sort(-level), best.serves.sum(axis=1, keepdims=True) - 1, axis=1)
    doubt = abs(level - threshold)
    for toggle in sorted(moves.toggles(), key=lambda each: doubt[each[0], each[-1]])[:trials]:
        best = rater.beats(moves.toggled(best.serves, *toggle), best, best.score) or best
    return best.serves


def main() -> None:
    task = open_task("association")
    drops = list(task.drops())
    entries = {
        f"`{name}`": Pipeline.named(task.config, association=name) for name in ("learned", "best-count", "search")
    }
    for trials in TRIALS:
        links = BuiltIn(LINKS, RULES["search"], partial(stopped_search, trials=trials))
        stages = entries["`search`"].stages._replace(links=links)
        entries[f"`search`, stopped after {trials} trials"] = Pipeline(task.config, stages)
    found = [[pipeline.run(drop) for pipeline in entries.values()] for drop in drops]  # so the entries take turns
    rows = []
    for name, results in zip(entries, zip(*found, strict=True), strict=True):
        share = np.mean([result.utility for result in results] / task.optimum)
        rows.append([name, f"{share:.2%}", f"{1e3 * np.median([sum(result.seconds) for result in results]):.1f}"])
    table(["links, with powers from `waterfill`", "share", "time (ms)"], rows)


if __name__ == "__main__":
    main()
