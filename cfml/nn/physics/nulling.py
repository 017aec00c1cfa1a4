"""`cfml.statistics.nulling` for many clusters at once, and differentiable: the equivalent of ZF and MMSE beams.

The first axis is the cluster and the last is its APs. Where there is an axis of points, it is the fixed point: one
serves every beam, but under ZF with shared pilots each beam has its own. Only radiated power matters, so each beam and
each column c̃ is scaled to about 1, which keeps single precision in range.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from cfml.catalogue.precoders import LOADING
from cfml.config import System
from cfml.nn.physics.served import summed
from cfml.support.errors import InputError
from cfml.support.memory import check_memory

_FLOOR = 1e-35


class Beams(NamedTuple):
    columns: Tensor
    """c̃, clusters × points × listeners × APs."""
    direction: Tensor
    """W, clusters × members × APs."""
    radiated: Tensor
    """T·Y, likewise."""
    leak: Tensor | None
    """Clusters × members × listeners, for a unit of W's power."""
    free: Tensor | None
    """The least share of an AP's antennas that nulling leaves, for each cluster."""


class _Groups(NamedTuple):
    """The members that share each pilot, in slots: clusters × points × slots × pilots × APs."""

    columns: Tensor
    """√(Lγ/α), each scaled to length 1; 0 for those that are not nulled."""
    padding: Tensor
    """√R, on the same scale."""
    ratio: float
    """N/L."""


def maximum_ratio(root: Tensor, members: int, system: System) -> Beams:
    """From √γ, clusters × listeners × APs."""
    columns = root * system.ap_antennas**0.5
    direction = _unit(columns[:, :members])
    return Beams(columns[:, None], direction, direction.square(), None, None)


def nulled(root: Tensor, served: Tensor, regulariser: Tensor, pilot: Tensor, system: System) -> Beams:
    """`served` is S, clusters × members × APs; `regulariser` is each AP's α; and `pilot` is each listener's."""
    members, is_member, mmse = served.shape[1], served.any(-1), system.beamformer.regularises
    plain = root * (system.ap_antennas / regulariser[:, None]).sqrt()
    norm = divisor(plain[:, :members].square().sum(-1, keepdim=True)).detach().sqrt()
    scaled = plain[:, :members] / norm
    padding = 1 / norm if mmse else torch.full_like(norm, max(LOADING, torch.finfo(norm.dtype).eps ** 1.5) ** 0.5)
    pilot, slots, slot = _slots(pilot, is_member, system)
    own_pilot, is_shared = pilot[:, :members], slots.shape[1] > 1
    nulls = is_member[:, None]
    if is_shared and not mmse:
        itself = torch.eye(members, dtype=torch.bool, device=pilot.device)
        nulls = nulls & is_member[..., None] & ((own_pilot[:, None] != own_pilot[..., None]) | itself)
    _check_size(root, members, nulls.shape[1], slots, system)
    groups = _Groups(
        pick(scaled[:, None] * nulls[..., None], slots.clamp(min=0)) * (slots >= 0)[:, None, ..., None],
        pick(padding[:, None], slots.clamp(min=0)),
        system.user_antennas / system.ap_antennas,
    )
    free = _free_share(groups)
    basis, lower, _, hessian = _project(groups, free)

    points, columns = free.shape[1], plain[:, None] * free.sqrt()[:, :, None]
    if is_shared and mmse:
        beams = pick((basis[:, :, :, None] * lower).sum(2).flatten(2, 3), slot * slots.shape[2] + own_pilot)[:, 0]
    else:
        beams = scaled * free.sqrt()
    beams = _unit(beams)
    wanted = beams.square().unflatten(1, (points, -1))
    power = torch.linalg.solve(hessian, wanted.mT).mT.flatten(1, 2).clamp(min=0)

    own_basis = pick(basis.flatten(1, 2), pilot).unflatten(1, (points, -1))
    if system.reuses_pilots:
        through = columns * served[:, :, None]
        rest = through - (own_basis * (own_basis * through[:, :, None]).sum(-1, keepdim=True)).sum(2)
        leak = (rest.square() * power[:, :, None]).sum(-1)
    else:  # with ρ = rᵀS, (I − P)(S_j∘c̃_k) is (S_j − ρ_kj)·c̃_k, and the sums are matrix products
        through, heard = served @ own_basis[:, 0, 0].square().mT, columns[:, 0].square().mT
        leak = (1 - through).square() * ((served * power) @ heard) + through.square() * (((1 - served) * power) @ heard)
    radiated = power * free / regulariser[:, None]
    return Beams(columns, beams, radiated, leak / system.ap_antennas, free.detach().amin((1, 2)))


def pick(values: Tensor, index: Tensor) -> Tensor:
    """values[c, :, index[c], :] for each cluster c."""
    places = index.flatten(1)[:, None, :, None].expand(-1, values.shape[1], -1, values.shape[3])
    return values.gather(2, places).unflatten(2, index.shape[1:])


def divisor(values: Tensor) -> Tensor:
    """1 in place of nothing."""
    return values + (values < _FLOOR)


def _check_size(root: Tensor, members: int, points: int, slots: Tensor, system: System) -> None:
    """By the largest tensors, which are there about three times."""
    (clusters, listeners, aps), (_, sharers, pilots) = root.shape, slots.shape
    leak = members * listeners * (sharers * aps if system.reuses_pilots else 1)
    numbers = clusters * max(leak, points * aps * max(aps, sharers**2 * pilots))
    job = f"a batch's statistics, with clusters of up to {aps:,} APs and {members:,} users,"
    check_memory(3 * numbers * root.element_size(), job, "use smaller clusters, or fewer drops in a batch")


def _slots(pilot: Tensor, is_member: Tensor, system: System) -> tuple[Tensor, Tensor, Tensor]:
    """Each listener's pilot, counting only those that the members use; the members on each of those (clusters × slots ×
    pilots, −1 for none); and each member's slot."""
    clusters, members = is_member.shape
    numbers = torch.arange(members, device=pilot.device).expand(clusters, -1)
    if not system.reuses_pilots:
        return numbers, numbers[:, None], torch.zeros_like(numbers)
    in_use = summed(is_member.long(), pilot[:, :members], pilot.new_empty(clusters, system.pilot_count)).sign()
    pilot, pilots = (in_use.cumsum(1) - 1).clamp(min=0).gather(1, pilot), int(in_use.sum(1).max())
    own = pilot[:, :members]
    slot = (own[:, None] == own[..., None]).tril(-1).sum(-1) * is_member
    table = pilot.new_zeros(clusters, (int(slot.max()) + 1) * pilots)
    table = table.scatter_add(1, slot * pilots + own, (numbers + 1) * is_member)
    return pilot, table.unflatten(1, (-1, pilots)) - 1, slot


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
            along = (upper * other_upper).sum(-1, keepdim=True) + (lower * other_lower).sum(2)
            upper, lower = upper - along * other_upper, lower - along[:, :, None] * other_lower
        scale = (upper.square().sum(-1, keepdim=True) + lower.square().sum(2)).rsqrt()
        found.append((upper * scale, lower * scale[:, :, None]))
    basis, lower = (torch.stack(part, 2) for part in zip(*found, strict=True))
    pairs = (basis[:, :, None] * basis[:, :, :, None]).flatten(2, 4)
    spent = groups.ratio * basis.square().sum((2, 3))
    return basis, lower, 1 - free - spent, torch.diag_embed(free + spent) - groups.ratio * (pairs.mT @ pairs)


def _unit(beams: Tensor) -> Tensor:
    return beams / divisor(beams.abs().sum(-1, keepdim=True)).detach()
