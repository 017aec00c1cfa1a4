"""Rating the pilot assignments of one drop by optimal power, on the deterministic equivalent under i.i.d. fading."""

from typing import NamedTuple

import numpy as np

from cfml.association.dcc import dcc
from cfml.association.rating import WORST, Judge, Rated
from cfml.association.scoring import Score
from cfml.config import Config
from cfml.pilots.prices import Market
from cfml.pilots.rules import Associate
from cfml.power.solvers import Solver, solver_of
from cfml.statistics.fixed_point import fixed_point
from cfml.support.arrays import Ints
from cfml.system.radio_network import RadioNetwork, with_pilots


class Found(NamedTuple):
    pilot: Ints
    rated: Rated
    solver: Solver


class PilotRater:
    def __init__(self, network: RadioNetwork, config: Config, associate: Associate) -> None:
        self.network, self.config, self.judge = network, config, Judge(config)
        self.serves, self.links_follow_pilots = associate(network, config), associate is dcc

    def rate(self, pilot: Ints, near: Rated | None = None, to_beat: Score = WORST) -> Found:
        network = with_pilots(self.network, pilot)
        serves = dcc(network, self.config) if self.links_follow_pilots else self.serves
        solver = solver_of(fixed_point(network, serves))
        return Found(pilot, self.judge.rated(solver, serves, near, to_beat), solver)

    def market(self, found: Found) -> Market:
        levels, statistics = self.judge.goal.levels or found.rated.short is not None, found.solver.statistics
        duals = found.solver.duals(found.rated.short or found.rated.point, levels)
        return Market(statistics.network, statistics.serves, statistics.coupling.unknown, duals, levels)


def division(pilot: Ints) -> bytes:
    """The same for all numberings of the pilots: each user stands for the first on its pilot."""
    labels = pilot.tolist()
    return np.array([labels.index(label) for label in labels]).tobytes()
