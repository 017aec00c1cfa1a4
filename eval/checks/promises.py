"""Whether cfml keeps its promises on random systems, across all the settings at once.

    python -m eval.checks.promises [--systems 5000] [--first 0] [--workers 1] [CHECK ...]

Each check measures, for one system, by how much some promises are missed. The tests run them on a few systems.
"""

import argparse
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import torch

import cfml
from cfml import nn
from cfml.association.coverage import silences
from cfml.nn.data.datasets import as_batch, item_of
from cfml.pipeline.workers import one_thread
from cfml.statistics.choose import uses_fixed_point
from cfml.system.clusters import assign_clusters
from eval.benchmarks.measuring import table
from eval.checks.annealing import annealed
from eval.checks.random_systems import Case, random_case
from eval.checks.reference import optimum, problem_of


class Promise(NamedTuple):
    text: str
    allowed: float
    """The miss that it allows. A miss is a share of the objective, or 1 for a plain failure."""


INFEASIBLE = Promise("`infeasible` is true", 0.0)
FRACTION = Promise("`floor_fraction` is the most that can be had", 2e-3)
GLOBAL = Promise("`converged` under max-min is the global optimum", 2e-4)
LOCAL = Promise("any other `converged` is near the best known", 0.01)
CONVERGES = Promise("the solver converges", 0.0)
LIMITS = Promise("the constraints hold, and so do the floors unless the status says otherwise", 1e-3)
SCORE = Promise("`score` gives the same SE", 1e-4)
SIMULATOR = Promise("`nn.Simulator` gives the same SE", 2e-3)
ORDER = Promise("the order of APs and users changes nothing", 2e-3)
RELAXED = Promise("more power, a higher SE cap or lower floors never hurt", 2e-3)
FRONTHAUL = Promise("more fronthaul never hurts `best-count` or `search`", 0.02)
SEARCH = Promise("`search` is near annealing", 0.02)
GRADIENTS = Promise("layers and losses have finite gradients", 0.0)
BOUND = Promise("another bound changes no power, and makes no claim of an optimum", 1e-4)

Misses = Iterator[tuple[Promise, float]]
Check = Callable[[Case, cfml.Allocation], Misses]
_STARTS, _REFERENCE_TOLERANCE = 8, 1e-6
_ANNEALING_STEPS = 100
"""For each link."""
_NOTHING = 1e-20
"""A smaller objective is 0: nobody with a weight is served."""


def status(case: Case, result: cfml.Allocation) -> Misses:
    """Against SLSQP from several starts, and cfml's other optimisers. On sampled statistics an audit has another
    optimum, and floors get a margin."""
    if result.sampled.any() and (case.config.audit.draws or case.config.highest_floor):
        return
    yield CONVERGES, float(result.status == "unconverged")
    config, statistics = case.config, result._statistics
    fraction, best = optimum(problem_of(statistics, config), _STARTS, _REFERENCE_TOLERANCE)
    cut_off = (np.multiply(config.min_se or 0, ~statistics.amplitude.any(axis=1)) > 0).any()
    if result.status == "infeasible":
        yield INFEASIBLE, float(fraction >= 1 and not cut_off)
        yield FRACTION, 0.0 if cut_off else _short(result.floor_fraction, fraction)
    elif result.status in ("converged", "fallback"):
        rivals = () if config.waterfill_only else ("wmmse", "apg", "bisection")[: 2 + (config.objective == "max-min")]
        others = [case.allocate(policy=rival, association=result.serves).utility for rival in rivals]
        yield GLOBAL if config.objective == "max-min" else LOCAL, _short(result.utility, np.nanmax([0, best, *others]))


def agreement(case: Case, result: cfml.Allocation) -> Misses:
    system, statistics = case.config.system, result._statistics
    sent = result.user_power_mw / system.user_power_mw if system.is_uplink else result.ap_load
    over_cap = statistics.direction.sinr(result._eta).max() / system.sinr_cap - 1
    floors = np.broadcast_to(case.config.min_se or 0.0, system.users) * (result.status in ("converged", "fallback"))
    below = max(_short(se, floor) for se, floor in zip(result.se, floors, strict=True))
    yield LIMITS, max(sent.max() - 1, over_cap, below, result.serves.sum(axis=1).max() - system.max_served, 0.0)
    all_carry_power = (
        (statistics.delta > 0) & statistics.amplitude.T[result.cluster].astype(bool) == result.serves
    ).all()
    links = None if all_carry_power and result.status != "fallback" else result.serves
    yield SCORE, _apart(cfml.score(case.drop, result.power_mw, case.config, links), result)
    if not result.sampled.any():
        found = nn.Simulator(case.config)(_batch(result, torch.float64), torch.from_numpy(result.power_mw)[None])
        utility = 0.0 if silences(statistics, case.config) else result.utility
        yield (
            SIMULATOR,
            max(_differs(found.utility.item(), utility), _differs(found.se.sum().item(), result.sum_se)),
        )


