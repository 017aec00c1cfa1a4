"""A batch of drops' statistics as tensors, and the SINR's equations on them.

They restate `cfml.statistics.coupling` for autograd, in radiated power: p_ck = η_kc·D_ck with D_ck = Σ_{m∈c} δ_mk, in
units of one AP's limit. η itself spans too many decades for single precision.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from cfml.config import Config
from cfml.nn.modes import full_precision
from cfml.power.goal import open_goal, se_floors
from cfml.statistics import statistics as compiled
from cfml.system.clusters import membership_of

TINY = 1e-20
"""Under a root or a logarithm, it keeps the gradient finite at zero."""


class Sizes(NamedTuple):
    """The columns of `Statistics.system`, each drops × 1 × 1."""

    ap_antennas: Tensor
    user_antennas: Tensor
    streams: Tensor
    places: Tensor
    """min(K_max, K)."""
    sinr_cap: Tensor
    pilot_energy: Tensor
    """τ_u·P_u/P."""


class Watts(NamedTuple):
    """The columns of `Statistics.watts`, each drops × 1 × 1: what an AP draws."""

    asleep: Tensor
    awake: Tensor
    amplifier: Tensor
    """For each unit of load."""
    traffic: Tensor
    """For each nat of a user's log(1 + SINR)."""


def columns(rows: Tensor) -> tuple[Tensor, ...]:
    return rows[..., None, None].unbind(1)


