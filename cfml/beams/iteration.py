"""Weighted MMSE for one draw, with each AP's limit and the estimates' errors, compiled.

Stream s of user k is received through a filter u of unit length, and so has the channel g = Ĥ_k·u. With q the MMSE
weights and λ the prices of the APs' power, WMMSE's beam points along

    (Σ_j q_j·(g_j g_jᴴ + C_j) + diag(λ))⁻¹ g_s

over the APs that serve k. Its own step in a beam's power is short at a high SINR, and takes hundreds of iterations.
Here the power is water-filled against the harm that it does, which has the same fixed points. The first iterations
take the noise to be louder than it is, which leads to a better choice of the users to leave out.
"""

from typing import NamedTuple

import numpy as np

from cfml.support.arrays import Bools, Complexes, Floats, Ints
from cfml.support.compiling import Plain, compiled, routine, step

_TINY = 1e-100
_ROUNDING = 1e-13
"""Of a Gram matrix's diagonal; added to it, it keeps the matrix positive."""
_LEAST = 1e-12
"""Of the sum, for a price; and of an AP's limit, for a power."""
_LONGEST_STEP = 4.0
"""In the logarithm of a power or a price."""
_USUAL_REACH = 4.0
"""Water-filling multiplies a power by (its gain over its harm) to the power 1 + 1/SINR. At a low SINR that overshoots,
so the exponent begins at no more than this."""
_FIRST_NOISE, _COOLING = 10.0, 0.75
"""Tuned on validation drops of `beams-v1`, where they add 0.6%."""
_COOLED_BY = 12
"""With fewer iterations in all, the noise falls sooner."""
_PATIENCE, _SLOWEST_PACE = 30, 0.2
"""All steps are halved, down to the second, whenever so many iterations have not lowered the residual."""
_GROWTH, _SHRINKAGE = 1.2, 0.5
"""Of a stride, when its step keeps its sign and when it turns round."""
_LEAST_STRIDE, _LONGEST_STRIDE = 0.02, 2.0


class Problem(NamedTuple):
    error: Complexes
    """APs × users × L × L, or × 1 × 1."""
    sets: Bools
    """The different sets of serving APs, × APs."""
    set_of: Ints
    """Each stream's."""
    weights: Floats
    """Each stream's in the sum, and 0 if nobody serves it."""
    streams: int
    cap: float
    """Of a stream's SINR."""
    distortion: float
    """EVM² over L."""
    tolerance: float
    iterations: int


class _State(NamedTuple):
    hearing: Complexes
    """Ĥᴴ, (N · users) × antennas."""
    filters: Complexes
    """Streams × N."""
    channels: Complexes
    """g, antennas × streams; and so are the next three."""
    conjugates: Complexes
    scaled: Complexes
    """g times the inverse of each AP's own block."""
    beams: Complexes
    """Of unit length."""
    heard: Complexes
    """At each of the users' antennas, (N · users) × streams."""
    coupling: Floats
    """The power that each stream hears from a unit of each other, and from the error in its own."""
    spread: Floats
    """Each beam's load on each AP."""
    gain: Floats
    weight: Floats
    power: Floats
    harm: Floats
    disturbance: Floats
    worth: Floats
    """A stream's weight in the sum, or less at the cap."""
    price: Floats
    load: Floats
    strides: Floats
    """For the powers and then the prices: each one's stride, and its latest step."""


@compiled
def solve(
    estimates: Complexes, fields: Plain, starts: Floats, beams: Complexes, residuals: Floats, counts: Ints
) -> None:
    """For each draw, the best beams from any of the `starts`, which are weights q; their KKT residual; and the
    iterations. Estimates are draws × antennas × (N · users), and beams draws × antennas × streams."""
    problem = Problem(*fields)
    state, found = _new_state(problem, estimates.shape[1], estimates.shape[2]), np.zeros(beams.shape[1:], np.complex128)
    for draw in range(len(estimates)):
        for i in range(estimates.shape[1]):
            for j in range(estimates.shape[2]):
                state.hearing[j, i] = estimates[draw, i, j].conjugate()
        best = -1.0
        for number in range(len(starts)):
            _begin(problem, state, starts[number])
            value, residual, iterations = _iterate(problem, state, found)
            counts[draw] += iterations
            if value > best:
                best, residuals[draw] = value, residual
                for i in range(beams.shape[1]):
                    for s in range(beams.shape[2]):
                        beams[draw, i, s] = found[i, s]


