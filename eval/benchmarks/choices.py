"""Links and pilots that are learned with no labels: python -m eval.benchmarks.choices links | pilots | reports

Beside each network stand the strongest rule, and the search when it is stopped after about the network's time.
"""

import sys
import tempfile
import time
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

import cfml
from cfml import nn
from cfml.association.limits import limits_of
from cfml.association.rating import Rater
from cfml.association.search import short_search
from cfml.association.selective import selective
from cfml.catalogue.methods import PILOT_RULES, RULES
from cfml.nn.data.batch import Batch
from cfml.pilots import search as pilot_search
from cfml.pilots.max_k_cut import best_cut, likeness
from cfml.pipeline.parts import LINKS, PILOTS
from cfml.pipeline.stages import BuiltIn
from cfml.support.arrays import Bools, Ints
from cfml.system.radio_network import RadioNetwork
from eval.benchmarks.links import stopped_search
from eval.benchmarks.measuring import table

QUIET = {"logging.wandb": "disabled"}
TRAINING = {"epochs": 5, "batch_size": 8, "optimiser": "soap", "learning_rate": 5e-3}


class Mixer(torch.nn.Module):
    """Numbers for each entry of a matrix, which also sees the others in its row and in its column."""

    def __init__(self, inputs: int, width: int = 24, depth: int = 4) -> None:
        super().__init__()
        self.first, self.head = torch.nn.Linear(inputs, width), torch.nn.Linear(width, 1)
        self.own, self.rows, self.columns = (
            torch.nn.ModuleList(torch.nn.Linear(width, width) for _ in range(depth)) for _ in range(3)
        )

    def forward(self, features: Tensor) -> Tensor:
        state = self.first(features)
        for own, rows, columns in zip(self.own, self.rows, self.columns, strict=True):
            state = state + (own(state) + rows(state.amax(2, True)) + columns(state.amax(1, True))).relu() / 2
        return self.head(state)[..., 0]


class Picker(nn.Network):
    def __init__(self) -> None:
        super().__init__()
        self.for_links, self.for_power = Mixer(3), Mixer(4)

    def features(self, drops: Batch) -> Tensor:
        level = (drops["gains_db"].clamp(min=-200) + 115) / 10
        return torch.stack([level, level - level.amax(1, True), level - level.amax(2, True)], -1)

    def link_scores(self, drops: Batch) -> Tensor:
        return self.for_links(self.features(drops))

    def logits(self, drops: Batch, serves: Tensor) -> Tensor:
        return self.for_power(torch.cat([self.features(drops), serves[..., None]], -1))

    def forward(self, drops: Batch) -> Tensor:
        return nn.share_power(
            self.logits(drops, drops["serves"].float()), drops["serves"], self.config.system.ap_power_mw
        )


class Sharer(nn.Network):
    def __init__(self) -> None:
        super().__init__()
        self.mixer = Mixer(7)

    def pilot_scores(self, drops: Batch) -> Tensor:
        gains = 10 ** ((drops["gains_db"].clamp(min=-200) + 112) / 10)
        kinds = gains, gains.sqrt(), gains * drops["serves"], gains / gains.sum(2, True)
        units = [torch.nn.functional.normalize(each, dim=1) for each in kinds]
        cosines, total = [(unit.mT @ unit + 1e-4).log() / 2 for unit in units], gains.sum(1).log() / 2
        heard = ((gains / gains.sum(1, True)).mT @ (gains + 1).log()) / 2
        features = torch.stack(
            [*cosines, heard, total[:, None].expand_as(heard), total[..., None].expand_as(heard)], -1
        )
        return self.mixer(features) - 2 * cosines[0]


