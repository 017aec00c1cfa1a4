"""From powers to spectral efficiency, differentiably."""

import math
from typing import Any

import torch
from torch import Tensor

from cfml.association.abandoning import warn_if_abandoning
from cfml.association.limits import check_links
from cfml.catalogue.simulation import Simulation
from cfml.config import Config, ConfigSource, OwnSource, as_config, with_own
from cfml.nn import batch
from cfml.nn.batch import Batch
from cfml.nn.blocks import cluster_members, cluster_sizes
from cfml.nn.handover import from_compiled
from cfml.nn.limit import limit_statistics
from cfml.nn.links import link_of
from cfml.nn.links.uplink import in_equal_parts
from cfml.nn.modes import full_precision, holds, is_readable, uncompiled
from cfml.nn.served import Served, joined
from cfml.nn.statistics import Statistics, as_matrices
from cfml.statistics.choose import policy_statistics, uses_fixed_point
from cfml.statistics.fixed_point import ENOUGH_FREE_ANTENNAS
from cfml.support.errors import InputError, warn
from cfml.system.drop import Drop
from cfml.system.network import Network, build_network

_FAR_OVER = 1e30
"""In mW. It keeps the sums finite."""
_USUAL_OBJECTIVE = Config().objective
_NEGATIVE = "is negative; end the network with nn.share_power or nn.feasible_power"


class Simulator(torch.nn.Module):
    """The system as a layer: R_k = min((1 − τ_u/τ_c)·N̄·log2(1 + SINR_k), cap), for any link, precoder and objective.

    It is differentiable in the powers and in `gains_db`, and works in the type and on the device of the tensors that it
    is given. Under correlated fading, and in a drop with a cluster that is short of free antennas and so is sampled
    (unless `audit.draws` is 0), the statistics are worked out on the CPU, and it is differentiable in the powers only;
    it warns if the gains then need a gradient.

    Args:
        config: The system, as for `cfml.load_config`. The numbers of APs, users and clusters are each batch's own.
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

    @property
    def config(self) -> Config:
        """The settings that it scores by."""
        return self._config

    @config.setter
    def config(self, config: Config) -> None:
        self._config, self._text = config, batch.text_of(config)

    def __call__(self, drops: Batch, power_mw: Tensor) -> Simulation:
        return super().__call__(drops, power_mw)

    @full_precision
    def forward(self, drops: Batch, power_mw: Tensor) -> Simulation:
        """Score `power_mw`, drops × APs × users in mW, or APs × users for a single drop.

        Only a cluster's total for a user counts, over the links in `serves`. A cluster with an AP over its limit is
        scaled down, as in the audit. On the uplink a user sends its column's sum, and `power_mw` may leave the APs out.
        If the drops have `true_gains_db`, the powers are scored on those.
        """
        if "gains_db" in drops and drops["gains_db"].ndim == 2:
            one = self.forward({name: value[None] for name, value in drops.items()}, power_mw[None])
            return Simulation(*(field[0] for field in one))
        statistics, config = self._statistics(batch.truth_of(drops))
        if is_readable(power_mw):
            self._question_the_system(drops, power_mw)
        if statistics.is_uplink and power_mw.shape == statistics.weights.shape:
            power_mw = in_equal_parts(power_mw, statistics.serves, statistics)
        if power_mw.shape != statistics.gains.shape:
            raise InputError(
                f"power_mw must be drops × APs × users, {tuple(statistics.gains.shape)}; it is {tuple(power_mw.shape)}"
            )
        if not holds(~(power_mw < 0).any(), "a power " + _NEGATIVE):
            drop, ap, user = (power_mw < 0).nonzero()[0].tolist()
            raise InputError(f"the power of drop {drop}, AP {ap}, user {user} (from 0) {_NEGATIVE}")
        dtype = torch.promote_types(power_mw.dtype, statistics.gains.dtype)
        result = simulated(statistics.to(dtype), power_mw.to(dtype), config, self.turn_down)
        return result._replace(utility=self.config.criterion.utility(result, statistics.is_served > 0))

    def prepare(self, drops: Batch) -> dict[str, Tensor]:
        """The drops with their statistics kept in them, so that a network and this simulator need not both work them
        out. A network then goes by this simulator's system. If the drops change, the statistics are worked out anew."""
        statistics, config = self._statistics(drops)
        seen, truth = batch.prepared(drops, config, statistics), batch.truth_of(drops)
        if truth is drops:
            return seen
        return batch.with_true_statistics(seen, batch.prepared(truth, config, self._statistics(truth)[0]))

    def statistics(self, drops: Batch) -> Statistics:
        """All that the SINR depends on, besides the powers. They are those of `gains_db`, which a network may see."""
        return as_matrices(self._statistics(drops)[0])

    def _statistics(self, drops: Batch) -> tuple[Served, Config]:
        """And the settings at the drops' size."""
        text = batch.prepared_for(drops)
        if text is not None and batch.is_same_but_for_size(text, self._text):
            kept = batch.kept_statistics(drops)
            if kept is not None:
                return kept, batch.config_of(text)
        return worked_out(drops, self.config)

    def _question_the_system(self, drops: Batch, power_mw: Tensor) -> None:
        """Any drops can be scored under other settings, but a network has then worked for the wrong system."""
        text, is_training = batch.prepared_for(drops), power_mw.grad_fn is not None
        for origin in batch.origins_of(drops) if text is None else [text] if is_training else []:
            change, objective = batch.radio_difference(origin, self._text), batch.config_of(origin).objective
            if is_training and objective not in (_USUAL_OBJECTIVE, self.config.objective):
                change = f"objective is {objective}, not {self.config.objective}"
            if change:
                warn(
                    f"the drops' {change} as in this simulator, and a network goes by its drops' system; give both the "
                    "same settings, or use drops = simulator.prepare(drops)"
                )


