"""A model as an ONNX graph with dynamic sizes."""

import copy
import logging
import warnings
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import torch

from cfml.config import Config, ConfigSource, load_config
from cfml.nn.data.batch import ERROR, with_statistics
from cfml.nn.export.tensors import onnx_inputs, statistics_from
from cfml.nn.export.user_networks import Plan, own_plan
from cfml.nn.model.introspection import intended_config, unwrapped
from cfml.nn.model.loading import as_model
from cfml.nn.model.model import Model
from cfml.nn.networks.association import beams_and_pilots
from cfml.nn.networks.sparse import Sparse
from cfml.nn.physics.directions import direction_of
from cfml.nn.physics.served import all_entries, true_entries
from cfml.nn.physics.statistics import as_lists
from cfml.pipeline.pipeline import Pipeline
from cfml.support.errors import InputError, warn
from cfml.support.files import atomic_path
from cfml.support.progress import Activity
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
    "serves": ("aps", "users"),
    "cluster": ("aps",),
    "pilot": ("users",),
    "totals": ("users",),
}


class _Power(torch.nn.Module):
    def __init__(self, network: torch.nn.Module, error_db: float = 0.0) -> None:
        super().__init__()
        self.network, self.error_db = network, error_db

    def forward(self, inputs: dict[str, torch.Tensor]) -> torch.Tensor:
        served = as_lists(statistics_from(inputs), true_entries if isinstance(self.network, Sparse) else all_entries)
        error = {ERROR: torch.full_like(served.weights[:, 0], self.error_db)}
        power_mw = self.network(with_statistics(error, served))
        return power_mw if self.error_db else direction_of(served).capped_mw(power_mw)  # else the excess is a margin


