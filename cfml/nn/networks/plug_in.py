"""A user's module that works on cfml's link features, not on drops."""

from collections.abc import Callable

from torch import Tensor, nn

from cfml.config import ConfigSource
from cfml.nn.data.batch import Batch
from cfml.nn.layers import feasible_power
from cfml.nn.network import Network
from cfml.nn.networks.feedback import LINK_FEATURES, link_features
from cfml.support.errors import InputError


class PlugIn(Network):
    """`build(features)` makes a module that maps link features (drops × APs × users × features) and cluster membership
    (drops × clusters × APs) to a log-power for each link (drops × APs × users)."""

    def __init__(self, config: ConfigSource, build: Callable[[int], nn.Module]) -> None:
        super().__init__(config)
        self.inner = build(LINK_FEATURES)

    def forward(self, drops: Batch) -> Tensor:
        statistics = self.statistics(drops)
        steps = self.inner(link_features(statistics, self.config), statistics.membership)
        if steps.shape != statistics.gains.shape:
            raise InputError(f"the network must return drops × APs × users, and returned {tuple(steps.shape)}")
        return feasible_power(steps, statistics)
