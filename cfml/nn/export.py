"""A model as an ONNX graph with dynamic sizes."""

import copy
import logging
import warnings
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import torch

from cfml.config import Config, ConfigSource, load_config
from cfml.nn.layers import limit_cap
from cfml.nn.model import Model, as_model
from cfml.nn.pools import rank_of
from cfml.nn.simulator import with_statistics
from cfml.nn.statistics import Statistics, from_compiled
from cfml.pipeline.allocation import Allocation
from cfml.pipeline.pipeline import Pipeline
from cfml.support.errors import InputError
from cfml.support.files import atomic_path
from cfml.support.progress import Stage
from cfml.support.version import __version__
from cfml.system.simulate import simulate_drop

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
    "rival": ("pairs",),
    "coherent": ("slots", "clusters", "users"),
    "gains_db": ("aps", "users"),
    "cluster": ("aps",),
    "totals": ("users",),
}
_OUTPUTS = {"power": "power", "association": "scores"}
_Plan = tuple[torch.nn.Module, dict[str, np.ndarray], list[str]]
"""What to export, an example of its inputs, and its outputs' names."""


class _Graph(torch.nn.Module):
    def __init__(self, model: Model, part: str) -> None:
        super().__init__()
        self.network, self.part = model.networks[part], part

    def forward(self, inputs: dict[str, torch.Tensor]) -> torch.Tensor:
        if self.part == "association":
            return self.network(**inputs)
        given, gains = {name: value for name, value in inputs.items() if name != "strength"}, inputs["gains"]
        given = {"coherent": gains[:, :0]} | given
        given["rival"] = given["rival"].reshape(given["coherent"][:, :, 0].shape) if "rival" in given else gains[:, :0]
        given |= dict.fromkeys(("uplink", "watts", "floor"), gains[:, :0])
        statistics = Statistics(**given, amplitude=inputs["strength"].sqrt(), ap_power_mw=torch.ones(()))
        return limit_cap(self.network(with_statistics({}, statistics)), statistics)


class _Whole(torch.nn.Module):
    """A network that needs no statistics: all of `direct`, or one cluster's step."""

    def __init__(self, network: Any, part: str) -> None:
        super().__init__()
        self.network, self.part = network, part

    def forward(self, inputs: dict[str, torch.Tensor]) -> Any:
        network = self.network
        if self.part == "send":
            return network.send(**inputs)
        if "cluster" not in inputs:
            return network.step(**inputs)[:2]
        radio = network.radio(inputs, inputs["cluster"].shape[1])
        return network.finish(network.begin(radio), radio)[:2]