def order(case: Case, result: cfml.Allocation) -> Misses:
    """`random` and `dcc` deal out pilots by the users' numbers, as they are defined to, so those pilots are kept.
    Every rule gives a tie to the first user, so where gains are tied, the links are kept too."""
    if result.sampled.any():
        return
    config, drop, rng = case.config, case.drop, np.random.default_rng(case.number)
    aps, users = rng.permutation(config.system.aps), rng.permutation(config.system.users)
    gains_db = drop.gains_db[drop.gains_db > -np.inf]
    has_ties = len(np.unique(gains_db)) < len(gains_db)
    keeps_pilots = has_ties or config.system.pilot_assignment != "greedy"
    by_user = {
        "user_weights": config.user_weights,
        "min_se": config.min_se,
        "system.user_speed_kmh": config.system.user_speed_kmh,
        "system.pilot_assignment": tuple(result.pilot) if keeps_pilots else None,
    }
    moved = case.changed({key: np.array(each)[users] for key, each in by_user.items() if isinstance(each, tuple)})
    gains_db, places = drop.gains_db[aps][:, users], drop.ap_positions[aps]
    cluster = assign_clusters(config.system, gains_db[None], places[None])[0]
    drop = replace(
        drop, gains_db=gains_db, cluster=cluster, ap_positions=places, user_positions=drop.user_positions[users]
    )
    other = moved._replace(drop=drop).allocate(association=result.serves[aps][:, users] if has_ties else None)
    yield ORDER, max(_worse(other, result), _worse(result, other))


def relaxing(case: Case, result: cfml.Allocation) -> Misses:
    """More power at the APs changes MMSE's beams, and so is no mere relaxation there."""
    config, system = case.config, case.config.system
    if result.sampled.any() or result.status == "unconverged":
        return
    changes = [{"system.cap": "none"}, {"system.user_power_mw": 2 * system.user_power_mw}][: 1 + system.is_uplink]
    if not system.is_uplink and system.precoder != "mmse":
        changes.append({"system.ap_power_mw": 2 * system.ap_power_mw})
    if config.highest_floor:
        changes.append({"min_se": np.multiply(config.min_se, 0.5)})
    yield RELAXED, max(_worse(case.changed(change).allocate(association=result.serves), result) for change in changes)
    if config.association in ("best-count", "search") and system.max_served < system.users:
        wider = case.changed({"system.fronthaul_gbps": 2 * system.fronthaul_gbps}).allocate()
        if not wider.sampled.any() and _searches_its_model(config):
            yield FRONTHAUL, _worse(wider, result)


def search(case: Case, result: cfml.Allocation) -> Misses:
    """`search` works on the deterministic equivalent under i.i.d. fading, and is judged where that is the model."""
    config = case.config
    if config.association == "search" and _searches_its_model(config) and config.audit.draws == 0:
        links = annealed(result._statistics.network, config, _ANNEALING_STEPS * result.serves.size)
        yield SEARCH, _worse(result, case.allocate(association=links))


def _searches_its_model(config: cfml.Config) -> bool:
    return uses_fixed_point(config) and config.system.decoding == "optimal"


