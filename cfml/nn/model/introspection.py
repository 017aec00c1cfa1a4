"""What cfml needs to know of a researcher's module: what is inside its wrappers, and how it was built."""

import hashlib
import inspect
import sys
from dataclasses import is_dataclass

import torch
from torch import nn

from cfml.config import Config
from cfml.nn.data import batch
from cfml.nn.model.arguments import THE_CONFIG, Arguments, as_text
from cfml.nn.model.card import Part
from cfml.nn.network import Network, overrides
from cfml.support.describing import written
from cfml.support.plugins import needs_one_argument

_WRAPPERS = nn.DataParallel, nn.parallel.DistributedDataParallel, torch.optim.swa_utils.AveragedModel
COMPILED = "_orig_mod."
"""What `torch.compile` puts into the names of a module's weights."""


def is_compiled(module: object) -> bool:
    compiler = sys.modules.get("torch._dynamo")
    return compiler is not None and isinstance(module, compiler.OptimizedModule)


def unwrapped(module: nn.Module) -> nn.Module:
    """The network inside `torch.compile`, `DataParallel`, DDP, `AveragedModel` and `ControlModule`."""
    training = sys.modules.get("cfml.training.module")
    if training is not None and isinstance(module, training.ControlModule):
        module = module.get_submodule("controller.power")
    while is_compiled(module) or isinstance(module, _WRAPPERS):
        module = module.get_submodule("_orig_mod" if is_compiled(module) else "module")
    return module


def takes_drops(module: nn.Module) -> bool:
    """A module whose `forward` needs two arguments is a policy like any other function."""
    return needs_one_argument(unwrapped(module).forward)


def parts_of(module: nn.Module) -> list[Part]:
    """Those that its card lists."""
    links: list[Part] = ["association"] if overrides(module, "choose_links") else []
    if overrides(module, "choose_beams"):
        return ["beams", *links]
    if overrides(module, "forward") or not (links or overrides(module, "choose_pilots")):
        return ["power", *links]
    return links or ["pilots"]


def told_config(module: nn.Module) -> Config | None:
    """The settings that a network was built with, if any."""
    is_told = isinstance(module, Network) and module._is_told and isinstance(module._config, Config)
    return module._config if is_told else None  # type: ignore[return-value]


def taught_configs(module: nn.Module) -> list[Config]:
    """The systems of the drops that a network has been trained on."""
    taught = module._taught.values() if isinstance(module, Network) else ()
    return [config for entries in taught for config in batch.systems_of(entries)]


def intended_config(module: nn.Module) -> Config:
    """The settings that a module was built with; or else those of the drops that it was last trained on."""
    kept = getattr(module, "_config", getattr(module, "config", None))
    known = [told_config(module), *reversed(taught_configs(module)), kept]
    return next((each for each in known if isinstance(each, Config)), Config())


def arguments_of(module: nn.Module) -> Arguments:
    """A `Network` notes them. Of any other module's, those are known that it keeps under their own names."""
    if not isinstance(module, Network) or is_dataclass(module):
        names = inspect.signature(type(module).__init__).parameters
        return {name: as_text(vars(module)[name]) for name in names if name in vars(module)}
    is_given = told_config(module) is not None and module._arguments.get("config", "None") != "None"
    return module._arguments | ({"config": THE_CONFIG} if is_given else {})


def fingerprint(module: nn.Module) -> str:
    """A digest of all that makes it this network but the weights' values: its arguments, layers and attributes."""
    module = unwrapped(module)
    told = told_config(module)
    facts: list[object] = [arguments_of(module), told and batch.text_of(told)]
    for part in module.modules():
        is_own = not type(part).__module__.startswith("torch.")
        names = [name for name in vars(part) if is_own and not name.startswith("_") and name != "training"]
        attributes = {name: written(vars(part)[name], depth=1) for name in names}
        facts += [type(part).__qualname__, attributes if is_own else part.extra_repr()]
    facts += [(tuple(value.shape), value.dtype) for value in module.parameters() if not nn.parameter.is_lazy(value)]
    return hashlib.sha256(repr(facts).encode()).hexdigest()
