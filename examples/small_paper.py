"""A small paper's worth of work: a network that picks links and powers, three seeds, an ablation, a sweep and a table.

Run it with `python examples/small_paper.py`. It takes a few minutes, and writes everything under runs/small-paper.
"""

from pathlib import Path

import torch

import cfml
from cfml import nn

OUT = Path("runs/small-paper")
TASK = "association-v2"  # every AP is alone, and an entry chooses the links too
DROPS = 4000  # for each training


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
        self.for_links = Mixer(2, width, context)
        self.for_power = Mixer(2, width, context)

    def levels(self, drops):
        return (drops["gains_db"].clamp(min=-200) + 115) / 10

    def link_scores(self, drops):
        """An AP asks for the users that score above 0. cfml keeps the links within the constraints."""
        levels = self.levels(drops)
        return self.for_links(torch.stack([levels, levels - levels.amax(1, keepdim=True)], -1))

    def forward(self, drops):
        features = torch.stack([self.levels(drops), drops["serves"].float()], -1)
        return nn.share_power(self.for_power(features), drops["serves"], self.config.system.ap_power_mw)


def train(name, seed, context):
    """The links and the powers learn together, from the objective alone."""
    torch.manual_seed(seed)
    settings = {"train": {"epochs": 4, "epoch_drops": DROPS // 4, "batch_size": 8}, "logging.wandb": "disabled"}
    config = cfml.load_config(f"tasks/{TASK}", settings, {"association": "strongest"})
    return cfml.train(None, OUT / f"{name} {seed}", config, network=Picker(context=context), seed=seed)


entries = {"strongest links": "waterfill+strongest"}
for name, context in (("ours", True), ("no context", False)):
    entries[name] = [train(name, seed, context) for seed in range(3)]  # a list is one entry of several seeds

standings = cfml.benchmark(TASK, OUT / "table", policies=entries)
for name, row in standings[TASK]["policies"].items():
    print(f"{name}: {row['share']:.2%} of the best known, seeds: {row['seeds']}")

users = [10, 15, 20, 30]
how = {"policies": entries, "metric": "share", "drops": DROPS // 100}
cfml.sweep("system.users", users, OUT / "sweep", f"tasks/{TASK}", **how)
print(f"The table is {OUT}/table/leaderboard.tex, and the figure {OUT}/sweep/system.users.pdf")
