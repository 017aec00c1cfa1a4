import warnings

import pytest
import torch

import cfml
from cfml import nn
from tests import warned
from tests.networks import QUICK, SMALL
from tests.systems import small

with warnings.catch_warnings(action="ignore"):
    from torch_geometric.data import HeteroData
    from torch_geometric.nn import GATConv, GATv2Conv, GCNConv, GraphConv, SAGEConv, SimpleConv, TransformerConv


class OnEdges(nn.Network):
    def __init__(self, config=None):
        super().__init__(config)
        self.heard, self.layer = SimpleConv("sum"), torch.nn.Linear(2, 1)

    def forward(self, drops):
        edges = nn.Edges(drops)
        gain = 10 ** (edges.gains_db / 10 + 11)
        heard = self.heard((gain.new_ones(edges.size[0], 1), None), edges.edge_index, gain, size=edges.size)
        return edges.feasible_power(self.layer(torch.stack([gain, heard[edges.edge_index[1], 0]], 1).log()))


def with_holes(config):
    drops = nn.RandomDrops(config).batch(range(3))
    drops["serves"][1, 2] = False
    drops["gains_db"][0, 0] = -torch.inf
    return drops, drops["serves"] & drops["gains_db"].isfinite()


def test_pytorch_geometric_takes_the_edges_and_sums_over_the_served_links():
    drops, serves = with_holes(small())
    edges, graph = nn.Edges(drops), HeteroData()
    graph["ap"].num_nodes, graph["user"].num_nodes = edges.size
    graph["ap", "serves", "user"].edge_index = edges.edge_index
    assert graph.validate() and graph.num_edges == serves.sum()
    by_ap = torch.arange(12.0)
    found = SimpleConv("sum")((by_ap[:, None], None), edges.edge_index, edges.gains_db, size=edges.size)
    expected = torch.where(serves, drops["gains_db"] * by_ap.reshape(3, 4, 1), 0).sum(1)
    torch.testing.assert_close(found.reshape(3, 6), expected)
    assert torch.equal(edges.cluster, (drops["cluster"] + torch.tensor([[0], [2], [4]])).flatten()[edges.edge_index[0]])


@pytest.mark.parametrize("link", ["downlink", "uplink"])
@pytest.mark.parametrize("spread", [1, 200])
def test_powers_from_the_edges_are_those_of_the_layers(link, spread):
    config = small(link=link, precoder="mmse", pilots=4)
    drops, serves = with_holes(config)
    edges, values = nn.Edges(drops), spread * torch.randn(3, 4, 6, generator=torch.manual_seed(0))
    torch.testing.assert_close(edges.spread(edges.pick(values)), values * serves)
    torch.testing.assert_close(edges.share_power(edges.pick(values), 100), nn.share_power(values, serves, 100))
    expected = nn.feasible_power(values, nn.Simulator(config).statistics(drops))
    torch.testing.assert_close(edges.feasible_power(edges.pick(values)[:, None]), expected)


def test_mistakes():
    drops = nn.RandomDrops().batch(range(2))
    with pytest.raises(cfml.InputError, match="Edges takes a batch"):
        nn.Edges({name: value[0] for name, value in drops.items()})
    with pytest.raises(cfml.InputError, match=r"each of the 180 links, not \(180, 2\)"):
        nn.Edges(drops).spread(torch.ones(180, 2))
    with pytest.raises(cfml.InputError, match="pick takes drops × APs × users"):
        nn.Edges(drops).pick(drops["gains_db"].mT)


@warned.of_training_range
def test_a_network_on_edges_trains_and_serves_another_size(tmp_path):
    model = cfml.train(None, tmp_path, SMALL | QUICK, network=OnEdges)
    result = cfml.allocate(cfml.simulate("large"), "large", model=model)
    assert result.overshoot < 1e-5 and result.sum_se > 0


@pytest.mark.parametrize("kind", [GATConv, GATv2Conv, GCNConv, GraphConv, SAGEConv, TransformerConv])
def test_a_stock_layer_at_its_defaults_keeps_the_drops_of_a_batch_apart(kind):
    def users_states(drops):
        gains = (drops["gains_db"] + 115) / 10
        aps, users = gains.amax(2).reshape(-1, 1), gains.amax(1).reshape(-1, 1)
        return layer(torch.cat([aps, users]), nn.Edges(drops).joint_index)[len(aps) :]

    torch.manual_seed(0)
    layer, source = kind(1, 3), nn.RandomDrops(small())
    alone = torch.cat([users_states(source.batch([index])) for index in range(3)])
    torch.testing.assert_close(users_states(source.batch(range(3))), alone)


def test_a_link_is_on_or_off():
    drops, power_mw = nn.RandomDrops(small()).batch(range(2)), torch.ones(2, 4, 6)
    simulator, as_numbers = nn.Simulator(small()), drops["serves"].float()
    assert torch.equal(simulator(drops | {"serves": as_numbers}, power_mw).se, simulator(drops, power_mw).se)
    for reader in (nn.Edges, simulator.statistics, nn.Direct(small())):
        with pytest.raises(cfml.InputError, match="must be 0 or 1"):
            reader(drops | {"serves": 0.3 * as_numbers})
