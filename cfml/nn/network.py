"""What every controller network is."""

import torch
from torch import Tensor

from cfml.config import ConfigSource, as_config
from cfml.nn.simulator import Batch, Simulator, kept_statistics
from cfml.nn.statistics import Statistics


class Network(torch.nn.Module):
    """The base class: `forward(drops)` returns `power_mw`, drops × APs × users in mW.

    `cfml train --network module:Class` builds a subclass with the configuration if its `__init__` takes one, and else
    with no argument. An instance goes to `cfml.train(network=…)`, and wherever a model does.

    Args:
        config: The system, as for `cfml.load_config`. It is kept as `self.config`.

    Examples:
        >>> class Tilted(nn.Network):
        ...     def __init__(self, config=None):
        ...         super().__init__(config)
        ...         self.tilt = torch.nn.Parameter(torch.zeros(()))
        ...
        ...     def forward(self, drops):
        ...         return nn.feasible_power(self.tilt * (drops["gains_db"] + 110) / 10, self.statistics(drops))
        >>> round(cfml.allocate(cfml.simulate(), policy=Tilted()).overshoot, 3)
        0.0
    """

    def __init__(self, config: ConfigSource = None) -> None:
        super().__init__()
        self.config = as_config(config)

    def forward(self, drops: Batch) -> Tensor:
        """`power_mw` from a batch of `DropDataset`'s items, without their labels."""
        raise NotImplementedError(f"{type(self).__name__} needs a forward(drops) that returns power_mw")

    def statistics(self, drops: Batch) -> Statistics:
        """The statistics that came with the drops, as they do whenever cfml runs the network; or else for `config`."""
        return kept_statistics(drops) or Simulator(self.config).statistics(drops)
