"""A model file from any training loop."""

from pathlib import Path

import torch

from cfml.catalogue.shipped import MODEL_FILE
from cfml.config import ConfigSource, as_config
from cfml.nn.model.building import describe_built_in
from cfml.nn.model.introspection import intended_config, takes_drops, taught_configs, unwrapped
from cfml.nn.model.loading import model_of
from cfml.nn.model.model import Model
from cfml.nn.model.storage import is_model_file
from cfml.nn.network import overrides
from cfml.support.errors import InputError, warn


def save_model(network: torch.nn.Module | Model, path: str | Path, config: ConfigSource = None) -> Path:
    """Write a network as the one file that `load_model`, `evaluate` and `benchmark` read.

    The file holds the weights, and the arguments of a `Network`'s constructor where they are plain values. It holds no
    code, so your class is named again when it is loaded.

    Args:
        network: A module that gives `power_mw` or beams for drops. It may be compiled, averaged or parallel.
        path: A `.safetensors` file, or a folder for `model.safetensors`. Only a cfml model is ever replaced.
        config: The system and the objective that it is for. By default, those of the drops that it was trained on.

    Returns:
        The file.

    Examples:
        >>> cfml.load_model(cfml.save_model(nn.Cnn(width=4), "cnn.safetensors")).card.width
        4
    """
    file = Path(path) if str(path).endswith(".safetensors") else Path(path) / MODEL_FILE
    if (file.exists() and not is_model_file(file)) or file.parent.is_file():
        raise InputError(f"{path} exists and is not a cfml model; choose another name")
    model = network if isinstance(network, Model) else _as_trained(network, config)
    if not all(value.isfinite().all() for value in model._state().values()):
        raise InputError("some of the network's weights are not finite, so it is not saved")
    file.parent.mkdir(parents=True, exist_ok=True)
    model.save(file)
    return file


def _as_trained(network: torch.nn.Module, config: ConfigSource) -> Model:
    if not isinstance(network, torch.nn.Module) or not takes_drops(network):
        raise InputError("save_model takes a network whose forward(drops) gives power_mw, and then the path")
    network = unwrapped(network)
    model = model_of(network, intended_config(network) if config is None else as_config(config))
    if overrides(network, "choose_pilots") and model.card.config and not model.card.config.system.reuses_pilots:
        warn("this network chooses pilots, but is saved for a system in which no users share one; pass its own config=")
    for other in taught_configs(network):
        model.card.learn_from(other)
    model.card = model.card.model_copy(update=describe_built_in(network))
    return model