class Statistics(NamedTuple):
    """What `Simulator.statistics` works out for a batch. Every field's first axis is the drop, gains are over the
    noise, and `power` is each cluster's total for each user, drops × clusters × users, in units of one AP's limit.

    Examples:
        >>> drops = nn.RandomDrops().batch(range(8))
        >>> nn.Simulator().statistics(drops).share.shape
        torch.Size([8, 10, 15])
    """

    gains: Tensor
    """b = β·P/σ², APs × users."""
    membership: Tensor
    """Clusters × APs: 1 where the AP is in the cluster."""
    system: Tensor
    """L, N, N̄, min(K_max, K), the SINR at the cap, and τ_u·P_u/P; `sizes` has them by name."""
    weights: Tensor
    """The users' weights, with mean 1."""
    share: Tensor
    """APs × users: the part of a cluster's power for a user that each AP radiates."""
    amplitude: Tensor
    """Clusters × users: a user's signal is (Σ_c amplitude·√power)². It is 0 where the cluster does not serve."""
    unknown: Tensor
    """e, APs × users: the interference from an AP at full load."""
    leak: Tensor
    """A list of the other interference that a unit of power causes, padded with zeros."""
    leak_user: Tensor
    """Whom each entry reaches."""
    leak_source: Tensor
    """Whose power it comes from, as cluster·K + user."""
    rival: Tensor
    """The others on each user's pilot, slots × users."""
    coherent: Tensor
    """Slots × clusters × users: like `amplitude`, but at each rival."""
    ap_power_mw: Tensor
    """P, as 1 × 1."""
    uplink: Tensor
    """A user's limit in mW, and 1 if the later half of the slots holds imaginary parts; empty on the downlink. The 1
    then stands twice, so that the shape tells too."""
    watts: Tensor
    """What an AP draws asleep, awake, for its load and for its traffic; `power_model` has them by name."""
    floor: Tensor
    """The SINR that each user must get."""

    @property
    def is_uplink(self) -> bool:
        return self.uplink.shape[1] > 0

    @property
    def sizes(self) -> Sizes:
        """`ap_antennas`, `user_antennas`, `streams`, `places`, `sinr_cap` and `pilot_energy`, each drops × 1 × 1."""
        return Sizes(*columns(self.system))

    @property
    def sinr_cap(self) -> Tensor:
        """Drops × 1 × 1."""
        return self.sizes.sinr_cap

    @property
    def power_model(self) -> Watts:
        """`asleep`, `awake`, `amplifier` and `traffic`, each drops × 1 × 1."""
        return Watts(*columns(self.watts))

    @property
    def user_power_mw(self) -> Tensor:
        """A user's limit on the uplink, drops × 1 × 1."""
        return columns(self.uplink)[0]

    @property
    def has_imaginary_slots(self) -> bool:
        return self.uplink.shape[1] > 2

    @property
    def served(self) -> Tensor:
        """Drops × 1 × users: 1 for a user that some cluster serves."""
        return self.amplitude.sum(1, keepdim=True).sign()

    def to(
        self, dtype: torch.dtype | torch.device | str | None = None, device: torch.device | str | None = None
    ) -> "Statistics":
        """The same with real numbers of another type, or on another device, or both. Either may come first."""
        given = (dtype, device)
        kind = next((each for each in given if isinstance(each, torch.dtype)), None)
        place = next((each for each in given if each is not None and not isinstance(each, torch.dtype)), None)
        return Statistics(*(each.to(place, kind if each.is_floating_point() else None) for each in self))

    @full_precision
    def at_aps(self, by_cluster: Tensor) -> Tensor:
        """Give each AP its cluster's row."""
        return self.membership.mT @ by_cluster

    def radiated(self, power: Tensor) -> Tensor:
        """Drops × APs × users."""
        return self.share * self.at_aps(power)

    def ap_load(self, power: Tensor) -> Tensor:
        """Drops × APs × 1."""
        return self.radiated(power).sum(-1, keepdim=True)

    @full_precision
    def cluster_power(self, power_mw: Tensor) -> Tensor:
        """`power` from drops × APs × users in mW. Links that are not served count for nothing."""
        return self.membership @ (power_mw * (self.share > 0)) / self.ap_power_mw

    def signal(self, power: Tensor) -> Tensor:
        """Drops × 1 × users."""
        return (self.amplitude * (power + TINY).sqrt()).sum(1, keepdim=True).square()

    @full_precision
    def interference(self, power: Tensor) -> Tensor:
        """Drops × users × users: what each user (a row) hears of the power for each user (a column)."""
        users = power.shape[-1]
        heard, numbers = (self.unknown.mT @ self.radiated(power)).flatten(1), torch.arange(users, device=power.device)
        speaker = numbers.expand(power.shape).flatten(1).gather(1, self.leak_source)
        leaked = self.leak * power.flatten(1).gather(1, self.leak_source)
        heard = heard.scatter_add(1, self.leak_user * users + speaker, leaked)
        if self.rival.shape[1]:
            crossed = (self.coherent * (power[:, None] + TINY).sqrt()).sum(2).square()
            heard = heard.scatter_add(1, (self.rival * users + numbers).flatten(1), crossed.flatten(1))
        return heard.reshape(-1, users, users)

    @full_precision
    def disturbance(self, power: Tensor) -> Tensor:
        """Noise and interference, drops × 1 × users: 1 plus the rows' sums of `interference`, without forming it."""
        heard = 1 + (self.ap_load(power).mT @ self.unknown)[:, 0]
        heard = heard.scatter_add(1, self.leak_user, self.leak * power.flatten(1).gather(1, self.leak_source))
        if self.rival.shape[1]:
            crossed = (self.coherent * (power[:, None] + TINY).sqrt()).sum(2).square()
            heard = heard.scatter_add(1, self.rival.flatten(1), crossed.flatten(1))
        return heard[:, None]

    @full_precision
    def harm(self, prices: Tensor) -> Tensor:
        """What a unit of each power costs in interference, at these prices (drops × 1 × users), pilot reuse aside."""
        through_load = self.membership @ (self.share * (self.unknown @ prices.mT))
        leaked = self.leak * prices[:, 0].gather(1, self.leak_user)
        return through_load.flatten(1).scatter_add(1, self.leak_source, leaked).reshape(through_load.shape)

    @full_precision
    def drawn_w(self, load: Tensor, nats: Tensor, links: Tensor) -> Tensor:
        """Drops × 1 × 1, from `ap_load`, each user's log(1 + SINR), and 1 for each link that is served."""
        asleep, awake, amplifier, traffic = self.power_model
        idle = torch.where(links.any(-1, keepdim=True), awake, asleep)
        return (idle + amplifier * load + traffic * (links @ nats.mT)).sum(1, keepdim=True)

    def coherent_harm(self, prices: Tensor, power: Tensor) -> Tensor:
        """The rest of that cost, at these powers: through the users that share a pilot. It can be negative."""
        root = (power + TINY).sqrt()
        crossed = (self.coherent * root[:, None]).sum(2) * prices.expand(self.rival.shape).gather(2, self.rival)
        return (crossed[:, :, None] * self.coherent).sum(1) / root


