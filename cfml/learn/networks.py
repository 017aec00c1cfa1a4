"""The controller as a PyTorch module, for training and export."""

from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from cfml.errors import InputError
from cfml.learn import features, graph, physics
from cfml.learn.card import Card
from cfml.learn.inputs import Inputs
from cfml.learn.model import Model
from cfml.plugins import load_plugin

LINK_FEATURES = features.POWER_FEATURES + features.FEEDBACK_FEATURES


class Mlp(nn.Module):
    """The usual baseline: every link's features in one vector, so it is tied to one size and one order."""

    def __init__(self, links: int, width: int, depth: int) -> None:
        super().__init__()
        self.layers = nn.Sequential(nn.Flatten())
        for n in range(depth):
            self.layers.extend(
                [nn.Linear(width if n else links * LINK_FEATURES, width), nn.LayerNorm(width), nn.ReLU()]
            )
        self.layers.append(nn.Linear(width, links))

    def forward(self, link_features: Tensor, membership: Tensor) -> Tensor:
        return self.layers(link_features).reshape(link_features.shape[:3])


class Controller(nn.Module):
    """`network` is a plug-in: `network(features)` builds a module that maps link features (drops × APs × users ×
    features) and cluster membership (drops × clusters × APs) to a log-power for each link (drops × APs × users)."""

    def __init__(self, card: Card, network: Any = None) -> None:
        super().__init__()
        self.card, self.network = card, network
        self.power: Any
        if "association" in card.parts:
            self.association = _parameters(graph.association_shapes(card.width, card.depth))
        if card.architecture == "plug-in":
            self.power = (load_plugin(network) if isinstance(network, str) else network)(LINK_FEATURES)
        elif card.shape is not None:
            self.power = Mlp(card.shape[0] * card.shape[1], 16 * card.width, card.depth)
        elif "power" in card.parts:
            self.power = _parameters(graph.power_shapes(card.width, card.depth))

    @classmethod
    def of(cls, model: Model) -> Self:
        controller = cls(model.card, model.network)
        controller.take(model)
        return controller

    def take(self, model: Model) -> None:
        """Adopt the model's weights; a part that it lacks stays as it is."""
        own = {name: value for name, value in self.state_dict().items() if name.split(".")[0] not in model.card.parts}
        try:
            self.load_state_dict(own | {name: torch.tensor(value) for name, value in model.weights.items()})
        except RuntimeError as error:
            raise InputError(f"the model's weights do not fit its network: {error}") from None

    def to_model(self) -> Model:
        weights = {name: value.detach().cpu().numpy().copy() for name, value in self.state_dict().items()}
        return Model(self.card, weights, self.network)

    def forward(self, inputs: Inputs) -> Tensor:
        """Radiated powers, drops × clusters × users, within the power limits and the cap."""
        return physics.within_cap(inputs, self.uncapped(inputs))

    def uncapped(self, inputs: Inputs) -> Tensor:
        fair = self.card.objective != "sum"
        if self.card.architecture == "graph":
            return graph.graph_power(self.power, inputs, self.card.depth, fair)
        start = physics.within_power(inputs, graph.even_power(inputs))
        seen = torch.cat([features.power_features(inputs), features.feedback_features(inputs, start, fair)[0]], -1)
        steps = self.power(seen, inputs["membership"])
        if steps.shape != seen.shape[:3]:
            raise InputError(f"the network must return drops × APs × users, and returned {tuple(steps.shape)}")
        return graph.adjusted(inputs, start, steps)

    def scores(self, inputs: Inputs) -> Tensor:
        weights: Any = self.association
        return graph.graph_association(weights, inputs, self.card.depth)

    @torch.inference_mode()
    def predict(self, inputs: dict[str, np.ndarray]) -> np.ndarray:
        return self.uncapped({name: torch.from_numpy(value) for name, value in inputs.items()}).numpy()


def _parameters(shapes: graph.Shapes) -> nn.ParameterDict:
    """Outputs start at zero, so that an untrained network gives even powers."""
    parameters = nn.ParameterDict()
    for name, shape in shapes.items():
        silent = name.endswith(("head", "direct", "bias"))
        parameters[name] = nn.Parameter(torch.zeros(shape) if silent else torch.randn(shape) * 0.5 / shape[0] ** 0.5)
    return parameters
