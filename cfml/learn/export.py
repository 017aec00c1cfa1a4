"""A model as an ONNX graph with dynamic sizes."""

import logging
import warnings
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import torch

from cfml import __version__
from cfml.allocation import Allocation
from cfml.api import simulate
from cfml.config import load_config
from cfml.errors import InputError
from cfml.files import atomic_path
from cfml.learn.inputs import association_inputs, power_inputs, stack
from cfml.learn.model import Model, as_model
from cfml.learn.networks import Controller
from cfml.pipeline import Pipeline
from cfml.power.objective import open_goal

_AXES = {
    "gains": ("aps", "users"),
    "membership": ("clusters", "aps"),
    "system": (),
    "rank": ("aps", "users"),
    "weights": ("users",),
    "share": ("aps", "users"),
    "strength": ("clusters", "users"),
    "unknown": ("aps", "users"),
    "leak": ("terms",),
    "leak_user": ("terms",),
    "leak_source": ("terms",),
}
_OUTPUTS = {"power": "power", "association": "scores"}


class _Graph(torch.nn.Module):
    def __init__(self, controller: Controller, part: str) -> None:
        super().__init__()
        self.controller, self.part = controller, part

    def forward(self, inputs: dict[str, torch.Tensor]) -> torch.Tensor:
        if self.part == "association":
            return self.controller.scores(inputs)
        return inputs["share"] * (inputs["membership"].mT @ self.controller(inputs))


def export(model: Model | str | Path | None, out: str | Path, *, part: str = "power") -> Path:
    """Write the power network, last layer included, or the association network. docs/learning.md lists the tensors."""
    loaded, out = as_model(model), Path(out)
    if find_spec("onnxscript") is None:
        raise InputError('export needs the ONNX packages; in the checkout, run pip install ".[onnx]"')
    if part not in loaded.card.parts:
        raise InputError(f"this model has no {part} network; it has {' and '.join(loaded.card.parts)}")
    if "reused" in loaded.card.traits.get("pilots", []):
        raise InputError("the ONNX graph has no inputs for pilot reuse; use this model through cfml itself")
    if out.exists() and not (out.is_file() and _is_ours(out)):
        raise InputError(f"{out} exists and was not written by cfml export; choose another name")
    # The example's sizes all differ and exceed 1, or the exporter would tie or freeze them.
    aps, users = loaded.card.shape or (7, 11)
    config = load_config({"system.aps": aps, "system.users": users, "system.clusters": min(3, aps), "audit.draws": 0})
    example = stack([onnx_inputs(Pipeline(config).run(simulate(config)), part)] * 2)
    fixed = ("aps", "users") if loaded.card.shape else ()
    shapes = {
        name: {i: axis for i, axis in enumerate(("drops", *_AXES[name])) if axis not in fixed} for name in example
    }
    for name in ("torch.onnx", "onnxscript", "onnx_ir"):
        logging.getLogger(name).setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        program: Any = torch.onnx.export(
            _Graph(Controller.of(loaded), part).eval(),
            kwargs={"inputs": {name: torch.from_numpy(value) for name, value in example.items()}},
            input_names=list(example),
            output_names=[_OUTPUTS[part]],
            dynamic_shapes={"inputs": shapes},
            dynamo=True,
            optimize=False,  # the optimiser takes the tiny constants that guard logarithms for zero
            verbose=False,
        )
    program.model.producer_name, program.model.producer_version = "cfml", __version__
    for node in program.model.graph:
        node.metadata_props.clear()  # they hold the source's paths
    out.parent.mkdir(parents=True, exist_ok=True)
    with atomic_path(out) as temporary:
        program.save(temporary, external_data=False)
    return out


def onnx_inputs(allocation: Allocation, part: str = "power") -> dict[str, np.ndarray]:
    """The exported graph's inputs for an allocation's drop, from the statistics that it was measured on."""
    statistics = allocation._statistics
    if part == "association":
        return association_inputs(statistics.network)
    return power_inputs(statistics, open_goal(allocation._config).weights)


def _is_ours(path: Path) -> bool:
    with path.open("rb") as file:
        return b"\x12\x04cfml" in file.read(16)  # the producer's name, as Protocol Buffers store it
