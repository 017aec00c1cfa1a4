"""The policy `robust` for an objective of the user's own, whose gradient only PyTorch knows."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from cfml.association.limits import within
from cfml.config import Config, load_config
from cfml.nn.physics.conversion import from_compiled
from cfml.nn.physics.directions import direction_of
from cfml.nn.physics.served import Served
from cfml.nn.physics.simulator import simulated
from cfml.nn.policies.autograd import ascending, autograd
from cfml.power.robust import draws_for, robust
from cfml.power.solution import Solution
from cfml.statistics.choose import quick_statistics
from cfml.statistics.fixed_point import fixed_point
from cfml.statistics.statistics import Statistics, radiated_mw
from cfml.statistics.uplink_weights import decoded
from cfml.support.progress import Activity
from cfml.system.radio_network import build_network

_MOST_DRAWS = 512
_STEPS, _FIRST_RATE, _LAST_RATE, _BETAS = 30, 0.25, 0.02, (0.8, 0.95)
_MOST_SAMPLED = 32
"""Draws of the gains, where each one's statistics are sampled."""


def robust_autograd(statistics: Statistics, config: Config) -> Solution:
    """It sets out from the best of the powers that `robust` gives for three built-in objectives."""
    if not config.reports.are_rough:
        return autograd([statistics], config)[0]
    like = torch.zeros(())
    built_in = (load_config(config, config.for_objective(name)) for name in ("sum", "fair", "max-min"))
    starts = [torch.from_numpy(radiated_mw(statistics, robust(statistics, each).eta)).float() for each in built_in]
    with ascending(_STEPS) as activity:
        possible, plain = _possible(statistics, config)
        draws = from_compiled(possible, plain, like)
        start = max(starts, key=lambda power_mw: _mean(draws, power_mw, plain).item())
        power_mw = _ascend(from_compiled([statistics], config, like), draws, start[None], plain, activity)
    return Solution(statistics.direction.eta(power_mw[0].double().numpy()), iterations=_STEPS)


def _possible(statistics: Statistics, config: Config) -> tuple[list[Statistics], Config]:
    """The statistics for draws of what the true gains may be, and their settings, which have i.i.d. fading."""
    network, plain = statistics.network, config.model_copy(update={"system": config.system.whitened})
    is_quick = config.system.beamformer.has_equivalent
    gains_db = draws_for(statistics, config, _MOST_DRAWS if is_quick else _MOST_SAMPLED)
    found = []
    for each in (build_network(replace(network.drop, gains_db=each), plain.system, network.pilot) for each in gains_db):
        serves = within(each, statistics.serves)
        found.append(decoded(fixed_point(each, serves)) if is_quick else quick_statistics(each, serves, plain))
    return found, plain


def _mean(draws: Served, power_mw: Tensor, config: Config) -> Tensor:
    result = simulated(draws, power_mw.expand(draws.gains.shape), config, turn_down=True)
    return config.criterion.utility(result, draws.is_served > 0).mean()


def _ascend(seen: Served, draws: Served, start_mw: Tensor, config: Config, activity: Activity) -> Tensor:
    """Adam on the logarithms of the powers, which keep the limits on the seen gains."""
    direction = direction_of(seen)
    start = direction.from_mw(start_mw) + 1e-6 * direction.start()
    steps = torch.zeros_like(seen.share, requires_grad=True)
    optimiser = torch.optim.Adam([steps], betas=_BETAS, eps=1e-12, maximize=True)
    for rate in np.geomspace(_FIRST_RATE, _LAST_RATE, _STEPS):
        optimiser.param_groups[0]["lr"] = rate
        mean = _mean(draws, direction.to_mw(direction.stepped(start, steps)), config)
        steps.grad = torch.autograd.grad(mean / mean.detach().abs().clamp(min=1e-20), steps)[0].nan_to_num(0, 0, 0)
        optimiser.step()
        activity.advance()
    return direction.to_mw(direction.stepped(start, steps.detach()))
