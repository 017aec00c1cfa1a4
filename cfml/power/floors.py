"""Minimum rates: how much of them can be met, and the best powers that meet them."""

import numpy as np

from cfml.config import Config
from cfml.power.goal import open_goal, se_floors, utility
from cfml.power.optimum import Level, levelled, optimised
from cfml.power.solution import Solution, Status
from cfml.power.solvers import solver_of
from cfml.power.steps import Effort
from cfml.statistics.statistics import Statistics, is_served
from cfml.support.arrays import Floats

_ROOM = 1.5
"""The search for feasible powers stops when every SINR is this far above its floor."""
_ROUGH, _FINE = 3e-2, 1e-3
"""The gaps to which the common fraction is found: at first, and once it is known to be below 1."""
_TIGHT, _CLOSER = 1.02, 20
"""Floors with less room than the first cost the objective dearly, so the tolerance is divided by the second."""
_KEPT = 0.999
"""The part of its objective that an optimum must keep when it is moved to meet the floors exactly."""
_SAMPLING_MARGIN = 1.02
"""Floors are raised by this, where there is room, if the audit will measure on other draws."""


def solve_with_floors(statistics: Statistics, config: Config, restarts: bool) -> Solution:
    """If the floors cannot all be met, the powers give each user the highest common fraction of its own, and the status
    is `infeasible`. Users that nobody serves make it so too, but do not hold the others down."""
    asked, served, tolerance = se_floors(config), is_served(statistics), config.power.tolerance
    rates = asked * served * (np.log(2) / config.system.prelog)
    unserved = np.flatnonzero((asked > 0) & ~served).tolist()
    is_sampled = statistics.sampled.any() or config.audit.draws not in (0, "auto")
    safe, fraction, highest = _common_fraction(statistics, config, rates, _SAMPLING_MARGIN if is_sampled else 1.0)
    status: Status
    if fraction < 1 - tolerance:
        dearest = np.argsort(-safe.blame, kind="stable")[: (safe.blame * (rates > 0).sum() > 0.999).sum()].tolist()
        status = "infeasible" if highest < 1 or unserved else "unconverged"
        return Solution(safe.eta, status, 1 - fraction / highest, safe.iterations, limiting=(*unserved, *dearest))

    # The iteration ends within its tolerance of the floors, on either side, so it aims that much higher.
    effort = Effort(tolerance / _CLOSER if fraction < _TIGHT else tolerance, config.power.iterations)
    aim, goal = _SAMPLING_MARGIN if is_sampled else 1 + effort.tolerance, open_goal(config)
    aimed, needed = (np.minimum(np.expm1(min(each, fraction) * rates), goal.cap) for each in (aim, 1.0))
    found = optimised(statistics, goal._replace(floor=aimed), effort, restarts, safe)
    eta = _repaired(statistics, needed, found.eta, safe.eta)
    kept = eta is found.eta or utility(statistics, eta, config) >= _KEPT * utility(statistics, found.eta, config)
    status = "infeasible" if unserved else "converged" if found.residual <= tolerance and kept else "unconverged"
    return Solution(eta, status, found.residual, safe.iterations + found.iterations, limiting=tuple(unserved))


def _common_fraction(statistics: Statistics, config: Config, rates: Floats, aim: float) -> tuple[Level, float, float]:
    """Powers that give every user the highest common fraction of its rate (in nats), or well over `aim`; that
    fraction; and a bound on it. SINRs are levelled against targets, which unequal rates make depend on the answer."""
    floored, guess, tolerance, iterations = rates > 0, aim, _ROUGH, 0
    silence = np.zeros(len(statistics.coupling.amplitude))
    best, lowest, highest = Level(silence, 0.0, 0.0, 0 * rates, 0, solver_of(statistics).blank_point().eta), 0.0, np.inf
    if not floored.any():
        return best, np.inf, np.inf
    for _ in range(12):
        targets = np.expm1(guess * rates)
        most = _ROOM if guess >= aim else 1e12
        found = levelled(statistics, config, targets, most, tolerance)
        low, high = np.log1p(np.outer((found.lower, found.upper), targets[floored])) / rates[floored]
        best, lowest = (found, low.min()) if low.min() > lowest else (best, lowest)
        highest = min(highest, high.max()) if found.upper < most else highest
        iterations += found.iterations
        wanted = _FINE if highest < 1 - config.power.tolerance else config.power.tolerance
        if lowest - aim > min(highest - lowest, 0.05) or lowest >= highest * (1 - wanted):
            break
        guess = min(max(found.blame[floored] @ np.sqrt(low * high), lowest), highest)
        tolerance = max(tolerance / 20, wanted / 2)
    return best._replace(iterations=iterations), lowest, highest


def _repaired(statistics: Statistics, floor: Floats, eta: Floats, safe: Floats) -> Floats:
    """The nearest η on the way to `safe` that meets the floors. On the downlink they bound a convex set in √η."""
    step, wanted = 0.0, np.sqrt(floor) * (1 - 1e-9)
    while step < 1:
        mixed = ((1 - step) * np.sqrt(eta) + step * np.sqrt(safe)) ** 2 if step else eta
        reached = np.sqrt(statistics.direction.sinr(mixed))
        if not (short := reached < wanted).any():
            return mixed
        needed = (wanted - reached)[short] / np.maximum(np.sqrt(statistics.direction.sinr(safe)) - reached, 1e-300)[
            short
        ]
        step = max(step + 1.2 * needed.max() * (1 - step), 1.5 * step)
    return safe
