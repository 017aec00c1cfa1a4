"""A batch's statistics as whole matrices, for networks that keep a state for every AP and user.

`cfml.nn.physics.served` has the same as lists, which is how they are worked out, kept and scored.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from cfml.nn.physics.served import TINY, Layout, Listing, Served, all_entries, layout_of
from cfml.nn.physics.settings import SETTINGS_FIELDS, Sizes, Watts, columns
from cfml.nn.torch_support import full_precision

_SHARED = ("gains", "unknown", "leak", "leak_user", "rival", *SETTINGS_FIELDS)
"""The fields that are the same in both forms."""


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


def as_matrices(served: Served) -> Statistics:
    places = served.pair_cluster * served.weights.shape[1] + served.pair_user
    return Statistics(
        **{name: getattr(served, name) for name in _SHARED},
        membership=membership_tensor(served.cluster, served.cluster_size.shape[1], served.gains),
        share=served.as_matrix(served.share, served.gains),
        amplitude=served.pair_matrix(served.amplitude),
        leak_source=places.gather(1, served.leak_pair),
        coherent=served.pair_matrix(served.coherent),
    )


def as_lists(statistics: Statistics, listed: Callable[[Tensor], Listing] = all_entries) -> Served:
    amplitude, membership, share = statistics.amplitude.flatten(1), statistics.membership, statistics.share
    pairs, links = listed(amplitude > 0), listed(share.flatten(1) > 0)
    in_each_slot = pairs.places[:, None].expand(-1, statistics.coherent.shape[1], -1)
    return Served(
        **vars(layout_of(membership.argmax(1), membership.sum(-1), pairs, links, share)),
        **{name: getattr(statistics, name) for name in _SHARED},
        amplitude=amplitude.gather(1, pairs.places) * pairs.is_true,
        leak_pair=pairs.numbers.gather(1, statistics.leak_source),
        coherent=statistics.coherent.flatten(2).gather(2, in_each_slot) * pairs.is_true[:, None],
    )


def whole_layout(membership: Tensor, members: Tensor, share: Tensor) -> Layout:
    """Every pair and link of some matrices."""
    pairs, links = all_entries(members.flatten(1) > 0), all_entries(share.flatten(1) > 0)
    return layout_of(membership.argmax(1), membership.sum(-1), pairs, links, share)
