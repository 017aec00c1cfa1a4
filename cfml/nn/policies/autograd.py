"""The policy `autograd`: Adam on the logarithms of the powers, through the simulator, for any objective.

An objective may have corners, as the minimum does, where its gradient sees one user at a time. So each step follows
the mean gradient over a cloud of SEs around the true ones, and the cloud shrinks as the steps do.

Where the SE is measured on draws, it then goes on from that optimum on draws.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import torch
from torch import Tensor

from cfml.catalogue.simulation import Simulation
from cfml.config import Config
from cfml.nn.physics.conversion import from_compiled
from cfml.nn.physics.directions import direction_of
from cfml.nn.physics.served import Served
from cfml.nn.physics.simulator import simulated
from cfml.nn.policies.on_draws import PrecodedDraws
from cfml.nn.torch_support import one_torch_thread
from cfml.power.solution import Solution
from cfml.statistics import statistics as compiled
from cfml.support.errors import InputError
from cfml.support.progress import Activity

_STEPS, _HEATS = 160, 40
"""All the starts make the second many steps, and each drop's best goes on to the first."""
_STARTS = ((0.0, -0.5), (-0.7, -2.0), (0.7, -2.0), (-0.3, -7.0))
"""A start is an even split, times each user's strength to the first number, and times e to the second. It lies inside
the power limits, since beyond them no gradient says that less power would be better."""
_STEPS_ON_DRAWS, _DRAWS_IN_A_STEP = 120, 32
_SETTLING = 0.8
"""After this share of the steps on draws, each takes all of them."""
_WAKING = 0.02
"""The share of an even split that every link begins those steps with, so that a user that is off can come back."""
_FIRST_RATE, _LAST_RATE, _BETAS = 0.4, 0.01, (0.8, 0.9)
_FIRST_BLUR, _LAST_BLUR, _PAIRS = 0.15, 0.004, 8
"""The cloud's spread in the logarithm of an SE, and its pairs of opposite points."""


class _Reached(NamedTuple):
    steps: Tensor
    """Where the ascent ended."""
    value: Tensor
    """The best on the way."""
    power_mw: Tensor


def autograd(drops: Sequence[compiled.Statistics], config: Config) -> list[Solution]:
    is_on_draws = config.system.se_bound != "hardening" or config.system.fading_model.is_given
    steps = _STEPS + is_on_draws * _STEPS_ON_DRAWS
    with ascending(_STEPS + is_on_draws * _STEPS_ON_DRAWS * len(drops)) as activity:
        power_mw = _best_powers(from_compiled(drops, config, torch.zeros(())), config, activity)
        for row, drop in enumerate(drops if is_on_draws else ()):
            power_mw[row] = _tuned_on_draws(drop, power_mw[row][None], config, activity)[0]
    found = power_mw.double().numpy()
    return [Solution(drop.direction.eta(each), iterations=steps) for drop, each in zip(drops, found, strict=True)]


@contextmanager
def ascending(steps: int) -> Iterator[Activity]:
    """On one thread, and with gradients whatever the caller's mode."""
    with (
        Activity("optimising by gradient", steps) as activity,
        one_torch_thread(),
        torch.inference_mode(False),
        torch.enable_grad(),
    ):
        yield activity


def _best_powers(statistics: Served, config: Config, activity: Activity) -> Tensor:
    count = len(statistics.gains)
    for_each_start = statistics.mapped(lambda field: torch.cat([field] * len(_STARTS)))
    starts = torch.cat([tilt * _strength(statistics) + level for tilt, level in _STARTS])
    heats = _ascend(for_each_start, starts, config, range(_HEATS), activity)
    winners = heats.value.reshape(len(_STARTS), count).argmax(0) * count + torch.arange(count)
    final = _ascend(statistics, heats.steps[winners], config, range(_HEATS, _STEPS), activity)
    return torch.where((final.value >= heats.value[winners])[:, None, None], final.power_mw, heats.power_mw[winners])


