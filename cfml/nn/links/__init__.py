"""The downlink and the uplink in PyTorch, behind one face."""

from cfml.nn.links.downlink import Downlink
from cfml.nn.links.link import Link
from cfml.nn.links.uplink import Uplink
from cfml.nn.served import Served

__all__ = ["Downlink", "Link", "Uplink", "link_of"]


def link_of(served: Served) -> Link:
    return Uplink(served) if served.is_uplink else Downlink(served)
