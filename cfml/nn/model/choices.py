"""A network's own pilots and links, checked."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from cfml.association.limits import fitted, limits_of
from cfml.config import Config
from cfml.nn.data.batch import Batch, without_truth
from cfml.nn.network import overrides
from cfml.nn.networks.gains_only import GainsOnly
from cfml.nn.physics.batch_statistics import network_of
from cfml.nn.physics.simulator import Simulator
from cfml.pilots.rules import checked_pilots
from cfml.pipeline.answers import checked_links
from cfml.support.arrays import Bools, Ints
from cfml.support.errors import InputError
from cfml.system.radio_network import RadioNetwork


def chosen_pilots(module: nn.Module, drops: Batch, config: Config) -> Ints:
    rows, origin = _answer(module, "choose_pilots", drops, "pilot"), f"{type(module).__name__}.choose_pilots"
    return np.array([checked_pilots(row, config.system, origin) for row in rows])


def chosen_links(module: nn.Module, drops: Batch, networks: Sequence[RadioNetwork], config: Config) -> list[Bools]:
    """Where every user must have a link, those that it leaves out get one, as under any rule."""
    links = []
    for network, given in zip(networks, _answer(module, "choose_links", drops, "serves"), strict=True):
        if isinstance(module, GainsOnly):  # in single precision, a link at the very edge of existing may differ
            serves = (given > 0) & (network.gains > 0)
        else:
            serves = checked_links(given, network, f"{type(module).__name__}.choose_links")
        links.append(fitted(limits_of(network), serves, network.gains, network.gains, config.serves_all))
    return links


def with_choices(
    module: nn.Module, drops: Batch, config: Config, entries: Sequence[str] = ("pilot", "serves")
) -> Batch:
    """Prepared drops with these entries as the network will meet them in use."""
    chosen = dict(drops)
    with torch.no_grad():
        if "pilot" in entries and overrides(module, "choose_pilots") and config.leaves_pilots_free:
            chosen["pilot"] = torch.from_numpy(chosen_pilots(module, chosen, config)).to(drops["pilot"])
        if "serves" in entries and overrides(module, "choose_links") and config.leaves_links_free:
            networks = [network_of(chosen, row, config) for row in range(len(drops["serves"]))]
            links = np.array(chosen_links(module, chosen, networks, config))
            chosen["serves"] = torch.from_numpy(links).to(drops["serves"])
        if all(chosen[name] is drops[name] for name in drops) or overrides(module, "choose_beams"):
            return chosen
        return Simulator(config).prepare(chosen)


def _answer(module: nn.Module, method: str, drops: Batch, entry: str) -> np.ndarray:
    found, shape = getattr(module, method)(without_truth(drops)), tuple(drops[entry].shape)
    if not isinstance(found, Tensor) or found.shape != shape:
        given = tuple(found.shape) if isinstance(found, Tensor) else type(found).__name__
        raise InputError(
            f"{type(module).__name__}.{method} must return a tensor like drops[{entry!r}], {shape}; it returned {given}"
        )
    return found.detach().cpu().double().numpy()
