"""The policies `tuned-mmse` and `team-mmse`: beams from each AP's own estimates, by a rule whose parameters are fitted
to the drop. Adam climbs the objective on draws of its own, through the simulator that networks train with."""

from abc import abstractmethod

import numpy as np
import torch
from torch import Tensor

from cfml.config import Config
from cfml.nn.data.batch import CORRELATION, OWN_CHANNELS, Batch
from cfml.nn.data.datasets import correlation_of
from cfml.nn.model.beams import TorchBeamformer
from cfml.nn.physics.mmse import TINY, Streams, local_mmse, shared_out, streams_of, with_powers
from cfml.nn.physics.simulator import Simulator
from cfml.nn.physics.transmission import squared
from cfml.nn.policies.autograd import ascending
from cfml.nn.torch_support import one_torch_thread
from cfml.power.solution import Solution
from cfml.statistics.statistics import Statistics
from cfml.system.drop import Stream
from cfml.system.fading import own_draws

_DRAWS, _FOR_THE_MEAN = 32, 2000
"""In a step; and behind team MMSE's statistics once it is tuned."""
_FIRST_RATE, _LAST_RATE, _BETAS = 0.3, 0.01, (0.9, 0.99)
_FAINT = 1e-3


class _Tuned(TorchBeamformer):
    def __init__(self, drop: Statistics, config: Config) -> None:
        super().__init__(drop, config, torch.zeros(()))
        seed = int(self.network.drop.random(Stream.TUNING).integers(2**63))
        self.simulator, self.generator = Simulator(config), torch.Generator().manual_seed(seed)
        if config.system.fading_model.is_given:
            writable = np.require(own_draws(self.network.drop), requirements="W")
            self.drops[OWN_CHANNELS] = torch.from_numpy(writable)[None]
            self.drops[CORRELATION] = correlation_of(self.network.drop)[None]
        steps = config.power.tuning_steps
        with ascending(steps) as activity:
            known = streams_of(self.drawn(1), config.system)
            self.level = (known.gains + _FAINT).log()[:, None]
            self.knobs = {name: each.clone().requires_grad_() for name, each in self.start(known).items()}
            optimiser = torch.optim.Adam(self.knobs.values(), betas=_BETAS, eps=1e-12, maximize=True)
            for step in range(steps):
                optimiser.param_groups[0]["lr"] = _FIRST_RATE * (_LAST_RATE / _FIRST_RATE) ** (step / steps) ** 2
                optimiser.zero_grad()
                drops = self.drawn(_DRAWS)
                value = self.simulator.transmit(drops, self.rule(streams_of(drops, config.system))).utility.sum()
                (value / value.detach().abs().clamp(min=TINY)).backward()
                if all(each.grad is None or each.grad.isfinite().all() for each in self.knobs.values()):
                    optimiser.step()
                activity.advance()

    @abstractmethod
    def start(self, known: Streams) -> dict[str, Tensor]: ...

    @abstractmethod
    def rule(self, known: Streams) -> Tensor:
        """The beams in √mW."""

    def drawn(self, draws: int) -> Batch:
        return self.simulator.draw(self.drops, draws, self.generator)

    def choose(self, drops: Batch) -> Tensor:
        with torch.no_grad(), one_torch_thread():
            return self.rule(streams_of(drops, self.system)).unflatten(-1, (-1, self.system.streams))

    @property
    def solution(self) -> Solution:
        return Solution(np.zeros(0), iterations=self.config.power.tuning_steps)

    def by_strength(self) -> Tensor:
        """The logarithm of a weight for each stream that is in inverse proportion to its gain."""
        return -self.level.logsumexp(2, keepdim=True).clamp(min=0)


