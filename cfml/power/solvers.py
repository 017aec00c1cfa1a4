"""The compiled iterations behind one interface for the downlink and the uplink."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cfml.power.balancing import balance
from cfml.power.goal import Goal
from cfml.power.heuristics import equal_shares
from cfml.power.kkt import Point, residual_at
from cfml.power.price_iteration import iterate_prices
from cfml.power.steps import TRACE, Effort
from cfml.power.uplink import level, twin_of
from cfml.statistics.coupling import Coupling, respond
from cfml.statistics.directions import at_pairs
from cfml.statistics.ensemble import Ensemble, members_of, stacked
from cfml.statistics.statistics import Statistics, as_matrix, by_pair
from cfml.statistics.uplink import Uplink, uplink_of
from cfml.support.arrays import Floats, Places
from cfml.support.compiling import Plain

_MOST_ROUNDS = 200


class Duals(NamedTuple):
    """A solved point's prices, in the form in which the two directions are alike."""

    of_interference: Floats
    """λ; on the uplink, what each user sends."""
    of_power: Floats
    """μ; on the uplink, each AP's noise."""
    worth: Floats
    """In proportion to what the objective gains from the logarithm of each user's SINR."""


class Solver(ABC):
    """The iterations on one drop's statistics. Each moves a `Point` in place, from wherever it is."""

    hides_rivals: bool
    """Whether users can be rivals in ways that `priced_coupling` does not show."""
    owner: Places
    """The user that each entry of a `Point`'s η is for."""

    def __init__(self, statistics: Statistics) -> None:
        self.statistics, self.arrays = statistics, statistics.coupling[:]
        self.counter = np.zeros(1, np.int64)
        """The iterations of the last run."""

    @abstractmethod
    def blank_point(self) -> Point:
        """A cold start."""

    def moved_here(self, point: Point, other: "Solver") -> Point:
        """A copy of a point of the same drop under other links or pilots, as a start."""
        return point.copy()

    @abstractmethod
    def even_start(self) -> Floats:
        """The η from which a cold start sets out, as a `Point` holds it."""

    @abstractmethod
    def ascend(self, goal: Goal, point: Point, effort: Effort) -> tuple[float, float]:
        """Move to a KKT point. Returns its residual, and its objective in nats or in nats for each watt."""

    @abstractmethod
    def level(self, goal: Goal, point: Point, effort: Effort, to_beat: float = 0.0) -> tuple[float, float]:
        """Raise the least SINR/weight, up to the cap. Returns it and a bound on any other point's, which ends the work
        once it is below `to_beat`."""

    @abstractmethod
    def blame(self, point: Point) -> Floats:
        """After `level`, in proportion to how each user's target holds the least ratio down."""

    @abstractmethod
    def duals(self, point: Point, is_levelled: bool) -> Duals:
        """After `level`, or else after `ascend`."""

    @abstractmethod
    def eta(self, point: Point) -> Floats:
        """By pair."""

    @abstractmethod
    def priced_coupling(self, point: Point) -> Plain:
        """The `Coupling` that the point's powers and prices refer to."""

    @abstractmethod
    def priced_ensemble(self, point: Point, shared: Coupling, ensemble: Ensemble) -> tuple[Plain, Plain]:
        """The same for each of several draws of the gains."""


