"""Drops for PyTorch's DataLoader."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from cfml.config import Config, ConfigSource, load_config
from cfml.data.dataset import open_dataset
from cfml.nn.data.batch import CORRELATION, OWN_CHANNELS, TRUE, with_settings
from cfml.pipeline.channel_model import Channel
from cfml.pipeline.pipeline import Pipeline
from cfml.pipeline.scenario import Scenario
from cfml.pipeline.sources import open_source
from cfml.power.solution import STATUSES
from cfml.support.arrays import Bools
from cfml.support.errors import InputError, warn
from cfml.system.drop import Drop, Stream, random_stream
from cfml.system.fading import measured_correlation, own_draws
from cfml.system.own_channels import Channels
from cfml.system.radio_map import RadioMap
from cfml.system.radio_network import RadioNetwork
from cfml.system.splits import Split, split_members

_GIVEN = ("gains_db", "cluster", "pilot", "serves", "index")
_SEEN = "seen_gains_db"
_CHUNK = 64
"""The drops that one worker takes in a row."""
_LINKS_AT_ONCE = 100_000
_EPOCH_DROPS = 2**36
"""How far apart in the stream two epochs begin."""


class DropDataset(torch.utils.data.Dataset[dict[str, Tensor]]):
    """One split of a dataset from `cfml generate`, read from disk as it is needed.

    An item is a dict of tensors: `gains_db` (β in dB, APs × users), `cluster` (APs), `pilot` (users), `serves` (APs ×
    users, bool), `index`, and `settings`, which tells a network the system; and the labels `power_mw` (APs × users),
    `se` (users, bit/s/Hz) and `usable` (false where the solver failed). Under correlated fading it has `ap_positions`
    and `user_positions` too.

    If the controller knows the gains only roughly, `gains_db` is what it sees, and `error_db` the stated error.
    `true_gains_db` and `true_user_positions` are then for `Simulator` alone.

    Args:
        path: The dataset's folder.
        split: `train`, `validation` or `test`.
        dtype: Of the real tensors.

    Attributes:
        config: The dataset's configuration, for `Simulator`.

    Examples:
        >>> data = nn.DropDataset(cfml.generate("data", {"generate.verify": 0}, drops=50))
        >>> next(iter(torch.utils.data.DataLoader(data, batch_size=8, shuffle=True)))["power_mw"].shape
        torch.Size([8, 10, 15])
    """

    def __init__(self, path: str | Path, split: Split = "train", *, dtype: torch.dtype = torch.float32) -> None:
        self.dataset, self.dtype = open_dataset(path).split(split), dtype
        self.config = self.dataset.config

    def __len__(self) -> int:
        return len(self.dataset)

    def __getitem__(self, number: int) -> dict[str, Tensor]:
        return _items(self.batch([number]))[0]

    def __getitems__(self, numbers: Sequence[int]) -> list[dict[str, Tensor]]:
        return _items(self.batch(numbers))

    def batch(self, numbers: Sequence[int]) -> dict[str, Tensor]:
        """These items, collated."""
        placed = self.config.system.fading_model.positions
        names = *_GIVEN, _SEEN, "power_mw", "se", "status", "channels", *placed
        samples = _truth_hidden(self.dataset.select(numbers, names))
        samples["usable"] = samples.pop("status") != STATUSES.index("failed")
        return with_settings(_tensors(samples, self.dtype), self.config)


class RandomDrops(torch.utils.data.IterableDataset[dict[str, Tensor]]):
    """An endless stream of `DropDataset`'s items without their labels, and never a test drop.

    The setting `seed` and `set_epoch` fix it. A DataLoader's workers, and the ranks of DDP, share it out.

    Args:
        config: The system and its association rule, as for `cfml.load_config`.
        radio_map: Draw the users from this map's places for the split, instead of simulating.
        gains: Your channel model instead: `function(rng)` gives one drop's `gains_db`, or a `Drop`. Or your
            `Channels`: an item is then one of the split's drops, with up to `statistics.draws` of its draws.
        positions: The APs' positions in metres, APs × 2.
        seen_gains_db: What the controller takes the radio map for.
        split: `train` or `validation`.
        dtype: Of the real tensors.

    Attributes:
        config: The configuration, fitted to the map and the positions.

    Examples:
        >>> next(iter(torch.utils.data.DataLoader(nn.RandomDrops({"system.users": 6}), batch_size=8)))["serves"].shape
        torch.Size([8, 10, 6])
    """

    def __init__(
        self,
        config: ConfigSource = None,
        radio_map: RadioMap | None = None,
        *,
        gains: Channel | Channels | None = None,
        positions: ArrayLike | None = None,
        seen_gains_db: ArrayLike | RadioMap | None = None,
        split: Split = "train",
        dtype: torch.dtype = torch.float32,
    ) -> None:
        if split not in ("train", "validation") or not isinstance(radio_map, RadioMap | None):
            raise InputError("RandomDrops takes a RadioMap or none, and the split train or validation")
        if gains is not None and (radio_map is not None or not (callable(gains) or isinstance(gains, Channels))):
            raise InputError("RandomDrops takes a radio map, or as gains channels or a function of a NumPy generator")
        self.origin = gains.label if isinstance(gains, Channels) else None
        gains = gains.split(split) if isinstance(gains, Channels) else gains
        scenario = Scenario(radio_map if gains is None else gains, positions, seen_gains_db=seen_gains_db)
        self.source = open_source(scenario, config, hold_out=True)
        self.config, self.split, self.dtype = self.source.config, split, dtype
        if self.config.association == "learned":
            raise InputError(
                "RandomDrops takes its links from a rule; set association to strongest, best-count or search"
            )
        self._pipeline = Pipeline.named(self.config, "epa")
        self._own: dict[int, tuple[Drop, Tensor]] = {}
        """Of one's own channels, each drop with its `correlation_of`."""
        self._quick: dict[str, str] = {}
        self._rank = 0, 1
        self._epoch, self._passes = torch.zeros(2, dtype=torch.int64)
        with suppress(RuntimeError):  # with no shared memory there can be no workers either
            self._epoch.share_memory_()

    def set_epoch(self, epoch: int) -> None:
        """Give the next pass the drops of this epoch, which no other epoch has. Persistent workers follow too."""
        if not isinstance(epoch, int | np.integer) or not 0 <= epoch < 10**8:
            raise InputError(f"an epoch is a whole number from 0, not {epoch!r}")
        self._epoch.fill_(epoch)
        self._passes.zero_()

    def __iter__(self) -> Iterator[dict[str, Tensor]]:
        info, (rank, ranks) = torch.utils.data.get_worker_info(), self._rank_and_ranks()
        worker, workers = (info.id, info.num_workers) if info else (0, 1)
        if rank == worker == 0:
            self._note_a_pass()
        first = int(self._epoch) * _EPOCH_DROPS + (worker * ranks + rank) * _CHUNK
        at_once = max(1, _LINKS_AT_ONCE // (self.config.system.aps * self.config.system.users))
        for start in count(first, workers * ranks * _CHUNK):
            chunk = range(start, start + _CHUNK)
            for place in range(0, _CHUNK, at_once):
                yield from _items(self.batch(chunk[place : place + at_once]))

    def batch(self, numbers: Sequence[int], draws: int | None = None) -> dict[str, Tensor]:
        """These items of the stream, collated. Of your own channels, each has at most so many draws."""
        drops = self._drops(numbers, draws)
        items = [item_of(chosen.truth, chosen.serves) for chosen in self._pipeline.choose(drops)]
        found = as_batch(items, self.config, self.dtype)
        return found | ({CORRELATION: torch.stack([self._own[drop.index][1] for drop in drops])} if self._own else {})

    def _drops(self, numbers: Sequence[int], draws: int | None = None) -> list[Drop]:
        if self.source.size is None:
            return list(self.source.take(split_members(self.split, np.asarray(numbers)).tolist()))
        drops = []
        for number in numbers:
            if (index := int(number) % self.source.size) not in self._own:
                (drop,) = self.source.take(range(index, index + 1))
                self._own[index] = drop, correlation_of(drop)
            drop, rng = self._own[index][0], random_stream(self.config.seed, int(number), Stream.PLACES)
            pool = own_draws(drop)
            count = min(draws or self.config.statistics.draws, len(pool))
            drops.append(replace(drop, channels=pool[np.sort(rng.choice(len(pool), count, replace=False))]))
        return drops

    def _spare_searches(self, links: bool, pilots: bool) -> None:
        """A network that makes these choices itself has no use for the slow ones of a search."""
        self._quick = {"association": "strongest"} if links and self.config.leaves_links_free else {}
        self._quick |= {"system.pilot_assignment": "greedy"} if pilots and self.config.leaves_pilots_free else {}
        self._pipeline = Pipeline.named(load_config(self.config, self._quick), "epa")

    def __getstate__(self) -> dict[str, Any]:
        """A worker that is spawned knows nothing of DDP, so its copy is told the rank."""
        return vars(self) | {"_rank": self._rank_and_ranks(), "_pipeline": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"origin": None, "_own": {}, "_quick": {}} | state)
        self._pipeline = Pipeline.named(load_config(self.config, self._quick), "epa")

    def _rank_and_ranks(self) -> tuple[int, int]:
        if torch.distributed.is_available() and torch.distributed.is_initialized():
            return torch.distributed.get_rank(), torch.distributed.get_world_size()
        return self._rank

    def _note_a_pass(self) -> None:
        if self._passes and self.split == "train":
            warn(
                "this pass over RandomDrops repeats the drops of the last; call set_epoch(n) before each epoch, "
                "in Lightning from on_train_epoch_start"
            )
        self._passes += 1


