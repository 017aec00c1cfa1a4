"""From a model's card, and perhaps a user's class, to its networks."""

import inspect
from collections.abc import Callable

from torch import nn

from cfml.config import Config, load_config
from cfml.nn.card import Card
from cfml.nn.network import Network
from cfml.nn.networks.cnn import Cnn
from cfml.nn.networks.direct import Direct
from cfml.nn.networks.graph import Association, Graph
from cfml.nn.networks.local import Exchange, Local
from cfml.nn.networks.mlp import Mlp
from cfml.nn.networks.plug_in import PlugIn
from cfml.nn.networks.transformer import Transformer
from cfml.support.errors import InputError
from cfml.support.plugins import load_plugin

NetworkSource = str | nn.Module | Callable[..., nn.Module]
"""A class, an instance, or `package.module:Class`."""

_ARCHITECTURES = {"graph": Graph, "mlp": Mlp, "cnn": Cnn, "transformer": Transformer}
GAINS_ONLY = {"direct": Direct, "local": Local, "exchange": Exchange}
"""One network chooses the links and the powers."""


def describe_network(network: NetworkSource) -> dict[str, str]:
    """The card's entries for a user's network."""
    found = load_plugin(network) if isinstance(network, str) else network
    kind = type(found) if isinstance(found, nn.Module) else found
    takes_drops = isinstance(found, nn.Module) or (isinstance(found, type) and issubclass(found, Network))
    name = network if isinstance(network, str) else f"{kind.__module__}:{getattr(kind, '__name__', 'network')}"
    return {"architecture": "own" if takes_drops else "plug-in", "plug_in": name}


def build_networks(card: Card, network: NetworkSource | None) -> nn.ModuleDict:
    """The card's parts, untrained. A user's instance is used as it is."""
    config, parts = _config(card), nn.ModuleDict()
    if card.architecture in GAINS_ONLY:
        return nn.ModuleDict({"power": GAINS_ONLY[card.architecture](config, card.width, card.depth)})
    if "association" in card.parts:
        parts["association"] = Association(card.width, card.depth)
    if card.architecture in _ARCHITECTURES:
        if "power" in card.parts:
            options = {"revision": card.revision} if card.architecture == "graph" else {}
            parts["power"] = _ARCHITECTURES[card.architecture](config, card.width, card.depth, **options)
        return parts
    assert network is not None
    if describe_network(network)["architecture"] != card.architecture:
        raise InputError(f"this model was trained with {card.plug_in}, which is another kind of network; name that one")
    found = load_plugin(network) if isinstance(network, str) else network
    if isinstance(found, nn.Module):
        parts["power"] = found
    else:
        parts["power"] = PlugIn(config, found) if card.architecture == "plug-in" else _instance(found, config)
    return parts


def _instance(kind: Callable[..., nn.Module], config: Config) -> nn.Module:
    parameters = inspect.signature(kind).parameters
    needed = [
        name
        for name, p in parameters.items()
        if p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    ]
    if len(needed) > 1 or (needed and "config" in parameters and needed != ["config"]):
        raise InputError(
            f"cfml cannot build a network that needs {' and '.join(needed)}; let its __init__ take the configuration "
            "alone, or pass an instance from Python"
        )
    if needed or "config" in parameters:
        return kind(config=config) if "config" in parameters else kind(config)
    built = kind()
    if isinstance(vars(built).get("config"), Config):
        vars(built)["config"] = config
    return built


def _config(card: Card) -> Config:
    """Format 1 stored only what its networks need: the objective, and an MLP's size."""
    if card.config is not None:
        return card.config
    aps, users = card.shape or (Config().system.aps, Config().system.users)
    return load_config(
        {"objective": card.objective, "system": {"aps": aps, "users": users, "coherence_samples": 10**9}}
    )
