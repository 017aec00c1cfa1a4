"""Trained networks as a policy and an association rule."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.torch
import torch
from torch import Tensor

from cfml.association.limits import limits_of
from cfml.association.strongest import strongest_few
from cfml.catalogue.shipped import FOLDER
from cfml.config import Config
from cfml.nn.data.batch import Batch, prepared
from cfml.nn.data.datasets import as_batch, item_of
from cfml.nn.links import by_cluster, has_an_optimiser
from cfml.nn.model.beams import NetworkBeamformer
from cfml.nn.model.card import FORMAT_VERSION, SNR, Card
from cfml.nn.model.choices import chosen_links, chosen_pilots
from cfml.nn.model.footprint import MANY_LINKS, peak_bytes
from cfml.nn.model.introspection import COMPILED, unwrapped
from cfml.nn.model.storage import checksum
from cfml.nn.network import overrides
from cfml.nn.networks.association import beams_and_pilots
from cfml.nn.networks.gains_only import GainsOnly
from cfml.nn.networks.pairs import BYTES_FOR_A_FEATURE
from cfml.nn.networks.sparse import Sparse
from cfml.nn.physics.conversion import eta_of, from_compiled
from cfml.nn.physics.directions import direction_of
from cfml.nn.physics.settings import system_row
from cfml.nn.pilots import cut_pilots
from cfml.nn.torch_support import in_use, one_torch_thread
from cfml.pipeline.answers import Answer
from cfml.power.solution import Solution
from cfml.statistics.listing import lists_of
from cfml.statistics.statistics import Statistics, as_matrix
from cfml.support.arrays import Bools, Floats, Ints
from cfml.support.errors import InputError, UnsuitedError
from cfml.support.files import write_bytes
from cfml.support.memory import check_memory
from cfml.support.plugins import NetworkSource
from cfml.system.clusters import membership_of
from cfml.system.radio_network import RadioNetwork


class Model:
    """A trained controller, as `cfml.train` and `cfml.load_model` return it. Pass it as `model=`.

    Attributes:
        card: Its architecture and objective, and the systems that it was trained on.
        file: Where it was loaded from, if it was.
        networks: Its PyTorch modules, `networks["power"]`, and perhaps `association` and `pilots`. On another system
            than the one it was built for, give the first `simulator.prepare(drops)`; it warns if you do not.

    Examples:
        >>> model = cfml.load_model()
        >>> model.networks["power"](nn.RandomDrops().batch(range(8))).shape
        torch.Size([8, 10, 15])
    """

    def __init__(self, card: Card, networks: torch.nn.ModuleDict, network: NetworkSource | None = None) -> None:
        self.card, self.networks, self.network = card, networks, network
        self.file: Path | None = None
        self._fitting_shapes: set[torch.Size] = set()
        self._stored: tuple[str, str] | None = None

    @property
    def weights(self) -> dict[str, np.ndarray]:
        """A copy of every weight, by name."""
        return {name: value.numpy() for name, value in self._state().items()}

    @property
    def digest(self) -> str:
        """SHA-256 of its file."""
        if self._stored is not None and self._stored[0] == checksum(self._state()):
            return self._stored[1]
        return hashlib.sha256(self._content()).hexdigest()

    def _known_as(self, digest: str) -> "Model":
        """Give it this digest for as long as its weights stay as they are."""
        self._stored = checksum(self._state()), digest
        return self

    @property
    def needs_statistics(self) -> bool:
        return not self._gains_only

    @property
    def exchanged(self) -> int | None:
        """The numbers that each cluster sends for each user, if the clusters decide for themselves."""
        return self._gains_only.exchanged if self._gains_only else None

    @property
    def chooses_pilots(self) -> bool:
        """Whether it has a network for the pilots, or its power network has a `choose_pilots`."""
        return "pilots" in self.networks or overrides(self._inner, "choose_pilots")

    @property
    def chooses_links(self) -> bool:
        """Whether its power network has a `choose_links` that it is meant to use."""
        return overrides(self._inner, "choose_links") and ("association" in self.card.parts or not self._gains_only)

    @property
    def chooses_beams(self) -> bool:
        """Whether its network, `networks["power"]`, has a `choose_beams`."""
        return "power" in self.networks and overrides(self._inner, "choose_beams")

    @property
    def _inner(self) -> torch.nn.Module:
        return unwrapped(self.networks["power"] if "power" in self.networks else next(iter(self.networks.values())))

    @property
    def _is_sparse(self) -> bool:
        """Whether it can run on lists alone. A network with hooks is called as any other, so that they see it."""
        network = getattr(self.networks, "power", None)
        return type(network) is Sparse and not (network._forward_hooks or network._forward_pre_hooks)

    @property
    def _gains_only(self) -> GainsOnly | None:
        return self._inner if isinstance(self._inner, GainsOnly) else None

    def size(self, parts: Sequence[str] = ("power", "association")) -> int:
        """The number of weights in these networks; `pilots` is the third."""
        owners = {part if part in self.networks else "power" for part in parts} & self.networks.keys()
        return sum(each.numel() for part in owners for each in self.networks[part].parameters())

    def save(self, path: str | Path) -> None:
        """Write the one file that `cfml.load_model` reads."""
        write_bytes(Path(path), self._content())

    def check(self, config: Config, parts: list[str]) -> None:
        """Refuse a system that it cannot serve, and warn of one outside its training."""
        if parts == ["pilots"] and not self.chooses_pilots:
            raise UnsuitedError("this model has no network for pilots, and no choose_pilots; set train.parts=pilots")
        if parts != ["pilots"] or "pilots" in self.networks:
            self.card.check(config, parts, warns=not self._is_questioned(parts[0], config))

    def _is_questioned(self, part: str, config: Config) -> bool:
        """Whether a rival on the drop itself says when it does badly, in place of the ranges that it was trained on.
        For the shipped models those are wide, and say little. On rough gains a rival's powers only seem better."""
        is_shipped = self.file is not None and self.file.parent == FOLDER and self.card.architecture == "sparse"
        return is_shipped and has_an_optimiser(config) and not (part == "power" and config.reports.are_rough)

    def power(self, statistics: Statistics, config: Config) -> Answer:
        """The policy, for one drop."""
        return self.powers([statistics], config)[0]

    def associate(self, network: RadioNetwork, config: Config) -> Bools:
        """The association rule, for one drop."""
        return self.links([network], config)[0]

    def powers(self, drops: Sequence[Statistics], config: Config) -> list[Answer]:
        """The policy, for a batch. Nothing is scaled down here, so every network answers for its own overshoot."""
        return [
            answer._replace(eta=as_matrix(answer.eta, drop)) if isinstance(answer, Solution) else answer
            for drop, answer in zip(drops, self._answers(drops, config), strict=True)
        ]

    def _answers(self, drops: Sequence[Statistics], config: Config) -> list[Answer]:
        """The same for the pipeline, with η by pair."""
        network: Any = self.networks["power"]
        if self._is_sparse:
            return self._from_lists(network, drops, config)
        with self._running("power", drops, config) as like:
            batch = _batch([item_of(drop.network, drop.serves, with_truth=False) for drop in drops], config, like)
            statistics = from_compiled(drops, config, like) if self.needs_statistics else None
            batch = prepared(batch, config, statistics)
            self._check_memory(batch)
            found = network(batch)
        if not isinstance(found, Tensor) or found.shape != batch["gains_db"].shape:
            given = tuple(found.shape) if isinstance(found, Tensor) else type(found).__name__
            raise InputError(f"the network must return power_mw, drops × APs × users; it returned {given}")
        power_mw = found.cpu().double().numpy()
        if self.card.architecture == "own" or self._gains_only:
            return [{"power_mw": each} for each in power_mw]
        finite = np.isfinite(power_mw)
        return [
            Solution(drop.direction.eta(each), "heuristic" if sound.all() else "failed")
            for drop, each, sound in zip(drops, np.where(finite, power_mw, 0), finite, strict=True)
        ]

    def _beamformers(self, drops: Sequence[Statistics], config: Config) -> list[NetworkBeamformer]:
        return [
            NetworkBeamformer(drop, config, self._inner, partial(self._running, "power", [drop], config))
            for drop in drops
        ]

    def _from_lists(self, network: Sparse, drops: Sequence[Statistics], config: Config) -> list[Answer]:
        """With no batch of drops, and no matrix of powers: at scale, those would take as long as the network."""
        with self._running("power", drops, config) as like, torch.inference_mode():
            lists = lists_of(drops)
            direction = direction_of(from_compiled(drops, config, like, lists))
            power = direction.by_pair(network._power(direction, config, config.reports.spread_db)).cpu().numpy()
        finite = np.isfinite(power)
        eta = eta_of(np.where(finite, power, 0), lists, drops, config)
        are_sound = finite.all(1).tolist()
        return [Solution(each, "heuristic" if sound else "failed") for each, sound in zip(eta, are_sound, strict=True)]

    def pilots(self, networks: Sequence[RadioNetwork], config: Config) -> Ints:
        """Each user's pilot, for a batch."""
        if "pilots" not in self.networks:
            with self._running("power", networks, config) as like:
                return chosen_pilots(self._inner, _before_choosing(networks, config, like), config)
        needed = BYTES_FOR_A_FEATURE * (self.card.width or 0) * len(networks) * (users := config.system.users) ** 2
        check_memory(needed, f"learned pilots for {users:,} users", "use cut")
        with self._running("pilots", networks, config) as like:
            costs = self.networks["pilots"](_before_choosing(networks, config, like), config)
        return cut_pilots(costs, config.system.pilot_count).cpu().numpy()

    def links(self, networks: Sequence[RadioNetwork], config: Config) -> list[Bools]:
        """The association rule, for a batch."""
        if "association" not in self.networks:
            with self._running("power", networks, config) as like:
                batch = _before_choosing(networks, config, like)
                if not self.needs_statistics:
                    self._check_memory(batch)
                return chosen_links(self._inner, batch, networks, config)
        gains, cluster = np.array([one.gains for one in networks]), np.array([one.drop.cluster for one in networks])
        membership = membership_of(cluster)
        with self._running("association", networks, config) as like:
            inputs = gains, membership, np.tile(system_row(config), (len(gains), 1))
            pilot = torch.from_numpy(np.array([one.pilot for one in networks])).to(like.device)
            tensors = [torch.from_numpy(each).to(like) for each in inputs]
            scores = self.networks["association"](*tensors, **beams_and_pilots(config.system, pilot))
        return [by_cluster(*each, config) for each in zip(networks, scores.cpu().double().numpy(), strict=True)]

    def _check_memory(self, batch: Batch) -> None:
        shape = batch["gains_db"].shape
        if shape.numel() > MANY_LINKS and shape not in self._fitting_shapes:
            job = f"this network on {shape[1]:,} APs × {shape[2]:,} users"
            check_memory(peak_bytes(self._inner, batch), job, "use a sparse one, or waterfill")
            self._fitting_shapes.add(shape)

    @contextmanager
    def _running(self, part: str, drops: Sequence[Statistics | RadioNetwork], config: Config) -> Iterator[Tensor]:
        """Gives a tensor like the part's weights, or their real part."""
        if not self._is_questioned(part, config):
            snr_db = mean_best_snr_db(np.array([drop.gains for drop in drops]))
            for value in (snr_db.min(), snr_db.max()):
                self.card.check_range(SNR, value.item())
        with in_use(self.networks[part]), one_torch_thread():
            yield next(self.networks[part].parameters(), torch.zeros(())).real

    def _state(self) -> dict[str, Tensor]:
        state = self.networks.state_dict()
        for name in (name for name, value in state.items() if not isinstance(value, Tensor)):
            raise InputError(f"a model file holds only tensors, and the network's {name} is none; make it a buffer")
        return {name.replace(COMPILED, ""): value.cpu().contiguous().clone() for name, value in state.items()}

    def _content(self) -> bytes:
        state = self._state()
        card = self.card.model_copy(update={"format_version": FORMAT_VERSION, "checksum": checksum(state)})
        return safetensors.torch.save(state, {"cfml": card.model_dump_json()})


def _batch(items: Sequence[Mapping[str, np.ndarray]], config: Config, like: Tensor) -> dict[str, Tensor]:
    return {name: value.to(like.device) for name, value in as_batch(items, config, like.dtype).items()}


def _before_choosing(networks: Sequence[RadioNetwork], config: Config, like: Tensor) -> dict[str, Tensor]:
    """The drops with the strongest links, as a training loop has them."""
    places = config.system.max_served
    items = [item_of(one, strongest_few(one, config, limits_of(one), places), with_truth=False) for one in networks]
    return prepared(_batch(items, config, like), config, None)


def mean_best_snr_db(gains: Floats) -> Floats:
    return 10 * np.log10(gains.max(axis=1) + 1e-6).mean(axis=-1)
