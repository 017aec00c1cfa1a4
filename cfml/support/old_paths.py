"""Where earlier releases kept their classes. A pickle names a class by its module, so those paths still import."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_MOVED = {
    # Until 0.2.
    "allocation": "pipeline.allocation",
    "data.gains": "io.gains",
    "errors": "support.errors",
    "learn": "nn",
    "learn.card": "nn.model.card",
    "learn.model": "nn.model.model",
    "sources": "pipeline.sources",
    # Until 0.3.
    "catalogue.own": "catalogue.user_functions",
    "nn.networks.caution": "nn.networks.error_correction",
    "nn.radio": "nn.networks.radio",
    "pipeline.channel": "pipeline.channel_model",
    "pipeline.pilots": "pipeline.stages",
    "system.network": "system.radio_network",
    **{f"nn.{name}": f"nn.data.{name}" for name in ("batch", "datasets")},
    **{f"nn.{name}": f"nn.model.{name}" for name in ("arguments", "card", "loading", "revisions", "saving")},
    **{f"nn.{name}": f"nn.physics.{name}" for name in ("served", "settings", "simulator", "statistics")},
}
_RENAMED = {"system.network.Network": "RadioNetwork", "pipeline.pilots.PilotChoice": "FixedPilots"}


def moved(old: str, new: str, name: str) -> object:
    """What had this name in the old module."""
    if name.startswith("__"):
        raise AttributeError(name)
    return getattr(importlib.import_module(f"cfml.{new}"), _RENAMED.get(f"{old}.{name}", name))


class _OldPaths(MetaPathFinder, Loader):
    def find_spec(self, fullname: str, *_: object, **__: object) -> ModuleSpec | None:
        package, _dot, old = fullname.partition(".")
        return ModuleSpec(fullname, self, is_package=True) if package == "cfml" and old in _MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__.removeprefix("cfml.")
        vars(module)["__getattr__"] = lambda name: moved(old, _MOVED[old], name)


sys.meta_path.append(_OldPaths())
