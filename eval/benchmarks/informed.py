"""What can be reached on reports-v1: python -m eval.benchmarks.informed [--drops N]

This controller knows what any entry may know: the seen gains, the APs' positions and the system's settings. From those
it draws each user's position, and the true gains given that. It then searches for the links whose best powers do best
in the mean over the draws. It takes a second or two for a drop, and is scored as any other entry.
The same search also runs on the draws of `robust`, which come from the seen gains alone, as the shipped links do.
"""

import argparse
import tempfile
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

import cfml
from cfml.association.limits import limits_of, respects
from cfml.association.moves import Moves
from cfml.association.strongest import relative
from cfml.evaluation.tasks import open_task
from cfml.pilots.rules import first_network
from cfml.pipeline.workers import one_thread
from cfml.power.averaging import Schedule, climb_mean
from cfml.power.goal import open_goal
from cfml.power.heuristics import equal_shares
from cfml.power.robust import Ascent, best_on_average
from cfml.statistics.ensemble import ensemble_of
from cfml.statistics.fixed_point import fixed_point
from cfml.statistics.statistics import radiated_mw
from cfml.support.arrays import Bools, Floats
from cfml.system.geometry import distances
from cfml.system.pathloss import path_loss
from cfml.system.posterior import possible_gains
from cfml.system.radio_network import RadioNetwork
from cfml.system.seen_gains import as_seen
from eval.benchmarks.measuring import table

CELLS = 200
"""Along each side of the square, for the users' positions."""
SEARCH_DRAWS, FINAL_DRAWS, ROUNDS = 96, 512, 2
WORTHWHILE = 1.003
"""The least factor by which a change must raise the mean, of which a little is chance."""
FOLLOWING = Schedule(np.geomspace(0.2, 0.03, 24), np.full(24, 0.08))
"""The ascent that follows a change of links."""
MEASURING = Schedule(np.zeros(1), np.full(1, 0.03))


def posterior_draws(drop: cfml.Drop, config: cfml.Config, count: int, rng: np.random.Generator) -> Floats:
    """Draws × APs × users, in dB. At a given position, a seen gain is the path loss plus two Gaussian terms."""
    system, side = config.system, (np.arange(CELLS) + 0.5) * config.system.area_m / CELLS
    apart = distances(drop.ap_positions, np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2), system)
    loss, deviation = path_loss(apart, system, None)
    shadowing = np.where(apart > system.shadowing_beyond_m, deviation, 0.0) ** 2
    error, draws = config.reports.error_db**2, []
    for seen in drop.gains_db.T:
        surprise, variance = seen[:, None] + loss, shadowing + error
        odds = softmax(-0.5 * (surprise**2 / variance + np.log(variance)).sum(axis=0))
        cells = rng.choice(len(odds), count, p=odds)
        trust = shadowing[:, cells] / variance[:, cells]
        noise = rng.standard_normal(trust.shape)
        draws.append(trust * surprise[:, cells] - loss[:, cells] + np.sqrt(trust * error) * noise)
    return np.array(draws).T


class Tried(NamedTuple):
    mean: float
    serves: Bools
    power_mw: Floats


def tried(network: RadioNetwork, config: cfml.Config, draws: Floats, serves: Bools, power_mw: Floats) -> Tried:
    """These links, with powers that set out from the given ones."""
    statistics = fixed_point(network, serves)
    eta = statistics.direction.eta(power_mw)
    eta = np.where(eta > 0, eta, 0.1 * equal_shares(statistics.coupling[:]))
    shared, ensemble = ensemble_of(network, serves, draws)
    problem = statistics.coupling[:], (shared[:], ensemble[:]), open_goal(config)[:], eta
    climb_mean(*problem, FOLLOWING[:], 8, np.zeros(1, np.int64))
    mean = climb_mean(*problem, MEASURING[:], len(draws), np.zeros(1, np.int64))
    return Tried(mean, serves, radiated_mw(statistics, eta))


def searched_links(network: RadioNetwork, config: cfml.Config, draws: Floats) -> Bools:
    """From the links of `relative`, it toggles each link and each pair in turn."""
    limits, serves = limits_of(network), relative(network, config)
    statistics, moves = fixed_point(network, serves), Moves(network.gains, limits, keeps_users=True)
    start_mw = radiated_mw(statistics, best_on_average(statistics, config, draws, Ascent()))
    best = tried(network, config, draws, serves, start_mw)
    for toggle in list(moves.toggles()) * ROUNDS:
        serves = moves.toggled(best.serves, *toggle)
        if serves.any(axis=0).all() and respects(limits, serves) and (serves != best.serves).any():
            found = tried(network, config, draws, serves, best.power_mw)
            best = found if found.mean > WORTHWHILE * best.mean else best
    return best.serves


def decided(seen: cfml.Drop, config: cfml.Config, searches: bool) -> tuple[Floats, Bools]:
    """The powers and the links."""
    draws = posterior_draws(seen, config, FINAL_DRAWS + SEARCH_DRAWS, np.random.default_rng(0))
    network = first_network(replace(seen, gains_db=draws.mean(axis=0)), config.system)
    serves = searched_links(network, config, draws[FINAL_DRAWS:]) if searches else relative(network, config)
    statistics = fixed_point(network, serves)
    eta = best_on_average(statistics, config, draws[:FINAL_DRAWS], Ascent(batch=64))
    return radiated_mw(statistics, eta), serves


def links_from_gains_alone(seen: cfml.Drop, config: cfml.Config) -> Bools:
    draws = possible_gains(seen.gains_db, config.reports, SEARCH_DRAWS, np.random.default_rng(0))
    return searched_links(first_network(seen, config.system), config, draws)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drops", type=int)
    count, task = parser.parse_args().drops, open_task("reports-v1")
    entries: dict[str, object] = {"`robust+relative`": "robust+relative"}
    with one_thread():
        for name, searches in (("informed, on the links of `relative`", False), ("informed, with its search", True)):
            decisions = [decided(as_seen(drop), task.config, searches) for drop in task.drops(count)]
            entries[name] = tuple(map(np.array, zip(*decisions, strict=True)))
        links = [links_from_gains_alone(as_seen(drop), task.config) for drop in task.drops(count)]
    entries |= {
        "`robust`, with that search on its own draws": ("robust", np.array(links)),
        "`robust+learned`": "robust+learned",
    }
    with tempfile.TemporaryDirectory() as folder:
        standing = cfml.benchmark(task.name, folder, {"logging.wandb": "disabled"}, policies=entries, drops=count)
    rows = standing[task.name]["policies"].items()
    table(["entry", "share"], ([name, f"{row['share']:.2%}±{100 * row['share_ci95']:.2f}"] for name, row in rows))


if __name__ == "__main__":
    main()