def _tuned_on_draws(drop: compiled.Statistics, start_mw: Tensor, config: Config, activity: Activity) -> Tensor:
    """The better of the start and of where it leads."""
    statistics = from_compiled([drop], config, torch.zeros(()))
    direction, served = direction_of(statistics), statistics.is_served > 0
    draws = PrecodedDraws(drop, config, drop.direction.eta(start_mw[0].double().numpy()))
    start = (1 - _WAKING) * direction.from_mw(start_mw) + _WAKING * direction.start()
    steps, generator = torch.zeros_like(_strength(statistics), requires_grad=True), torch.Generator().manual_seed(0)
    optimiser = torch.optim.Adam([steps], betas=_BETAS, eps=1e-30, maximize=True)

    def measured(power_mw: Tensor, rows: Tensor | slice = slice(None)) -> Simulation:
        return draws.measured(simulated(statistics, power_mw, config, turn_down=False), rows)

    for number in range(_STEPS_ON_DRAWS):
        done = number / _STEPS_ON_DRAWS
        optimiser.param_groups[0]["lr"] = _rate(done)
        takes_all = done > _SETTLING or config.system.se_bound == "hardening"
        rows = slice(None) if takes_all else torch.randperm(draws.count, generator=generator)[:_DRAWS_IN_A_STEP]
        result = measured(direction.to_mw(direction.stepped(start, steps)), rows)
        values = _in_cloud(result, _cloud(done, served.shape[1], generator), served, config)
        (steps.grad,) = torch.autograd.grad(_scaled_sum(values), steps, materialize_grads=True)
        optimiser.step()
        activity.advance()
    with torch.no_grad():
        ends = [measured(each) for each in (start_mw, direction.to_mw(direction.stepped(start, steps)))]
    return max(ends, key=lambda end: config.criterion.utility(end, served).item()).power_mw


def _rate(done: float) -> float:
    return _FIRST_RATE * (_LAST_RATE / _FIRST_RATE) ** done**2


def _cloud(done: float, users: int, generator: torch.Generator) -> Tensor:
    """Factors for the SEs, of which the first are 1."""
    noise = torch.randn(_PAIRS, 1, users, generator=generator)
    return (_FIRST_BLUR * (_LAST_BLUR / _FIRST_BLUR) ** done * torch.cat([0 * noise[:1], noise, -noise])).exp()


def _strength(statistics: Served) -> Tensor:
    """The logarithm of each user's gain over the typical user's, for each of its links."""
    served = statistics.is_served
    level = served * (statistics.by_user(statistics.amplitude).square() + 1e-9).log()
    typical = level.sum(-1, keepdim=True) / served.sum(-1, keepdim=True).clamp(min=1)
    return (level - typical).gather(1, statistics.link_user)


def _ascend(statistics: Served, steps: Tensor, config: Config, numbers: range, activity: Activity) -> _Reached:
    direction, served = direction_of(statistics), statistics.is_served > 0
    start, steps = direction.start(), steps.clone().requires_grad_()
    optimiser = torch.optim.Adam([steps], betas=_BETAS, eps=1e-30, maximize=True)
    generator = torch.Generator().manual_seed(0)
    best, best_mw = torch.full((len(steps),), -torch.inf), torch.zeros_like(statistics.gains)
    for number in numbers:
        done = number / _STEPS
        optimiser.param_groups[0]["lr"] = _rate(done)
        result = simulated(statistics, direction.to_mw(direction.stepped(start, steps)), config, turn_down=False)
        values = _in_cloud(result, _cloud(done, served.shape[1], generator), served, config)
        steps.grad, slopes = torch.autograd.grad(_scaled_sum(values), (steps, result.se), materialize_grads=True)
        if number == 0 and not (steps.grad.any() or slopes.any()) and (values != values[0]).any():
            raise InputError(f"the objective {config.objective} moves in steps, and so has no gradient; smooth it")
        optimiser.step()
        is_better = values[0].detach() > best
        best = torch.where(is_better, values[0].detach(), best)
        best_mw = torch.where(is_better[:, None, None], result.power_mw.detach(), best_mw)
        activity.advance()
    return _Reached(steps.detach(), best, best_mw)


def _in_cloud(result: Simulation, factors: Tensor, served: Tensor, config: Config) -> Tensor:
    """The objective with the SEs times each of the factors: factors × drops."""
    se = (result.se * factors).flatten(0, 1)
    copies = Simulation(*(field.expand(len(factors), *field.shape).flatten(0, 1) for field in result))
    values = config.criterion.utility(copies._replace(se=se, utility=se.sum(-1)), served.repeat(len(factors), 1))
    return values.reshape(len(factors), -1)


def _scaled_sum(values: Tensor) -> Tensor:
    """Adam does not mind a drop's scale, but the square of a gradient of 1e-25 is 0 in single precision."""
    return (values / values.detach().abs().amax(0).clamp(min=1e-20).clamp(max=1)).sum()
