"""From a file, or a bare module, to a `Model`."""

import copy
import hashlib
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path

import torch
from torch import Tensor

from cfml.catalogue.shipped import FOLDER, PILOTS, model_file
from cfml.config import Config
from cfml.nn.model import revisions
from cfml.nn.model.building import build_networks, describe_network
from cfml.nn.model.card import Card
from cfml.nn.model.introspection import COMPILED, parts_of, unwrapped
from cfml.nn.model.model import Model
from cfml.nn.model.storage import checksum, read_model
from cfml.support.errors import InputError
from cfml.support.plugins import NetworkSource
from cfml.support.version import __version__


def load_model(path: str | Path | None = None, network: NetworkSource | None = None) -> Model:
    """Load a trained controller. No code in the file is run.

    Args:
        path: A model file or a run's folder. Or a shipped one: by default `shipped`. The model card has the
            others' names, such as `shipped-max-min`, `shipped-uplink` and `direct`.
        network: If it was trained with your own network: the class, an instance, or `package.module:Class`. A class
            is built with the arguments that the file records.

    Examples:
        >>> cfml.load_model().card.parts
        ['power', 'association']
    """
    file = model_file(path)
    card, weights = read_model(file)
    if card.architecture in ("plug-in", "own") and network is None:
        raise InputError(
            f"{file} was trained with the network {card.plug_in!r}; if you trust it, name it with --network, or in "
            "--policies after the model, as MODEL@package.module:Class"
        )
    if card.format_version == 1:
        kind = card.architecture
        weights = {revisions.renamed(name, kind): revisions.reshaped(value, kind) for name, value in weights.items()}
    elif card.checksum != checksum(weights):
        raise InputError(f"{file} is damaged: its weights fail their checksum")
    if not all(value.isfinite().all() for value in weights.values()):
        raise InputError(f"{file} is damaged: some of its weights are not finite")
    # On the meta device, a card that claims a huge network costs nothing until its weights are seen to fit.
    with torch.random.fork_rng([]), torch.device("cpu" if card.plug_in else "meta"):
        model = Model(card, build_networks(card, copy.deepcopy(network) if card.plug_in else None).eval(), network)
    if all(value.dtype == torch.float64 for value in weights.values() if value.is_floating_point()):
        model.networks.double()
    if (card.plug_in or "").endswith(":DataParallel"):  # format 2 kept the wrapper
        weights = {name.replace(".module.", ".", 1): value for name, value in weights.items()}
    if model.chooses_links and "association" not in card.parts:  # as in files of format 2
        card.parts.append("association")
    try:
        load_weights(model.networks, weights, assign=not card.plug_in)
    except RuntimeError as error:
        raise InputError(f"the weights in {file} do not fit its network: {error}") from None
    model.file = file.absolute()
    return model._known_as(hashlib.sha256(file.read_bytes()).hexdigest())


def as_model(model: Model | torch.nn.Module | str | Path | None, config: Config) -> Model:
    """A bare module is taken to be meant for this system. A file's model is shared, so never change it."""
    if isinstance(model, torch.nn.Module):
        return model_of(unwrapped(model), config)
    return model if isinstance(model, Model) else _shared(model_file(model, config))


def _shared(file: Path) -> Model:
    """Loading takes ten times as long as a drop, so a file is loaded again only once its content has changed."""
    try:
        content = hashlib.sha256(file.read_bytes()).digest()
    except OSError:
        return load_model(file)  # which says what is wrong
    return _loaded(file.absolute(), content)


@lru_cache(8)
def _loaded(file: Path, content: bytes) -> Model:
    return load_model(file)


def shipped_model(part: str, config: Config) -> Model:
    return _shared(FOLDER / f"{PILOTS}.safetensors" if part == "pilots" else model_file(None, config, part))


def model_of(network: torch.nn.Module, config: Config) -> Model:
    purpose = {"objective": config.objective, "link": config.system.link, "config": config, "parts": parts_of(network)}
    card = Card.model_validate({"cfml_version": __version__} | purpose | describe_network(network))
    card.learn_from(config)
    return Model(card, torch.nn.ModuleDict({"power": network}), network)


def load_weights(module: torch.nn.Module, weights: Mapping[str, Tensor], **options: bool) -> None:
    """Whichever of the two was compiled."""
    own_names = {name.replace(COMPILED, ""): name for name in module.state_dict()}
    plain = {name.replace(COMPILED, ""): value for name, value in weights.items()}
    module.load_state_dict({own_names.get(name, name): value for name, value in plain.items()}, **options)
