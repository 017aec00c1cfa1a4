"""Learned power control for fronthaul-limited cell-free massive MIMO.

The names here, in `cfml.nn` and in `cfml.envs` are the whole public API. Each is imported when first used, so
`import cfml` loads nothing heavy.
"""

import importlib
from typing import TYPE_CHECKING

from cfml.support import old_paths as old_paths
from cfml.support.version import __version__ as __version__

if TYPE_CHECKING:
    from cfml import envs as envs
    from cfml import nn as nn
    from cfml.api.allocating import allocate, score
    from cfml.api.controller import Controller
    from cfml.api.generating import generate
    from cfml.api.simulating import brute_force, simulate
    from cfml.config import Config, load_config
    from cfml.data.dataset import Dataset, open_dataset
    from cfml.data.inspection import inspect
    from cfml.evaluation.benchmark import benchmark
    from cfml.evaluation.demo import demo
    from cfml.evaluation.draw import draw
    from cfml.evaluation.evaluate import evaluate
    from cfml.evaluation.play import play
    from cfml.evaluation.report.network_map import draw_map
    from cfml.evaluation.reproduce import reproduce
    from cfml.evaluation.sweep import sweep
    from cfml.io.channels import read_channels
    from cfml.io.gains import Gains, read_gains, read_map
    from cfml.io.positions import read_positions
    from cfml.io.powers import read_powers
    from cfml.io.results import write_results
    from cfml.nn.export.graphs import export
    from cfml.nn.export.tensors import onnx_inputs
    from cfml.nn.model.loading import load_model
    from cfml.nn.model.model import Model
    from cfml.nn.model.saving import save_model
    from cfml.pipeline.allocation import Allocation, Allocations
    from cfml.statistics.statistics import Statistics
    from cfml.support.errors import CfmlWarning, InputError
    from cfml.system.drop import Drop
    from cfml.system.own_channels import Channels
    from cfml.system.radio_map import RadioMap
    from cfml.training.train import train
else:
    _HOMES = {
        "pipeline.allocation": ["Allocation", "Allocations"],
        "api.allocating": ["allocate", "score"],
        "api.controller": ["Controller"],
        "api.generating": ["generate"],
        "api.simulating": ["brute_force", "simulate"],
        "config": ["Config", "load_config"],
        "data.dataset": ["Dataset", "open_dataset"],
        "data.inspection": ["inspect"],
        "support.errors": ["CfmlWarning", "InputError"],
        "evaluation.benchmark": ["benchmark"],
        "evaluation.demo": ["demo"],
        "evaluation.draw": ["draw"],
        "evaluation.evaluate": ["evaluate"],
        "evaluation.report.network_map": ["draw_map"],
        "evaluation.play": ["play"],
        "evaluation.reproduce": ["reproduce"],
        "evaluation.sweep": ["sweep"],
        "io.channels": ["read_channels"],
        "io.gains": ["Gains", "read_gains", "read_map"],
        "io.positions": ["read_positions"],
        "io.powers": ["read_powers"],
        "io.results": ["write_results"],
        "nn.export.graphs": ["export"],
        "nn.export.tensors": ["onnx_inputs"],
        "nn.model.loading": ["load_model"],
        "nn.model.model": ["Model"],
        "nn.model.saving": ["save_model"],
        "statistics.statistics": ["Statistics"],
        "system.drop": ["Drop"],
        "system.own_channels": ["Channels"],
        "system.radio_map": ["RadioMap"],
        "training.train": ["train"],
    }

    def __getattr__(name: str) -> object:
        if name in ("nn", "envs"):
            return importlib.import_module(f"cfml.{name}")
        for module, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(f"cfml.{module}"), name)
        raise AttributeError(f"module 'cfml' has no attribute {name!r}")


__all__ = [
    "Allocation", "Allocations", "CfmlWarning", "Channels", "Config", "Controller", "Dataset", "Drop", "Gains",
    "InputError", "Model", "RadioMap", "Statistics", "allocate", "benchmark", "brute_force", "demo", "draw", "draw_map",
    "evaluate", "export", "generate", "inspect", "load_config", "load_model", "onnx_inputs", "open_dataset", "play",
    "read_channels", "read_gains", "read_map", "read_positions", "read_powers", "reproduce", "save_model", "score",
    "simulate", "sweep", "train", "write_results",
]  # fmt: skip


def __dir__() -> list[str]:
    return sorted([*__all__, "nn"])
