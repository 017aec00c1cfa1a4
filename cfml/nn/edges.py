"""The served links as an edge list, for a researcher's own sparse network."""

import torch
from torch import Tensor

from cfml.config import ConfigSource
from cfml.nn.data.batch import Batch, links_of
from cfml.nn.network import Network
from cfml.nn.physics.directions import direction_of
from cfml.nn.physics.served import summed
from cfml.nn.torch_support import full_precision
from cfml.support.errors import InputError


class Edges:
    """A batch's served links as one bipartite graph from APs to users, in PyTorch Geometric's conventions.

    APs, users and clusters are each numbered through the batch: AP m of drop d is node d·M + m, and user k is node
    d·K + k. The links are in the order of their drop, AP and user. A network that keeps a state only for each of them
    takes time and memory in proportion to their number.

    A layer that adds self-loops, as `GATConv` does by default, takes AP i and user i of `edge_index` for one node, and
    so joins different drops. Give such a layer `joint_index`, which is safe with every layer.

    Args:
        drops: A batch, of which `serves`, `gains_db` and `cluster` are read.
        config: The system, as for a `Network`. Prepared drops have their own.

    Attributes:
        edge_index: 2 × links: each link's AP, and its user.
        joint_index: The same graph on one set of nodes, with each link in both directions. The users follow the APs.
        size: The numbers of APs and of users in the batch.
        cluster: Each link's cluster.
        gains_db: Each link's gain, which is finite.

    Examples:
        >>> edges = nn.Edges(nn.RandomDrops().batch(range(8)))
        >>> edges.edge_index.shape, edges.size
        (torch.Size([2, 720]), (80, 120))
        >>> edges.feasible_power((edges.gains_db + 110) / 20).shape
        torch.Size([8, 10, 15])
    """

    def __init__(self, drops: Batch, config: ConfigSource = None) -> None:
        for name, axes in (("gains_db", 3), ("serves", 3), ("cluster", 2)):
            if name not in drops or drops[name].ndim != axes or drops[name].shape != drops["gains_db"].shape[:axes]:
                raise InputError("Edges takes a batch with gains_db and serves, drops × APs × users, and cluster")
        self._drops, self._config, self._shape = drops, config, drops["gains_db"].shape
        count, aps, users = self._shape
        self._places = drop, ap, user = links_of(drops).nonzero().unbind(1)
        self.edge_index, self.size = torch.stack([drop * aps + ap, drop * users + user]), (count * aps, count * users)
        self.cluster = drop * (drops["cluster"].max() + 1) + drops["cluster"][drop, ap]
        self.gains_db = self.pick(drops["gains_db"])

    @property
    def joint_index(self) -> Tensor:
        to_users = torch.stack([self.edge_index[0], self.size[0] + self.edge_index[1]])
        return torch.cat([to_users, to_users.flip(0)], 1)

    def pick(self, values: Tensor) -> Tensor:
        """The links' entries of drops × APs × users, with any further axes: of `Statistics.share`, say, or a label."""
        if values.shape[:3] != self._shape:
            raise InputError(f"pick takes drops × APs × users, {tuple(self._shape)}, not {tuple(values.shape)}")
        return values[self._places]

    def spread(self, values: Tensor) -> Tensor:
        """The reverse: drops × APs × users from one value for each link, with 0 elsewhere. So each link's power in mW
        becomes `power_mw`."""
        return values.new_zeros(self._shape).index_put(self._places, self._one_each(values))

    @full_precision
    def share_power(self, logits: Tensor, ap_power_mw: float) -> Tensor:
        """`nn.share_power` from one logit for each link. It needs no statistics."""
        logits, ap = self._one_each(logits), self.edge_index[0]
        highest = logits.new_zeros(self.size[0]).scatter_reduce(0, ap, logits.detach(), "amax")
        wanted = (logits - highest[ap]).exp()
        return self.spread(ap_power_mw * wanted / ((-highest).exp() + summed(wanted, ap, highest))[ap])

    @full_precision
    def feasible_power(self, steps: Tensor) -> Tensor:
        """`nn.feasible_power` from one step for each link, on the drops' statistics."""
        served = Network(self._config)._served(self._drops)
        dtype = torch.promote_types(served.gains.dtype, steps.dtype)
        direction = direction_of(served.to(dtype))
        return direction.to_mw(direction.stepped(direction.start(), served.on_links(self.spread(steps.to(dtype)))))

    def _one_each(self, values: Tensor) -> Tensor:
        if values.shape[:1] != self.gains_db.shape or values.numel() != values.shape[0]:
            raise InputError(f"give one value for each of the {len(self.gains_db)} links, not {tuple(values.shape)}")
        return values.reshape(-1)
