"""From a model's card, and perhaps a user's class, to its networks."""

from inspect import signature
from typing import Any

from torch import nn

from cfml.config import Config, load_config
from cfml.nn.model.arguments import built, listed
from cfml.nn.model.card import Card
from cfml.nn.model.introspection import arguments_of, is_compiled, told_config, unwrapped
from cfml.nn.network import Network
from cfml.nn.networks.association import PlausibleLinks
from cfml.nn.networks.central_beams import CentralBeams
from cfml.nn.networks.cnn import Cnn
from cfml.nn.networks.direct import Direct
from cfml.nn.networks.graph import Association, Graph
from cfml.nn.networks.local import Exchange, Local
from cfml.nn.networks.local_beams import LocalBeams
from cfml.nn.networks.mlp import Mlp
from cfml.nn.networks.pairs import PairCosts
from cfml.nn.networks.plug_in import PlugIn
from cfml.nn.networks.sparse import Sparse
from cfml.nn.networks.transformer import Transformer
from cfml.support.errors import InputError, warn
from cfml.support.plugins import NetworkSource, load_plugin

_ARCHITECTURES: dict[str, Any] = {
    "sparse": Sparse,
    "graph": Graph,
    "mlp": Mlp,
    "cnn": Cnn,
    "transformer": Transformer,
}
BEAM_NETWORKS = {"central-beams": CentralBeams, "local-beams": LocalBeams}
_ARCHITECTURES |= BEAM_NETWORKS
ASSOCIATIONS = {"sparse": PlausibleLinks, "graph": Association}
"""The architectures that have a second network for the links."""
GAINS_ONLY = {"direct": Direct, "local": Local, "exchange": Exchange}
"""One network chooses the links and the powers."""


def imported(network: NetworkSource) -> Any:
    return load_plugin(network) if isinstance(network, str) else network


def describe_network(network: NetworkSource) -> dict[str, Any]:
    """The card's entries for a user's network."""
    found = imported(network)
    is_instance = isinstance(found, nn.Module)
    kind = type(unwrapped(found)) if isinstance(found, nn.Module) else found
    inner = getattr(kind, "func", kind)  # that of a functools.partial
    takes_drops = is_instance or (isinstance(inner, type) and issubclass(inner, Network))
    name = network if isinstance(network, str) else f"{kind.__module__}:{getattr(kind, '__name__', 'network')}"
    described = {"architecture": "own" if takes_drops else "plug-in", "plug_in": name, "width": None, "depth": None}
    return described | (_describe_instance(unwrapped(found)) if isinstance(found, nn.Module) else {})


def _describe_instance(network: nn.Module) -> dict[str, Any]:
    told = told_config(network)
    return {"arguments": arguments_of(network)} | ({} if told is None else {"config": told})


def describe_built_in(network: nn.Module) -> dict[str, Any]:
    """The card's entries with which one of cfml's own classes is loaded by its name; none for any other."""
    for name, kind in (_ARCHITECTURES | GAINS_ONLY).items():
        if type(network) is kind:
            sizes = {key: int(text) for key, text in arguments_of(network).items() if key not in ("config", "cautious")}
            sizes["cautious"] = getattr(network, "cautious", False)
            system = (told_config(network) or Config()).system
            shape = (system.aps, system.users) if kind is Mlp else None
            return sizes | {"architecture": name, "plug_in": None, "arguments": {}, "shape": shape}
    return {}


def build_networks(card: Card, network: NetworkSource | None) -> nn.ModuleDict:
    """The card's parts, untrained. A user's instance is used as it is."""
    config, parts = _config(card), nn.ModuleDict()
    if card.architecture in ("own", "plug-in"):
        assert network is not None
        return nn.ModuleDict({"power": _own(card, network, config)})
    if card.width is None or card.depth is None:
        raise InputError("this model is damaged: its card has no width or depth")
    if "association" in card.parts and card.architecture not in GAINS_ONLY:
        parts["association"] = ASSOCIATIONS.get(card.architecture, Association)(
            card.width, card.link_depth or card.depth
        )
    if {"power", "beams"} & {*card.parts}:
        kind = (_ARCHITECTURES | GAINS_ONLY)[card.architecture]
        options = {name: getattr(card, name) for name in ("revision", "cautious") if name in signature(kind).parameters}
        parts["power"] = kind(config, card.width, card.depth, **options)
    if "pilots" in card.parts:
        parts["pilots"] = PairCosts(card.width)
    return parts


def _own(card: Card, network: NetworkSource, config: Config) -> nn.Module:
    if describe_network(network)["architecture"] != card.architecture:
        raise InputError(
            f"this model was trained with {card.plug_in}, which is another kind of network; name that one, or if it "
            "is no subclass of nn.Network, pass an instance of it"
        )
    found = imported(network)
    if card.architecture == "plug-in":
        return PlugIn(config, found)
    module = found if isinstance(found, nn.Module) else built(found, card.arguments, config)
    inner = unwrapped(module)
    if isinstance(inner, Network) and not inner._is_told:
        inner._config = config  # for batches that are built by hand
    stored, names = (card.plug_in or "").partition(":"), (type(inner).__name__, str(network).partition(":")[2])
    if stored[2] not in names and not stored[0].startswith(("torch.", "functools")):
        warn(f"this model was trained with {card.plug_in}, and is loaded into {names[0]}, which may work differently")
    has = arguments_of(inner)
    others = {name: text for name, text in card.arguments.items() if has.get(name, text) != text and name != "config"}
    if others:
        raise InputError(
            f"this model's network was built with {listed(others)}, and this one with "
            f"{listed({name: has[name] for name in others})}; build it the same way, or pass its class"
        )
    return module if is_compiled(module) else inner


def _config(card: Card) -> Config:
    """Format 1 stored only what its networks need: the objective, and an MLP's size."""
    if card.config is not None:
        return card.config
    aps, users = card.shape or (Config().system.aps, Config().system.users)
    return load_config(
        {"objective": card.objective, "system": {"aps": aps, "users": users, "coherence_samples": 10**9}}
    )
