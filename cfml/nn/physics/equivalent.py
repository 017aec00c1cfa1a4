"""`cfml.statistics.fixed_point` for a batch, and differentiable in the gains: the statistics from the deterministic
equivalent. Each cluster's are worked out on its own APs and users, and then added into the batch's lists."""

import math
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from cfml.config import Config, System
from cfml.nn.physics.blocks import Blocks, blocks_of, cluster_members, cluster_sizes
from cfml.nn.physics.nulling import Beams, divisor, maximum_ratio, nulled, pick
from cfml.nn.physics.served import Served, layout_of, summed, true_entries
from cfml.nn.physics.settings import settings_rows
from cfml.system.impairments import fidelity
from cfml.system.precoders import fixed_inverse_power
from cfml.system.radio_network import WEAKEST_LINK


class _Drops(NamedTuple):
    """What every cluster's equivalent reads."""

    root: Tensor
    """√γ, drops × APs × users."""
    serves: Tensor
    regulariser: Tensor
    """Each AP's α."""
    pilot: Tensor
    rival: Tensor


class _Found(NamedTuple):
    """Some clusters' statistics, for a unit of each member's radiated power."""

    share: Tensor
    """Clusters × members × APs."""
    mean: Tensor
    """Clusters × (1 + slots) × members: the mean gain at the member itself, and then at its rivals."""
    leak: Tensor | None
    """Clusters × members × listeners."""
    free: Tensor | None


def equivalent_statistics(
    gains_db: Tensor, cluster: Tensor, pilot: Tensor, serves: Tensor, config: Config
) -> tuple[Served, Tensor]:
    """The statistics, and each drop's fewest free antennas (infinite where the equivalent is exact)."""
    system, (count, _, users) = config.system, gains_db.shape
    gains = torch.exp(gains_db * (math.log(10) / 10) + math.log(system.power_over_noise))
    gains = torch.where(gains >= WEAKEST_LINK, gains, 0.0)  # unlike a product, it lets no gradient through
    serves, sizes = serves & (gains > 0), cluster_sizes(cluster, system.cluster_count)
    members, rival = cluster_members(serves, cluster, system.cluster_count), _rivals(pilot, system)
    listens, (root, error) = _listeners(members, pilot, system), _estimates(gains, pilot, system)
    unknown = torch.where(_at_aps(listens, cluster), error, gains) if system.beamformer.inverts else gains
    regulariser = _regulariser(gains, error, members, cluster, sizes, system)
    drops = _Drops(root, serves, regulariser, pilot, rival)

    pairs = true_entries(members.flatten(1))
    layout = layout_of(cluster, sizes.to(gains), pairs, true_entries(serves.flatten(1)), serves.to(gains))
    leaking = listens.sum(-1) * (sizes > 1) * system.beamformer.inverts
    terms = leaking.gather(1, layout.pair_cluster) * pairs.is_true
    first_term, length = terms.cumsum(1) - terms, max(1, int(terms.sum(1).max()))
    leak, leak_user, leak_pair = gains.new_zeros(count, length), *cluster.new_zeros(2, count, length)
    share, mean = torch.zeros_like(gains), gains.new_zeros(count, 1 + rival.shape[1], terms.shape[1])
    fewest = gains.new_full((count,), math.inf)
    for blocks in blocks_of(cluster, sizes, members, listens):
        found, drop = _of_clusters(blocks, drops, system), blocks.drop[:, None]
        pair, places = pairs.numbers[drop, blocks.cluster[:, None] * users + blocks.members], blocks.places(gains.shape)
        share = _added(share, places[:, : pair.shape[1]], found.share)
        slots = drop * mean.shape[1] + torch.arange(mean.shape[1], device=drop.device)
        mean = _added(mean, slots[..., None] * mean.shape[2] + pair[:, None], found.mean)
        if found.leak is None or found.free is None:
            continue
        is_alone = blocks.is_ap.sum(1) == 1
        if system.beamformer.regularises:  # whatever leaks from a lone AP is in proportion to its load, like e
            unknown = _added(unknown, places[..., 0], found.leak[:, 0] * is_alone[:, None])
        is_term = blocks.is_member[..., None] & (blocks.is_listener & ~is_alone[:, None])[:, None]
        numbers = torch.arange(is_term.shape[2], device=drop.device)
        term = ((drop * length + first_term[drop, pair])[..., None] + numbers) * is_term
        leak = _added(leak, term, found.leak * is_term)
        leak_user = _added(leak_user, term, blocks.listeners[:, None] * is_term)
        leak_pair = _added(leak_pair, term, pair[..., None] * is_term)
        free = (system.ap_antennas * found.free).masked_fill(is_alone & system.beamformer.nulls_exactly, math.inf)
        fewest = fewest.scatter_reduce(0, blocks.drop, free, "amin")

    kept = gains.new_tensor(fidelity(system))
    layout = replace(layout, members=(mean[:, 0] > 0).to(gains), share=layout.on_links(share) * layout.serves)
    return Served(
        **vars(layout),
        gains=gains,
        unknown=kept.square() * unknown + (1 - kept.square() + system.ap_evm**2) * gains,
        amplitude=mean[:, 0] * kept[layout.pair_user],
        leak=leak * kept[leak_user].square(),
        leak_user=leak_user,
        leak_pair=leak_pair,
        rival=rival,
        coherent=mean[:, 1:] * kept[rival].gather(2, layout.pair_user[:, None].expand(mean[:, 1:].shape)),
        **{name: gains.new_tensor(row).expand(count, *row.shape) for name, row in settings_rows(config).items()},
    ), fewest