def trained(network: nn.Network, task: str, drops: int) -> tuple[nn.Network, float]:
    """By `cfml.train`; and the minutes."""
    started = time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        train = TRAINING | {"epoch_drops": drops // TRAINING["epochs"]}
        cfml.train(None, folder, cfml.load_config(f"tasks/{task}", QUIET, {"train": train}), network=network)
    return network, (time.process_time() - started) / 60


def relaxed(minutes: float) -> tuple[nn.Network, float]:
    """The other way to a gradient: a link is served in part. That needs an SINR for such links, which is written here
    for ZF at lone APs alone. The parts sharpen as the training goes on."""
    config = cfml.load_config("tasks/association-v2", {"association": "strongest"})
    system, stream, network, simulator = config.system, nn.RandomDrops(config), Picker(), nn.Simulator(config)
    optimiser, started, step = torch.optim.Adam(network.parameters()), time.process_time(), 0
    while (done := (time.process_time() - started) / 60 / minutes) < 1:
        drops, step = stream.batch(range(16 * step, 16 * step + 16)), step + 1
        gains = 10 ** (drops["gains_db"] / 10) * system.power_over_noise
        known = system.pilot_energy * gains**2 / (system.pilot_energy * gains + 1)
        scores = network.link_scores(drops)
        part = (scores * 10**done).sigmoid()
        shares = (network.logits(drops, part) + (part + 1e-12).log()).softmax(-1)
        free = (system.ap_antennas - system.user_antennas * part.sum(-1, True)).clamp(min=0.1)
        sinr = (shares * part * known * free + 1e-12).sqrt().sum(1) ** 2 / (1 + (gains - part * known).sum(1))
        drops["serves"] = nn.feasible_links(scores, drops)
        loss = (
            nn.utility_loss(simulator(drops, network(drops)))
            - sinr.clamp(max=system.sinr_cap).log1p().sum(1).log().mean()
        )
        optimiser.param_groups[0]["lr"] = 3e-3 * (1 - done)
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
    return network, minutes


def compared(task: str, entries: Mapping[str, Any], minutes: Mapping[str, float]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        rows = cfml.benchmark(task, folder, QUIET, policies=entries)[task]["policies"]
    lines = []
    for name in entries:
        row, training = rows[name], f"{minutes[name]:.1f}" if name in minutes else "–"
        lines.append(
            [name, training, f"{row['share']:.2%}±{100 * row['share_ci95']:.2f}", f"{1e3 * row['seconds']:.1f}"]
        )
    table([f"on `{task}`", "training (min)", "share", "time (ms)"], lines)


def links() -> None:
    found = {"a network of one's own, for links and powers": trained(Picker(), "association-v2", 20_000)}
    found["the same, trained on links that are served in part"] = relaxed(next(iter(found.values()))[1])
    entries: dict[str, Any] = {name: network for name, (network, _) in found.items()}
    stopped = BuiltIn(LINKS, RULES["search"], lambda network, config: stopped_search(network, config, 10))
    entries |= {"`waterfill+best-count`": "waterfill+best-count", "`waterfill+search`, stopped": ("waterfill", stopped)}
    compared("association-v2", entries, {name: minutes for name, (_, minutes) in found.items()})


def pilots() -> None:
    def search(network: RadioNetwork, config: cfml.Config, associate: Any) -> Ints:
        start = best_cut(likeness(network.gains), config.system.pilot_count)
        return pilot_search.short_search(network, config, associate, [start], 4).pilot

    name, (network, minutes) = "a network of one's own, with `waterfill`", trained(Sharer(), "pilots-v1", 20_000)
    entries = {name: cfml.Controller(pilots=network), "`priced`": cfml.Controller(pilots="priced")}
    entries["`search`, stopped"] = cfml.Controller(pilots=BuiltIn(PILOTS, PILOT_RULES["search"], search))
    compared("pilots-v1", entries, {name: minutes})


def reports() -> None:
    def search(network: RadioNetwork, config: cfml.Config) -> Bools:
        rater = Rater(network, config, limits_of(network))
        return short_search(network, config, rater, rater.rate(selective(network, config)), 35).serves

    entries: dict[str, Any] = {f"`{name}`": name for name in ("learned+learned", "robust+learned", "robust+selective")}
    entries["`robust`, with `search` from `selective`, stopped"] = "robust", BuiltIn(LINKS, RULES["search"], search)
    compared("reports-v1", entries, {})


if __name__ == "__main__":
    torch.set_num_threads(1)
    torch.manual_seed(0)
    for part in sys.argv[1:]:
        {"links": links, "pilots": pilots, "reports": reports}[part]()
