"""From powers to spectral efficiency, differentiably."""

import math
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from cfml.association.limits import check_links
from cfml.catalogue.simulation import Simulation
from cfml.config import Config, ConfigSource, OwnSource, as_config, with_own
from cfml.nn.limit import limit_statistics
from cfml.nn.links import link_of
from cfml.nn.radio import radio_row
from cfml.nn.statistics import Statistics, from_compiled, membership_tensor, with_rows
from cfml.power.goal import se_floors
from cfml.statistics.choose import policy_statistics, uses_fixed_point
from cfml.statistics.fixed_point import ENOUGH_FREE_ANTENNAS
from cfml.support.errors import InputError, warn
from cfml.system.drop import Drop
from cfml.system.network import Network, build_network

Batch = Mapping[str, Tensor]
"""Drops as tensors by name: `gains_db`, `cluster`, `pilot` and `serves`, and whatever else comes with them."""

_KEPT = "statistics."
_FAR_OVER = 1e30
"""In mW. It keeps the sums finite."""


class Simulator(torch.nn.Module):
    """The system as a layer: R_k = min((1 − τ_u/τ_c)·N̄·log2(1 + SINR_k), cap), for any link, precoder and objective.

    It is differentiable in the powers and in `gains_db`, and works in the type and on the device of the tensors that it
    is given. Under correlated fading, and in a drop with a cluster that is short of free antennas and so is sampled
    (unless `audit.draws` is 0), the statistics are worked out on the CPU, and it is differentiable in the powers only;
    it warns if the gains then need a gradient.

    Args:
        config: The system, as for `cfml.load_config`.
        turn_down: Whether users above the cap are turned down to it, as the audit does. Their powers then have no
            gradient. Without, their excess still interferes, which scores no higher and trains `max-min` better.
        objective: Your own, as for `cfml.allocate`. It gives the result's `utility`.
        precoder: Your own, likewise. Its statistics are sampled.

    Examples:
        >>> drops = nn.RandomDrops().batch(range(8))
        >>> power_mw = torch.ones(8, 10, 15, requires_grad=True)
        >>> nn.Simulator()(drops, power_mw).se.sum().backward()
        >>> power_mw.grad.shape
        torch.Size([8, 10, 15])
    """

    def __init__(
        self,
        config: ConfigSource = None,
        *,
        turn_down: bool = True,
        objective: OwnSource = None,
        precoder: OwnSource = None,
    ) -> None:
        super().__init__()
        self.turn_down = turn_down
        self.config = as_config(with_own(config, objective, precoder))

    def __call__(self, drops: Batch, power_mw: Tensor) -> Simulation:
        return super().__call__(drops, power_mw)

    def forward(self, drops: Batch, power_mw: Tensor) -> Simulation:
        """Score `power_mw`, drops × APs × users in mW, or APs × users for a single drop.

        Only a cluster's total for a user counts, over the links in `serves`. A cluster with an AP over its limit is
        scaled down, as in the audit. On the uplink a user sends its column's sum, and `power_mw` may leave the APs out.
        """
        if "gains_db" in drops and drops["gains_db"].ndim == 2:
            one = self.forward({name: value[None] for name, value in drops.items()}, power_mw[None])
            return Simulation(*(field[0] for field in one))
        statistics = self.statistics(drops)
        links = drops["serves"].bool() * statistics.gains.sign()
        if statistics.is_uplink and power_mw.shape == statistics.weights.shape:
            power_mw = links * power_mw[:, None] / links.sum(1, keepdim=True).clamp(min=1)
        if power_mw.shape != statistics.gains.shape:
            raise InputError(
                f"power_mw must be drops × APs × users, {tuple(statistics.gains.shape)}; it is {tuple(power_mw.shape)}"
            )
        if (power_mw < 0).any():
            drop, ap, user = (power_mw < 0).nonzero()[0].tolist()
            raise InputError(
                f"the power of drop {drop}, AP {ap}, user {user} (from 0) is negative; end the network with "
                "nn.share_power or nn.feasible_power"
            )
        dtype = torch.promote_types(power_mw.dtype, statistics.gains.dtype)
        result = simulated(statistics.to(dtype), power_mw.to(dtype), links.to(dtype), self.config, self.turn_down)
        return result._replace(utility=self.config.criterion.utility(result, statistics.served[:, 0] > 0))

    def prepare(self, drops: Batch) -> dict[str, Tensor]:
        """The drops with their statistics kept in them, so that a network and this simulator need not both work them
        out. Do not change the gains or the links afterwards."""
        return with_statistics(with_radio(drops, self.config), self.statistics(drops))

    def statistics(self, drops: Batch) -> Statistics:
        """All that the SINR depends on, besides the powers."""
        if (kept := kept_statistics(drops)) is not None:
            return kept
        gains_db, cluster, pilot, serves = self._checked(drops)
        if not uses_fixed_point(self.config):
            return self._sampled(drops, list(range(len(gains_db))))
        # ZF nulls nearly parallel estimates under pilot reuse, which takes double precision. Apple's GPUs have none.
        delicate = (
            self.config.system.beamformer.nulls_exactly and self.config.system.reuses_pilots and not gains_db.is_mps
        )
        statistics, free = limit_statistics(
            gains_db.double() if delicate else gains_db, cluster, pilot, serves, self.config
        )
        statistics = statistics.to(gains_db.dtype)
        rows = (free < ENOUGH_FREE_ANTENNAS).nonzero()[:, 0]
        if len(rows) == 0 or self.config.audit.draws == 0:
            return statistics
        return with_rows(statistics, rows, self._sampled(drops, rows.tolist()))

    def _sampled(self, drops: Batch, rows: list[int]) -> Statistics:
        if drops["gains_db"].requires_grad and torch.is_grad_enabled():
            warn("sampled statistics, and those of correlated fading, are differentiable in the powers only")
        found = [
            policy_statistics(self._network(drops, row), drops["serves"][row].bool().cpu().numpy(), self.config)
            for row in rows
        ]
        return from_compiled(found, self.config, drops["gains_db"])

    def _network(self, drops: Batch, row: int) -> Network:
        system = self.config.system
        real: dict[str, Any] = {
            name: drops[name][row].detach().cpu().double().numpy()
            for name in ("gains_db", "ap_positions", "user_positions")
            if name in drops
        }
        cluster, pilot = (drops[name][row].cpu().long().numpy() for name in ("cluster", "pilot"))
        index = int(drops["index"][row]) if "index" in drops else row
        return build_network(Drop(**real, cluster=cluster, seed=self.config.seed, index=index), system, pilot)

    def _checked(self, drops: Batch) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        system = self.config.system
        shapes = {"gains_db": (system.aps, system.users), "cluster": (system.aps,), "pilot": (system.users,)}
        for name, shape in (shapes | {"serves": shapes["gains_db"]}).items():
            if name not in drops or drops[name].shape != (len(drops["gains_db"]), *shape):
                found = f"is {tuple(drops[name].shape)}" if name in drops else "is missing"
                raise InputError(
                    f"for this simulator's system, drops[{name!r}] must be "
                    f"drops × {' × '.join(map(str, shape))}; it {found}"
                )
        gains_db, cluster, pilot, serves = (drops[name] for name in (*shapes, "serves"))
        if gains_db.dtype not in (torch.float32, torch.float64) or not (gains_db < 0).all():
            raise InputError("drops['gains_db'] must be float32 or float64 in dB: below 0, with -inf for no link")
        for name, count in (("cluster", system.cluster_count), ("pilot", system.pilot_count)):
            if drops[name].min() < 0 or drops[name].max() >= count:
                raise InputError(f"drops[{name!r}] must run from 0 to {count - 1} in this simulator's system")
        membership = membership_tensor(cluster, system.cluster_count, gains_db)
        serves = serves.bool() & (gains_db > -math.inf)
        if not membership.any(-1).all() or (not system.reuses_pilots and (pilot.sort()[0].diff() == 0).any()):
            raise InputError("the drops' clusters or pilots are not this simulator's; give it the drops' configuration")
        wrong = (serves.sum(-1) > system.max_served).any(-1)
        if system.beamformer.nulls_exactly:
            members = (membership @ serves.to(gains_db) > 0).sum(-1)
            wrong |= (system.user_antennas * members >= system.ap_antennas * membership.sum(-1)).any(-1)
        for row in wrong.nonzero()[:1, 0].tolist():
            check_links(self._network(drops, row), serves[row].cpu().numpy(), "drops['serves']")
        return gains_db, cluster.long(), pilot.long(), serves