def item_of(network: RadioNetwork, serves: Bools, with_truth: bool = True) -> dict[str, np.ndarray]:
    """Without the truth it is for a network in use, and spares the copy of any channels."""
    drop = network.drop
    item = dict(zip(_GIVEN, (drop.gains_db, drop.cluster, network.pilot, serves, np.array(drop.index)), strict=True))
    fading = network.system.fading_model
    placed = *fading.positions, *["channels"] * (fading.is_given and with_truth)
    return _truth_hidden(item | {name: each for name in (*placed, _SEEN) if (each := getattr(drop, name)) is not None})


def correlation_of(drop: Drop) -> Tensor:
    """Of its own channels."""
    aps, users = drop.gains_db.shape
    return torch.from_numpy(measured_correlation(own_draws(drop), np.arange(aps), users))


def _truth_hidden(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Where there are seen gains, they take the true ones' name."""
    names = {"channels": OWN_CHANNELS}
    if _SEEN in arrays:
        names |= {_SEEN: "gains_db", "gains_db": TRUE + "gains_db", "user_positions": TRUE + "user_positions"}
    return {names.get(name, name): each for name, each in arrays.items()}


def as_batch(items: Sequence[Mapping[str, np.ndarray]], config: Config, dtype: torch.dtype) -> dict[str, Tensor]:
    arrays = {name: np.array([item[name] for item in items]) for name in items[0]}
    return with_settings(_tensors(arrays, dtype), config)


def _tensors(arrays: Mapping[str, np.ndarray], dtype: torch.dtype) -> dict[str, Tensor]:
    kinds = {"f": dtype, "i": torch.int64, "b": torch.bool, "c": torch.promote_types(dtype, torch.complex64)}
    return {name: torch.from_numpy(array).to(kinds[array.dtype.kind]) for name, array in arrays.items()}


def _items(batch: Mapping[str, Tensor]) -> list[dict[str, Tensor]]:
    return [
        dict(zip(batch, row, strict=True)) for row in zip(*(value.unbind() for value in batch.values()), strict=True)
    ]
