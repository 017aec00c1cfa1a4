"""A small paper's worth of work: a network that picks links and powers, three seeds, an ablation, a sweep and a table.

Run it with `python examples/small_paper.py`. It takes a few minutes, and writes everything under runs/small-paper.
"""

from pathlib import Path

import torch
from torch.utils.data import DataLoader

import cfml
from cfml import nn

OUT = Path("runs/small-paper")
TASK = "association-v2"  # every AP is alone, and an entry chooses the links too
EPOCHS = 30


class Mixer(torch.nn.Module):
    """A number for each link. With `context`, a link also sees the other links of its AP and of its user."""

    def __init__(self, inputs, width, context):
        super().__init__()
        self.context = context
        sizes = [(inputs, width), (width, width), (width, width)]
        self.layers = torch.nn.ModuleList(torch.nn.Linear(3 * before, after) for before, after in sizes)
        self.head = torch.nn.Linear(width, 1)

    def forward(self, state):  # drops × APs × users × features
        for layer in self.layers:
            of_user = self.context * state.amax(1, keepdim=True).expand_as(state)
            of_ap = self.context * state.amax(2, keepdim=True).expand_as(state)
            state = layer(torch.cat([state, of_user, of_ap], -1)).relu()
        return self.head(state)[..., 0]


class Picker(nn.Network):
    def __init__(self, width=24, context=True):
        super().__init__()  # with no configuration, it goes by the system of its drops
        self.for_links = Mixer(1, width, context)
        self.for_power = Mixer(2, width, context)

    def levels(self, drops):
        return (drops["gains_db"].clamp(min=-200) + 115) / 10

    def scores(self, drops):
        return self.for_links(self.levels(drops)[..., None])

    def choose_links(self, drops):
        """Each AP serves its best user, and the others that score above 0, as far as its fronthaul allows."""
        scores = self.scores(drops)
        place = scores.argsort(descending=True).argsort()
        return (place == 0) | ((scores > 0) & (place < self.config.system.max_served))

    def forward(self, drops):
        features = torch.stack([self.levels(drops), drops["serves"].float()], -1)
        return nn.share_power(self.for_power(features), drops["serves"], self.config.system.ap_power_mw)


def train(data, seed, context):
    """The links imitate those that `search` found. The powers need no labels."""
    torch.manual_seed(seed)
    network, simulator = Picker(context=context), nn.Simulator(data.config)
    optimiser = torch.optim.Adam(network.parameters(), 3e-3)
    for _ in range(EPOCHS):
        for drops in DataLoader(data, batch_size=32, shuffle=True):
            link_loss = nn.association_loss(network.scores(drops), drops["serves"], data.config.system.max_served)
            drops["serves"] = network.choose_links(drops)
            power_loss = nn.utility_loss(simulator(drops, network(drops)))
            optimiser.zero_grad()
            (link_loss + power_loss).backward()
            optimiser.step()
    return network


data = nn.DropDataset(cfml.generate(OUT / "data", f"tasks/{TASK}", drops=30 * EPOCHS))
entries = {"strongest links": "waterfill+strongest"}
for name, context in (("ours", True), ("no context", False)):
    files = [cfml.save_model(train(data, seed, context), OUT / f"{name} {seed}") for seed in range(3)]
    entries[name] = files  # a list is one entry, with the mean and the spread of its seeds

standings = cfml.benchmark(TASK, OUT / "table", policies=entries, network=Picker)
for name, row in standings[TASK]["policies"].items():
    print(f"{name}: {row['share']:.2%} of the best known, seeds: {row['seeds']}")

users = [10, 15, 20, 30]
how = {"policies": entries, "network": Picker, "metric": "share", "drops": EPOCHS}
cfml.sweep("system.users", users, OUT / "sweep", f"tasks/{TASK}", **how)
print(f"The table is {OUT}/table/leaderboard.tex, and the figure {OUT}/sweep/system.users.pdf")