class TunedMmse(_Tuned):
    """Each link has a weight and a power, and each AP a ridge and a load. So that it can follow the fading as a
    network does, a link's power also goes with powers of its beam's gain, and of the room that it has, in the draw."""

    def start(self, known: Streams) -> dict[str, Tensor]:
        by_link, by_ap = torch.zeros_like(self.level), torch.zeros_like(self.level[..., :1])
        return {
            "weight": by_link + self.by_strength(),
            "power": 0.5 * self.level,
            "exponents": torch.stack([by_link, by_link]),
            "ridge": by_ap - 5,
            "load": by_ap + 2,
        }

    def rule(self, known: Streams) -> Tensor:
        knobs = self.knobs
        directions = local_mmse(known, knobs["weight"].exp(), knobs["ridge"][..., 0].exp())
        gain, length = (known.estimates.conj() * directions).real.sum(3), squared(directions).sum(3) + TINY
        reach = (gain.square() / length + _FAINT).log() - self.level
        nulled = (knobs["weight"].exp() * gain).clamp(min=0, max=1)
        fading = knobs["exponents"][0] * reach - knobs["exponents"][1] * (1.01 - nulled).log()
        shares = shared_out(knobs["power"] + fading / 4, known.serves[:, None])
        return with_powers(directions, shares * knobs["load"].sigmoid() * self.system.ap_power_mw)


class TeamMmse(_Tuned):
    """Each stream has a weight and a power, and each AP a ridge and a gain. An AP over its limit is scaled down."""

    responses: Tensor | None = None
    """Π, once it is tuned. Until then each step takes it from its own draws."""

    def __init__(self, drop: Statistics, config: Config) -> None:
        pilot = torch.from_numpy(drop.network.pilot).repeat_interleave(config.system.streams)
        stream = torch.arange(len(pilot)) % config.system.streams
        # Under a model of fading, Π is 0 between streams on different pilots.
        self.coupled = (pilot[:, None] == pilot) & (stream[:, None] == stream) | config.system.fading_model.is_given
        super().__init__(drop, config)
        with torch.no_grad(), one_torch_thread():
            parts = range(_FOR_THE_MEAN // _DRAWS)
            found = [self._local_stage(streams_of(self.drawn(_DRAWS), config.system))[1] for _ in parts]
        self.responses = torch.stack(found).mean(0)

    def start(self, known: Streams) -> dict[str, Tensor]:
        by_ap = torch.zeros_like(self.level[..., 0])
        return {"weight": self.by_strength(), "power": 0.5 * self.by_strength(), "ridge": by_ap - 5, "gain": by_ap}

    def rule(self, known: Streams) -> Tensor:
        local, responses = self._local_stage(known)
        stage = statistical_stage(responses if self.responses is None else self.responses, known.serves)
        amplitudes = (self.knobs["power"] / 2).exp() * self.knobs["gain"].exp()[..., None]
        beams = local @ stage[:, None] * amplitudes[..., None, :] * known.serves[:, None, :, None]
        load = squared(beams).sum((3, 4), keepdim=True)
        return beams * (self.system.ap_power_mw / load.clamp(min=1)).sqrt()

    def _local_stage(self, known: Streams) -> tuple[Tensor, Tensor]:
        weights = self.knobs["weight"].exp().expand_as(self.level)
        local, responses = local_stage(known, weights, self.knobs["ridge"].exp())
        return local, responses * self.coupled


def local_stage(known: Streams, weights: Tensor, ridge: Tensor) -> tuple[Tensor, Tensor]:
    """Each AP's MMSE beams V for the weighted estimates; and Π = E[√Q·ĤᴴV], drops × APs × streams × streams."""
    roots = weights.sqrt()[..., None, :]
    local = local_mmse(known, weights, ridge) * roots
    responses = torch.einsum("bdmlk,bdmlj->bmkj", (known.estimates * roots).conj(), local)
    return local, responses / local.shape[1]


def statistical_stage(responses: Tensor, serves: Tensor) -> Tensor:
    """The C with which the beams V·C have the least MSE of any from local estimates, as in Miretti, Björnson and
    Gesbert: c_mk + Σ Π_l·c_lk = e_k, with the sum over the other APs l that serve k."""
    identity = torch.eye(responses.shape[-1]).to(responses)
    inverse = torch.linalg.inv_ex(identity * (1 + 1e-6) - responses)[0]
    totals = identity + torch.einsum("bmk,bmij->bkij", serves.to(responses), responses @ inverse)
    return inverse @ torch.linalg.inv_ex(totals)[0].diagonal(dim1=1, dim2=3)[:, None] * serves[:, :, None]
