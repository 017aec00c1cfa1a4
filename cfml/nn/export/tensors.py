"""The inputs of an exported network, to and from the statistics."""

import numpy as np
import torch
from torch import Tensor

from cfml.nn.networks.pools import rank_of
from cfml.nn.physics.conversion import from_compiled
from cfml.nn.physics.statistics import Statistics, as_matrices
from cfml.pipeline.allocation import Allocation

_BEFORE, _AFTER = ("gains", "membership", "system", "weights", "share"), ("unknown", "leak", "leak_user", "leak_source")
"""The fields that go in as they are, around `strength`."""


def onnx_inputs(allocation: Allocation, part: str = "power") -> dict[str, np.ndarray]:
    """The exported graph's inputs for an allocation's drop, from the statistics of the gains that the controller saw.

    Examples:
        >>> cfml.onnx_inputs(cfml.allocate(cfml.simulate()))["share"].shape
        (1, 10, 15)
    """
    like = torch.zeros((), dtype=torch.float64)
    statistics = as_matrices(from_compiled([allocation._seen or allocation._statistics], allocation._config, like))
    inputs = _association_inputs(statistics) if part.startswith("association") else power_inputs(statistics)
    if part == "association-reuse":
        inputs["pilot"] = torch.tensor(allocation.pilot[None])
    return {name: (value.float() if value.is_floating_point() else value).numpy() for name, value in inputs.items()}


def _association_inputs(statistics: Statistics) -> dict[str, Tensor]:
    gains = statistics.gains
    return {"gains": gains, "membership": statistics.membership, "system": statistics.system, "rank": rank_of(gains)}


def power_inputs(statistics: Statistics) -> dict[str, Tensor]:
    fields = statistics._asdict() | {"strength": statistics.amplitude.square(), "rival": statistics.rival.flatten(1)}
    reuse = ("rival", "coherent") if statistics.rival.shape[1] else ()
    return {name: fields[name] for name in (*_BEFORE, "strength", *_AFTER, *reuse)}


def statistics_from(inputs: dict[str, Tensor]) -> Statistics:
    """The reverse, on the downlink, with powers in units of an AP's limit."""
    empty = inputs["gains"][:, :0]
    coherent = inputs.get("coherent", inputs["strength"][:, None][:, :0])
    return Statistics(
        **{name: inputs[name] for name in (*_BEFORE, *_AFTER)},
        amplitude=inputs["strength"].sqrt(),
        rival=inputs["rival"].reshape(coherent[:, :, 0].shape) if "rival" in inputs else empty,
        coherent=coherent,
        ap_power_mw=torch.ones_like(inputs["gains"][:, :1, :1]),
        uplink=empty,
        watts=empty,
        floor=empty,
    )
