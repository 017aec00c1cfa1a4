"""What to export of a researcher's own network. Its inputs are found by trial: a candidate is taken only if it gives
the answer that the network gives on whole drops."""

import math
from typing import Any

import torch
from torch import Tensor

from cfml.config import Config
from cfml.nn.data.batch import Batch, prepared, with_statistics
from cfml.nn.data.datasets import as_batch, item_of
from cfml.nn.export.tensors import power_inputs, statistics_from
from cfml.nn.layers import limit_cap
from cfml.nn.network import Network, overrides
from cfml.nn.physics.conversion import from_compiled
from cfml.nn.physics.served import Served
from cfml.nn.physics.settings import settings_rows
from cfml.nn.physics.statistics import as_lists, as_matrices
from cfml.pipeline.pipeline import Pipeline
from cfml.support.errors import InputError, warn
from cfml.system.simulate import simulate_drop

Plan = tuple[torch.nn.Module, dict[str, Tensor], list[str]]
"""What to export, an example of its inputs, and its outputs' names."""

_ENTRIES = ("gains_db", "serves", "cluster", "pilot")
_EXAMPLES = 3


class _FromGains(torch.nn.Module):
    """Gives `serves` if the network chooses links, and `power_mw` if that is wanted."""

    def __init__(self, network: Any, config: Config, outputs: list[str]) -> None:
        super().__init__()
        self.network, self.config, self.outputs = network, config, outputs

    def forward(self, inputs: dict[str, Tensor]) -> tuple[Tensor, ...]:
        drops = prepared(inputs, self.config, None)
        if "serves" in self.outputs:
            drops["serves"] = self.network.choose_links(drops) > 0
        if "power_mw" in self.outputs:
            drops["power_mw"] = self.network(dict(drops))
        return tuple(drops[name] for name in self.outputs)


class _FromStatistics(torch.nn.Module):
    """The inputs and the output of cfml's own `graph`. The drops' entries are worked back from those."""

    def __init__(self, network: torch.nn.Module, config: Config) -> None:
        super().__init__()
        self.network, self.config, self.rows = network, config, settings_rows(config)

    def forward(self, inputs: dict[str, Tensor]) -> Tensor:
        statistics, system = statistics_from(inputs), self.config.system
        ones = torch.ones_like(statistics.weights[:, :1])
        floor = self.rows["floor"] if isinstance(self.config.min_se, tuple) else self.rows["floor"][:1]
        statistics = statistics._replace(
            ap_power_mw=system.ap_power_mw * ones[..., None],
            watts=ones * ones.new_tensor(self.rows["watts"].tolist()),
            floor=torch.ones_like(statistics.weights) * ones.new_tensor(floor.tolist()),
        )
        drops = {
            "gains_db": (statistics.gains.log() - math.log(system.power_over_noise)) * (10 / math.log(10)),
            "serves": statistics.share > 0,
            "cluster": statistics.membership.argmax(1),
        }
        power_mw = self.network(with_statistics(prepared(drops, self.config, None), as_lists(statistics)))
        return limit_cap(power_mw, statistics) / system.ap_power_mw


def own_plan(network: torch.nn.Module, part: str, config: Config) -> Plan:
    chooses = overrides(network, "choose_links")
    if part not in (("power", "association") if chooses else ("power",)):
        raise InputError(f"this model has no part {part}; only a network with choose_links has an association")
    if overrides(network, "choose_pilots") and config.leaves_pilots_free:
        raise InputError("export is not supported for a network that chooses pilots")
    if overrides(network, "link_scores") and type(network).choose_links is Network.choose_links:  # type: ignore[attr-defined]
        raise InputError(
            "export is not supported for link_scores, which compiled code turns into links; add choose_links"
        )
    if chooses and config.serves_all:
        warn("cfml gives a link to the users that choose_links leaves out, and the exported network does not")
    pipeline = Pipeline.named(config, "epa", "strongest")
    found = [pipeline.prepare(simulate_drop(config.system, 0, index)).statistics for index in range(_EXAMPLES)]
    drops = as_batch([item_of(one.network, one.serves) for one in found], config, torch.float32)
    outputs = ["serves"] if part == "association" else ["serves", "power_mw"] if chooses else ["power_mw"]
    with torch.no_grad():
        plan = _from_gains(network, drops, config, outputs)
        if plan is None and part == "power" and not config.system.direction.decodes_centrally:
            plan = _from_statistics(network, drops, from_compiled(found, config, torch.zeros(())), config)
    if plan is None:
        raise InputError(
            "export is not supported for this network: it must work from gains_db, serves and cluster alone, or on the "
            "downlink from those and the statistics of the drops as they are given"
        )
    return plan


def _from_gains(network: torch.nn.Module, drops: Batch, config: Config, outputs: list[str]) -> Plan | None:
    """With just the entries that change its answer. Statistics cannot be worked out without the pilots."""
    graph = _FromGains(network, config, outputs)
    expected, needed = graph(dict(drops)), {name: drops[name] for name in _ENTRIES}
    for name in _ENTRIES[:0:-1]:
        fewer = {key: value for key, value in needed.items() if key != name}
        needed = fewer if _gives(graph, fewer, expected) else needed
    return (graph, needed, outputs) if "pilot" not in needed and _gives(graph, needed, expected) else None


def _from_statistics(network: torch.nn.Module, drops: Batch, served: Served, config: Config) -> Plan | None:
    statistics = as_matrices(served)
    graph, inputs = _FromStatistics(network, config), power_inputs(statistics)
    expected = limit_cap(network(prepared(drops, config, served)), statistics) / config.system.ap_power_mw
    return (graph, inputs, ["power"]) if _gives(graph, inputs, expected) else None


def _gives(graph: torch.nn.Module, inputs: dict[str, Tensor], expected: Any) -> bool:
    try:
        torch.testing.assert_close(graph(inputs), expected, rtol=1e-3, atol=1e-4)
    except (KeyError, InputError, AssertionError):
        return False
    return True
