"""The decentralised controllers: each cluster decides its own links and powers."""

import torch
from torch import Tensor

from cfml.config import ConfigSource
from cfml.nn.networks.features import stacked
from cfml.nn.networks.gains_only import Decision, GainsOnly
from cfml.nn.networks.parts import linear
from cfml.nn.networks.radio import Radio
from cfml.nn.physics.statistics import TINY


class Local(GainsOnly):
    """Like `Direct`, but a cluster sees only its own APs' gains, and sends no message.

    Args:
        config: The system.
        width: Features of a link.
        depth: It has about twice as many blocks.

    Examples:
        >>> nn.Local(width=8).step(torch.full((1, 2, 3), -110.0)).power_mw.shape
        torch.Size([1, 2, 3])
    """

    exchanged = 0

    def step(self, gains_db: Tensor) -> Decision:
        """One cluster's decision, from drops × its own APs × all users."""
        radio = _one_cluster(self, gains_db)
        return self.finish(self.begin(radio), radio)


class Exchange(GainsOnly):
    """Like `Local`, with one exchange: each cluster sends two numbers for each user, and hears their sums over all
    clusters. The numbers depend on the gains alone, so one exchange serves both the links and the powers.

    Args:
        config: The system.
        width: Features of a link.
        depth: It has about twice as many blocks.

    Examples:
        >>> network, clusters = nn.Exchange(width=8), [torch.full((1, 2, 3), -110.0), torch.full((1, 1, 3), -120.0)]
        >>> totals = sum(network.send(gains_db) for gains_db in clusters)
        >>> network.step(clusters[0], totals).power_mw.shape
        torch.Size([1, 2, 3])
    """

    exchanged = 2

    def __init__(self, config: ConfigSource = None, width: int = 32, depth: int = 3) -> None:
        super().__init__(config, width, depth)
        self.speak, self.listen = linear(width, 2, gain=0.2), linear(6, width, gain=1)

    def send(self, gains_db: Tensor) -> Tensor:
        """One cluster's message, drops × users × 2, from drops × its own APs × all users."""
        radio = _one_cluster(self, gains_db)
        return self._parts(self.begin(radio), radio).sum(1)

    def step(self, gains_db: Tensor, totals: Tensor) -> Decision:
        """One cluster's decision, once it has the sum of all messages, its own included."""
        radio = _one_cluster(self, gains_db)
        return self.finish(self.confer(self.begin(radio), radio, totals), radio)

    def confer(self, state: Tensor, radio: Radio, totals: Tensor | None = None) -> Tensor:
        parts = self._parts(state, radio)
        heard = (parts.sum(1) if totals is None else totals)[:, None] + TINY
        shares = [radio.pooled(parts[..., n]) / heard[..., n] for n in range(2)]
        return state + self.listen(stacked([*heard.unbind(-1), *shares], [2 * share for share in shares], radio.gains))

    def _parts(self, state: Tensor, radio: Radio) -> Tensor:
        """What each link adds to its cluster's message."""
        return radio.gains[..., None] * (2 * self.speak(state).to(radio.gains)).clamp(-15, 15).exp()


def _one_cluster(network: GainsOnly, gains_db: Tensor) -> Radio:
    return network.radio({"gains_db": gains_db, "cluster": torch.zeros_like(gains_db[..., 0], dtype=torch.int64)}, 1)