@uncompiled
@full_precision
def worked_out(drops: Batch, config: Config) -> tuple[Served, Config]:
    config = _sized(drops, config)
    gains_db, cluster, pilot, serves = _checked(drops, config)
    if not uses_fixed_point(config):
        return _sampled(drops, list(range(len(gains_db))), config), config
    # ZF nulls nearly parallel estimates under pilot reuse, which takes double precision. Apple's GPUs have none.
    delicate = config.system.beamformer.nulls_exactly and config.system.reuses_pilots and not gains_db.is_mps
    statistics, free = limit_statistics(gains_db.double() if delicate else gains_db, cluster, pilot, serves, config)
    statistics = statistics.to(gains_db.dtype)
    rows = (free < ENOUGH_FREE_ANTENNAS).nonzero()[:, 0]
    if len(rows) == 0 or config.audit.draws == 0:
        return statistics, config
    count = len(gains_db)
    chosen = torch.arange(count, device=rows.device).index_copy(0, rows, count + torch.arange(len(rows)).to(rows))
    return joined([statistics, _sampled(drops, rows.tolist(), config)]).mapped(lambda field: field[chosen]), config


def _sampled(drops: Batch, rows: list[int], config: Config) -> Served:
    if drops["gains_db"].requires_grad and torch.is_grad_enabled():
        warn("sampled statistics, and those of correlated fading, are differentiable in the powers only")
    networks, links = [network_of(drops, row, config) for row in rows], drops["serves"][rows].bool().cpu().numpy()
    found = [
        policy_statistics(network, serves & (network.gains > 0), config)
        for network, serves in zip(networks, links, strict=True)
    ]
    return from_compiled(found, config, drops["gains_db"])


def network_of(drops: Batch, row: int, config: Config) -> Network:
    """One of the drops, for the code on the CPU."""
    real: dict[str, Any] = {
        name: drops[name][row].detach().cpu().double().numpy()
        for name in ("gains_db", "ap_positions", "user_positions")
        if name in drops
    }
    cluster, pilot = (drops[name][row].cpu().long().numpy() for name in ("cluster", "pilot"))
    index = int(drops["index"][row]) if "index" in drops else row
    return build_network(Drop(**real, cluster=cluster, seed=config.seed, index=index), config.system, pilot)


