"""The convolutional baseline."""

from torch import Tensor, nn

from cfml.config import ConfigSource
from cfml.nn.data.batch import Batch
from cfml.nn.layers import feasible_power
from cfml.nn.network import Network
from cfml.nn.networks.features import GAIN_FEATURES, gain_features


class Cnn(Network):
    """Residual 3 × 3 convolutions on the gains as a picture of APs × users. It takes any size, but its answer depends
    on the order of the APs and users.

    Args:
        config: The system.
        width: Channels.
        depth: Residual blocks, of two convolutions each.

    Examples:
        >>> nn.Cnn(width=8)(nn.RandomDrops().batch(range(8))).shape
        torch.Size([8, 10, 15])
    """

    def __init__(self, config: ConfigSource = None, width: int = 32, depth: int = 3) -> None:
        super().__init__(config)
        self.embed = nn.Conv2d(GAIN_FEATURES, width, 1)
        self.blocks = nn.ModuleList(
            nn.Sequential(
                nn.ReLU(), nn.Conv2d(width, width, 3, padding=1), nn.ReLU(), nn.Conv2d(width, width, 3, padding=1)
            )
            for _ in range(depth)
        )
        self.head = nn.Conv2d(width, 1, 1, bias=False)
        nn.init.zeros_(self.head.weight)

    def forward(self, drops: Batch) -> Tensor:
        statistics = self.statistics(drops)
        state = self.embed(gain_features(statistics).permute(0, 3, 1, 2))
        for block in self.blocks:
            state = state + block(state)
        return feasible_power(4 * self.head(state.relu())[:, 0], statistics)
