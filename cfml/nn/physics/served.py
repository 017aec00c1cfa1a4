"""A batch's statistics as lists of what is served, and the SINR's equations on them.

They restate `cfml.statistics.coupling` for autograd. A *link* is an AP and a user that it serves, and a *pair* is a
cluster and a user that it serves. A pair's `power` is what its links radiate together, in units of one AP's limit.
Every list has one row for each drop, and is padded with zeros, which change no sum.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor

from cfml.nn.physics.settings import Sizes, Watts

TINY = 1e-20
"""Under a root or a logarithm, it keeps the gradient finite at zero."""


@dataclass(frozen=True)
class Layout:
    """Who serves whom, and how a cluster's power divides among its APs: all that the power limits need."""

    cluster: Tensor
    """Each AP's."""
    cluster_size: Tensor
    """Each cluster's number of APs."""
    pair_cluster: Tensor
    pair_user: Tensor
    members: Tensor
    """1 for a pair, and 0 for padding."""
    link_ap: Tensor
    link_user: Tensor
    link_pair: Tensor
    serves: Tensor
    """1 for a link, and 0 for padding."""
    share: Tensor
    """The part of its pair's power that each link radiates."""

    def mapped(self, function: Callable[[Tensor], Tensor]) -> Self:
        return type(self)(**{name: function(value) for name, value in vars(self).items()})

    def to(self, dtype: torch.dtype) -> Self:
        if dtype == self.share.dtype:
            return self
        return self.mapped(lambda field: field.to(dtype) if field.is_floating_point() else field)

    def radiated(self, power: Tensor) -> Tensor:
        """By each link."""
        return self.share * power.gather(1, self.link_pair)

    def ap_load(self, power: Tensor) -> Tensor:
        """Each AP's sum of what it radiates for these pairs' values."""
        return summed(self.radiated(power), self.link_ap, self.cluster)

    def busiest(self, load: Tensor) -> Tensor:
        """The highest load in each pair's cluster."""
        highest = torch.zeros_like(self.cluster_size).scatter_reduce(1, self.cluster, load, "amax")
        return highest.gather(1, self.pair_cluster)

    def over_links(self, by_link: Tensor) -> Tensor:
        """Each pair's average of its links' values, weighted by their shares."""
        return summed(self.share * by_link, self.link_pair, self.members)

    def over_aps(self, by_ap: Tensor) -> Tensor:
        """The same of its APs' values."""
        return self.over_links(by_ap.gather(1, self.link_ap))

    def on_links(self, values: Tensor) -> Tensor:
        """The links' entries of drops × APs × users."""
        return values.flatten(1).gather(1, self.link_ap * values.shape[2] + self.link_user)

    def as_matrix(self, by_link: Tensor, like: Tensor) -> Tensor:
        """The reverse, with 0 where there is no link."""
        return summed(by_link, self.link_ap * like.shape[2] + self.link_user, like.flatten(1)).reshape(like.shape)


