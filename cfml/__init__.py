"""Learned power control for fronthaul-limited cell-free massive MIMO.

The names here are the whole public API. Each is imported when first used, so `import cfml` loads nothing heavy.
"""

import importlib
from typing import Any

__version__ = "0.2.0"

_HOMES = {
    "allocation": ["Allocation"],
    "api": ["allocate", "brute_force", "simulate"],
    "config": ["Config", "load_config"],
    "data.dataset": ["inspect", "open_dataset"],
    "data.gains": ["read_gains", "read_map"],
    "data.generate": ["generate"],
    "data.positions": ["read_positions"],
    "data.results": ["write_results"],
    "errors": ["CfmlWarning", "InputError"],
    "evaluation.demo": ["demo"],
    "evaluation.evaluate": ["evaluate"],
    "evaluation.network_map": ["draw_map"],
    "evaluation.reproduce": ["reproduce"],
    "evaluation.sweep": ["sweep"],
    "learn.export": ["export", "onnx_inputs"],
    "learn.model": ["load_model"],
    "learn.train": ["train"],
    "statistics.statistics": ["Statistics"],
    "system.radio_map": ["RadioMap"],
}
__all__ = [name for names in _HOMES.values() for name in names]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"cfml.{module}"), name)
    raise AttributeError(f"module 'cfml' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