def simulated(statistics: Statistics, power_mw: Tensor, links: Tensor, config: Config, turn_down: bool) -> Simulation:
    """`Simulator`'s result with the sum SE as its utility, for tensors of one type that have been checked."""
    sent = link_of(statistics).send(power_mw.clamp(max=_FAR_OVER), links, turn_down)
    se = torch.log1p(sent.sinr)[:, 0] * (config.system.prelog / math.log(2))
    return Simulation(
        se=se,
        utility=se.sum(-1),
        ap_load=sent.ap_load[..., 0],
        power_mw=sent.power_mw,
        overshoot=(sent.asked.amax((1, 2)) - 1).relu(),
        shortfall=(se.new_tensor(se_floors(config)) - se).relu(),
        power_drawn_w=sent.drawn_w[:, 0, 0],
    )


def with_radio(drops: Batch, config: Config) -> dict[str, Tensor]:
    """With the settings that the networks without statistics go by."""
    return dict(drops) | {"radio": drops["gains_db"].new_tensor([radio_row(config)]).expand(len(drops["gains_db"]), -1)}


def with_statistics(drops: Batch, statistics: Statistics) -> dict[str, Tensor]:
    return dict(drops) | {_KEPT + name: value for name, value in statistics._asdict().items()}


def kept_statistics(drops: Batch) -> Statistics | None:
    return Statistics(*(drops[_KEPT + name] for name in Statistics._fields)) if _KEPT + "gains" in drops else None
