"""Your own network and loop, with no labels: about a minute on one core."""

import torch

import cfml
from cfml import nn


class Mine(nn.Network):
    def __init__(self):
        super().__init__()
        self.layers = torch.nn.ModuleList(torch.nn.Linear(3 * a, b) for a, b in ((2, 24), (24, 24), (24, 24), (24, 1)))

    def forward(self, drops):
        x = torch.stack([(drops["gains_db"] + 115) / 10, drops["serves"].float()], -1)
        for layer in self.layers:  # each link also sees the strongest features of its AP and of its user
            x = layer(torch.cat(torch.broadcast_tensors(x, x.amax(1, True), x.amax(2, True)), -1).tanh() * 2)
        return nn.feasible_power(x[..., 0], self.statistics(drops))


network, simulator = Mine(), nn.Simulator()
optimiser = torch.optim.Adam(network.parameters(), 3e-3)
for _, drops in zip(range(1500), torch.utils.data.DataLoader(nn.RandomDrops(), batch_size=32), strict=False):
    optimiser.zero_grad()
    nn.utility_loss(simulator(drops, network(drops))).backward()
    optimiser.step()

summary = cfml.evaluate(
    None, "report", policies={"mine": network, "shipped": "learned", "mm": "mm", "epa": "epa"}, drops=20
)
print({name: f"{row['share']:.1%}" for name, row in summary["policies"].items()})