def gradients(case: Case, result: cfml.Allocation) -> Misses:
    """In single precision, from the optimum, with one user given no power at all."""
    simulator, drops = nn.Simulator(case.config), _batch(result, torch.float32)
    label_mw = torch.from_numpy(result.power_mw).float()[None]
    power_mw = label_mw * (torch.arange(case.config.system.users) != case.number % (case.config.system.users + 1))
    steps = torch.randn(label_mw.shape, generator=torch.manual_seed(case.number))
    inputs = [each.requires_grad_() for each in (power_mw, steps, drops["gains_db"])]
    drops = simulator.prepare(drops)
    statistics, label = simulator.statistics(drops), simulator(drops, label_mw)
    network = nn.Graph(case.config, width=4, depth=1)
    for weight in network.parameters():
        torch.nn.init.normal_(weight, std=0.2)
    layers = [
        network(drops),
        power_mw,
        nn.share_power(steps, drops["serves"], case.config.system.ap_power_mw),
        nn.feasible_power(steps, statistics),
        nn.level_sinr(power_mw, statistics, 4),
        *([] if case.config.system.is_uplink else [nn.limit_cap(power_mw, statistics)]),
    ]
    total = nn.association_loss(steps, drops["serves"], case.config.system.places_per_ap)
    for found in (simulator(drops, layer) for layer in layers):
        total = total + nn.utility_loss(found) + nn.shortfall_loss(found, label) + nn.floor_loss(found)
        total = total + nn.imitation_loss(found, label) + nn.imitation_loss(found, label, rates=True)
    slopes = torch.autograd.grad(total, [*inputs, network.embed.weight], materialize_grads=True)
    yield GRADIENTS, float(not all(each.isfinite().all() for each in (total, *slopes)))


CHECKS: dict[str, Check] = {each.__name__: each for each in (status, agreement, order, relaxing, search, gradients)}


def misses(
    number: int, checks: tuple[str, ...] = tuple(CHECKS), draw: Callable[[int], Case] = random_case
) -> dict[Promise, float]:
    """For one random system, each promise that applies, and by how much it is missed."""
    with warnings.catch_warnings(), one_thread():
        warnings.simplefilter("ignore", cfml.CfmlWarning)
        given = draw(number)
        case = given.changed({"system.se_bound": "hardening"})
        result = case.allocate()
        found = {promise: miss for name in checks for promise, miss in CHECKS[name](case, result)}
        return found if given.config == case.config else found | {BOUND: _under_another_bound(given, result)}


def _under_another_bound(case: Case, hardening: cfml.Allocation) -> float:
    result = case.allocate()
    is_wrong = result.status in ("converged", "fallback", "infeasible") or (result.power_mw != hardening.power_mw).any()
    return max(float(is_wrong), _apart(cfml.score(case.drop, result.power_mw, case.config, result.serves), result))


def _batch(result: cfml.Allocation, dtype: torch.dtype) -> dict[str, torch.Tensor]:
    return as_batch([item_of(result._statistics.network, result.serves)], result._config, dtype)


def _short(found: float, best: float) -> float:
    return 0.0 if best < _NOTHING else float(np.nan_to_num(max(1 - found / best, 0.0), nan=1.0))


def _differs(one: float, other: float) -> float:
    return max(_short(one, other), _short(other, one))


def _apart(one: cfml.Allocation, other: cfml.Allocation) -> float:
    return max(_differs(one.utility, other.utility), _differs(one.sum_se, other.sum_se))


def _worse(found: cfml.Allocation, other: cfml.Allocation) -> float:
    """By the users served where all must be, then by the share of the floors that is met, and then by the objective."""
    if found._config.serves_all and len(found.unserved) != len(other.unserved):
        return float(len(found.unserved) > len(other.unserved))
    if "infeasible" in (found.status, other.status):
        return _short(found.floor_fraction, other.floor_fraction)
    return _short(found.utility, other.utility)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checks", nargs="*", default=list(CHECKS), help=", ".join(CHECKS))
    parser.add_argument("--systems", type=int, default=5000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--workers", type=int, default=1)
    given = parser.parse_args()
    numbers, found = range(given.first, given.first + given.systems), defaultdict[Promise, dict[int, float]](dict)
    with ProcessPoolExecutor(given.workers) as pool:
        for number, each in zip(
            numbers, pool.map(partial(misses, checks=given.checks), numbers, chunksize=10), strict=True
        ):
            for promise, miss in each.items():
                found[promise][number] = miss
    rows = []
    for promise in found:
        sizes = np.array(list(found[promise].values()))
        broken = [f"{number} ({miss:.1%})" for number, miss in found[promise].items() if not miss <= promise.allowed]
        spread = [f"{each:.2%}" for each in (promise.allowed, np.quantile(sizes, 0.999), sizes.max())]
        rows.append([promise.text, len(sizes), *spread, len(broken), ", ".join(broken[:12])])
    table(["promise", "systems", "allowed miss", "99.9% are within", "worst miss", "broken", "on which"], rows)


if __name__ == "__main__":
    main()