class DownlinkSolver(Solver):
    hides_rivals = False

    def __init__(self, statistics: Statistics) -> None:
        super().__init__(statistics)
        self.owner = statistics.coupling.pair_user

    def blank_point(self) -> Point:
        coupling = self.statistics.coupling
        aps, users = coupling.unknown.shape
        return Point(np.zeros(len(coupling.amplitude)), np.zeros(users), np.zeros(aps))

    def moved_here(self, point: Point, other: Solver) -> Point:
        if other is self or np.array_equal(other.statistics.serves, self.statistics.serves):
            return point.copy()
        return point.copy()._replace(eta=by_pair(as_matrix(point.eta, other.statistics), self.statistics))

    def even_start(self) -> Floats:
        return equal_shares(self.arrays)

    def ascend(self, goal: Goal, point: Point, effort: Effort) -> tuple[float, float]:
        return iterate_prices(self.arrays, goal, point, effort, self.counter)

    def level(self, goal: Goal, point: Point, effort: Effort, to_beat: float = 0.0) -> tuple[float, float]:
        return balance(self.arrays, goal[:], to_beat, point[:], effort[:], self.counter)

    def blame(self, point: Point) -> Floats:
        return point.interference_price * respond(self.statistics.coupling, point.eta)[1]

    def duals(self, point: Point, is_levelled: bool) -> Duals:
        return Duals(point.interference_price, point.power_price, self.blame(point))

    def eta(self, point: Point) -> Floats:
        return point.eta

    def priced_coupling(self, point: Point) -> Plain:
        return self.arrays

    def priced_ensemble(self, point: Point, shared: Coupling, ensemble: Ensemble) -> tuple[Plain, Plain]:
        return shared[:], ensemble[:]


class UplinkSolver(Solver):
    """Its points are those of the twin: η holds the shares of the users' power limits in use."""

    hides_rivals = True  # the twin holds the decoding weights still

    def __init__(self, statistics: Statistics) -> None:
        super().__init__(statistics)
        self.link = uplink_of(statistics.network.system)[:]
        self.owner = np.arange(statistics.network.system.users, dtype=np.uint32)

    def blank_point(self) -> Point:
        users = self.statistics.network.system.users
        return Point(np.zeros(users), np.zeros(users), np.zeros(users))

    def even_start(self) -> Floats:
        return np.ones(self.statistics.network.system.users)

    def ascend(self, goal: Goal, point: Point, effort: Effort) -> tuple[float, float]:
        """With the decoding weights fixed, the uplink is a downlink in which each user is the only load of an AP of its
        own. So the price iteration solves that twin, the weights follow, and that repeats until they change nothing."""
        point.eta[point.eta == 0] = 1.0
        twin, made = self.priced_coupling(point), 0
        # The first weights are a guess, so roughly will do.
        this_round = effort._replace(tolerance=10 * effort.tolerance, limit=effort.limit // 4 + 1)
        for _ in range(_MOST_ROUNDS):
            iterate_prices(twin, goal, point, this_round, self.counter)
            twin, made = self.priced_coupling(point), made + int(self.counter[0])
            residual, value = residual_at(twin, goal[:], point[:])
            if residual <= effort.tolerance or made >= effort.limit:
                break
            this_round = effort._replace(tolerance=effort.tolerance / 4, limit=effort.limit - made)
        self.counter[0] = made
        return residual, value

    def level(self, goal: Goal, point: Point, effort: Effort, to_beat: float = 0.0) -> tuple[float, float]:
        return level(self.arrays, self.link, goal[:], to_beat, point[:], effort[:], self.counter)

    def blame(self, point: Point) -> Floats:
        return point.interference_price

    def duals(self, point: Point, is_levelled: bool) -> Duals:
        link, worth = uplink_of(self.statistics.network.system), point.interference_price
        if not is_levelled:
            worth = worth * respond(Coupling(*self.priced_coupling(point)), point.eta)[1]
        return Duals(link.full * point.eta, np.full(len(self.statistics.serves), link.noise), np.maximum(worth, 0))

    def eta(self, point: Point) -> Floats:
        return at_pairs(self.statistics.coupling, np.maximum(point.eta, TRACE))

    def priced_coupling(self, point: Point) -> Plain:
        return twin_of(self.arrays, self.link, point.eta)

    def priced_ensemble(self, point: Point, shared: Coupling, ensemble: Ensemble) -> tuple[Plain, Plain]:
        link = Uplink(*self.link)._replace(paired=False)[:]  # an ensemble's fading is i.i.d.
        twins = [Coupling(*twin_of(each[:], link, point.eta)) for each in members_of(shared, ensemble)]
        return twins[0][:], stacked(twins)[:]


_SOLVERS: dict[str, Callable[[Statistics], Solver]] = {"downlink": DownlinkSolver, "uplink": UplinkSolver}


def solver_of(statistics: Statistics) -> Solver:
    return _SOLVERS[statistics.network.system.link](statistics)
