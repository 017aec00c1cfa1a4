"""The downlink and the uplink in PyTorch, behind one face."""

from cfml.nn.links.downlink import Downlink
from cfml.nn.links.link import Link
from cfml.nn.links.uplink import Uplink
from cfml.nn.statistics import Statistics


def link_of(statistics: Statistics) -> Link:
    return Uplink(statistics) if statistics.is_uplink else Downlink(statistics)