@routine
def _iterate(problem: Problem, state: _State, beams: Complexes) -> tuple[float, float, int]:
    """It ends at a stationary point, or else gives the best beams on the way."""
    best, its_residual, pace, lowest, lowest_before = -1.0, np.inf, 1.0, np.inf, np.inf
    for iteration in range(problem.iterations):
        noise = max(_FIRST_NOISE * _COOLING ** (iteration * max(_COOLED_BY / problem.iterations, 1.0)), 1.0)
        _point(problem, state)
        turn = _receive(problem, state, iteration == 0)
        residual = max(_step(problem, state, iteration == 0, noise, pace), turn, noise - 1)
        lowest = min(lowest, residual)
        if (iteration + 1) % _PATIENCE == 0:
            pace = max(pace / 2, _SLOWEST_PACE) if lowest > 0.9 * lowest_before else pace
            lowest, lowest_before = np.inf, lowest
        value, scale = _value(problem, state, noise)
        if value > best or residual < problem.tolerance:
            best, its_residual = value, residual
            _keep(state, scale, beams)
        if residual < problem.tolerance:
            return best, residual, iteration + 1
    return best, its_residual, problem.iterations


@routine
def _new_state(problem: Problem, antennas: int, columns: int) -> _State:
    aps, users, streams = problem.error.shape[0], problem.error.shape[1], len(problem.weights)
    by_antenna, by_stream = np.zeros((4, antennas, streams), np.complex128), np.zeros((6, streams))
    return _State(
        np.zeros((columns, antennas), np.complex128),
        np.zeros((streams, columns // users), np.complex128),
        *(by_antenna[0], by_antenna[1], by_antenna[2], by_antenna[3]),
        np.zeros((columns, streams), np.complex128),
        np.zeros((streams, streams)),
        np.zeros((aps, streams)),
        *(by_stream[0], by_stream[1], by_stream[2], by_stream[3], by_stream[4], by_stream[5]),
        np.zeros(aps),
        np.zeros(aps),
        np.zeros((streams + aps, 2)),
    )


@step
def _begin(problem: Problem, state: _State, start: Floats) -> None:
    """Regularised ZF on each user's first antennas."""
    total = _TINY
    for s in range(len(start)):
        for n in range(state.filters.shape[1]):
            state.filters[s, n] = 1.0 * (n == s % problem.streams)
        state.worth[s], state.power[s] = problem.weights[s], 1.0 * (problem.weights[s] > 0)
        state.weight[s] = start[s] * problem.weights[s]
        total += state.weight[s]
    for m in range(len(state.price)):
        state.price[m] = total / len(state.price)
    for i in range(len(state.strides)):
        state.strides[i, 0], state.strides[i, 1] = 1.0, 0.0
    _filter(problem, state)


@step
def _filter(problem: Problem, state: _State) -> None:
    """g = Ĥ·u."""
    streams, own = state.filters.shape
    for s in range(streams):
        for i in range(len(state.channels)):
            total = 0j
            for n in range(own):
                total += state.hearing[s // problem.streams * own + n, i].conjugate() * state.filters[s, n]
            state.channels[i, s], state.conjugates[i, s] = total, total.conjugate()


@routine
def _point(problem: Problem, state: _State) -> None:
    """The beams' directions, by the inverse over the streams, whose size does not grow with the antennas."""
    (aps, streams), sets = state.spread.shape, len(problem.sets)
    parts = aps if sets > 1 else 1  # a lone set has every AP that anybody hears
    rows, grams = len(state.beams) // parts, np.empty((parts, streams, streams), np.complex128)
    inverse, combination = np.empty((streams, streams), np.complex128), np.empty((streams, streams), np.complex128)
    _scale(problem, state, np.empty(problem.error.shape[2:], np.complex128))
    for part in range(parts):
        first, last = part * rows, (part + 1) * rows
        np.dot(state.conjugates[first:last].T, state.scaled[first:last], grams[part])
    for number in range(sets):
        for i in range(streams):
            for j in range(streams):
                inverse[i, j] = 0
            for part in range(parts):
                for j in range(streams if sets == 1 or problem.sets[number, part] else 0):
                    inverse[i, j] += grams[part, i, j]
            inverse[i, i] = inverse[i, i].real * (1 + _ROUNDING) + 1 / (state.weight[i] + _TINY)
        _invert(inverse)
        for s in range(streams):
            factor = (problem.weights[s] > 0) / max(inverse[s, s].real, _TINY**2)
            for j in range(streams if problem.set_of[s] == number else 0):
                combination[j, s] = inverse[j, s] * factor
    np.dot(state.scaled, combination, state.beams)
    _normalise(problem, state)


@step
def _scale(problem: Problem, state: _State, block: Complexes) -> None:
    """By the inverse of λ·I + Σ q·C at each AP."""
    (aps, streams), size = state.spread.shape, len(block)
    antennas = len(state.beams) // aps
    for m in range(aps):
        ridge = state.price[m]
        for s in range(streams if problem.distortion > 0 else 0):
            ridge += state.weight[s] * _spill(problem, state, m, s)
        for i in range(size):
            for j in range(size):
                total = complex(ridge * (i == j))
                for user in range(problem.error.shape[1]):
                    for s in range(user * problem.streams, (user + 1) * problem.streams):
                        total += state.weight[s] * problem.error[m, user, i, j]
                block[i, j] = total
        _invert(block)
        is_used = len(problem.sets) > 1 or problem.sets[0, m]
        for first in range(m * antennas, (m + 1) * antennas, size):
            for i in range(size):
                for s in range(streams):
                    state.scaled[first + i, s] = 0
                for j in range(size if is_used else 0):
                    factor = block[i, j]
                    for s in range(streams):
                        state.scaled[first + i, s] += factor * state.channels[first + j, s]


@step
def _invert(matrix: Complexes) -> None:
    """In place, for one that is positive definite, by sweeping its lower triangle. LAPACK takes twice as long here."""
    size = len(matrix)
    for p in range(size):
        scale = 1 / max(matrix[p, p].real, _TINY**2)
        for j in range(p + 1, size):
            matrix[p, j] = matrix[j, p].conjugate()
        for i in range(size):
            factor = matrix[p, i].conjugate() * scale
            for j in range(i + 1 if i != p else 0):
                matrix[i, j] -= factor * matrix[p, j]
        for j in range(size):
            matrix[p, j] *= scale
            if j > p:
                matrix[j, p] = matrix[p, j].conjugate()
        matrix[p, p] = -scale
    for i in range(size):
        for j in range(i + 1):
            entry = -matrix[i, j]
            matrix[i, j], matrix[j, i] = entry, entry.conjugate()


@step
def _normalise(problem: Problem, state: _State) -> None:
    """Cut each beam to its links, and give it unit length."""
    (aps, streams), beams = state.spread.shape, state.beams
    antennas = len(beams) // aps
    for s in range(streams):
        total = 0.0
        for m in range(aps):
            part = 0.0
            for i in range(m * antennas, (m + 1) * antennas if problem.sets[problem.set_of[s], m] else 0):
                part += beams[i, s].real ** 2 + beams[i, s].imag ** 2
            state.spread[m, s], total = part, total + part
        scale = 1 / np.sqrt(total) if total > 0 else 0.0
        for m in range(aps):
            state.spread[m, s] *= scale * scale
            factor = scale * problem.sets[problem.set_of[s], m]
            for i in range(m * antennas, (m + 1) * antennas):
                beams[i, s] = complex(beams[i, s].real * factor, beams[i, s].imag * factor)


@step
def _spill(problem: Problem, state: _State, m: int, s: int) -> float:
    """The distortion that a stream hears from a unit of an AP's load."""
    size, antennas, total = problem.error.shape[2], len(state.beams) // len(state.price), 0.0
    for i in range(m * antennas, (m + 1) * antennas):
        total += (state.channels[i, s] * state.conjugates[i, s]).real
        total += problem.error[m, s // problem.streams, i % size, i % size].real
    return problem.distortion * total


@routine
def _receive(problem: Problem, state: _State, is_first: bool) -> float:
    """The receive filters for these beams, and then each stream's gain and coupling. It gives how far those turned."""
    (streams, own), turn = state.filters.shape, 0.0
    np.dot(state.hearing, state.beams, state.heard)
    if is_first:
        scale = 1 / (_fill_loads(state) + _TINY)
        for s in range(streams):
            state.power[s] *= scale
    _fill_errors(problem, state)
    if own > 1:
        turn = _best_filters(problem, state, np.empty((own, own), np.complex128))
        _filter(problem, state)
        if problem.distortion > 0:
            _fill_errors(problem, state)
    _add_interference(problem, state)
    return turn


@step
def _fill_errors(problem: Problem, state: _State) -> None:
    """The coupling gets what each stream hears through its estimate's error, and as distortion."""
    (aps, streams), size, beams, coupling = state.spread.shape, problem.error.shape[2], state.beams, state.coupling
    for s in range(streams):
        error = problem.error[:, s // problem.streams]
        for j in range(streams):
            coupling[s, j] = 0.0
        for m in range(aps):
            white = error[m, 0, 0].real if size == 1 else 0.0
            white += _spill(problem, state, m, s) if problem.distortion > 0 else 0.0
            for j in range(streams):
                coupling[s, j] += white * state.spread[m, j]
            for a in range(size if size > 1 else 0):
                for b in range(a + 1):
                    factor = error[m, a, b] * (1 + (b < a))
                    for j in range(streams):
                        coupling[s, j] += (beams[m * size + a, j].conjugate() * beams[m * size + b, j] * factor).real


@step
def _best_filters(problem: Problem, state: _State, covariance: Complexes) -> float:
    """Each stream's MMSE filter over its user's antennas; and the mean of how far they moved, by the streams' worth."""
    turns, worths = 0.0, _TINY
    (streams, own), antennas = state.filters.shape, len(state.beams) // len(state.load)
    distorting = len(state.beams) if problem.distortion > 0 else 0
    _fill_loads(state)
    for s in range(streams):
        hearing = state.hearing[s // problem.streams * own :]
        heard, noise, length = state.heard[s // problem.streams * own :], 1.0, 0.0
        for j in range(streams):
            noise += state.coupling[s, j] * state.power[j]
        for i in range(distorting):  # the coupling has this part for the old filter, and here it is a matrix
            noise -= (
                problem.distortion * state.load[i // antennas] * (state.channels[i, s] * state.conjugates[i, s]).real
            )
        for a in range(own):
            for b in range(own):
                covariance[a, b] = max(noise, 1.0) * (a == b)
                for i in range(distorting):
                    covariance[a, b] += (
                        problem.distortion * state.load[i // antennas] * hearing[a, i] * hearing[b, i].conjugate()
                    )
                for j in range(streams):
                    covariance[a, b] += (j != s) * state.power[j] * heard[a, j] * heard[b, j].conjugate()
        _invert(covariance)
        for a in range(own):
            total = 0j
            for b in range(own):
                total += covariance[a, b] * heard[b, s]
            covariance[a, 0], length = total, length + total.real**2 + total.imag**2
        worth = state.weight[s] * state.disturbance[s]
        for a in range(own if length > 0 else 0):
            entry = covariance[a, 0] * (1 / np.sqrt(length))
            turns, state.filters[s, a] = turns + worth * abs(entry - state.filters[s, a]), entry
        worths += worth
    return turns / worths


@step
def _add_interference(problem: Problem, state: _State) -> None:
    streams, own = state.filters.shape
    for s in range(streams):
        first = s // problem.streams * own
        for j in range(streams):
            total = 0j
            for n in range(own):
                total += state.filters[s, n].conjugate() * state.heard[first + n, j]
            if j == s:
                state.gain[s] = total.real**2 + total.imag**2
            else:
                state.coupling[s, j] += total.real**2 + total.imag**2


@step
def _step(problem: Problem, state: _State, is_first: bool, noise: float, pace: float) -> float:
    """New powers, prices and weights. It gives the KKT residual of the old, as a share of the objective's slope."""
    (aps, streams), slope = state.spread.shape, _TINY
    missed = _move_weights(state, noise, pace)
    if is_first:
        _balance_prices(state, noise)
    _fill_loads(state)
    for s in range(streams):
        state.harm[s] = _TINY
    for j in range(streams):
        for s in range(streams):
            state.harm[s] += state.weight[j] * state.coupling[j, s]
    for m in range(aps):
        missed += state.price[m] * abs(state.load[m] - 1)
        price = state.price[m] * state.load[m]  # with the price alone, it and the powers would circle one another
        for s in range(streams):
            state.harm[s] += price * state.spread[m, s]
    for s in range(streams):
        if state.gain[s] > 0:
            level, power = state.disturbance[s] / state.gain[s], state.power[s]
            state.worth[s] = min(problem.weights[s], state.harm[s] * level * (1 + problem.cap))
            earned = state.worth[s] / (level + power)
            missed += abs(earned - state.harm[s]) * (power if earned < state.harm[s] else power + min(level, 1.0))
            slope += problem.weights[s] * power / (level + power)
            reach = min(1 + level / power, _USUAL_REACH)
            longest = _LONGEST_STRIDE * (1 + level / power) / reach
            move = _stride(state, s, reach * np.log(earned / state.harm[s]), longest)
            state.power[s] = max(power * np.exp(pace * move), _LEAST * min(level, 1.0))
    _fill_loads(state)
    for m in range(aps):
        state.price[m] *= np.exp(pace * _stride(state, streams + m, np.log(state.load[m] + _TINY), _LONGEST_STRIDE))
    _move_weights(state, noise, pace)
    _balance_prices(state, noise)
    return missed / slope


@step
def _stride(state: _State, place: int, move: float, longest: float) -> float:
    """A move in a variable's logarithm, at its own stride."""
    stride, before = state.strides[place, 0], state.strides[place, 1]
    if before != 0:
        stride = min(stride * _GROWTH, longest) if move * before > 0 else max(stride * _SHRINKAGE, _LEAST_STRIDE)
    state.strides[place, 0], state.strides[place, 1] = stride, move
    return min(max(stride * move, -_LONGEST_STEP), _LONGEST_STEP)


@step
def _move_weights(state: _State, noise: float, pace: float) -> float:
    """Towards the MMSE weights of the present powers. It gives how far off they were."""
    missed = 0.0
    for s in range(len(state.power)):
        disturbance, signal = noise, state.gain[s] * state.power[s]
        for j in range(len(state.power)):
            disturbance += state.coupling[s, j] * state.power[j]
        state.disturbance[s] = disturbance
        weight = state.worth[s] * signal / (disturbance * (disturbance + signal))
        missed += abs(weight - state.weight[s]) * disturbance
        state.weight[s] = pace * weight + (1 - pace) * state.weight[s]
    return missed


@step
def _balance_prices(state: _State, noise: float) -> None:
    """At the optimum they add up to the weights times the noise."""
    weights, prices = _TINY, 0.0
    for s in range(len(state.weight)):
        weights += state.weight[s]
    for m in range(len(state.price)):
        prices += state.price[m]
    for m in range(len(state.price)):
        state.price[m] = noise * weights * max(state.price[m] / prices, _LEAST)


@step
def _fill_loads(state: _State) -> float:
    """And gives the busiest AP's."""
    busiest = 0.0
    for m in range(len(state.load)):
        load = 0.0
        for s in range(len(state.power)):
            load += state.spread[m, s] * state.power[s]
        state.load[m], busiest = load, max(busiest, load)
    return busiest


@step
def _value(problem: Problem, state: _State, noise: float) -> tuple[float, float]:
    """The objective in nats with all powers scaled to the busiest AP's limit; and that factor."""
    scale, value = 1 / (_fill_loads(state) + _TINY), 0.0
    for s in range(len(state.power)):
        sinr = scale * state.power[s] * state.gain[s] / (1 + scale * (state.disturbance[s] - noise))
        value += problem.weights[s] * np.log1p(min(sinr, problem.cap))
    return value, scale


@step
def _keep(state: _State, scale: float, beams: Complexes) -> None:
    for s in range(len(state.power)):
        amplitude = np.sqrt(scale * state.power[s])
        for i in range(len(beams)):
            beams[i, s] = amplitude * state.beams[i, s]