def _of_clusters(blocks: Blocks, drops: _Drops, system: System) -> _Found:
    root, drop, members = blocks.cut(drops.root), blocks.drop[:, None], blocks.is_member.shape[1]
    served = blocks.cut(drops.serves)[:, :members].to(root)
    if system.beamformer.inverts:
        beams = nulled(root, served, drops.regulariser[drop, blocks.aps], drops.pilot[drop, blocks.listeners], system)
    else:
        beams = maximum_ratio(root, members, system)
    radiated, hearers = beams.radiated * served, _hearers(blocks, drops.rival)
    cost = divisor(radiated.sum(-1))
    mean = _mean_gains(beams, served, hearers) * (system.streams * cost).rsqrt()[:, None]
    leak = None if beams.leak is None else beams.leak / cost[..., None]
    if leak is not None and system.beamformer.regularises and system.reuses_pilots:  # a negative mean counts as leak
        leak, mean = leak.scatter_add(2, hearers.mT, mean.clamp(max=0).square().mT), mean.clamp(min=0)
    return _Found(radiated * ((mean[:, 0] > 0) / cost)[..., None], mean, leak, beams.free)


def _hearers(blocks: Blocks, rival: Tensor) -> Tensor:
    """Clusters × (1 + slots) × members: each member and then its rivals, as places among the listeners."""
    clusters, listeners = blocks.listeners.shape
    numbers = torch.arange(listeners, device=rival.device).expand(clusters, -1)
    own = numbers[:, None, : blocks.is_member.shape[1]]
    if rival.shape[1] == 0:
        return own
    place = summed(numbers * blocks.is_listener, blocks.listeners, rival.new_empty(clusters, rival.shape[2]))
    rivals = rival.mT[blocks.drop[:, None], blocks.members].mT
    return torch.cat([own, place.gather(1, rivals.flatten(1)).reshape(rivals.shape)], 1)


def _mean_gains(beams: Beams, served: Tensor, hearers: Tensor) -> Tensor:
    """A member stands in its own spare slots, which count for nothing."""
    own, (_, points, listeners, _) = hearers[:, :1], beams.columns.shape
    columns = pick(beams.columns.flatten(1, 2)[:, None], hearers + listeners * own * (points > 1))[:, 0]
    mean = (columns * (beams.direction * served)[:, None]).sum(-1)
    return torch.cat([mean[:, :1], mean[:, 1:] * (hearers[:, 1:] != own)], 1)


def _added(total: Tensor, places: Tensor, values: Tensor) -> Tensor:
    """With the values added at these places of the flattened total."""
    return total.flatten().scatter_add(0, places.flatten(), values.flatten()).reshape(total.shape)


def _at_aps(by_cluster: Tensor, cluster: Tensor) -> Tensor:
    return by_cluster[torch.arange(len(cluster), device=cluster.device)[:, None], cluster]


def _estimates(gains: Tensor, pilot: Tensor, system: System) -> tuple[Tensor, Tensor]:
    """√γ and b − γ."""
    others: Tensor | float = 0.0
    if system.reuses_pilots:
        apart = ~torch.eye(pilot.shape[1], dtype=torch.bool, device=pilot.device)
        others = gains @ ((pilot[:, None] == pilot[:, :, None]) & apart).to(gains)
    received = system.pilot_energy * (gains + others) + 1
    return gains * (system.pilot_energy / received).sqrt(), gains * ((system.pilot_energy * others + 1) / received)


def _listeners(members: Tensor, pilot: Tensor, system: System) -> Tensor:
    """Drops × clusters × users: whether the user is on the pilot of one of the cluster's members."""
    if not system.reuses_pilots:
        return members
    pilots = pilot[:, None].expand(members.shape)
    return summed(members.long(), pilots, members[..., : system.pilot_count]).gather(2, pilots) > 0


def _regulariser(
    gains: Tensor, error: Tensor, members: Tensor, cluster: Tensor, sizes: Tensor, system: System
) -> Tensor:
    if not system.beamformer.regularises:
        return torch.ones_like(gains[..., 0])
    even = (system.streams * members.sum(-1).clamp(min=1).to(gains) / sizes).gather(1, cluster)
    unheard = torch.where(_at_aps(members, cluster), error, gains).sum(-1)
    return (fixed_inverse_power(system) or even) + system.user_antennas * unheard


def _rivals(pilot: Tensor, system: System) -> Tensor:
    """The others on each user's pilot, drops × slots × users; a user stands in its own spare slots."""
    (drops, users), pilots = pilot.shape, system.pilot_count
    if not system.reuses_pilots:
        return pilot.new_zeros(drops, 0, users)
    numbers, slot = torch.arange(users, device=pilot.device), (pilot[:, None] == pilot[..., None]).tril(-1).sum(-1)
    count = int(slot.max()) + 1
    table = pilot.new_full((drops, count * pilots), -1).scatter_(1, slot * pilots + pilot, numbers.expand(drops, -1))
    group = table.unflatten(1, (count, pilots)).gather(2, pilot[:, None].expand(-1, count, -1))
    return torch.where(group < 0, numbers, group).gather(1, (slot[:, None] + numbers[1:count, None]) % count)
