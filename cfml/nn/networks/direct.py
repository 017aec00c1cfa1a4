"""The central controller that needs no statistics."""

from cfml.nn.networks.gains_only import GainsOnly


class Direct(GainsOnly):
    """Every gain and the clusters in, links and `power_mw` out. It takes any number of APs and users, in any order.

    `forward(drops)` gives the powers for `drops["serves"]`, or without those for links of its own choice.
    `decide(drops)` gives the links too. No AP's row of `power_mw` is over its limit.

    Args:
        config: The system.
        width: Features of a link.
        depth: It has about twice as many blocks.

    Examples:
        >>> drops = {"gains_db": torch.full((1, 2, 3), -110.0), "cluster": torch.tensor([[0, 1]])}
        >>> nn.Direct(width=8).decide(drops).serves.shape
        torch.Size([1, 2, 3])
    """

    sees_all = True
