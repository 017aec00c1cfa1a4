"""An objective as the compiled solvers read it, with its weights, limits and power model."""

import math
from typing import NamedTuple

import numpy as np

from cfml.catalogue.objectives import LINEAR, as_rate, rate_utility
from cfml.config import Config
from cfml.statistics.coupling import Coupling, Response, respond
from cfml.statistics.layout import between
from cfml.statistics.statistics import Statistics, is_served
from cfml.support.arrays import NEAR_ZERO, Floats
from cfml.support.compiling import Plain, compiled, routine, step

_LEAST_WEIGHT = 1e-6
"""What a user keeps whose traffic costs more energy than it is worth."""


class Goal(NamedTuple):
    form: Plain
    """`Objective.form`."""
    levels: bool
    prices_energy: bool
    weights: Floats
    """Each user's weight; 0 leaves a user out of the objective."""
    cap: float
    """The SINR beyond which a user gains nothing."""
    floor: Floats
    """The SINR that each user must get."""
    watts: tuple[float, float, float, float]
    """What an AP draws asleep; awake; for each unit of load; and for each nat of a user's log(1 + SINR)."""
    links: Floats
    """Each user's number of links, which `served_goal` counts if energy has a price."""


def open_goal(config: Config) -> Goal:
    """The objective over all users, with no floors."""
    objective, users = config.criterion, config.system.users
    zeros = np.zeros(users)
    weights = zeros + 1 if config.user_weights is None else np.array(config.user_weights)
    kind = objective.form, objective.levels, objective.prices_energy
    return Goal(*kind, weights, config.system.sinr_cap, zeros, power_model(config), zeros)


def se_floors(config: Config) -> Floats:
    return np.broadcast_to(0.0 if config.min_se is None else config.min_se, config.system.users)


def floor_fraction(se: Floats, config: Config) -> float:
    """The least of the users' SEs over their floors, up to 1."""
    floors = se_floors(config)
    return float(np.min(se[floors > 0] / floors[floors > 0], initial=1.0))


def bits_per_nat(config: Config) -> float:
    """A user's bit/s for each nat of log(1 + SINR)."""
    return config.energy.bandwidth_hz * config.system.prelog / math.log(2)


def power_model(config: Config) -> tuple[float, float, float, float]:
    energy, system = config.energy, config.system
    awake = system.ap_antennas * energy.antenna_w + energy.fronthaul_w
    amplifier = system.ap_power_mw / 1000 / energy.amplifier_efficiency
    return energy.sleep_w, awake, amplifier, energy.fronthaul_w_per_gbps * bits_per_nat(config) / 1e9


def energy_use(statistics: Statistics, eta: Floats, config: Config, sinr: Floats | None = None) -> tuple[float, float]:
    """The power that the APs and their fronthaul draw in W, and the bits that a joule of it delivers."""
    nats, watts = nats_and_drawn_w(statistics, eta, open_goal(config), sinr)
    return watts, bits_per_nat(config) * nats / watts if watts > 0 else 0.0


def nats_and_drawn_w(
    statistics: Statistics, eta: Floats, goal: Goal, sinr: Floats | None = None
) -> tuple[float, float]:
    signal, interference, load = respond(statistics.coupling, eta)
    if sinr is not None:
        signal = sinr * interference
    return _nats_and_drawn_w(statistics.coupling[:], goal[:], signal, interference, load)


@compiled
def _nats_and_drawn_w(
    arrays: Plain, objective: Plain, signal: Floats, interference: Floats, load: Floats
) -> tuple[float, float]:
    coupling = Coupling(*arrays)
    goal = served_goal(coupling, Goal(*objective))
    _count_links(coupling, goal.links)
    return _nats_and_watts(coupling, goal, signal, interference, load)


def goal_of(statistics: Statistics, config: Config) -> Goal:
    """The objective over the users that some AP serves."""
    goal = open_goal(config)
    return goal._replace(weights=goal.weights * is_served(statistics))


def utility(statistics: Statistics, eta: Floats, config: Config, sinr: Floats | None = None) -> float:
    """The objective on the scale of an SE: the weighted sum, the geometric mean or the minimum. Or bit/J. It is under
    the hardening bound, unless `sinr` gives the SINRs that have another bound's SEs."""
    if config.criterion.prices_energy:
        return energy_use(statistics, eta, config, sinr)[1]
    sinr = statistics.direction.sinr(eta) if sinr is None else sinr
    return utility_nats(goal_of(statistics, config)[:], sinr) * config.system.prelog / np.log(2)


