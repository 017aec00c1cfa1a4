"""An independent optimum for every link and objective, with floors or without: SciPy's SLSQP with exact gradients, on
dense NumPy forms of the problems, from several starts. Set-up is not timed."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

from cfml.config import Config
from cfml.statistics.statistics import Statistics, as_matrix, linear_maps
from cfml.support.arrays import Floats
from eval.checks.baselines import dense

STARTS = 4


class Problem(NamedTuple):
    """In x, the roots of the powers, each from 0 to 1. Users that nobody serves are left out."""

    config: Config
    sinr: Callable[[Floats], tuple[Floats, Floats]]
    """With its Jacobian."""
    load: Floats
    """load @ x² ≤ 1."""
    start: Floats
    user: np.ndarray
    """Whose each x is, as a place in `served`."""
    served: np.ndarray
    serves: np.ndarray


def problem_of(statistics: Statistics, config: Config) -> Problem:
    return (_uplink if config.system.is_uplink else _downlink)(statistics, config)


def optimum(problem: Problem, starts: int = STARTS, tolerance: float = 1e-4) -> tuple[float, float]:
    """The share of the floors that can be met, up to 1; and if that is all, the best utility found."""
    rng = np.random.default_rng(0)
    points = [problem.start, *(_scattered(problem, rng) for _ in range(starts - 1))]
    floors = np.broadcast_to(problem.config.min_se or 0.0, problem.config.system.users)[problem.served]
    if problem.config.objective == "max-min":
        return 1.0, max(_level(problem, np.ones(len(floors)), np.inf, x, tolerance)[0] for x in points[:STARTS])
    if floors.any():
        found = [_level(problem, floors, 1.05, x, tolerance) for x in points[:STARTS]]
        if (fraction := max(level for level, _ in found)) < 1:
            return fraction, np.nan
        points[:STARTS] = [x for level, x in found if level >= 1]
    return 1.0, max(_ascend(problem, floors, x, tolerance) for x in points)


def _scattered(problem: Problem, rng: np.random.Generator) -> Floats:
    """Local optima differ in who is on, so about half of the users start far down."""
    users = len(problem.served)
    scale = np.where(rng.random(users) < 0.5, 1.0, 10 ** rng.uniform(-3, -1, users))
    x = problem.start * scale[problem.user] * rng.uniform(0.2, 1, len(problem.start))
    return x / np.sqrt(max((problem.load @ x**2).max(initial=0), x.max() ** 2))


def _downlink(statistics: Statistics, config: Config) -> Problem:
    pairs, signal, heard, load, start, coherent, crossing = dense(statistics, config)

    def sinr(x: Floats) -> tuple[Floats, Floats]:
        amplitude, mean = signal @ x, coherent @ x
        interference = 1 + heard @ x**2 + crossing @ mean**2
        ratio, slope = amplitude / interference, heard * x + (crossing * mean) @ coherent
        return ratio * amplitude, 2 * ratio[:, None] * (signal - ratio[:, None] * slope)

    return Problem(config, sinr, load, start, pairs.user, pairs.served, statistics.serves)


def _uplink(statistics: Statistics, config: Config) -> Problem:
    coupling, system = statistics.coupling, config.system
    served, (users, clusters) = np.flatnonzero(statistics.amplitude.any(axis=1)), statistics.amplitude.shape
    load, leak = (matrix.toarray() for matrix in linear_maps(coupling))
    norm, pairs = load.sum(axis=0) + (load.sum(axis=0) == 0), (coupling.pair_user, coupling.pair_cluster)
    spread, mean = np.zeros((users, clusters, users)), np.zeros((users, clusters, users), complex)
    spread[pairs] = ((leak + coupling.unknown.T @ load) / norm).T
    spread, amplitude = spread[served][..., served], as_matrix(coupling.amplitude / np.sqrt(norm), statistics)[served]
    for slot, rivals in enumerate(coupling.rival):
        imaginary = system.fading != "iid" and 2 * slot >= len(coupling.rival)
        mean[*pairs, rivals[coupling.pair_user]] += coupling.coherent[slot] / np.sqrt(norm) * (1j if imaginary else 1)
    mean, full = mean[served][..., served], system.user_power_mw / system.ap_power_mw / system.streams
    mean = mean.real if system.fading == "iid" else mean

    def sinr(x: Floats) -> tuple[Floats, Floats]:
        q = full * x**2
        diagonal = spread @ q + 1 / system.streams
        weights = amplitude / diagonal
        if system.reuses_pilots:
            matrix = diagonal[..., None] * np.eye(clusters) + (mean * q) @ mean.conj().mT
            weights = np.linalg.solve(matrix, amplitude[..., None])[..., 0]
        gain, heard = (amplitude * weights).real.sum(axis=1), (abs(weights[:, None]) ** 2 @ spread)[:, 0]
        if system.reuses_pilots:
            heard = heard + abs(weights[:, None].conj() @ mean)[:, 0] ** 2
        return q * gain, (np.diag(gain) - q[:, None] * heard) * (2 * full * x)

    count = len(served)
    return Problem(config, sinr, np.zeros((0, count)), np.ones(count), np.arange(count), served, statistics.serves)


def _se(problem: Problem, x: Floats) -> tuple[Floats, Floats]:
    """Not capped."""
    sinr, slope, bits = *problem.sinr(x), problem.config.system.prelog / np.log(2)
    return bits * np.log1p(sinr), bits * slope / (1 + sinr[:, None])


def _once(function: Callable[[Floats], tuple[Floats, Floats]]) -> Callable[[Floats], tuple[Floats, Floats]]:
    """SLSQP asks for the objective, the constraints and their gradients apart."""
    kept: dict[bytes, tuple[Floats, Floats]] = {}

    def cached(x: Floats) -> tuple[Floats, Floats]:
        if (key := x.tobytes()) not in kept:
            kept.clear()
            kept[key] = function(x)
        return kept[key]

    return cached


def _within_limits(problem: Problem, x: Floats) -> Floats:
    return np.clip(x, 0, 1) / np.sqrt((problem.load @ x**2).max(initial=1))


def _level(problem: Problem, floors: Floats, most: float, start: Floats, tolerance: float) -> tuple[float, Floats]:
    """The highest t with SE ≥ t·floors. It works on logarithms, which keeps every user away from no power at all."""
    wanted, load = floors > 0, problem.load
    se, last = _once(lambda z: _se(problem, z[:-1])), -np.eye(len(start) + 1)[-1]
    most, column = min(most, problem.config.system.se_cap / floors.max()), np.r_[-np.ones(wanted.sum()), 0 * load[:, 0]]
    constraint = {
        "type": "ineq",
        "fun": lambda z: np.r_[np.log(se(z)[0][wanted] / floors[wanted]) - z[-1], 1 - load @ z[:-1] ** 2],
        "jac": lambda z: np.c_[np.r_[se(z)[1][wanted] / se(z)[0][wanted, None], -2 * load * z[:-1]], column],
    }
    first = np.r_[start, np.log(min((_se(problem, start)[0][wanted] / floors[wanted]).min(), most))]
    limits = {"bounds": [(1e-9, 1)] * len(start) + [(None, np.log(most))], "constraints": constraint}
    found = minimize(
        lambda z: (-z[-1], last), first, (), "SLSQP", True, **limits, options={"maxiter": 500, "ftol": tolerance}
    )
    x = _within_limits(problem, found.x[:-1])
    return min((_se(problem, x)[0][wanted] / floors[wanted]).min(), most), x


def _ascend(problem: Problem, floors: Floats, start: Floats, tolerance: float) -> float:
    config, load, se, wanted = problem.config, problem.load, _once(lambda x: _se(problem, x)), floors > 0
    system, model, links = config.system, config.energy, problem.serves.sum(axis=0)[problem.served]
    weights, awake = (
        np.broadcast_to(config.user_weights or 1.0, system.users)[problem.served],
        problem.serves.any(axis=1),
    )
    fixed = np.where(awake, system.ap_antennas * model.antenna_w + model.fronthaul_w, model.sleep_w).sum()
    amplifiers = load.sum(axis=0) * system.ap_power_mw / 1000 / model.amplifier_efficiency
    traffic = links * model.fronthaul_w_per_gbps * model.bandwidth_mhz / 1000

    def loss(x: Floats) -> tuple[float, Floats]:
        """−log(utility), scaled so that a user's part is about 1."""
        rates, slope = se(x)
        rates, slope = np.minimum(rates, system.se_cap) + 1e-30, slope * (rates < system.se_cap)[:, None]
        if config.objective == "fair":
            return -np.log(rates).sum(), -(1 / rates) @ slope
        if config.objective == "alpha-fair":
            terms = (1 - config.alpha) * np.log(rates)
            value, parts = (logsumexp(terms) - np.log(len(rates))) / (1 - config.alpha), softmax(terms)
            return -len(rates) * value, -len(rates) * (parts / rates) @ slope
        value, gradient = np.log(total := weights @ rates + 1e-300), weights @ slope / total
        if config.objective == "energy":
            watts = fixed + amplifiers @ x**2 + traffic @ rates
            value += np.log(1e6 * model.bandwidth_mhz / watts)
            gradient -= (2 * amplifiers * x + traffic @ slope) / watts
        return -len(rates) * value, -len(rates) * gradient

    constraint = {
        "type": "ineq",
        "fun": lambda x: np.r_[se(x)[0][wanted] / floors[wanted] - 1, 1 - load @ x**2],
        "jac": lambda x: np.r_[se(x)[1][wanted] / floors[wanted, None], -2 * load * x],
    }
    limits = {"bounds": [(1e-9, 1)] * len(start), "constraints": [constraint] * bool(len(load) or wanted.any())}
    x = minimize(loss, start, (), "SLSQP", True, **limits, options={"maxiter": 500, "ftol": tolerance}).x
    met = [each for each in (_within_limits(problem, x), start) if (se(each)[0] >= floors * (1 - tolerance)).all()]
    return max((float(np.exp(-loss(each)[0] / len(floors))) for each in met), default=0.0)
