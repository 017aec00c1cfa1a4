"""A batch as the networks that need no statistics see it: gains, clusters and a row of settings; and their links."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from cfml.config import Config
from cfml.nn.networks.pools import Pools, pools_of, rank_of, simplified
from cfml.nn.physics.settings import columns
from cfml.nn.physics.statistics import membership_tensor
from cfml.nn.torch_support import full_precision
from cfml.system.radio_network import WEAKEST_LINK


class Radio(NamedTuple):
    """All but the first four are drops × 1 × 1."""

    gains: Tensor
    """b = β·P/σ², drops × APs × users."""
    membership: Tensor
    """Drops × clusters × APs. A cluster may be empty."""
    rank: Tensor
    """Each user's place at each AP, from 0 for the strongest."""
    pools: Pools
    ap_antennas: Tensor
    user_antennas: Tensor
    streams: Tensor
    places: Tensor
    """min(K_max, K)."""
    cap: Tensor
    """A stream's, in bit/s/Hz."""
    pilot_energy: Tensor
    pilot_share: Tensor
    """Pilots for each user, up to 1."""
    ap_power_mw: Tensor
    zf: Tensor
    mmse: Tensor

    @full_precision
    def pooled(self, values: Tensor) -> Tensor:
        """Give each AP its cluster's sums."""
        return values if self.pools.membership is None else self.membership.mT @ (self.membership @ values)

    @property
    @full_precision
    def cluster_size(self) -> Tensor:
        return self.membership.mT @ self.membership.sum(-1, keepdim=True)


def radio_row(config: Config) -> list[float]:
    """It does not depend on the numbers of APs and users, so an exported network can hold it."""
    system = config.system
    most = system.max_served if system.fronthaul_gbps < math.inf else 1e9
    pilots = system.pilot_length if system.pilots or system.reuses_pilots else 0
    return [
        *(system.ap_antennas, system.user_antennas, system.streams, most, min(system.se_cap / system.streams, 20)),
        *(pilots, system.pilot_power_mw, system.ap_power_mw, math.log(system.power_over_noise)),
        *(system.beamformer.nulls_exactly, system.beamformer.regularises),
    ]


@full_precision
def over_noise(gains_db: Tensor, log_snr: Tensor | float) -> Tensor:
    """b, from the logarithm of P/σ², with 0 for a link that is too weak to count."""
    gains = torch.exp((gains_db * (math.log(10) / 10) + log_snr).clamp(max=35))
    return gains * (gains >= WEAKEST_LINK)


@full_precision
def radio_of(gains_db: Tensor, cluster: Tensor, clusters: int, row: Tensor) -> Radio:
    """`clusters` is at least their number, and `row` holds each drop's `radio_row`."""
    antennas, user_antennas, streams, most, cap, pilots, pilot_mw, ap_mw, log_snr, zf, mmse = columns(row)
    gains = over_noise(gains_db, log_snr)
    users = torch.ones_like(gains[:, :1]).sum(-1, keepdim=True)
    membership = membership_tensor(cluster, clusters, gains)
    pilots = torch.where(pilots > 0, pilots, users * user_antennas)
    training = pilots * pilot_mw / ap_mw, (pilots / (users * user_antennas)).clamp(max=1)
    places, rank = most.minimum(users), rank_of(gains_db.masked_fill(gains == 0, -math.inf))
    pools = simplified(pools_of(gains, membership, (-rank / places.clamp(max=6)).softmax(-1) * gains.sign()))
    return Radio(
        gains, membership, rank, pools, antennas, user_antennas, streams, places, cap, *training, ap_mw, zf, mmse
    )


@full_precision
def chosen_links(scores: Tensor, radio: Radio) -> Tensor:
    """A cluster takes the users that any of its links scores above 0, and at least its best. All its APs then serve
    them, best scores first. It restates `cfml.association.limits` for ONNX, and keeps to K_max and ZF's condition."""
    linked, size = (radio.gains > 0).to(scores), radio.cluster_size
    scores = torch.where(linked > 0, torch.nan_to_num(scores).clamp(-30, 30), -60.0)
    heard, liked = radio.pooled(linked), radio.pooled((scores > 0).to(scores))
    # Every AP of a cluster must rank the users alike, ties included, so that is done once for the cluster.
    order = radio.membership.mT @ rank_of(radio.membership @ scores.exp())
    nulled = torch.floor((radio.ap_antennas * size - 0.5) / radio.user_antennas)
    members = ((liked > 0) | (order < 1)) & ((order < nulled) | (radio.zf == 0)) & (linked > 0)
    gaps = ((heard > 0) & (heard < size)).to(scores).amax(-1, keepdim=True) * radio.zf
    alone = torch.floor((radio.ap_antennas - 0.5) / radio.user_antennas)
    room = torch.where(gaps > 0, radio.places.minimum(alone), radio.places)
    return members & (rank_of(torch.where(members, scores, -90.0)) < room)