@dataclass(frozen=True)
class Served(Layout):
    """Gains are over the noise. Only `gains` and `unknown` are drops × APs × users."""

    gains: Tensor
    """b = β·P/σ²."""
    unknown: Tensor
    """e: the interference from an AP at full load."""
    amplitude: Tensor
    """For each pair: a user's signal is (Σ amplitude·√power)² over its pairs."""
    leak: Tensor
    """A list of the other interference that a unit of power causes."""
    leak_user: Tensor
    """Whom each entry reaches."""
    leak_pair: Tensor
    """Whose power it comes from."""
    rival: Tensor
    """The others on each user's pilot, slots × users."""
    coherent: Tensor
    """Slots × pairs: like `amplitude`, but at each rival."""
    system: Tensor
    """This and the rest are as in `Statistics`."""
    weights: Tensor
    ap_power_mw: Tensor
    uplink: Tensor
    watts: Tensor
    floor: Tensor

    @property
    def is_served(self) -> Tensor:
        """1 for a user that some cluster serves."""
        return self.by_user(self.members).sign()

    @property
    def sizes(self) -> Sizes:
        """Each is drops × 1."""
        return Sizes(*self.system[..., None].unbind(1))

    @property
    def power_model(self) -> Watts:
        return Watts(*self.watts[..., None].unbind(1))

    @property
    def is_uplink(self) -> bool:
        return self.uplink.shape[1] > 0

    @property
    def shares_pilots(self) -> bool:
        return self.rival.shape[1] > 0

    def by_user(self, by_pair: Tensor) -> Tensor:
        """Each user's sum over its pairs."""
        return summed(by_pair, self.pair_user, self.weights)

    def at_pairs(self, by_user: Tensor) -> Tensor:
        """Give each pair its user's value."""
        return by_user.gather(1, self.pair_user)

    def slots_by_user(self, by_pair: Tensor) -> Tensor:
        """`by_user` for each slot."""
        return summed(by_pair, self.pair_user[:, None].expand(by_pair.shape), self.rival[:, : by_pair.shape[1]])

    def slots_at_pairs(self, by_user: Tensor) -> Tensor:
        return by_user.gather(2, self.pair_user[:, None].expand(-1, by_user.shape[1], -1))

    def pair_matrix(self, by_pair: Tensor) -> Tensor:
        """With clusters × users in place of the last axis."""
        clusters, users = self.cluster_size.shape[1], self.weights.shape[1]
        places = self.pair_cluster * users + self.pair_user
        places = places if by_pair.ndim == 2 else places[:, None].expand(by_pair.shape)
        flat = by_pair.new_zeros(*by_pair.shape[:-1], clusters * users).scatter_add(-1, places, by_pair)
        return flat.reshape(*by_pair.shape[:-1], clusters, users)

    def signal(self, power: Tensor) -> Tensor:
        return self.by_user(self.amplitude * (power + TINY).sqrt()).square()

    def crossed(self, power: Tensor) -> Tensor:
        """Slots × users: the mean gain of each user's beam at each of its rivals."""
        return self.slots_by_user(self.coherent * (power + TINY).sqrt()[:, None])

    def scattered(self, power: Tensor, load: Tensor) -> Tensor:
        """The interference at each user, pilot contamination aside. `load` is `ap_load(power)`."""
        heard = load.unsqueeze(1).bmm(self.unknown).squeeze(1)
        return heard.scatter_add(1, self.leak_user, self.leak * power.gather(1, self.leak_pair))

    def disturbance(self, power: Tensor, load: Tensor) -> Tensor:
        """Noise and all interference at each user."""
        heard = 1 + self.scattered(power, load)
        if self.shares_pilots:
            heard = heard.scatter_add(1, self.rival.flatten(1), self.crossed(power).square().flatten(1))
        return heard

    def scattered_by_source(self, power: Tensor) -> Tensor:
        """Users × users: `scattered` at each user (a row) from the power for each user (a column)."""
        users = self.weights.shape[1]
        heard = (self.unknown.mT @ self.as_matrix(self.radiated(power), self.unknown)).flatten(1)
        places = self.leak_user * users + self.pair_user.gather(1, self.leak_pair)
        return heard.scatter_add(1, places, self.leak * power.gather(1, self.leak_pair)).reshape(-1, users, users)

    def interference(self, power: Tensor) -> Tensor:
        """The same with pilot contamination."""
        heard = self.scattered_by_source(power)
        return heard.scatter_add(1, self.rival, self.crossed(power).square()) if self.shares_pilots else heard

    def harm(self, prices: Tensor) -> Tensor:
        """What a unit of each pair's power costs through `scattered`, at these prices on the users' interference."""
        through_load = self.over_aps(prices.unsqueeze(1).bmm(self.unknown.mT).squeeze(1))
        return through_load.scatter_add(1, self.leak_pair, self.leak * prices.gather(1, self.leak_user))

    def coherent_harm(self, prices: Tensor, power: Tensor) -> Tensor:
        """The rest of that cost, at these powers: through the users that share a pilot. It can be negative."""
        priced = self.crossed(power) * prices.gather(1, self.rival.flatten(1)).reshape(self.rival.shape)
        return (self.slots_at_pairs(priced) * self.coherent).sum(1) / (power + TINY).sqrt()

    def drawn_w(self, load: Tensor, nats: Tensor) -> Tensor:
        """Drops × 1, from `ap_load` and each user's log(1 + SINR)."""
        asleep, awake, amplifier, traffic = self.power_model
        idle = torch.where(summed(self.serves, self.link_ap, load) > 0, awake, asleep)
        carried = (self.serves * nats.gather(1, self.link_user)).sum(1, keepdim=True)
        return (idle + amplifier * load).sum(1, keepdim=True) + traffic * carried


