"""The policy `robust`: gradient ascent on the objective's mean over draws of what the true gains may be."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from cfml.association.limits import within
from cfml.config import Config, load_config
from cfml.nn.autograd import ascending, autograd
from cfml.nn.handover import from_compiled
from cfml.nn.links import link_of
from cfml.nn.served import Served
from cfml.nn.simulator import simulated
from cfml.power.solution import Solution
from cfml.power.waterfill import compiled_solution, waterfill
from cfml.statistics.fixed_point import fixed_point
from cfml.statistics.statistics import Statistics, radiated_mw
from cfml.support.arrays import Floats
from cfml.support.errors import warn
from cfml.support.progress import Stage
from cfml.system.drop import Stream
from cfml.system.network import build_network
from cfml.system.posterior import possible_gains

_MOST_DRAWS, _FEWEST_DRAWS, _LINKS_IN_ALL = 512, 8, 500_000
"""A large network gets fewer draws."""
_STARTS = 8
"""The ascent sets out from the mean of so many draws' own optimal powers."""
_STEPS, _FIRST_RATE, _LAST_RATE, _BETAS = 30, 0.25, 0.02, (0.8, 0.95)


def robust(statistics: Statistics, config: Config) -> Solution:
    """Each draw's statistics are those of the deterministic equivalent under i.i.d. fading."""
    objective, network = config.criterion, statistics.network
    if not config.reports.are_rough:
        warn("robust has no error to allow for, and so gives the optimum for the seen gains; set reports.error_db")
        return waterfill(statistics, config) if objective.is_built_in else autograd([statistics], config)[0]
    if not statistics.amplitude.any():
        return Solution(np.zeros(len(statistics.coupling.amplitude)))
    plain = load_config(config, {"system.fading": "iid"})
    count = min(max(_LINKS_IN_ALL // network.gains.size, _FEWEST_DRAWS), _MOST_DRAWS)
    draws = []
    with ascending(_STEPS) as stage:
        for gains_db in possible_gains(
            network.drop.gains_db, config.reports, count, network.drop.random(Stream.ROBUST)
        ):
            possible = build_network(replace(network.drop, gains_db=gains_db), plain.system, network.pilot)
            draws.append(fixed_point(possible, within(possible, statistics.serves)))
        like = torch.zeros(())
        start = torch.from_numpy(_start(draws[:_STARTS], plain)).float()[None]
        power_mw = _ascend(
            from_compiled([statistics], config, like), from_compiled(draws, plain, like), start, plain, stage
        )
    return Solution(statistics.link.eta(power_mw[0].double().numpy()), iterations=_STEPS)


def _start(draws: list[Statistics], config: Config) -> Floats:
    """In mW. An objective of the user's own starts from `sum`'s."""
    known = config if config.criterion.is_built_in else load_config(config, config.for_objective("sum"))
    return np.mean([radiated_mw(draw, compiled_solution(draw, known, restarts=False).eta) for draw in draws], axis=0)


def _ascend(seen: Served, draws: Served, start_mw: Tensor, config: Config, stage: Stage) -> Tensor:
    """Adam on the logarithms of the powers, which keep the limits on the seen gains."""
    link, objective, served = link_of(seen), config.criterion, draws.is_served > 0
    start = link.from_mw(start_mw) + 1e-6 * link.start()
    steps = torch.zeros_like(seen.share, requires_grad=True)
    optimiser = torch.optim.Adam([steps], betas=_BETAS, eps=1e-12, maximize=True)
    for rate in np.geomspace(_FIRST_RATE, _LAST_RATE, _STEPS):
        optimiser.param_groups[0]["lr"] = rate
        power_mw = link.to_mw(link.stepped(start, steps, fill=objective.levels)).expand(draws.gains.shape)
        mean = objective.utility(simulated(draws, power_mw, config, turn_down=not objective.levels), served).mean()
        steps.grad = torch.autograd.grad(mean / mean.detach().abs().clamp(min=1e-20), steps)[0].nan_to_num(0, 0, 0)
        optimiser.step()
        stage.advance()
    return link.to_mw(link.stepped(start, steps.detach(), fill=objective.levels))
