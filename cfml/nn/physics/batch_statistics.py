"""From a batch of drops, once it is checked, to its statistics."""

from typing import Any

import torch
from torch import Tensor

from cfml.association.coverage import warn_if_abandoning
from cfml.association.limits import check_links
from cfml.config import Config
from cfml.nn.data import batch
from cfml.nn.data.batch import Batch
from cfml.nn.physics.blocks import cluster_members, cluster_sizes
from cfml.nn.physics.conversion import from_compiled
from cfml.nn.physics.equivalent import equivalent_statistics
from cfml.nn.physics.served import Served, joined
from cfml.nn.torch_support import full_precision, is_readable, uncompiled
from cfml.statistics.choose import policy_statistics, uses_fixed_point
from cfml.statistics.fixed_point import ENOUGH_FREE_ANTENNAS
from cfml.support.errors import InputError, warn
from cfml.system.drop import Drop
from cfml.system.radio_network import RadioNetwork, build_network


@uncompiled
@full_precision
def worked_out(drops: Batch, config: Config) -> tuple[Served, Config]:
    config = sized(drops, config)
    gains_db, cluster, pilot, serves = _checked(drops, config)
    if not uses_fixed_point(config) or config.system.decoding != "optimal":
        return _sampled(drops, list(range(len(gains_db))), config), config
    # ZF nulls nearly parallel estimates under pilot reuse, which takes double precision. Apple's GPUs have none.
    delicate = config.system.beamformer.nulls_exactly and config.system.reuses_pilots and not gains_db.is_mps
    statistics, free = equivalent_statistics(
        gains_db.double() if delicate else gains_db, cluster, pilot, serves, config
    )
    statistics = statistics.to(gains_db.dtype)
    rows = (free < ENOUGH_FREE_ANTENNAS).nonzero()[:, 0]
    if len(rows) == 0 or config.audit.draws == 0:
        return statistics, config
    count = len(gains_db)
    chosen = torch.arange(count, device=rows.device).index_copy(0, rows, count + torch.arange(len(rows)).to(rows))
    return joined([statistics, _sampled(drops, rows.tolist(), config)]).mapped(lambda field: field[chosen]), config


def _sampled(drops: Batch, rows: list[int], config: Config) -> Served:
    if drops["gains_db"].requires_grad and torch.is_grad_enabled():
        warn(
            "sampled statistics, and those of correlated fading or of fixed decoding weights, are differentiable "
            "in the powers only"
        )
    networks, links = [network_of(drops, row, config) for row in rows], drops["serves"][rows].bool().cpu().numpy()
    found = [
        policy_statistics(network, serves & (network.gains > 0), config)
        for network, serves in zip(networks, links, strict=True)
    ]
    return from_compiled(found, config, drops["gains_db"])


def network_of(drops: Batch, row: int, config: Config) -> RadioNetwork:
    """One of the drops, for the code on the CPU."""
    arrays: dict[str, Any] = {
        name: drops[name][row].detach().cpu().double().numpy()
        for name in ("gains_db", "ap_positions", "user_positions")
        if name in drops
    }
    if batch.OWN_CHANNELS in drops:
        arrays["channels"] = drops[batch.OWN_CHANNELS][row].detach().cpu().numpy()
    cluster, pilot = (drops[name][row].cpu().long().numpy() for name in ("cluster", "pilot"))
    index = int(drops["index"][row]) if "index" in drops else row
    return build_network(Drop(**arrays, cluster=cluster, seed=config.seed, index=index), config.system, pilot)


def sized(drops: Batch, config: Config) -> Config:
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


def checked_radio(drops: Batch, config: Config) -> tuple[Tensor, Tensor]:
    """The gains and the pilots."""
    system, gains_db, pilot = config.system, drops["gains_db"], drops["pilot"]
    if gains_db.dtype not in (torch.float32, torch.float64) or not (gains_db < 0).all():
        raise InputError("drops['gains_db'] must be float32 or float64 in dB: below 0, with -inf for no link")
    if pilot.min() < 0 or pilot.max() >= system.pilot_count:
        raise InputError(f"drops['pilot'] must run from 0 to {system.pilot_count - 1} in this simulator's system")
    if not system.reuses_pilots and (pilot.sort()[0].diff() == 0).any():
        raise InputError("the drops' pilots are not this simulator's; give it the drops' configuration")
    return gains_db, pilot.long()


def _checked(drops: Batch, config: Config) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    system, (gains_db, pilot) = config.system, checked_radio(drops, config)
    cluster, serves = drops["cluster"].long(), batch.links_of(drops)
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
    return gains_db, cluster, pilot, serves