class _Scores(torch.nn.Module):
    def __init__(self, network: torch.nn.Module, config: Config) -> None:
        super().__init__()
        self.network, self.context = network, beams_and_pilots(config.system, None)

    def forward(self, inputs: dict[str, torch.Tensor]) -> torch.Tensor:
        return self.network(**(self.context | inputs))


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
    model: Model | torch.nn.Module | str | Path | None,
    out: str | Path,
    *,
    part: str = "power",
    config: ConfigSource = None,
) -> Path:
    """Write a model's network as ONNX, with dynamic sizes. docs/learning.md lists the tensors.

    Args:
        model: The model, its file or its run's folder, or your own network; None for the shipped one.
        out: The file, which is returned.
        part: `power`, with its last layer, or `association`; or `association-reuse`, which takes the users' pilots too.
            For an `exchange` network, also `send`.
        config: The system. Its objective picks among the shipped models, and pilot reuse adds two inputs to
            `power`, whose file holds the error under `reports.`. An association's file holds its precoder,
            and a `direct`, `local` or `exchange` file all its
            settings. The numbers of APs and users stay free. So it is with your own network, for which the default is
            the system that it was trained on.

    Examples:
        >>> cfml.export(None, "model.onnx")  # doctest: +SKIP
    """
    settings, out = load_config(config), Path(out)
    if isinstance(model, torch.nn.Module) and config is None:
        settings = intended_config(unwrapped(model))
    loaded = as_model(model, settings)
    if config is None and loaded.card.cautious and loaded.card.config:
        settings = load_config({"reports": loaded.card.config.reports.model_dump()})
    is_own = loaded.card.architecture == "own"
    if not is_own and loaded.card.config and loaded.card.config.waterfill_only:
        raise InputError(f"export is not supported for a model trained with {loaded.card.config.waterfill_only}")
    if loaded.chooses_beams:
        raise InputError("export is not supported for a network that chooses beams, since ONNX has no complex numbers")
    if find_spec("onnxscript") is None:
        raise InputError('export needs the ONNX packages; in the checkout, run pip install ".[onnx]"')
    if out.exists() and not (out.is_file() and _is_ours(out)):
        raise InputError(f"{out} exists and was not written by cfml export; choose another name")
    loaded = copy.deepcopy(loaded)
    loaded.networks.cpu().float().eval()
    if is_own:
        settings = loaded.card.config if config is None and loaded.card.config else settings
        loaded.check(settings, ["power"])
        graph, example, outputs = own_plan(unwrapped(loaded.networks["power"]), part, settings)
    else:
        graph, example, outputs = (_on_statistics if loaded.needs_statistics else _on_gains)(loaded, part, settings)
    shapes = {name: _free_axes(name, loaded) for name in example}
    from onnxscript import optimizer

    for name in ("torch.onnx", "onnxscript", "onnx_ir"):
        logging.getLogger(name).setLevel(logging.ERROR)
    with Activity("exporting to ONNX"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            program: Any = torch.onnx.export(
                graph.eval(),
                kwargs={"inputs": example},
                input_names=list(example),
                output_names=outputs,
                dynamic_shapes={"inputs": shapes},
                dynamo=True,
                optimize=False,  # its rewrites take the tiny constants that guard logarithms for zero
                verbose=False,
            )
        except torch.onnx.OnnxExporterError as error:
            reason = str(error.__cause__ or error).strip().partition("\n")[0]
            raise InputError(f"PyTorch cannot export this network: {reason:.300}") from error
    optimizer.fold_constants(program.model)
    optimizer.remove_unused_nodes(program.model)
    program.model.producer_name, program.model.producer_version = "cfml", __version__
    for node in program.model.graph:
        node.metadata_props.clear()  # they hold the source's paths
    out.parent.mkdir(parents=True, exist_ok=True)
    with atomic_path(out) as temporary:
        program.save(temporary, external_data=False)
    return out


def _free_axes(name: str, model: Model) -> dict[int, object]:
    """A user's network keeps whichever sizes it does not fix."""
    axes = enumerate(("drops", *_AXES[name]))
    if model.card.architecture == "own":
        return {place: torch.export.Dim.AUTO for place, _ in axes}
    fixed = ("aps", "users") if model.card.shape else ()
    return {place: axis for place, axis in axes if axis not in fixed}


def _on_statistics(model: Model, part: str, config: Config) -> Plan:
    """The example's sizes all differ and exceed 1, or the exporter would tie or freeze them."""
    if part.removesuffix("-reuse") not in model.card.parts or part.startswith(("power-", "pilots")):
        raise InputError(f"this model has no {part} network to export; it has {' and '.join(model.card.parts)}")
    if part == "association" and config.system.reuses_pilots:
        warn("the part association takes every user to have a pilot of its own; export association-reuse")
    is_power = part == "power"
    network = model.networks["power" if is_power else "association"]
    graph = _Power(network, config.reports.spread_db) if is_power else _Scores(network, config)
    aps, users = model.card.shape or (7, 11)
    sizes: dict[str, object] = {"aps": aps, "users": users, "clusters": min(3, aps)}
    if config.system.reuses_pilots or model.card.traits.get("pilots") == ["reused"]:
        sizes |= {"pilots": 2 * max(users // 5, 1), "precoder": "mrt"}
    config = load_config({"system": sizes, "audit.draws": 0})
    allocation = Pipeline.named(config).run(simulate_drop(config.system, 0, 0))
    example = {name: torch.from_numpy(value.repeat(2, 0)) for name, value in onnx_inputs(allocation, part).items()}
    return graph, example, ["power" if is_power else "scores"]


def _on_gains(model: Model, part: str, config: Config) -> Plan:
    network: Any = model.networks["power"]
    if part not in ("power", "send")[: 1 + bool(model.exchanged)]:
        raise InputError(f"this model is one network for links and power, and has no part {part}")
    network.config = config
    model.check(config, [*model.card.parts])
    example = {"gains_db": torch.full((3, 7, 11), -110.0)}
    if model.exchanged is None:
        example["cluster"] = torch.arange(21).reshape(3, 7) % 4
    elif model.exchanged and part == "power":
        example["totals"] = torch.ones(3, 11, 2)
    return _Whole(network, part), example, ["message"] if part == "send" else ["serves", "power_mw"]


def _is_ours(path: Path) -> bool:
    with path.open("rb") as file:
        return b"\x12\x04cfml" in file.read(16)  # the producer's name, as Protocol Buffers store it
