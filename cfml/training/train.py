"""A training run, from data to a model file. The same call resumes an interrupted one."""

import copy
import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from cfml.catalogue.shipped import MODEL_FILE, model_file
from cfml.config import Config, ConfigSource, OwnSource, load_config, read_settings, with_own
from cfml.nn.building import GAINS_ONLY, NetworkSource, build_networks, describe_network
from cfml.nn.card import Card
from cfml.nn.datasets import DropDataset, RandomDrops
from cfml.nn.model import Model, load_model, load_weights
from cfml.nn.network import overrides
from cfml.nn.networks.gains_only import GainsOnly
from cfml.nn.own import arguments_of, fingerprint, unwrapped
from cfml.support.errors import InputError, warn
from cfml.support.files import claim_folder, write_json
from cfml.support.plugins import load_plugin
from cfml.support.progress import Progress
from cfml.support.version import __version__
from cfml.training import tracking
from cfml.training.batches import DataModule, DataSource, teaches_association
from cfml.training.fitting import check_devices, fit
from cfml.training.module import ControlModule
from cfml.training.results import log_results
from cfml.training.run import RUN_FORMAT, is_finished, revision_of, stored_run

_EARLIER_SHIPPED = ("97e615932ff167af2ebb90228bed4c9c2eb9e6b119eb698645316b8462c739e1",)


def train(
    dataset: DataSource,
    out: str | Path,
    config: ConfigSource = None,
    *,
    model: Model | torch.nn.Module | str | Path | None = None,
    network: NetworkSource | None = None,
    positions: ArrayLike | None = None,
    users: int | None = None,
    seed: int | None = None,
    objective: OwnSource = None,
    precoder: OwnSource = None,
    progress: Progress | None = None,
) -> Model:
    """Train a controller, or resume a run, and return its best model.

    Args:
        dataset: A dataset's folder or several; or, with no labels, a `RadioMap`, your channel model as for
            `generate`, or None for endless simulated drops.
        out: The run's folder.
        config: The settings, as for `load_config`. A dataset fixes its own system and objective.
        model: One to fine-tune; "shipped" is cfml's own.
        network: Your own: a class, `package.module:Class`, or an instance, which ends with the best weights. A class
            gets `train.width` and `train.depth` if they are set and its `__init__` has such parameters.
        positions: The APs' positions in metres, APs × 2, where there is no dataset.
        users: The users in each drop, where there is no dataset.
        seed: Fixes every random number.
        objective: Your own, as for `allocate`. A dataset that was made with one needs it again.
        precoder: Likewise.
        progress: Called with the steps done and their total.

    Examples:
        >>> quick = {"train": {"epochs": 1, "epoch_drops": 64, "width": 4}, "logging.wandb": "disabled"}
        >>> cfml.train(None, "run", quick).card.architecture
        'graph'
    """
    given = read_settings(with_own(config, objective, precoder)) | {
        key: value for key, value in (("system.users", users), ("seed", seed)) if value is not None
    }
    data, folder = DataModule(dataset, given, positions=positions), Path(out).absolute()
    settings = data.config
    if isinstance(model, torch.nn.Module):  # an instance is trained on from the weights that it has
        model, network = None, model
    start = model if model is None or isinstance(model, Model) else _start(model, network, settings, folder)
    if start is not None and "train.learning_rate" not in given:
        settings = load_config(settings, {"train.learning_rate": settings.train.learning_rate / 10})
    if settings.train.loss == "imitation" and data.training.endless:
        raise InputError("train.loss=imitation needs labels; name a dataset, or leave the loss unset")
    check_devices(settings.train)
    planned = tracking.plan(settings, given, folder)
    parts = _parts(data, (start.card if start else settings.train).architecture if network is None else "own")
    card = _card(data, settings, parts, start, network, folder)
    # A run that an earlier release began has no fingerprint, and its network got no sizes.
    if start is None and network is not None and "build" in (stored_run(folder) or {"build": None}):
        _pass_on_sizes(card, network, settings, given)
    torch.manual_seed(settings.seed)
    learner = _learner(card, start, network)
    described = {
        "format_version": RUN_FORMAT,
        "config": settings.model_dump(mode="json"),
        "datasets": [
            source.dataset.manifest.digest if isinstance(source, DropDataset) else source.source.digests()
            for source in data.training.sources
        ],
        "start": start and start.digest,
        "network": learner.card.plug_in,
        "revision": learner.card.revision,
        "build": fingerprint(learner.networks["power"]) if learner.card.plug_in else None,
    }
    with claim_folder(folder, "run"), threadpool_limits(settings.train.threads):
        if not is_finished(folder, described):
            with tracking.wandb_run(planned, folder, described) as run:
                fit(ControlModule(learner.networks, settings, parts=parts), learner, data, folder, run, progress)
                if run is not None:
                    log_results(run, load_model(folder, learner.network), data, folder)
            write_json(folder / "run.json", described | {"finished": True})
    best = load_model(folder, learner.network)
    if isinstance(network, torch.nn.Module):
        load_weights(unwrapped(network), best.networks["power"].state_dict())
    return best


def _start(source: str | Path, network: NetworkSource | None, config: Config, folder: Path) -> Model:
    """A run that began from an earlier release's `shipped` goes on from its own files."""
    began = stored_run(folder).get("start")
    if str(source) == "shipped" and began in _EARLIER_SHIPPED and (folder / MODEL_FILE).exists():
        return load_model(folder)._known_as(began)
    return load_model(model_file(source, config.objective), network)


def _parts(data: DataModule, architecture: str) -> list[str]:
    possible, asked = (
        architecture in ("graph", *GAINS_ONLY) and any(map(teaches_association, data.training.sources)),
        data.config.train.parts,
    )
    if asked == "association" and not possible:
        raise InputError(
            "learning the association needs train.architecture graph, direct, local or exchange, and a dataset "
            "made with --association search"
        )
    if asked == "association" and architecture in GAINS_ONLY:
        raise InputError(f"{architecture} is one network for links and power; set train.parts to auto")
    return ["power", "association"][: 1 + possible] if asked == "auto" else [asked]


def _card(
    data: DataModule, config: Config, parts: list[str], start: Model | None, network: NetworkSource | None, folder: Path
) -> Card:
    train, system = config.train, config.system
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
    card = Card.model_validate(described | {"cfml_version": __version__, "parts": parts})
    if card.architecture in GAINS_ONLY and system.is_uplink:
        raise InputError(f"train.architecture={card.architecture} is not supported with system.link=uplink; use graph")
    for source in data.training.sources:
        card.check_form(source.config)
        if isinstance(source, RandomDrops) and source.source.channel is not None:
            card.channels = sorted({*card.channels, source.source.channel.name})
        card.learn_from(source.config, "association" in parts and teaches_association(source))
    return card


def _pass_on_sizes(card: Card, network: NetworkSource, config: Config, given: Mapping[str, object]) -> None:
    """A user's class gets `train.width` and `train.depth`, if they are set and it takes them."""
    found = load_plugin(network) if isinstance(network, str) else network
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
        if overrides(inner, "choose_links") and not isinstance(inner, GainsOnly):
            card.parts = ["power", "association"]
    for part in networks.values():
        if not part.training:  # one that is in training mode keeps its frozen layers
            part.train()
    return Model(card, networks, network)