def membership_tensor(cluster: Tensor, count: int, like: Tensor) -> Tensor:
    """`membership_of` in PyTorch. The count is given, since an exported graph cannot read it from the values."""
    return (cluster[:, None] == torch.arange(count, device=cluster.device)[:, None]).to(like)


def system_row(config: Config) -> list[float]:
    system = config.system
    sizes = system.ap_antennas, system.user_antennas, system.streams, system.places_per_ap
    return [*sizes, system.sinr_cap, system.pilot_energy]


def settings_rows(config: Config) -> dict[str, np.ndarray]:
    """The fields that are the same for every drop."""
    system, goal = config.system, open_goal(config)
    uplink = [system.user_power_mw, 0] if system.fading == "iid" else [system.user_power_mw, 1, 1]
    return {
        "system": np.array(system_row(config)),
        "weights": goal.weights / goal.weights.mean(),
        "ap_power_mw": np.full((1, 1), system.ap_power_mw),
        "uplink": np.array(uplink if system.is_uplink else []),
        "watts": np.array(goal.watts),
        "floor": np.expm1(se_floors(config) * (np.log(2) / system.prelog)),
    }


def from_compiled(drops: Sequence[compiled.Statistics], config: Config, like: Tensor) -> Statistics:
    """Statistics of drops of one system, in the type and on the device of `like`."""
    couplings, count = [drop.coupling for drop in drops], len(drops)
    cluster, amplitude, delta, unknown = (
        np.array([getattr(coupling, name) for coupling in couplings])
        for name in ("cluster", "amplitude", "delta", "unknown")
    )
    slots, halves = max(len(coupling.rival) for coupling in couplings), 1 + (config.system.fading != "iid")
    rival, coherent = np.zeros((count, slots, delta.shape[2]), np.int64), np.zeros((count, slots, *amplitude.shape[1:]))
    for row, coupling in enumerate(couplings):
        own = np.arange(slots).reshape(halves, -1)[:, : len(coupling.rival) // halves].ravel()
        rival[row, own], coherent[row, own] = coupling.rival, coupling.coherent
    membership = 1.0 * membership_of(cluster)
    unit = np.divide(1, membership @ delta, out=np.zeros_like(amplitude), where=amplitude > 0)
    terms = [compiled.leak_terms(coupling) for coupling in couplings]
    shape = count, max(1, *(len(values) for _, _, values in terms))
    user, source, leak = np.zeros(shape, np.int64), np.zeros(shape, np.int64), np.zeros(shape)
    for row, (users, sources, values) in enumerate(terms):
        user[row, : len(values)], source[row, : len(values)], leak[row, : len(values)] = users, sources, values
    fields = {name: np.repeat(row[None], count, 0) for name, row in settings_rows(config).items()} | {
        "gains": np.array([drop.gains for drop in drops]),
        "membership": membership,
        "share": delta * (membership.mT @ unit),
        "amplitude": amplitude * np.sqrt(unit),
        "unknown": unknown,
        "leak": leak * np.take_along_axis(unit.reshape(count, -1), source, 1),
        "leak_user": user,
        "leak_source": source,
        "rival": rival,
        "coherent": coherent * np.sqrt(unit)[:, None],
    }
    tensors = (torch.from_numpy(fields[name]) for name in Statistics._fields)
    return Statistics(*tensors).to(like.dtype, like.device)


def with_rows(statistics: Statistics, rows: Tensor, others: Statistics) -> Statistics:
    """The statistics with these drops' replaced."""
    merged = []
    for own, other in zip(statistics, others, strict=True):
        if own.shape[1] != other.shape[1]:  # leak terms, or slots
            length, before = max(own.shape[1], other.shape[1]), (0, 0) * (own.ndim - 2)
            own, other = (torch.nn.functional.pad(each, (*before, 0, length - each.shape[1])) for each in (own, other))
        merged.append(own.index_copy(0, rows, other))
    return Statistics(*merged)
