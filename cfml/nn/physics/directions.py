"""The downlink and the uplink in PyTorch, behind one face."""

from cfml.nn.physics.direction import Direction
from cfml.nn.physics.downlink import Downlink
from cfml.nn.physics.served import Served
from cfml.nn.physics.uplink import Uplink


def direction_of(served: Served) -> Direction:
    return Uplink(served) if served.is_uplink else Downlink(served)