def _sized(drops: Batch, config: Config) -> Config:
    """The settings with the drops' numbers of APs, users and clusters."""
    if "gains_db" not in drops or drops["gains_db"].ndim != 3:
        found = f"is {tuple(drops['gains_db'].shape)}" if "gains_db" in drops else "is missing"
        raise InputError(f"drops['gains_db'] must be drops × APs × users; it {found}")
    count, aps, users = drops["gains_db"].shape
    for name, shape in (("cluster", (aps,)), ("pilot", (users,)), ("serves", (aps, users))):
        if name not in drops or drops[name].shape != (count, *shape):
            found = f"is {tuple(drops[name].shape)}" if name in drops else "is missing"
            raise InputError(f"for these gains, drops[{name!r}] must be {(count, *shape)}; it {found}")
    if not is_readable(drops["gains_db"]):
        raise InputError("statistics need the drops' values; call simulator.prepare before you move the drops")
    clusters = int(drops["cluster"].max()) + 1
    if drops["cluster"].min() < 0 or clusters > aps or not cluster_sizes(drops["cluster"].long(), clusters).all():
        raise InputError("drops['cluster'] must run from 0 with no gaps, to the same number in every drop")
    return batch.resized(config, aps, users, clusters)


def _checked(drops: Batch, config: Config) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    system = config.system
    gains_db, cluster, pilot, serves = (drops[name] for name in ("gains_db", "cluster", "pilot", "serves"))
    if gains_db.dtype not in (torch.float32, torch.float64) or not (gains_db < 0).all():
        raise InputError("drops['gains_db'] must be float32 or float64 in dB: below 0, with -inf for no link")
    if pilot.min() < 0 or pilot.max() >= system.pilot_count:
        raise InputError(f"drops['pilot'] must run from 0 to {system.pilot_count - 1} in this simulator's system")
    if not system.reuses_pilots and (pilot.sort()[0].diff() == 0).any():
        raise InputError("the drops' pilots are not this simulator's; give it the drops' configuration")
    cluster, serves = cluster.long(), serves.bool() & (gains_db > -math.inf)
    wrong = (serves.sum(-1) > system.max_served).any(-1)
    if system.beamformer.nulls_exactly:
        members = cluster_members(serves, cluster, system.cluster_count).sum(-1)
        antennas = system.ap_antennas * cluster_sizes(cluster, system.cluster_count)
        wrong |= (system.user_antennas * members >= antennas).any(-1)
    for row in wrong.nonzero()[:1, 0].tolist():
        check_links(network_of(drops, row, config), serves[row].cpu().numpy(), "drops['serves']")
    if config.is_fair:
        for row in (~serves.any(1)).any(-1).nonzero()[:1, 0].tolist():
            warn_if_abandoning(network_of(drops, row, config), serves[row].cpu().numpy(), config, "drops['serves']")
    return gains_db, cluster, pilot.long(), serves


def simulated(statistics: Served, power_mw: Tensor, config: Config, turn_down: bool) -> Simulation:
    """`Simulator`'s result with the sum SE as its utility, for tensors of one type that have been checked."""
    sent = link_of(statistics).send(power_mw.clamp(max=_FAR_OVER), turn_down)
    se = torch.log1p(sent.sinr) * (config.system.prelog / math.log(2))
    return Simulation(
        se=se,
        utility=se.sum(-1),
        ap_load=sent.ap_load,
        power_mw=sent.power_mw,
        overshoot=(sent.asked.amax(1) - 1).relu(),
        shortfall=(se.new_tensor(config.min_se or 0.0) - se).relu(),
        power_drawn_w=sent.drawn_w[:, 0],
    )
