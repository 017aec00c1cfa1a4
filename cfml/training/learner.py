"""The model that a run begins with: its parts, its card and its first weights."""

import copy
import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch

from cfml.config import Config, load_config
from cfml.nn.data.batch import without_truth
from cfml.nn.data.datasets import RandomDrops
from cfml.nn.model.building import BEAM_NETWORKS, GAINS_ONLY, build_networks, describe_network, imported
from cfml.nn.model.card import Card
from cfml.nn.model.footprint import MANY_LINKS, peak_bytes
from cfml.nn.model.introspection import arguments_of, fingerprint, parts_of, unwrapped
from cfml.nn.model.loading import load_weights
from cfml.nn.model.model import Model
from cfml.nn.network import overrides
from cfml.nn.networks.gains_only import GainsOnly
from cfml.support.errors import InputError, warn
from cfml.support.memory import check_memory
from cfml.support.plugins import NetworkSource
from cfml.support.version import __version__
from cfml.training.batches import DataModule, Lessons
from cfml.training.parts import searched, trained_parts
from cfml.training.run import revision_of, stored_run

_BYTES_FOR_A_WEIGHT = 16
"""The weight, its gradient, and the optimiser's two averages."""


def new_learner(
    data: DataModule,
    config: Config,
    given: Mapping[str, object],
    start: Model | None,
    network: NetworkSource | None,
    folder: Path,
) -> tuple[Model, list[str]]:
    """And the parts of it that are to be trained. `given` is what the user set."""
    architecture = (start.card if start else config.train).architecture if network is None else "own"
    parts = trained_parts(data.training.sources, data.config.train.parts, architecture)
    card = _card(data, config, parts, start, network, folder)
    stored = stored_run(folder)
    began_with_no_sizes = bool(stored) and "build" not in stored  # under an earlier release
    if start is None and network is not None and not began_with_no_sizes:
        _pass_on_sizes(card, network, config, given)
    if card.plug_in is None:
        with torch.device("meta"):
            _check_weights(build_networks(card, None))
    torch.manual_seed(config.seed)
    learner = _learner(card, start, network)
    data.training.for_beams = data.validation.for_beams = learner.chooses_beams
    for source in (*data.training.sources, *data.validation.sources):
        if isinstance(source, RandomDrops):
            network = unwrapped(learner.networks["power"]) if "power" in parts else torch.nn.Module()
            chooses = overrides(network, "choose_links") or "association" in parts
            source.config = source.config.for_chosen_beams if learner.chooses_beams else source.config
            pilots, is_training = overrides(network, "choose_pilots") or "pilots" in parts, source.split == "train"
            source._spare_searches(links=chooses and is_training, pilots=pilots and is_training)
    if "power" in parts and config.train.accelerator == "cpu":
        _check_step(learner.networks["power"], data.training)
    return learner, parts


def _check_weights(networks: torch.nn.Module) -> None:
    count = sum(each.numel() for each in networks.parameters())
    check_memory(_BYTES_FOR_A_WEIGHT * count, f"training {count:,} weights", "lower train.width, or use sparse")


def _check_step(network: torch.nn.Module, lessons: Lessons) -> None:
    """On the largest batch."""
    systems = [source.config.system for source in lessons.sources]
    links = [system.aps * system.users * size for system, size in zip(systems, lessons.sizes, strict=True)]
    if max(links) > MANY_LINKS:
        largest = links.index(max(links))
        needed = peak_bytes(
            copy.deepcopy(unwrapped(network)), without_truth(lessons[int(lessons.first[largest])].drops)
        )
        job = f"a training step of this network on {systems[largest].aps:,} APs × {systems[largest].users:,} users"
        check_memory(needed, job, "use train.architecture=sparse or nn.Edges, or train on a smaller system")


def _card(
    data: DataModule, config: Config, parts: list[str], start: Model | None, network: NetworkSource | None, folder: Path
) -> Card:
    train, system, trained = config.train, config.system, parts
    described: dict[str, Any] = {
        "width": train.width,
        "depth": train.depth,
        "objective": config.objective,
        "link": system.link,
        "config": config,
    }
    if start is not None:
        described, parts = start.card.model_dump(), sorted({*parts, *start.card.parts})
    elif network is not None:
        described |= describe_network(network)
    else:
        shape = (system.aps, system.users) if train.architecture == "mlp" else None
        described |= {"architecture": train.architecture, "shape": shape, "revision": revision_of(folder)}
    if described["architecture"] in BEAM_NETWORKS:
        if system.is_uplink:
            raise InputError(
                f"train.architecture={described['architecture']} is for the downlink; bring your own network"
            )
        parts = ["beams"]
    card = Card.model_validate(described | {"cfml_version": __version__, "parts": parts})
    has_error = any(source.config.reports.spread_db for source in data.training.sources) and "power" in trained
    card.cautious |= has_error and (card.architecture == "sparse" or (card.architecture == "graph" and start is None))
    if card.architecture in GAINS_ONLY and system.direction.decodes_centrally:
        raise InputError(f"train.architecture={card.architecture} is not supported with system.link=uplink; use sparse")
    for source in data.training.sources:
        if card.parts != ["pilots"]:
            card.check_form(source.config)
        if isinstance(source, RandomDrops) and source.source.channel is not None:
            card.channels = sorted({*card.channels, source.source.channel.name})
        if isinstance(source, RandomDrops) and source.origin is not None:
            card.channels = sorted({*card.channels, source.origin})
        card.learn_from(
            source.config, "association" in parts and ("association" in searched(source) or trained == ["association"])
        )
    return card


def _pass_on_sizes(card: Card, network: NetworkSource, config: Config, given: Mapping[str, object]) -> None:
    """A user's class gets `train.width` and `train.depth`, if they are set and it takes them."""
    found = imported(network)
    is_class = card.architecture == "own" and not isinstance(found, torch.nn.Module)
    for name in ("width", "depth"):
        size = getattr(config.train, name)
        if f"train.{name}" not in given:
            continue
        if is_class and name in inspect.signature(found).parameters:
            card.arguments[name] = repr(size)
        elif card.arguments.get(name) != repr(size) and not (is_class and _reads(card, found, name, size)):
            if size != getattr(Config().train, name):
                warn(f"train.{name} does not reach your network; pass a class whose __init__ has a parameter {name}")
            continue
        setattr(card, name, size)


def _reads(card: Card, kind: NetworkSource, name: str, size: int) -> bool:
    """Whether a class takes this size from its configuration."""
    other = load_config(card.config, {f"train.{name}": size // 2 if size % 2 == 0 else size + 1})
    built = [build_networks(each, kind)["power"] for each in (card, card.model_copy(update={"config": other}))]
    return fingerprint(built[0]) != fingerprint(built[1])


def _learner(card: Card, start: Model | None, network: NetworkSource | None) -> Model:
    """A part that the starting model lacks begins untrained."""
    network = start.network if start else network
    networks = build_networks(card, copy.deepcopy(network))
    if start is not None:
        load_weights(networks.to(next(start.networks.parameters()).dtype), start.networks.state_dict(), strict=False)
    if not any(True for _ in networks.parameters()):
        raise InputError("this network has no weights to train")
    if card.architecture == "own":
        inner = unwrapped(networks["power"])
        card.arguments = arguments_of(inner)
        card.parts = card.parts if isinstance(inner, GainsOnly) else parts_of(inner)
    for part in networks.values():
        if not part.training:  # one that is in training mode keeps its frozen layers
            part.train()
    return Model(card, networks, network)
