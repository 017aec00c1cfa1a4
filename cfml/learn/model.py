"""A trained controller as a policy and an association rule, and its one-file format."""

import hashlib
import json
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy
from pydantic import ValidationError

from cfml.arrays import Bools, Floats
from cfml.association.limits import admit, cover, limits_of
from cfml.config import Config
from cfml.errors import InputError
from cfml.files import write_bytes
from cfml.learn import graph
from cfml.learn.card import FORMAT_VERSION, Card
from cfml.learn.inputs import association_inputs, eta_per_power, power_inputs
from cfml.power.objective import open_goal
from cfml.power.solution import Solution
from cfml.statistics.audit import audit
from cfml.statistics.statistics import Statistics
from cfml.system.network import Network
from cfml.text import check_size

SHIPPED = Path(__file__).with_name("shipped.safetensors")
FILE_NAME = "model.safetensors"
SNR = "the users' mean best-link SNR in dB"
_MAX_BYTES = 2_000_000_000
_MAX_STATE = 500_000_000


class Model:
    def __init__(self, card: Card, weights: dict[str, np.ndarray], network: Any = None) -> None:
        self.card, self.weights, self.network = card, weights, network
        self._parts: dict[str, graph.Weights] = {
            part: {name.rpartition(".")[2]: value for name, value in weights.items() if name.startswith(f"{part}.")}
            for part in card.parts
        }

    def power(self, statistics: Statistics, config: Config) -> Solution:
        """The policy. Its limits and cap are settled in double precision, so that they hold on any finite input."""
        self._check(statistics.network)
        inputs = power_inputs(statistics, open_goal(config).weights)
        with np.errstate(all="ignore"):
            if self.card.architecture == "graph":
                power = graph.graph_power(self._parts["power"], inputs, self.card.depth, config.objective != "sum")
            else:
                power = self._module.predict(inputs)
        finite = np.isfinite(power[0])
        eta = np.where(finite, power[0], 0) * eta_per_power(statistics)
        return Solution(audit(statistics, eta.T)[0], "heuristic" if finite.all() else "failed")

    def associate(self, network: Network, config: Config) -> Bools:
        """A cluster takes the users that any of its links scores above 0. All its APs then serve them, best scores
        first, as far as the limits allow: a user that is nulled anyway costs nothing more to serve."""
        self._check(network)
        inputs = association_inputs(network)
        scores = graph.graph_association(self._parts["association"], inputs, self.card.depth)[0].astype(np.float64)
        linked, membership, limits = network.gains > 0, inputs["membership"][0], limits_of(network)
        scores[~linked] = -np.inf
        members = membership @ (scores > 0) > 0
        idle = ~members.any(axis=1)[limits.cluster]
        members[limits.cluster[idle], scores[idle].argmax(axis=1)] = True
        serves = admit(limits, members[limits.cluster] & linked, scores)
        return serves if config.objective == "sum" else cover(limits, serves, network.gains, scores)

    def save(self, path: Path) -> None:
        write_bytes(path, self._content())

    @property
    def digest(self) -> str:
        return hashlib.sha256(self._content()).hexdigest()

    def _content(self) -> bytes:
        return safetensors.numpy.save(self.weights, {"cfml": self.card.model_dump_json()})

    def _check(self, network: Network) -> None:
        if network.gains.size * self.card.width > _MAX_STATE:
            raise InputError(f"this model takes up to {_MAX_STATE // self.card.width:,} links; use waterfill")
        self.card.check_range(SNR, mean_best_snr_db(network.gains))

    @cached_property
    def _module(self) -> Any:
        from cfml.learn.networks import Controller

        return Controller.of(self).eval()


def mean_best_snr_db(gains: Floats) -> float:
    return 10 * float(np.log10(gains.max(axis=0) + 1e-6).sum()) / gains.shape[1]


def load_model(path: str | Path | None = None, network: Any = None) -> Model:
    """Load a model file or a run folder; by default the shipped model. A model that was trained with your own
    `nn.Module` needs it again as `network`: the class, or `package.module:Class`."""
    file = SHIPPED if path is None or str(path) == "shipped" else Path(path)
    file = file / FILE_NAME if file.is_dir() else file
    check_size(file, _MAX_BYTES)
    try:
        with safetensors.safe_open(file, "np") as stored:
            described = json.loads((stored.metadata() or {})["cfml"])
            if described["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{file} has model format {described['format_version']}, newer than this cfml; upgrade cfml"
                )
            card, weights = Card.model_validate(described), stored.get_tensors()
    except (safetensors.SafetensorError, json.JSONDecodeError, KeyError, TypeError, ValidationError):
        raise InputError(f"{file} is damaged or is not a cfml model; name a run's {FILE_NAME}") from None
    if card.architecture == "plug-in" and network is None:
        raise InputError(
            f"{file} was trained with the network {card.plug_in!r}; if you trust it, name it with --network"
        )
    model = Model(card, weights, network)
    for part, shapes in (("power", graph.power_shapes), ("association", graph.association_shapes)):
        found = {name: value.shape for name, value in model._parts.get(part, {}).items()}
        if part in card.parts and card.architecture == "graph" and found != shapes(card.width, card.depth):
            raise InputError(f"{file} is damaged: its {part} weights do not fit its architecture")
    if not all(np.isfinite(value).all() for value in weights.values()):
        raise InputError(f"{file} is damaged: some of its weights are not finite")
    return model


def as_model(model: Model | str | Path | None) -> Model:
    return model if isinstance(model, Model) else load_model(model)
