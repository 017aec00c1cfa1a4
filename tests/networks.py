"""Networks as a researcher would write them."""

import torch

from cfml import nn

SMALL = {"system": {"aps": 4, "users": 5, "ap_antennas": 16, "clusters": 2, "area_m": 600}}
QUICK = {"train": {"epochs": 1, "epoch_drops": 16, "batch_size": 8}, "logging.wandb": "disabled"}


def shaken(network):
    """With no layer left at zero."""
    with torch.no_grad():
        for weight in network.parameters():
            weight += 0.03 * torch.randn(weight.shape, generator=torch.manual_seed(weight.numel()))
    return network


class Mine(nn.Network):
    def __init__(self, config=None, width=6, depth=1, *, links=True, activation=torch.nn.Tanh):
        super().__init__(config)
        self.links = links
        hidden = [part for _ in range(depth) for part in (torch.nn.Linear(width, width), activation())]
        self.layers = torch.nn.Sequential(torch.nn.Linear(2, width), *hidden, torch.nn.Linear(width, 1))

    def steps(self, drops):
        features = [(drops["gains_db"].clamp(min=-200) + 115) / 10, drops["serves"] * float(self.links)]
        return 3 * self.layers(torch.stack(features, -1))[..., 0]

    def forward(self, drops):
        return nn.feasible_power(self.steps(drops), self.statistics(drops))


class Blind(Mine):
    """It asks for no statistics."""

    def forward(self, drops):
        return nn.share_power(self.steps(drops), drops["serves"], self.config.system.ap_power_mw)


class Choosy(Blind):
    """Each AP serves its two strongest users."""

    def choose_links(self, drops):
        return drops["gains_db"] >= drops["gains_db"].topk(2).values[..., -1:]


class Matched(nn.Network):
    """Beams along the estimates, tilted by the gains. It notes the names of what it is given."""

    def __init__(self, amplitude=3.0):
        super().__init__()
        self.amplitude, self.tilt = amplitude, torch.nn.Parameter(torch.zeros(()))

    def choose_beams(self, drops):
        self.given = set(drops)
        estimates = drops["estimates"]
        strength = estimates.abs().square().sum(3, keepdim=True) + 1e-12
        shares = (self.tilt * strength.log()).softmax(-1)
        return self.amplitude * estimates * (estimates.shape[-1] * shares / strength).sqrt()


class Scoring(nn.Network):
    """Links by their gain against their user's best, with a threshold to learn. It gives no powers."""

    def __init__(self):
        super().__init__()
        self.slope, self.threshold = torch.nn.Parameter(torch.ones(())), torch.nn.Parameter(torch.tensor(-4.0))

    def link_scores(self, drops):
        gains = drops["gains_db"].clamp(min=-200) / 10
        return self.slope * (gains - gains.amax(1, keepdim=True) - self.threshold)


class Sharing(nn.Network):
    """Pilots by how alike two users' gains are, with a sign to learn. It starts with the wrong one."""

    def __init__(self):
        super().__init__()
        self.sign = torch.nn.Parameter(torch.tensor(0.1))

    def pilot_scores(self, drops):
        unit = torch.nn.functional.normalize(10 ** ((drops["gains_db"] + 100) / 20), dim=1)
        return self.sign * (unit.mT @ unit + 1e-6).log()
