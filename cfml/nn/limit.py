"""The large-system limit of `cfml.statistics.nulling` and `fixed_point`, batched and differentiable in the gains.

All clusters are solved at once: the last axis is always the AP, and a sum over a cluster is a product with `same`. The
axis after the drop is the fixed point: one serves every beam, but under ZF with shared pilots each beam has its own.
Only radiated power matters, so each beam and each column c̃ is scaled to about 1, which keeps single precision in range.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from cfml.catalogue.precoders import LOADING
from cfml.config import Config, System
from cfml.nn.statistics import Statistics, membership_tensor, settings_rows
from cfml.support.errors import InputError
from cfml.system.impairments import fidelity
from cfml.system.network import WEAKEST_LINK
from cfml.system.precoders import fixed_inverse_power

_FLOOR = 1e-35


class _Groups(NamedTuple):
    """The users that share each pilot, in slots; `columns` and `padding` are drops × points × slots × pilots × APs."""

    columns: Tensor
    """√(Lγ/α), scaled within each cluster; 0 for those that the cluster does not null."""
    padding: Tensor
    """√R, on the same scale."""
    same: Tensor
    """Drops × APs × APs: 1 for two APs of one cluster."""
    ratio: float
    """N/L."""


class _Beams(NamedTuple):
    """Each is drops × users × APs, but as noted."""

    columns: Tensor
    """c̃, drops × points × users × APs."""
    direction: Tensor
    """W."""
    radiated: Tensor
    """T·Y."""
    leak: Tensor | None
    """Drops × clusters × beams × listeners, for a unit of W's power."""
    free: Tensor
    """Each drop's fewest free antennas."""