def export(
    model: Model | str | Path | None, out: str | Path, *, part: str = "power", config: ConfigSource = None
) -> Path:
    """Write a model's network as ONNX, with dynamic sizes. docs/learning.md lists the tensors.

    Args:
        model: The model, its file or its run's folder; None for the shipped one.
        out: The file, which is returned.
        part: `power`, with its last layer, or `association`; for an `exchange` network, also `send`.
        config: The system. Its objective picks among the shipped models, and pilot reuse adds two inputs. A `direct`,
            `local` or `exchange` file holds all its settings. The numbers of APs and users stay free.

    Examples:
        >>> cfml.export(None, "model.onnx")  # doctest: +SKIP
    """
    settings, out = load_config(config), Path(out)
    loaded = as_model(model, settings)
    if loaded.card.architecture == "own":
        raise InputError("cfml does not know which inputs your network uses; pass it to torch.onnx.export yourself")
    if loaded.card.config and loaded.card.config.waterfill_only:
        raise InputError(f"export is not supported for a model trained with {loaded.card.config.waterfill_only}")
    if find_spec("onnxscript") is None:
        raise InputError('export needs the ONNX packages; in the checkout, run pip install ".[onnx]"')
    if out.exists() and not (out.is_file() and _is_ours(out)):
        raise InputError(f"{out} exists and was not written by cfml export; choose another name")
    loaded = copy.deepcopy(loaded)
    graph, example, outputs = (_on_statistics if loaded.needs_statistics else _on_gains)(loaded, part, settings)
    fixed = ("aps", "users") if loaded.card.shape else ()
    shapes = {
        name: {i: axis for i, axis in enumerate(("drops", *_AXES[name])) if axis not in fixed} for name in example
    }
    from onnxscript import optimizer

    for name in ("torch.onnx", "onnxscript", "onnx_ir"):
        logging.getLogger(name).setLevel(logging.ERROR)
    with Stage("exporting to ONNX"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        program: Any = torch.onnx.export(
            graph.cpu().eval(),
            kwargs={"inputs": {name: torch.from_numpy(value) for name, value in example.items()}},
            input_names=list(example),
            output_names=outputs,
            dynamic_shapes={"inputs": shapes},
            dynamo=True,
            optimize=False,  # its rewrites take the tiny constants that guard logarithms for zero
            verbose=False,
        )
    optimizer.fold_constants(program.model)
    optimizer.remove_unused_nodes(program.model)
    program.model.producer_name, program.model.producer_version = "cfml", __version__
    for node in program.model.graph:
        node.metadata_props.clear()  # they hold the source's paths
    out.parent.mkdir(parents=True, exist_ok=True)
    with atomic_path(out) as temporary:
        program.save(temporary, external_data=False)
    return out


def _on_statistics(model: Model, part: str, config: Config) -> _Plan:
    """The example's sizes all differ and exceed 1, or the exporter would tie or freeze them."""
    if part not in model.card.parts:
        raise InputError(f"this model has no {part} network; it has {' and '.join(model.card.parts)}")
    aps, users = model.card.shape or (7, 11)
    sizes: dict[str, object] = {"aps": aps, "users": users, "clusters": min(3, aps)}
    if config.system.reuses_pilots or model.card.traits.get("pilots") == ["reused"]:
        sizes |= {"pilots": 2 * max(users // 5, 1), "precoder": "mrt"}
    config = load_config({"system": sizes, "audit.draws": 0})
    allocation = Pipeline(config).run(simulate_drop(config.system, 0, 0))
    example = {name: value.repeat(2, 0) for name, value in onnx_inputs(allocation, part).items()}
    return _Graph(model, part), example, [_OUTPUTS[part]]


def _on_gains(model: Model, part: str, config: Config) -> _Plan:
    network: Any = model.networks["power"]
    if part not in ("power", "send")[: 1 + bool(model.exchanged)]:
        raise InputError(f"this model is one network for links and power, and has no part {part}")
    network.config = config
    model.check(config, [*model.card.parts])
    example: dict[str, np.ndarray] = {"gains_db": np.full((3, 7, 11), -110, np.float32)}
    if model.exchanged is None:
        example["cluster"] = np.arange(21).reshape(3, 7) % 4
    elif model.exchanged and part == "power":
        example["totals"] = np.ones((3, 11, 2), np.float32)
    return _Whole(network, part), example, ["message"] if part == "send" else ["serves", "power_mw"]


def onnx_inputs(allocation: Allocation, part: str = "power") -> dict[str, np.ndarray]:
    """The exported graph's inputs for an allocation's drop, from the statistics that it was measured on.

    Examples:
        >>> cfml.onnx_inputs(cfml.allocate(cfml.simulate()))["share"].shape
        (1, 10, 15)
    """
    statistics = from_compiled([allocation._statistics], allocation._config, torch.zeros((), dtype=torch.float64))
    every = statistics._asdict() | {"strength": statistics.amplitude.square(), "rank": rank_of(statistics.gains)}
    names = (
        ("gains", "membership", "system", "rank")
        if part == "association"
        else [name for name in _AXES if name in every and name not in ("rank", "rival", "coherent")]
    )
    if part != "association" and statistics.rival.shape[1]:
        every["rival"], names = statistics.rival.flatten(1), [*names, "rival", "coherent"]
    return {name: (every[name].float() if every[name].is_floating_point() else every[name]).numpy() for name in names}


def _is_ours(path: Path) -> bool:
    with path.open("rb") as file:
        return b"\x12\x04cfml" in file.read(16)  # the producer's name, as Protocol Buffers store it
