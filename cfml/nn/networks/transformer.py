"""The attention baseline."""

import torch
from torch import Tensor, nn

from cfml.config import ConfigSource
from cfml.nn.data.batch import Batch
from cfml.nn.layers import feasible_power
from cfml.nn.network import Network
from cfml.nn.networks.features import GAIN_FEATURES, gain_features


class Attention(nn.Module):
    """Self-attention along the last axis but one, of drops × rows × tokens × features."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.heads = 2 - width % 2
        self.norm, self.project, self.out = nn.LayerNorm(width), nn.Linear(width, 3 * width), nn.Linear(width, width)

    def forward(self, state: Tensor, bias: Tensor | float = 0.0) -> Tensor:
        query, key, value = self.project(self.norm(state)).unflatten(-1, (3, self.heads, -1)).permute(3, 0, 1, 4, 2, 5)
        weights = (query @ key.mT / query.shape[-1] ** 0.5 + bias).softmax(-1)
        return state + self.out((weights @ value).transpose(2, 3).flatten(3))


class Layer(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.over_users, self.over_aps = Attention(width), Attention(width)
        self.kinship = nn.Parameter(torch.zeros(()))
        self.mix = nn.Sequential(
            nn.LayerNorm(width), nn.Linear(width, 2 * width), nn.ReLU(), nn.Linear(2 * width, width)
        )

    def forward(self, state: Tensor, same_cluster: Tensor) -> Tensor:
        state = self.over_users(state).transpose(1, 2)
        state = self.over_aps(state, 4 * self.kinship * same_cluster[:, None, None]).transpose(1, 2)
        return state + self.mix(state)


class Transformer(Network):
    """A token for each link, which attends to the other links of its AP and then of its user, with a learned preference
    for its own cluster. It takes any number of APs and users, in any order.

    Args:
        config: The system.
        width: Features of a token.
        depth: Layers.

    Examples:
        >>> nn.Transformer(width=8)(nn.RandomDrops().batch(range(8))).shape
        torch.Size([8, 10, 15])
    """

    def __init__(self, config: ConfigSource = None, width: int = 32, depth: int = 3) -> None:
        super().__init__(config)
        self.embed = nn.Linear(GAIN_FEATURES, width)
        self.layers = nn.ModuleList(Layer(width) for _ in range(depth))
        self.head = nn.Linear(width, 1, bias=False)
        nn.init.zeros_(self.head.weight)

    def forward(self, drops: Batch) -> Tensor:
        statistics = self.statistics(drops)
        state, same_cluster = self.embed(gain_features(statistics)), statistics.at_aps(statistics.membership)
        for layer in self.layers:
            state = layer(state, same_cluster)
        return feasible_power(4 * self.head(state)[..., 0], statistics)