@routine
def served_goal(coupling: Coupling, goal: Goal) -> Goal:
    """`goal_of`, for compiled code."""
    served, floor, links = np.zeros(len(goal.weights)), np.zeros(len(goal.weights)), np.zeros(len(goal.weights))
    for p in range(len(coupling.amplitude)):
        if coupling.amplitude[p] > 0:
            k = coupling.pair_user[p]
            served[k], floor[k] = goal.weights[k], goal.floor[k]
    if goal.prices_energy:
        _count_links(coupling, links)
    return Goal(goal.form, goal.levels, goal.prices_energy, served, goal.cap, floor, goal.watts, links)


@step
def _count_links(coupling: Coupling, links: Floats) -> None:
    for k in range(len(links)):
        links[k] = 0.0
    for m in range(len(coupling.cluster)):
        for p in between(coupling.first_pair, coupling.cluster[m]):
            links[coupling.pair_user[p]] += coupling.delta[coupling.offset[m] + p] > 0


@step
def marginal(goal: Goal, user: int, sinr: float) -> tuple[float, float]:
    """What the objective gains from a unit of the user's SINR, and how that falls: −∂log gain/∂log SINR."""
    rate = 0.0 if goal.form[0] == LINEAR else np.log1p(sinr)  # the logarithm would be a sixth of an iteration
    _, slope, slope_falls = rate_utility(goal.form, rate)
    return goal.weights[user] * slope / (1 + sinr), (sinr / (1 + sinr) + NEAR_ZERO) * (1 + slope_falls)


@step
def _nats_and_watts(
    coupling: Coupling, goal: Goal, signal: Floats, interference: Floats, load: Floats
) -> tuple[float, float]:
    """Σ log(1 + SINR) up to the cap, and the power drawn."""
    (asleep, awake, amplifier, traffic), nats, watts = goal.watts, 0.0, 0.0
    for m in range(len(load)):
        has_links = False
        for p in between(coupling.first_pair, coupling.cluster[m]):
            has_links |= coupling.delta[coupling.offset[m] + p] > 0
        watts += amplifier * load[m] + (awake if has_links else asleep)
    for k in range(len(signal)):
        rate = np.log1p(min(signal[k] / interference[k], goal.cap))
        nats, watts = nats + rate, watts + traffic * rate * goal.links[k]
    return nats, watts


@step
def price_energy(coupling: Coupling, goal: Goal, response: Response) -> float:
    """Dinkelbach's step. At the efficiency θ of this response, a better one is a gain in nats − θ·watts: a weighted
    sum, less a price for each AP's load. It sets the served users' weights, and returns that price."""
    nats, watts = _nats_and_watts(coupling, goal, response.signal, response.interference, response.load)
    efficiency, (_, _, amplifier, traffic) = nats / (watts + NEAR_ZERO), goal.watts
    for k in range(len(goal.weights)):
        if goal.weights[k] > 0:
            goal.weights[k] = max(1 - efficiency * traffic * goal.links[k], _LEAST_WEIGHT)
    return efficiency * amplifier


@step
def objective_value(coupling: Coupling, goal: Goal, response: Response) -> float:
    """In nats, or in nats for each watt. It uses up `response.signal`."""
    signal, interference, load = response[:3]
    if goal.prices_energy:
        nats, watts = _nats_and_watts(coupling, goal, signal, interference, load)
        return nats / (watts + NEAR_ZERO)
    for k in range(len(signal)):
        signal[k] /= interference[k]
    return utility_nats(goal[:], signal)


@compiled
def utility_nats(objective: Plain, sinr: Floats) -> float:
    goal, total, least, count = Goal(*objective), 0.0, np.inf, 0
    for k in range(len(sinr)):
        if goal.weights[k] > 0:
            rate = np.log1p(min(sinr[k], goal.cap))
            total += goal.weights[k] * rate_utility(goal.form, rate)[0]
            least, count = min(least, rate), count + 1
    return as_rate(goal.form, total, least, count) if count else 0.0
