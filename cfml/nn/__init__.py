"""cfml for PyTorch: datasets, a differentiable simulator, layers, losses and networks.

Whatever goes in or out is `gains_db` and `power_mw`, drops × APs × users.
"""

from typing import TYPE_CHECKING

from cfml.catalogue.simulation import Simulation
from cfml.nn.data.datasets import DropDataset, RandomDrops
from cfml.nn.edges import Edges
from cfml.nn.layers import feasible_power, level_sinr, limit_cap, share_power
from cfml.nn.links import feasible_links
from cfml.nn.losses import association_loss, floor_loss, imitation_loss, shortfall_loss, utility_loss
from cfml.nn.network import Network
from cfml.nn.networks.central_beams import CentralBeams
from cfml.nn.networks.cnn import Cnn
from cfml.nn.networks.direct import Direct
from cfml.nn.networks.graph import Graph
from cfml.nn.networks.local import Exchange, Local
from cfml.nn.networks.local_beams import LocalBeams
from cfml.nn.networks.mlp import Mlp
from cfml.nn.networks.sparse import Sparse
from cfml.nn.networks.transformer import Transformer
from cfml.nn.physics.simulator import Simulator
from cfml.nn.physics.statistics import Statistics
from cfml.nn.pilots import cut_pilots, pilot_loss

__all__ = [
    "CentralBeams", "Cnn", "ControlModule", "DataModule", "Direct", "DropDataset", "Edges", "Exchange", "Graph",
    "Local", "LocalBeams", "Mlp", "Network", "RandomDrops", "Simulation", "Simulator", "Sparse", "Statistics",
    "Transformer", "association_loss", "cut_pilots", "feasible_links", "feasible_power", "floor_loss", "imitation_loss",
    "level_sinr", "limit_cap", "pilot_loss", "share_power", "shortfall_loss", "utility_loss",
]  # fmt: skip

if TYPE_CHECKING:
    from cfml.training.batches import DataModule
    from cfml.training.module import ControlModule
else:

    def __getattr__(name: str) -> type:
        """Lightning takes seconds to import, so its two classes load when they are first used."""
        if name not in ("ControlModule", "DataModule"):
            raise AttributeError(f"module 'cfml.nn' has no attribute {name!r}")
        from cfml.training import batches, module

        return module.ControlModule if name == "ControlModule" else batches.DataModule