def summed(values: Tensor, places: Tensor, like: Tensor) -> Tensor:
    """Add up the values at their places along the last axis of a tensor with the shape of `like`."""
    return torch.zeros_like(like, dtype=values.dtype).scatter_add_(-1, places, values)


class Listing(NamedTuple):
    """Some entries of each row of a mask, as a list."""

    places: Tensor
    """Where each item of the list stands in the row."""
    is_true: Tensor
    """For each item; false for padding."""
    numbers: Tensor
    """Where each true entry of the row stands in the list."""


def true_entries(mask: Tensor) -> Listing:
    counts, so_far = mask.sum(1, keepdim=True), mask.cumsum(1)
    length: Any = counts.max().clamp(min=1).item()
    torch._check(length >= 1)
    targets = so_far * mask  # the false entries go to a first column, which is then left out
    places = counts.new_zeros(mask.shape[0], length + 1).scatter(1, targets, all_entries(mask).places)
    return Listing(places[:, 1:], torch.arange(length, device=mask.device) < counts, (so_far - 1).clamp(min=0))


def all_entries(mask: Tensor) -> Listing:
    """The false ones are padding. The list's length then needs no values, as a compiler or the meta device requires."""
    places = torch.arange(mask.shape[1], device=mask.device).expand(mask.shape)
    return Listing(places, mask, places)


def layout_of(cluster: Tensor, cluster_size: Tensor, pairs: Listing, links: Listing, share: Tensor) -> Layout:
    """From lists of clusters × users and of APs × users, and the shares as drops × APs × users."""
    users = share.shape[2]
    link_ap, pair_cluster = links.places // users, pairs.places // users
    link_user = links.places - users * link_ap  # the ONNX exporter has no remainder by a free size
    return Layout(
        cluster=cluster,
        cluster_size=cluster_size,
        pair_cluster=pair_cluster,
        pair_user=pairs.places - users * pair_cluster,
        members=pairs.is_true.to(share),
        link_ap=link_ap,
        link_user=link_user,
        link_pair=pairs.numbers.gather(1, cluster.gather(1, link_ap) * users + link_user),
        serves=links.is_true.to(share),
        share=share.flatten(1).gather(1, links.places) * links.is_true,
    )


def joined(batches: Sequence[Served]) -> Served:
    """One batch of all their drops, with each list padded to the longest."""
    fields = {}
    for name in vars(batches[0]):
        parts = [getattr(batch, name) for batch in batches]
        shape = [max(sizes) for sizes in zip(*(part.shape[1:] for part in parts), strict=True)]
        fields[name] = torch.cat([_padded(part, shape) for part in parts])
    return Served(**fields)


def _padded(values: Tensor, shape: list[int]) -> Tensor:
    lacking = [wanted - size for wanted, size in zip(shape, values.shape[1:], strict=True)]
    return torch.nn.functional.pad(values, [side for count in reversed(lacking) for side in (0, count)])
