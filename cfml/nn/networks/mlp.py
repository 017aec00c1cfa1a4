"""The fully connected baseline."""

from torch import Tensor, nn

from cfml.config import ConfigSource
from cfml.nn.data.batch import Batch
from cfml.nn.layers import feasible_power
from cfml.nn.network import Network
from cfml.nn.networks.feedback import LINK_FEATURES, link_features


class Mlp(Network):
    """Every link's features in one vector, so it is tied to one size and one order of APs and users.

    Args:
        config: The system, which fixes its size.
        width: A sixteenth of the width of its hidden layers.
        depth: Hidden layers.

    Examples:
        >>> nn.Mlp(width=2)(nn.RandomDrops().batch(range(8))).shape
        torch.Size([8, 10, 15])
    """

    def __init__(self, config: ConfigSource = None, width: int = 32, depth: int = 3) -> None:
        super().__init__(config)
        links, width = self.config.system.aps * self.config.system.users, 16 * width
        self.layers = nn.Sequential(nn.Flatten())
        for n in range(depth):
            self.layers.extend(
                [nn.Linear(width if n else links * LINK_FEATURES, width), nn.LayerNorm(width), nn.ReLU()]
            )
        self.layers.append(nn.Linear(width, links))

    def forward(self, drops: Batch) -> Tensor:
        statistics = self.statistics(drops)
        steps = self.layers(link_features(statistics, self.config))
        return feasible_power(steps.reshape(statistics.gains.shape), statistics)