def limit_statistics(
    gains_db: Tensor, cluster: Tensor, pilot: Tensor, serves: Tensor, config: Config
) -> tuple[Statistics, Tensor]:
    """The statistics, and each drop's fewest free antennas (infinite where the limit is exact)."""
    system, (drops, _, users) = config.system, gains_db.shape
    gains = torch.exp(gains_db * (math.log(10) / 10) + math.log(system.power_over_noise))
    gains = torch.where(gains >= WEAKEST_LINK, gains, 0.0)  # unlike a product, it lets no gradient through
    membership = membership_tensor(cluster, system.cluster_count, gains)
    served, (root, error), (slots, slot) = (
        (serves & (gains > 0)).to(gains),
        _estimates(gains, pilot, system),
        _slots(pilot, system),
    )
    if not system.beamformer.inverts:
        columns = root.mT * math.sqrt(system.ap_antennas)
        direction = _unit(columns, membership.mT @ membership)
        beams = _Beams(columns[:, None], direction, direction.square(), None, gains.new_full((drops,), math.inf))
    else:
        beams = _nulled(root, gains, error, served, membership, pilot, slots, slot, system)

    radiated, rival = beams.radiated.mT * served, _rivals(pilot, slots, slot)
    cost, own = _divisor(membership @ radiated), torch.arange(users, device=gains.device).expand(drops, 1, -1)
    listeners = torch.cat([own, rival], 1)
    places = listeners + users * own * (beams.columns.shape[1] > 1)
    heard = _pick(beams.columns.flatten(1, 2)[:, None], places)[:, 0] * (beams.direction * served.mT)[:, None]
    mean = _times(heard, membership.mT).mT * (system.streams * cost).rsqrt()[:, None]
    mean = torch.cat([mean[:, :1], mean[:, 1:] * (rival != own)[:, :, None]], 1)
    leak = gains.new_zeros(drops, 1, 1, 1) if beams.leak is None else beams.leak / cost[..., None]
    if system.beamformer.regularises and system.reuses_pilots:  # a negative mean gain counts as leak
        negative = mean.clamp(max=0).square().permute(0, 2, 3, 1)
        leak, mean = leak.scatter_add(3, listeners.mT[:, None].expand_as(negative), negative), mean.clamp(min=0)
    terms = torch.arange(leak[0].numel(), device=gains.device)
    kept, unknown = gains.new_tensor(fidelity(system)), error if system.beamformer.inverts else gains
    return Statistics(
        gains=gains,
        membership=membership,
        share=radiated * (membership.mT @ ((mean[:, 0] > 0) / cost)),
        amplitude=mean[:, 0] * kept,
        unknown=kept.square() * unknown + (1 - kept.square() + system.ap_evm**2) * gains,
        leak=(leak * kept[: leak.shape[-1]].square()).flatten(1),
        leak_user=(terms % users).expand(drops, -1),
        leak_source=(terms // users).expand(drops, -1),
        rival=rival,
        coherent=mean[:, 1:] * kept[rival][:, :, None],
        **{name: gains.new_tensor(row).expand(drops, *row.shape) for name, row in settings_rows(config).items()},
    ), beams.free


def _estimates(gains: Tensor, pilot: Tensor, system: System) -> tuple[Tensor, Tensor]:
    """√γ and b − γ."""
    others: Tensor | float = 0.0
    if system.reuses_pilots:
        apart = ~torch.eye(pilot.shape[1], dtype=torch.bool, device=pilot.device)
        others = gains @ ((pilot[:, None] == pilot[:, :, None]) & apart).to(gains)
    received = system.pilot_energy * (gains + others) + 1
    return gains * (system.pilot_energy / received).sqrt(), gains * ((system.pilot_energy * others + 1) / received)


def _slots(pilot: Tensor, system: System) -> tuple[Tensor, Tensor]:
    """The users on each pilot (drops × slots × pilots, −1 for none), and each user's slot."""
    (drops, users), pilots = pilot.shape, system.pilot_count
    slot = (pilot[:, None] == pilot[:, :, None]).tril(-1).sum(-1)
    table = pilot.new_full((drops, (int(slot.max()) + 1) * pilots), -1)
    table.scatter_(1, slot * pilots + pilot, torch.arange(users, device=pilot.device).expand(drops, -1))
    return table.unflatten(1, (-1, pilots)), slot


def _rivals(pilot: Tensor, slots: Tensor, slot: Tensor) -> Tensor:
    """The others on each user's pilot; a user stands in its own spare slots."""
    count, numbers = slots.shape[1], torch.arange(pilot.shape[1], device=pilot.device)
    group = slots.gather(2, pilot[:, None].expand(-1, count, -1))
    return torch.where(group < 0, numbers, group).gather(1, (slot[:, None] + numbers[1:count, None]) % count)


def _nulled(
    root: Tensor,
    gains: Tensor,
    error: Tensor,
    served: Tensor,
    membership: Tensor,
    pilot: Tensor,
    slots: Tensor,
    slot: Tensor,
    system: System,
) -> _Beams:
    """Under ZF or MMSE."""
    (drops, aps, users), same, mmse = gains.shape, membership.mT @ membership, system.beamformer.regularises
    members, size = (same @ served > 0).to(gains), same.sum(-1)
    regulariser = torch.ones_like(size)
    if mmse:
        unheard = (members * error + (1 - members) * gains).sum(-1)
        even = system.streams * members.sum(-1).clamp(min=1) / size
        regulariser = (fixed_inverse_power(system) or even) + system.user_antennas * unheard
    plain = root.mT * (system.ap_antennas / regulariser[:, None]).sqrt()
    norm = _divisor(plain.square() @ same).detach().sqrt()
    padding = 1 / norm if mmse else torch.full_like(norm, max(LOADING, torch.finfo(norm.dtype).eps ** 1.5) ** 0.5)
    nulls = members.mT[:, None]
    if not mmse and slots.shape[1] > 1:
        itself = torch.eye(users, dtype=torch.bool, device=pilot.device)
        nulls = nulls * ((pilot[:, None] != pilot[:, :, None]) | itself)[..., None]
    groups = _Groups(
        _pick((plain / norm)[:, None] * nulls, slots.clamp(min=0)) * (slots >= 0)[:, None, ..., None],
        _pick(padding[:, None], slots.clamp(min=0)),
        same,
        system.user_antennas / system.ap_antennas,
    )
    free = _free_share(groups)
    basis, lower, _, hessian = _project(groups, free)

    points, own = free.shape[1], slot * slots.shape[2] + pilot
    columns = plain[:, None] * free.sqrt()[:, :, None]
    if mmse and slots.shape[1] > 1:
        beams = _pick((basis[:, :, :, None] * lower).sum(2).flatten(2, 3), own)[:, 0]
    else:
        beams = plain / norm * free.sqrt()
    beams = _unit(beams, same)
    wanted = beams.square().reshape(drops, points, -1, aps)
    power = torch.linalg.solve(hessian, wanted.mT).mT.reshape(drops, users, aps).clamp(min=0)

    own_basis = _pick(basis.flatten(1, 2), pilot).unflatten(1, (points, -1))
    if slots.shape[1] == 1:  # with ρ = rᵀS, (I − P)(S_j∘c̃_k) is (S_j − ρ_kj)·c̃_k, and the sums are matrix products
        sent = membership[:, :, None] * served.mT[:, None]
        through = _times(sent, own_basis[:, 0, 0].square().mT)
        parts = torch.stack([sent, membership[:, :, None] - sent], 1) * power[:, None, None]
        inside, outside = _times(parts, columns[:, 0].square().mT).unbind(1)
        leak = (1 - through).square() * inside + through.square() * outside
    else:
        through = columns * served.mT[:, :, None]
        rest = through - (own_basis * _times(own_basis * through[:, :, None], same)).sum(2)
        leak = _times(rest.square() * power[:, :, None], membership.mT).permute(0, 3, 1, 2)
    exact = (size == 1) & (not mmse) | (members.sum(-1) == 0)
    fewest = (system.ap_antennas * free.detach().amin(1)).masked_fill(exact, math.inf).amin(1)
    return _Beams(columns, beams, power * free / regulariser[:, None], leak / system.ap_antennas, fewest)


def _free_share(groups: _Groups) -> Tensor:
    """u, by Newton's method. A last step with gradients carries the solution's dependence on the gains."""
    free = torch.ones_like(groups.columns[:, :, 0, 0])
    close = torch.finfo(free.dtype).eps ** 0.35  # the step that follows squares the error
    with torch.no_grad():
        for iteration in range(200):
            _, _, residual, hessian = _project(groups, free)
            step = torch.linalg.solve_ex(hessian, residual)[0]
            largest = step.abs().amax(-1, keepdim=True)
            free = free * torch.exp(step / (largest / (1.5 if iteration < 30 else 0.5)).clamp(min=1))
            if not largest.max() > close:
                break
    if not (largest.max() < 0.1):
        raise InputError("zero forcing cannot null the users in `serves` with the antennas that hear them; serve fewer")
    if not groups.columns.requires_grad:
        return free
    _, _, residual, hessian = _project(groups, free)
    return free * torch.exp(torch.linalg.solve(hessian.detach(), residual))


def _project(groups: _Groups, free: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """An orthonormal basis of each pilot's [C_p; √R] in upper and lower parts; the equations for u; their Hessian."""
    count, found = groups.columns.shape[2], list[tuple[Tensor, Tensor]]()
    identity = torch.eye(count, dtype=free.dtype, device=free.device)[..., None, None]
    for j in range(count):
        upper, lower = groups.columns[:, :, j] * free.sqrt()[:, :, None], identity[j] * groups.padding
        for other_upper, other_lower in found:
            along = _times(upper * other_upper, groups.same) + (lower * other_lower).sum(2)
            upper, lower = upper - along * other_upper, lower - along[:, :, None] * other_lower
        scale = (_times(upper.square(), groups.same) + lower.square().sum(2)).rsqrt()
        found.append((upper * scale, lower * scale[:, :, None]))
    basis, lower = (torch.stack(part, 2) for part in zip(*found, strict=True))
    spent, pairs = groups.ratio * basis.square().sum((2, 3)), (basis[:, :, None] * basis[:, :, :, None]).flatten(2, 4)
    hessian = torch.diag_embed(free + spent) - groups.ratio * (pairs.mT @ pairs) * groups.same[:, None]
    return basis, lower, 1 - free - spent, hessian


def _times(values: Tensor, matrix: Tensor) -> Tensor:
    """Each drop's values, whatever their other axes, times that drop's matrix."""
    return (values.flatten(1, -2) @ matrix).reshape(*values.shape[:-1], -1)


def _pick(values: Tensor, index: Tensor) -> Tensor:
    """values[d, :, index[d], :] for each drop d."""
    places = index.flatten(1)[:, None, :, None].expand(-1, values.shape[1], -1, values.shape[3])
    return values.gather(2, places).unflatten(2, index.shape[1:])


def _unit(beams: Tensor, same: Tensor) -> Tensor:
    return beams / _divisor(beams.abs() @ same).detach()


def _divisor(values: Tensor) -> Tensor:
    """1 in place of nothing."""
    return values + (values < _FLOOR)
